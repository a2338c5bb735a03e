/* Loss from the R bit (RFC 9506, section 3.4). R is a square wave, so square.h counts its blocks.
 * They lack what the opposite direction lost on its whole way, and what this one lost so far.
 * Taking out what Q shows leaves the loss on a part that the observer cannot see. */
#ifndef MARKTUN_SIGNALS_REFLECTION_H
#define MARKTUN_SIGNALS_REFLECTION_H

#include "observer-lite/signals/tally.h"

/* Whether R's batch is too short to close. A fast direction repeats one R block size, so its
 * batches must grow with the flow. */
static inline bool reflection_batch_is_short(const struct tally *tally, struct count count)
{
    enum { BATCH_FRACTION = 32 };
    return count.packets - tally->closed.packets < count.packets / BATCH_FRACTION;
}

/* What an R figure holds beyond the loss that Q shows of the same packets; unknown if either is.
 * `mirrored` counts the packets of the direction that R reflects, which may be fewer, or is 0. */
struct ratio reflection_beyond_q(struct ratio r, struct ratio q, int64_t mirrored);

/* The same for a Q figure of other packets, whose errors do not cancel R's. */
struct ratio reflection_beyond_other_q(struct ratio r, struct ratio q, int64_t mirrored);

#endif
