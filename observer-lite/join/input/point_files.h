/* Opens what names one point of a report: a file, a pipe, a folder or a glob, packed or not. */
#ifndef MARKTUN_INPUT_POINT_FILES_H
#define MARKTUN_INPUT_POINT_FILES_H

#include <stdio.h>

#include "observer-lite/capture/capture.h"

/* A point's files are all captures or all records. The readers return false on failure, with a
 * sentence in `error`, which has at least CAPTURE_ERROR_SIZE bytes. */
struct point_readers {
    /* Called once, for all the files together. */
    bool (*read_capture)(void *context, struct capture *capture, char *error);
    /* Called for each file. */
    bool (*read_records)(void *context, FILE *file, const char *name, char *error);
    void (*warn)(void *context, const struct flow_warning *warning);
    void *context;
};

/* False, with a sentence that names the input in `error`. */
bool point_files_read(const char *operand, const struct decode_rules *rules,
                      const struct point_readers *readers, char *error);

/* Whether this is a file that starts as a capture or as records do. */
bool point_files_is_data(const char *path);

#endif
