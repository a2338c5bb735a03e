/* RTT from spin edges that the Valid Edge Counter vouches for. An edge with VEC 1 may start a
 * sample, one with 2 also ends a half-RTT, and one with 3 ends both kinds. */
#ifndef MARKTUN_SIGNALS_VEC_H
#define MARKTUN_SIGNALS_VEC_H

#include "observer-lite/signals/rtt.h"

struct vec_edge {
    bool valid;
    bool spin;
    bool answered; /* it has started a half-RTT */
    nanos time;
};

/* Zeroed, it has seen nothing. */
struct vec_rtt {
    struct vec_edge edges[2];
};

/* For every packet with a VEC, and every spin edge. */
void vec_rtt_see(struct vec_rtt *vec, enum direction direction, nanos time, uint16_t marks,
                 struct rtt_samples *samples);

#endif
