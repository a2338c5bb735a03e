/* Splits a config's text into sections, keys and values. */
#ifndef MARKTUN_CONFIG_SYNTAX_H
#define MARKTUN_CONFIG_SYNTAX_H

#include "proxy/config/fault.h"

#define BLANKS " \t"

/* The strings lie in the text, and may be changed in place. A callback returns false on a fault. */
struct syntax_handler {
    void *context;
    /* For [kind name]; the name may be empty. */
    bool (*section)(void *context, struct place place, char *kind, char *name);
    /* The value is the rest of the line, with its quotes and its comment. */
    bool (*pair)(void *context, struct place place, char *key, char *value);
    bool passes_over_faults;
};

/* Takes text from text_normalize, and cuts it up. False at the first fault. */
bool syntax_parse(char *text, struct place file, const struct syntax_handler *handler);

/* Cuts the blanks from both ends. */
char *syntax_trim(char *text);

static inline bool syntax_is_comment(const char *text)
{
    return *text == '#' || *text == ';';
}

#endif
