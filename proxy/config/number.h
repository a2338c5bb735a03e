/* The values that are stored as integers: switches, choices, quantities and marks. */
#ifndef MARKTUN_CONFIG_NUMBER_H
#define MARKTUN_CONFIG_NUMBER_H

#include "proxy/config/fault.h"
#include "proxy/config/keys.h"

enum { NUMBER_TEXT_SIZE = MARKS_TEXT_SIZE };

#define LIST_SEPARATORS ", \t\"'"

/* Takes text without quotes or a comment, and may change it. */
bool number_parse(const struct key *key, char *text, struct place place, uint64_t *number);

/* Exactly, as number_parse reads it. The result is `text` or static. */
const char *number_format(const struct key *key, uint64_t number, char text[NUMBER_TEXT_SIZE]);

/* The signal that the first `length` bytes name, in any letter case; NULL if there is none. */
const struct mark_name *number_find_mark(const char *word, size_t length);

#endif
