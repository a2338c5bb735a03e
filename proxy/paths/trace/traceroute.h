/* The traceroute of one five-tuple: which TTL to ask next, and what the answers add up to.
 *
 * Its hops are a belief with an age. A trace asks every hop again, and is finished when each has
 * answered as it did before, has given a new answer several times, or has stayed silent. */
#ifndef MARKTUN_TRACE_TRACEROUTE_H
#define MARKTUN_TRACE_TRACEROUTE_H

#include "proxy/faults/hops.h"

enum { TTL_MAX = HOPS_MAX + 1 };

/* Zeroed, it knows nothing. Times are steady. */
struct traceroute {
    struct hops hops;
    nanos traced_at;   /* when the last finished trace began; 0 before the first */
    nanos whole_at;    /* the same for the last one that met no black hole */
    nanos changed_at;  /* when an answer last differed from the one before */
    nanos unstable_at; /* when one hop last changed twice in a trace */

    bool running;
    bool into_black_hole; /* nothing got through when this trace began */
    nanos began;
    uint8_t agreement;     /* answers in a row that make a hop certain */
    uint8_t first_change;  /* the first hop that this trace found changed, or 0 */
    struct hop replaced;   /* the router that was there */
    struct ttl_state {     /* by TTL less one */
        uint8_t sightings; /* answers in a row that agree; 1 for a hop that was found silent */
        uint8_t changes, answers, silences, excuses; /* in this trace */
        uint16_t retry_after;                        /* tenths of a second from `began` */
    } ttls[TTL_MAX];
};

void traceroute_start(struct traceroute *trace, bool into_black_hole, unsigned agreement,
                      nanos now);

/* Bit n: TTL n needs another probe. When none does, the trace is to be finished. */
uint32_t traceroute_wanted(const struct traceroute *trace);

/* When that TTL may be asked again after a silence. */
nanos traceroute_retry_at(const struct traceroute *trace, unsigned ttl);

/* The outcomes of a probe. The first two return whether the answer is the one that was believed. A
 * silence is `excused` if the router may only be at its limit. */
bool traceroute_on_router(struct traceroute *trace, unsigned ttl, const struct hop *router,
                          bool labelled, nanos now);
bool traceroute_on_peer(struct traceroute *trace, unsigned ttl, nanos now);
void traceroute_on_silence(struct traceroute *trace, unsigned ttl, bool excused, nanos sent_at);

/* Counts another path's answer as this one's, for a hop that all paths have. */
void traceroute_confirm(struct traceroute *trace, unsigned ttl);

void traceroute_finish(struct traceroute *trace);

/* Packets get through again, so where the last trace ended no longer holds. */
void traceroute_forget_black_hole(struct traceroute *trace);

/* Routes have changed, so the hops beyond a black hole may no longer be this path's. */
void traceroute_forget_beyond(struct traceroute *trace);

/* Hop `ttl`; silent where none is known. */
static inline struct hop traceroute_hop(const struct traceroute *trace, unsigned ttl)
{
    return ttl >= 1 && ttl <= trace->hops.count ? trace->hops.routers[ttl - 1] : (struct hop){0};
}

static inline bool traceroute_ends_at(const struct traceroute *trace, unsigned ttl)
{
    return trace->hops.reached && ttl == trace->hops.count + 1U;
}

/* An earlier trace found no answer there. */
static inline bool traceroute_found_silent(const struct traceroute *trace, unsigned ttl)
{
    return ttl <= trace->hops.count && !trace->hops.routers[ttl - 1].size &&
           trace->ttls[ttl - 1].sightings;
}

#endif
