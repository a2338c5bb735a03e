#include "common/log.h"

#include <inttypes.h>
#include <stdarg.h>
#include <stdio.h>
#include <string.h>

#include "common/utf8.h"

enum { LINE_SIZE = 1024 };

static enum log_level threshold = LOG_INFO;
static log_sink *current_sink;
static char *kept_error;
static size_t kept_size;

void log_set_level(enum log_level level)
{
    threshold = level;
}

void log_set_sink(log_sink *sink)
{
    current_sink = sink;
}

void log_keep_error(char *text, size_t size)
{
    kept_error = text;
    kept_size = size;
}

const char *log_level_name(enum log_level level)
{
    static const char *const names[] = {"error", "warning", "info", "debug"};
    return names[level];
}

static void emit(enum log_level level, uint64_t held_back, const char *format, va_list arguments)
{
    if (level > threshold)
        return;
    char raw[LINE_SIZE];
    vsnprintf(raw, sizeof raw, format, arguments);

    char line[LINE_SIZE * UTF8_ESCAPE_SIZE + 64];
    utf8_escape(line, sizeof line, raw);
    size_t used = strlen(line);
    if (held_back)
        snprintf(line + used, sizeof line - used, " (and %" PRIu64 " more like it)", held_back);

    if (level == LOG_ERROR && kept_error && !*kept_error)
        snprintf(kept_error, kept_size, "%.*s", (int)kept_size - 1, line);
    if (current_sink)
        current_sink(level, line);
    else
        fprintf(stderr, "%s: %s\n", log_level_name(level), line);
}

void log_message(enum log_level level, const char *format, ...)
{
    va_list arguments;
    va_start(arguments, format);
    emit(level, 0, format, arguments);
    va_end(arguments);
}

void log_limited(struct log_limit *limit, nanos now, enum log_level level, const char *format, ...)
{
    if (now < limit->quiet_until) {
        limit->held_back++;
        return;
    }
    va_list arguments;
    va_start(arguments, format);
    emit(level, limit->held_back, format, arguments);
    va_end(arguments);
    *limit = (struct log_limit){.quiet_until = now + LOG_LIMIT_INTERVAL};
}
