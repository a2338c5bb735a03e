/* Text for people: colour where it is welcome, and outside text that stays text. */
#ifndef MARKTUN_COMMON_TERMINAL_H
#define MARKTUN_COMMON_TERMINAL_H

#include <stdio.h>

#include "common/basics.h"

/* Escape sequences to print around text. Each is empty where colour is off. */
struct terminal_colours {
    const char *bold, *dim, *good, *warning, *bad, *reset;
};

/* Whether the stream is a terminal on which the cursor can be moved. */
bool terminal_is_interactive(FILE *stream);

/* By the locale's name in the environment; with none, it is taken to. */
bool terminal_takes_utf8(void);

/* Colour only on such a terminal, and never under NO_COLOR. The result is static. */
const struct terminal_colours *terminal_colours(FILE *stream);

/* Writes outside text, with control characters and bytes that are not UTF-8 as \xNN. */
void terminal_write(FILE *stream, const char *text);

/* The columns that terminal_write takes, at one for each character. */
size_t terminal_width(const char *text);

/* As terminal_write, broken at spaces into lines of at most TERMINAL_COLUMNS. The cursor is taken
 * to be at column `indent`, where each further line starts too. Ends with a newline. */
void terminal_write_wrapped(FILE *stream, size_t indent, const char *text);

/* The same at any width. Returns the lines that it takes, and writes them unless `stream` is NULL.
 */
size_t terminal_wrap(FILE *stream, size_t indent, size_t columns, const char *text);

/* TERMINAL_ROWS where the stream is no terminal. */
size_t terminal_rows(FILE *stream);

enum { TERMINAL_COLUMNS = 100, TERMINAL_NARROW = 80, TERMINAL_ROWS = 24 };

#endif
