/* The forms of a running proxy's log lines. */
#ifndef MARKTUN_IO_LOG_LINE_H
#define MARKTUN_IO_LOG_LINE_H

#include <limits.h>

#include "common/log.h"

enum log_format { LOG_FORMAT_TEXT, LOG_FORMAT_JSON };

struct log_entry {
    nanos time; /* Unix time; 0 leaves it out */
    enum log_level level;
    const char *message; /* as a log_sink gets it */
};

const char *log_format_name(enum log_format format);

/* Returns the line's size with its newline, and does not terminate it. A message is cut short so
 * that a pipe takes the line in one piece. */
size_t log_line_write(char line[PIPE_BUF], enum log_format format, struct log_entry entry);

#endif
