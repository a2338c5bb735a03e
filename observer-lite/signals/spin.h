/* RTT from the edges of the Spin bit (RFC 9506, section 2.1). */
#ifndef MARKTUN_SIGNALS_SPIN_H
#define MARKTUN_SIGNALS_SPIN_H

#include "observer-lite/signals/rtt.h"

struct spin_wave {
    bool seen, value;
    bool has_edge;
    bool suppressed; /* the last packet had the other value, inside the waiting interval */
    bool edge_late;  /* the waiting interval delayed the last edge */
    nanos edge;
};

/* Zeroed, it has seen nothing. */
struct spin_rtt {
    struct spin_wave waves[2];
    nanos typical; /* RTT that sizes the waiting interval; 0 if unknown */
};

/* True if the packet is an edge. Where packets have numbers (`ordered`), it takes only the latest.
 * Elsewhere it ignores changes for a waiting interval after each edge: a quarter of the RTT. */
bool spin_rtt_see(struct spin_rtt *spin, enum direction direction, nanos time, bool value,
                  bool ordered, struct rtt_samples *samples);

#endif
