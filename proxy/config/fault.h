/* Says what is wrong in a config, and where. */
#ifndef MARKTUN_CONFIG_FAULT_H
#define MARKTUN_CONFIG_FAULT_H

#include "common/spelling.h"
#include "proxy/config/config.h"

struct place {
    const char *file; /* as the user named it */
    unsigned line;    /* 0: the file as a whole */
    struct config_error *error;
};

static inline struct place place_at(struct place place, unsigned line)
{
    place.line = line;
    return place;
}

/* Writes "FILE:LINE: cause" to the place's error. Returns false. */
bool fault(struct place place, const char *format, ...) __attribute__((format(printf, 2, 3)));

/* Adds "; did you mean ...?" to the error if a word is near. Returns false. */
bool fault_suggest(struct place place, const struct spelling *spelling);

enum { QUOTED_SIZE = 272 };

struct quoted {
    char text[QUOTED_SIZE];
};

/* The only way in which unchecked text enters a message: in quotes and cut short, or not at all
 * if it may hold a key. */
struct quoted fault_quote(const char *text);
struct quoted fault_quote_path(const char *path);

#endif
