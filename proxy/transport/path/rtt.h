/* The round-trip estimate of RFC 9002, section 5. */
#ifndef MARKTUN_PATH_RTT_H
#define MARKTUN_PATH_RTT_H

#include "proxy/transport/path/acks.h"

#define TIMER_GRANULARITY MILLISECOND

struct rtt {
    nanos latest, smoothed, variation, least;
    nanos
        floor; /* like `least`, but rtt_raise_floor lets it follow a route that has grown longer */
    nanos lately[2]; /* the least of this period and the last; 0 without a sample */
    nanos peer_late; /* how much longer than it should the peer has lately held a packet */
};

static inline struct rtt rtt_from_first_sample(nanos sample)
{
    return (struct rtt){sample, sample, sample / 2, sample, sample, {sample, sample}, 0};
}

static inline void rtt_update(struct rtt *rtt, nanos sample)
{
    nanos error = sample - rtt->smoothed;
    rtt->latest = sample;
    rtt->least = MIN(rtt->least, sample);
    rtt->floor = MIN(rtt->floor, sample);
    rtt->lately[0] = rtt->lately[0] ? MIN(rtt->lately[0], sample) : sample;
    rtt->variation += ((error < 0 ? -error : error) - rtt->variation) / 4;
    rtt->smoothed += error / 8;
}

/* A peer that is later than this was stopped, which says nothing of its next answer. */
#define PEER_LATE_MAX (250 * MILLISECOND)

/* Samples leave out the wait in the peer's socket, but a timeout must allow for it. `held` is the
 * delay in an ACK that was called for, and 0 for any other. */
static inline void rtt_note_hold(struct rtt *rtt, nanos held)
{
    nanos late = MIN(held - ACK_DELAY_MAX, PEER_LATE_MAX);
    rtt->peer_late = MAX(late, rtt->peer_late - rtt->peer_late / 8);
}

/* Less than this above the least RTT may be the hosts' scheduling. */
#define QUEUE_DELAY_MIN (2 * MILLISECOND)

/* Whether an RTT holds a queue of more than one such part of the least RTT. */
static inline bool rtt_shows_queue(nanos rtt, nanos least, nanos parts)
{
    return rtt > least + MAX(least / parts, QUEUE_DELAY_MIN);
}

/* Ends a period. Where its samples and those of the one before all lay above the floor, the route
 * has grown longer, and the added delay would else pass for a queue for ever. */
static inline void rtt_raise_floor(struct rtt *rtt, nanos at_most)
{
    rtt->floor = MAX(rtt->floor, MIN(MIN(rtt->lately[0], rtt->lately[1]), at_most));
    rtt->lately[1] = rtt->lately[0];
    rtt->lately[0] = 0;
}

/* How long an answer may take. */
static inline nanos rtt_timeout(const struct rtt *rtt)
{
    return rtt->smoothed + MAX(4 * rtt->variation, TIMER_GRANULARITY) + ACK_DELAY_MAX +
           2 * rtt->peer_late;
}

#endif
