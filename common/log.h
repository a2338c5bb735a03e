/* Log lines on stderr. Each passes utf8_escape, so that outside text cannot forge a line. */
#ifndef MARKTUN_COMMON_LOG_H
#define MARKTUN_COMMON_LOG_H

#include "common/basics.h"

enum log_level { LOG_ERROR, LOG_WARNING, LOG_INFO, LOG_DEBUG };

/* Takes each finished line, without its newline. */
typedef void log_sink(enum log_level level, const char *line);

/* The default is LOG_INFO. */
void log_set_level(enum log_level level);

/* NULL restores stderr. */
void log_set_sink(log_sink *sink);

/* Also copies the next error into `text`, which must be empty and last until NULL is given. */
void log_keep_error(char *text, size_t size);

const char *log_level_name(enum log_level level);

void log_message(enum log_level level, const char *format, ...)
    __attribute__((format(printf, 2, 3)));

/* One for each kind of line that the network can provoke. Zeroed, it lets the next line pass. */
struct log_limit {
    nanos quiet_until;
    uint64_t held_back;
};

#define LOG_LIMIT_INTERVAL (10 * SECOND)

/* Logs at most once in LOG_LIMIT_INTERVAL, and then says how many lines were held back. */
void log_limited(struct log_limit *limit, nanos now, enum log_level level, const char *format, ...)
    __attribute__((format(printf, 4, 5)));

#endif
