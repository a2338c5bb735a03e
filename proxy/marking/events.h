/* The counter behind the L bit and each E bit (RFC 9506, sections 3.3 and 3.5): every event marks
 * one later packet. It is kept as a packet number, so that sending need not touch it. */
#ifndef MARKTUN_MARKING_EVENTS_H
#define MARKTUN_MARKING_EVENTS_H

#include "common/basics.h"

#define UNREPORTED_MAX (INT64_C(1) << 40)

/* Zeroed, it has nothing to report. */
struct unreported {
    uint64_t until;   /* packets below this number are marked */
    int64_t overpaid; /* marks sent for events that were rescinded; later events repay them */
};

/* `next_sent` is the number of this end's next packet. A negative count rescinds events. */
static inline void unreported_add(struct unreported *counter, uint64_t next_sent, int64_t count)
{
    int64_t balance = counter->until > next_sent ? (int64_t)(counter->until - next_sent) : 0;
    balance += CLAMP(count, -UNREPORTED_MAX, UNREPORTED_MAX) - counter->overpaid;
    counter->until = next_sent + (uint64_t)CLAMP(balance, 0, UNREPORTED_MAX);
    counter->overpaid = CLAMP(-balance, 0, UNREPORTED_MAX);
}

#endif
