/* RTT from the edges of the Spin bit (RFC 9506, section 2.1). */
#ifndef MARKTUN_SIGNALS_SPIN_H
#define MARKTUN_SIGNALS_SPIN_H

#include "observer-lite/signals/rtt.h"

struct spin_wave {
    bool seen, value;
    bool has_edge;
    bool suppressed; /* the last packet had the other value, inside the waiting interval */
    bool edge_late;  /* the waiting interval delayed the last edge */
    bool wavered;    /* since that edge, it has changed and changed back */
    nanos edge;
    nanos suppressed_at; /* of the first of the packets in a row that were suppressed */
    unsigned suppressed_count;
};

/* Zeroed, it has seen nothing. */
struct spin_rtt {
    struct spin_wave waves[2];
    nanos typical; /* RTT that sizes the waiting interval; 0 if unknown */
    /* Once both directions have had one: edges, and those with none the other way since the last.
     */
    uint64_t edges, unanswered;
};

/* True if the packet is an edge. Where packets have numbers (`ordered`), it takes only the latest.
 * Elsewhere it ignores changes for a waiting interval after each edge: a quarter of the RTT. Until
 * the RTT is known, a change that proves to have been an edge is taken after all, at its own time.
 */
bool spin_rtt_see(struct spin_rtt *spin, enum direction direction, nanos time, bool value,
                  bool ordered, struct rtt_samples *samples);

#endif
