/* A line on stderr that says how much of a large input has been read. */
#ifndef MARKTUN_CAPTURE_PROGRESS_H
#define MARKTUN_CAPTURE_PROGRESS_H

#include "common/basics.h"

/* Zeroed, it shows nothing. */
struct progress {
    uint64_t total, done; /* bytes on disk */
    nanos due;            /* steady */
    bool shown;
};

/* Takes effect only if stderr is a terminal and the paths are all files. */
void progress_start(struct progress *progress, const char *const *paths, size_t count);

void progress_add(struct progress *progress, size_t bytes);

/* Erases the line, so that other output can take its place. It returns with further bytes. */
void progress_hide(struct progress *progress);

#endif
