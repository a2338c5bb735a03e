#include "proxy/io/log_line.h"

#include <stdio.h>
#include <string.h>
#include <time.h>

#include "common/utf8.h"

enum { TIME_SIZE = 48, CHARACTER_SIZE_MAX = 4 };

const char *log_format_name(enum log_format format)
{
    return format == LOG_FORMAT_JSON ? "json" : "text";
}

/* RFC 3339, in UTC. */
static void format_time(nanos time, char text[TIME_SIZE])
{
    struct tm parts = {0};
    gmtime_r(&(time_t){(time_t)(time / SECOND)}, &parts);
    size_t size = strftime(text, TIME_SIZE, "%Y-%m-%dT%H:%M:%S", &parts);
    snprintf(text + size, TIME_SIZE - size, ".%03dZ", (int)(time % SECOND / MILLISECOND));
}

/* Whole characters, as many as fit before `end`. The log has escaped control characters already. */
static char *add_message(char *at, const char *end, const char *message, bool quoted)
{
    while (*message && end - at >= CHARACTER_SIZE_MAX) {
        size_t length = utf8_length(message);
        if (quoted && (*message == '"' || *message == '\\'))
            *at++ = '\\';
        at = length ? mempcpy(at, message, length) : stpcpy(at, UTF8_REPLACEMENT);
        message += MAX(length, 1);
    }
    return at;
}

size_t log_line_write(char line[PIPE_BUF], enum log_format format, struct log_entry entry)
{
    bool json = format == LOG_FORMAT_JSON;
    char *at = stpcpy(line, json ? "{" : "");
    if (entry.time) {
        char time[TIME_SIZE];
        format_time(entry.time, time);
        at += sprintf(at, json ? "\"time\":\"%s\"," : "%s ", time);
    }
    at +=
        sprintf(at, json ? "\"level\":\"%s\",\"message\":\"" : "%s: ", log_level_name(entry.level));
    const char *ending = json ? "\"}\n" : "\n";
    at = add_message(at, line + PIPE_BUF - strlen(ending), entry.message, json);
    return (size_t)((char *)mempcpy(at, ending, strlen(ending)) - line);
}
