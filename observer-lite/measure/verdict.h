/* The closing judgement on a flow, whether of one point or of several. */
#ifndef MARKTUN_MEASURE_VERDICT_H
#define MARKTUN_MEASURE_VERDICT_H

#include "observer-lite/signals/figure.h"

/* In rising order of how much the reader needs to hear it. */
enum verdict_kind {
    VERDICT_NONE, /* nothing could be measured */
    VERDICT_CLEAN,
    VERDICT_UNKNOWN, /* no trouble was found, but some cannot be ruled out */
    VERDICT_DELAY,
    VERDICT_TROUBLE,
    VERDICT_DISORDER /* the points were given in the wrong order */
};

enum { VERDICT_TEXT_SIZE = 768 };

/* Appends to a verdict's sentences, as far as they fit. */
void verdict_say(char text[VERDICT_TEXT_SIZE], const char *format, ...)
    __attribute__((format(printf, 2, 3)));

/* An estimate whose interval reaches zero shows no loss. Takes NULL. */
static inline bool verdict_is_sure_loss(const struct figure *loss)
{
    return loss && loss->value > 0 && !(loss->low <= 0);
}

#endif
