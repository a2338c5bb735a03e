/* When an end may add a packet of its own to reflect a signal, and how long a signal may wait. */
#ifndef MARKTUN_MARKING_PROBE_H
#define MARKTUN_MARKING_PROBE_H

#include "common/token_bucket.h"

/* A reflection later than this holds application delay (RFC 9506, section 2.2.2). */
#define PROBE_WAIT_MAX MILLISECOND

/* Enough for the VEC to reach 3, and for three RTT samples in each direction. */
enum { PROBE_TRAIN_LENGTH = 4 };

struct probe {
    struct token_bucket bucket;
    nanos interval;        /* between tokens; 0 where packets cost none */
    nanos allowed_from;    /* NEVER if this end adds no packets */
    nanos rtt;             /* near the lowest of late; 0 if unknown */
    int64_t double_stride; /* a double mark may get a packet in every so many blocks; 0: never */
};

/* `double_period` is 0 without double marks, which otherwise get up to half of the rate.
 * `limit` lowers the rate, unless it is 0. */
void probe_configure(struct probe *probe, bool server, uint32_t rate, uint32_t limit,
                     nanos double_period);

/* After the rate has risen: the bucket takes no longer to fill than it would at the new rate. */
void probe_forgive(struct probe *probe, nanos now);

/* Pays for an added packet. An empty bucket must fill completely before the next train. */
void probe_spend(struct probe *probe, nanos now);

static inline void probe_on_rtt(struct probe *probe, nanos rtt)
{
    probe->rtt = probe->rtt && rtt > probe->rtt ? probe->rtt + (rtt - probe->rtt) / 8 : rtt;
}

static inline bool probe_is_allowed(const struct probe *probe, nanos time)
{
    return time >= probe->allowed_from;
}

/* Whether a signal that was due to leave at `due` still gives a true RTT if it leaves now.
 * `hidden` is added to the RTT, which the limit would otherwise give away. */
bool probe_is_prompt(const struct probe *probe, nanos hidden, nanos due, nanos now);

#endif
