/* A seeded model of a network path. It touches no socket and no clock.
 *
 *   client --segment 0-- point 0 --segment 1-- point 1 ... --last segment-- server
 *
 * A leg is one direction of one segment. Each leg has its own random numbers. */
#ifndef MARKTUN_DEMO_NETWORK_H
#define MARKTUN_DEMO_NETWORK_H

#include "common/header.h"
#include "common/histogram.h"

enum {
    NETWORK_MAX_SEGMENTS = 4,
    NETWORK_MAX_IN_FLIGHT = 1 << 19, /* packets; more are lost */
};

#define NETWORK_DEFAULT_REORDER_TIME (5 * MILLISECOND)

/* Zeroed, a leg is perfect and instant. Chances are from 0 to 1. A packet's fate is drawn as it
 * enters, so a change does not touch those already on the leg. */
struct leg_settings {
    nanos delay;
    nanos jitter;         /* each packet waits a uniform 0 to `jitter` more */
    bool jitter_reorders; /* else no packet leaves before the one ahead of it */

    double loss;           /* chance, for each packet by itself */
    size_t loss_above;     /* `loss` spares packets of up to this `size` */
    double burst_loss;     /* share of all packets that is lost in bursts */
    unsigned burst_length; /* mean packets in a burst, geometrically distributed */
    bool burst_fixed;      /* every burst is exactly that long */

    double reorder;         /* chance that a packet is held back at the end of the leg ... */
    unsigned reorder_depth; /* ... until 1 to this many more have come (0 means 1) ... */
    nanos reorder_time;     /* ... or for this long (0 means the default) */
    double duplicate;       /* chance */

    double ce;     /* chance that an ECT packet is marked */
    bool bleach;   /* every packet leaves Not-ECT */
    bool drop_ect; /* only Not-ECT packets pass */

    uint64_t rate;      /* bits a second, of `size` alone; 0: no limit */
    nanos queue;        /* with `rate`: a packet that would wait longer is lost; 0: no limit */
    nanos ce_threshold; /* with `rate`: an ECT packet that waits longer is marked; 0: never */

    /* A token bucket ahead of the queue. It delays nothing, and drops what finds too few tokens. */
    uint64_t police_rate; /* bits a second, of `size` alone; 0: no policer */
    size_t police_burst;  /* the bucket's bytes; a larger packet never passes */

    size_t mtu; /* largest `size` that passes; 0: no limit */
    bool down;
};

/* What a leg really did to data packets (HEADER_TYPE_DATA). Copies of a packet count as one: it is
 * lost only if no copy gets through, and the first to leave stands for it. */
struct leg_truth {
    uint64_t entered;
    uint64_t lost;
    uint64_t loss_events; /* runs of losses; can be slightly low behind a duplicating leg */
    uint64_t left;        /* entered - lost - still on the leg */
    uint64_t left_ecn[4]; /* `left`, by enum ecn on leaving */
    uint64_t ce_marked;   /* of `left`, marked on this leg */
    uint64_t duplicated;  /* on this leg */
    uint64_t reordered;   /* left after a packet that entered later */
    struct histogram delay;
};

struct network_packet {
    enum direction direction;
    enum ecn ecn;
    uint64_t tag; /* the caller's own */
    const uint8_t *bytes;
    size_t size;
};

/* Only network_advance makes these calls, and the packet lasts only for the call. They may call
 * network_send and network_set. Either may be NULL. */
struct network_callbacks {
    void *context;
    void (*deliver)(void *context, nanos time, const struct network_packet *packet);
    /* Point p lies between segments p and p + 1. */
    void (*tap)(void *context, unsigned point, nanos time, const struct network_packet *packet);
};

struct network;

/* NULL if out of memory, or unless there are 1 to NETWORK_MAX_SEGMENTS segments. */
struct network *network_create(unsigned segments, uint64_t seed,
                               const struct network_callbacks *callbacks);
void network_destroy(struct network *network);

/* DIRECTION_BOTH sets both legs of the segment. */
void network_set(struct network *network, unsigned segment, enum direction direction,
                 const struct leg_settings *settings);
const struct leg_settings *network_settings(const struct network *network, unsigned segment,
                                            enum direction direction);

/* Copies the packet onto its first leg. One for which there is no memory is lost there. */
void network_send(struct network *network, nanos now, const struct network_packet *packet);

/* When network_advance next has work; NEVER if the path is empty. */
nanos network_deadline(const struct network *network);

/* Moves on all that is due. It happens at `now`, so a late call is real delay and enters the
 * truth: in virtual time, step from deadline to deadline. */
void network_advance(struct network *network, nanos now);

/* Stays valid, and keeps counting, until the path is destroyed. */
const struct leg_truth *network_truth(const struct network *network, unsigned segment,
                                      enum direction direction);

#endif
