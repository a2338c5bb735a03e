#include "common/terminal.h"

#include <stdlib.h>
#include <string.h>
#include <sys/ioctl.h>
#include <unistd.h>

#include "common/utf8.h"

bool terminal_is_interactive(FILE *stream)
{
    const char *kind = getenv("TERM");
    return isatty(fileno(stream)) && !(kind && strcmp(kind, "dumb") == 0);
}

const struct terminal_colours *terminal_colours(FILE *stream)
{
    static const struct terminal_colours on = {"\033[1m",  "\033[2m",  "\033[32m",
                                               "\033[33m", "\033[31m", "\033[0m"};
    static const struct terminal_colours off = {"", "", "", "", "", ""};
    const char *refused = getenv("NO_COLOR");
    return terminal_is_interactive(stream) && !(refused && *refused) ? &on : &off;
}

/* Returns the width of the text up to `end`, and writes it unless `stream` is NULL. */
static size_t walk(FILE *stream, const char *text, const char *end)
{
    size_t width = 0;
    while (text < end) {
        size_t length = utf8_printable_length(text);
        if (stream && length)
            fwrite(text, 1, length, stream);
        else if (stream)
            fprintf(stream, "\\x%02x", (unsigned char)*text);
        width += length ? 1 : UTF8_ESCAPE_SIZE;
        text += length ? length : 1;
    }
    return width;
}

void terminal_write(FILE *stream, const char *text)
{
    walk(stream, text, text + strlen(text));
}

size_t terminal_width(const char *text)
{
    return walk(NULL, text, text + strlen(text));
}

size_t terminal_wrap(FILE *stream, size_t indent, size_t columns, const char *text)
{
    size_t column = indent;
    size_t lines = 1;
    while (*text) {
        const char *end = text + strcspn(text, " ");
        bool breaks = column > indent && column + 1 + walk(NULL, text, end) > columns;
        if (stream && breaks)
            fprintf(stream, "\n%*s", (int)indent, "");
        else if (stream && column > indent)
            fputc(' ', stream);
        column = breaks ? indent : column + (column > indent);
        lines += breaks;
        column += walk(stream, text, end);
        text = end + strspn(end, " ");
    }
    if (stream)
        fputc('\n', stream);
    return lines;
}

void terminal_write_wrapped(FILE *stream, size_t indent, const char *text)
{
    terminal_wrap(stream, indent, TERMINAL_COLUMNS, text);
}

size_t terminal_rows(FILE *stream)
{
    struct winsize size;
    return ioctl(fileno(stream), TIOCGWINSZ, &size) == 0 && size.ws_row ? size.ws_row
                                                                        : TERMINAL_ROWS;
}

bool terminal_takes_utf8(void)
{
    static const char *const variables[] = {"LC_ALL", "LC_CTYPE", "LANG"};
    for (size_t i = 0; i < COUNT_OF(variables); i++) {
        const char *locale = getenv(variables[i]);
        if (locale && *locale)
            return strcasestr(locale, "utf-8") || strcasestr(locale, "utf8");
    }
    return true;
}
