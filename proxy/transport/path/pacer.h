/* Spreads packets over time, in bursts of about a millisecond so that they can be batched. */
#ifndef MARKTUN_PATH_PACER_H
#define MARKTUN_PATH_PACER_H

#include "common/basics.h"

/* How late a timer may fire without costing any of the rate. */
#define PACER_SLACK (2 * MILLISECOND)

/* Zeroed, it lets a burst go. */
struct pacer {
    nanos next_burst;
    int64_t budget; /* bytes left of this burst */
};

/* When the next packet may leave. */
static inline nanos pacer_deadline(const struct pacer *pacer)
{
    return pacer->budget > 0 ? 0 : pacer->next_burst;
}

/* Charges a packet that leaves. The rate is in bytes a second. Packets that leave early run up a
 * debt of at most two bursts, so that they cannot hold back the others for long. */
static inline void pacer_charge(struct pacer *pacer, nanos now, size_t size, double rate,
                                size_t burst)
{
    bool due = now >= pacer->next_burst;
    while (due && pacer->budget <= 0) {
        nanos lasts = (nanos)((double)burst * (double)SECOND / rate);
        pacer->next_burst = MAX(pacer->next_burst, now - PACER_SLACK) + lasts;
        pacer->budget += (int64_t)burst;
    }
    pacer->budget = MAX(pacer->budget - (int64_t)size, -2 * (int64_t)burst);
}

#endif
