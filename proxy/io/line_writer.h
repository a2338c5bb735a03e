/* Writes lines from a thread of its own, so that a full disk or a stalled reader never holds up
 * the caller. What cannot be written is dropped in whole lines, and counted. */
#ifndef MARKTUN_IO_LINE_WRITER_H
#define MARKTUN_IO_LINE_WRITER_H

#include "common/basics.h"

struct line_writer;

/* Holds up to `capacity` waiting bytes, and has no file yet. NULL on failure. */
struct line_writer *line_writer_create(size_t capacity);

/* Waits a moment for what is queued, but not for a reader that has stalled. Takes NULL. */
void line_writer_destroy(struct line_writer *writer);

/* Opens a file or named pipe for appending; "-" is stdout. It waits for the disk, but not for a
 * reader. -1 with errno. */
int line_writer_open(const char *path);

/* Later lines go to this descriptor, which the writer now owns; -1 discards them uncounted. Returns
 * an earlier one that it was too busy to start on, for the caller to close; else -1. */
int line_writer_use(struct line_writer *writer, int descriptor);

/* `lines` is one or more lines, each with its newline. */
void line_writer_add(struct line_writer *writer, const char *lines, size_t size);

struct line_writer_losses {
    uint64_t lines;
    int error; /* errno of the latest loss; EAGAIN if the reader was too slow */
};

struct line_writer_losses line_writer_losses(struct line_writer *writer);

#endif
