/* The circuit breaker for datagrams (RFC 8085, section 3.1.10). They leave as they come, whatever
 * the path loses, until they overload it or crowd out the streams. Then congestion control governs
 * them too, and the excess is shed from their queue.
 *
 * Loss alone proves no overload, and a lossy path is what users come to measure. So a shortfall
 * that lasts leads to a trial: all data is briefly paced below the rate that got through, and
 * only if that cures the shortfall was it our own. */
#ifndef MARKTUN_PATH_BREAKER_H
#define MARKTUN_PATH_BREAKER_H

#include "proxy/transport/path/pacer.h"

enum breaker_state {
    BREAKER_FREE,
    BREAKER_TRIAL,
    BREAKER_DRAINING, /* no data leaves until the path has emptied */
    BREAKER_GOVERNING,
};

/* What an ACK says of the packets up to its highest. */
struct breaker_tally {
    uint64_t end;      /* one past that packet's number */
    uint64_t received; /* how many the peer has */
    nanos sent, acked; /* when that packet left, and when its ACK could first have come */
};

/* What else holds when that ACK arrives. */
struct breaker_scene {
    nanos now;
    nanos least_rtt;
    uint64_t next_number;
    bool streams_wait;
    nanos last_late; /* when a datagram last waited long in its queue */
};

/* Zeroed, it is free. */
struct breaker {
    enum breaker_state state;
    nanos since;
    uint64_t datagram_bytes, stream_bytes; /* sent since `counted_since` */
    uint64_t acked_bytes;                  /* likewise; the user's to add to */
    nanos counted_since;

    struct breaker_tally first, latest; /* of the interval being measured */
    struct breaker_tally strain_began;
    unsigned strained; /* intervals in a row that fell short */
    bool keeps_up;     /* governing: the path delivered the last interval as fast as it was sent */
    nanos streams_served;
    double shortfall; /* that led to the last trial */
    /* A queue stood before that trial, or an earlier one cured a shortfall that came right back.
     * Else a cure may only be a pause between bursts of loss. */
    bool suspected;
    double excused; /* the shortfall that the last trial left */
    nanos excused_until;

    struct pacer pacer;
    double trial_rate, catch_up_rate; /* bytes a second */
    nanos trial_ends, paced_until;
    uint64_t drained_at; /* a packet number */
};

/* For each ACK that yields an RTT sample. It may change `state`: on BREAKER_DRAINING the caller
 * must send a packet that elicits an ACK, and on BREAKER_GOVERNING restart congestion control. */
void breaker_on_ack(struct breaker *breaker, const struct breaker_tally *tally,
                    const struct breaker_scene *scene);

/* In its place, while it is free and no datagram has left since the last interval. */
static inline void breaker_skip(struct breaker *breaker, nanos now)
{
    if (breaker->first.end > 0 && now - breaker->counted_since < SECOND)
        return;
    breaker->first.end = breaker->stream_bytes = breaker->acked_bytes = breaker->strained = 0;
    breaker->streams_served = now;
}

/* When a trial lets the next packet of data leave. */
static inline nanos breaker_deadline(const struct breaker *breaker)
{
    return MIN(pacer_deadline(&breaker->pacer), breaker->paced_until);
}

static inline void breaker_on_sent(struct breaker *breaker, bool datagrams, size_t size, nanos now)
{
    *(datagrams ? &breaker->datagram_bytes : &breaker->stream_bytes) += size;
    if (now >= breaker->paced_until)
        return;
    double rate = now < breaker->trial_ends ? breaker->trial_rate : breaker->catch_up_rate;
    size_t burst = (size_t)(rate * nanos_to_seconds(MILLISECOND));
    pacer_charge(&breaker->pacer, now, size, rate, MAX(burst, size));
}

#endif
