/* Reads a small text file as editors save it. It may hold keys, so every copy is wiped. */
#ifndef MARKTUN_CONFIG_TEXT_H
#define MARKTUN_CONFIG_TEXT_H

#include "common/basics.h"

struct text {
    char *bytes; /* with a NUL after them */
    size_t size;
};

/* All that the descriptor gives. False with errno set; EFBIG if that is over `size_max`. */
bool text_read(struct text *text, int descriptor, size_t size_max);

/* The same for a config file. */
bool text_read_file(struct text *text, const char *path);

/* Turns UTF-16 and UTF-32 into UTF-8, drops byte-order marks, ends every line with '\n' alone, and
 * makes no-break spaces plain. Other bytes stay, whatever their code page. Returns NULL, or the
 * cause as static text with `line` saying where. */
const char *text_normalize(struct text *text, unsigned *line);

/* Wipes the bytes. Takes a zeroed text. */
void text_free(struct text *text);

#endif
