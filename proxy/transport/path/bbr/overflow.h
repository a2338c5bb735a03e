/* Whether losses come from a full queue: they then fall on the times when the RTT is highest. */
#ifndef MARKTUN_BBR_OVERFLOW_H
#define MARKTUN_BBR_OVERFLOW_H

#include "common/basics.h"

/* Zeroed, it has seen nothing. What it has seen fades by half each second. */
struct overflow {
    double acked[2], lost[2]; /* packets, with the queue below and above half of its peak */
    nanos peak, faded_at;
};

/* For each ACK. `queue` is the RTT less the least RTT. */
void overflow_on_ack(struct overflow *overflow, nanos now, nanos queue, double acked, double lost);

bool overflow_is_seen(const struct overflow *overflow);

#endif
