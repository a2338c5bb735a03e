/* Finds the word that a user most likely meant. */
#ifndef MARKTUN_COMMON_SPELLING_H
#define MARKTUN_COMMON_SPELLING_H

#include "common/basics.h"

/* Set `typed`, zero the rest, and offer each valid word. */
struct spelling {
    const char *typed;
    const char *nearest; /* one of the words offered; NULL while none is near */
    size_t distance;
};

/* Letter case is ignored. Of two words that are equally near, the first stays. */
void spelling_offer(struct spelling *spelling, const char *word);

#endif
