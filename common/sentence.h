/* Text that is put together piece by piece, in a buffer of a fixed size. */
#ifndef MARKTUN_COMMON_SENTENCE_H
#define MARKTUN_COMMON_SENTENCE_H

#include "common/basics.h"

struct sentence {
    char *text;
    size_t length, size;
};

static inline struct sentence sentence_begin(char *text, size_t size)
{
    text[0] = '\0';
    return (struct sentence){text, 0, size};
}

/* A piece that does not fit is left out whole, so that no character is cut in two. */
void sentence_add(struct sentence *sentence, const char *format, ...)
    __attribute__((format(printf, 2, 3)));

#endif
