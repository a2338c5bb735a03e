/* RTT from the Delay bit (RFC 9506, sections 2.2.3 to 2.2.5). */
#ifndef MARKTUN_SIGNALS_DELAY_H
#define MARKTUN_SIGNALS_DELAY_H

#include "observer-lite/signals/rtt.h"

struct delay_track {
    bool seen;
    bool seen_twice;  /* so the client may have an RTT, and a T_Max of its own */
    bool half_given;  /* the half that the last sample ended has been reported */
    uint8_t opposite; /* samples that passed the other way since, up to 2 */
    uint8_t edges;    /* of the spin bit since, up to 2 */
    uint8_t doubts;   /* gaps in a row that could not be taken for an RTT */
    nanos time;
    nanos least_doubted;
    nanos rtts[2]; /* the last two; 0 if unknown */
};

/* Zeroed, it has seen nothing, and assumes that it joins a running flow. */
struct delay_rtt {
    struct delay_track tracks[2];
    nanos edge_rtt; /* set by the owner: the latest from the VEC, or else from Spin; 0 if unknown */
    bool from_start; /* the client's T_Max is still T_Max_p */
};

/* For every spin edge of a sender that may follow draft-cfb-ippm-spinbit-measurements. Such a
 * sender replaces a lost sample after one spin period without any, long before T_Max. So a sample
 * that follows an empty period starts a pair and ends none. */
static inline void delay_rtt_see_edge(struct delay_rtt *delay, enum direction direction)
{
    delay->tracks[direction].edges = (uint8_t)MIN(delay->tracks[direction].edges + 1, 2);
}

/* For every packet with the Delay bit. */
void delay_rtt_see(struct delay_rtt *delay, enum direction direction, nanos time,
                   struct rtt_samples *samples);

#endif
