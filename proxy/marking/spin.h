/* The Spin bit (RFC 9506, section 2.1). */
#ifndef MARKTUN_MARKING_SPIN_H
#define MARKTUN_MARKING_SPIN_H

#include "common/header.h"

/* Zeroed, it is at the start of a flow. */
struct spin {
    bool heard;
    bool edge_pending;
    uint16_t received, sent; /* MARK_SPIN or 0 */
    nanos edge_arrived, edge_sent;
};

/* For the latest packet only. True if it is an edge, as the first packet of a flow is. */
static inline bool spin_on_receive(struct spin *spin, nanos arrived, uint16_t marks)
{
    if (spin->heard && (marks & MARK_SPIN) == spin->received)
        return false;
    spin->heard = spin->edge_pending = true;
    spin->received = marks & MARK_SPIN;
    spin->edge_arrived = arrived;
    return true;
}

/* Makes the pending edge the value of this and later packets. */
static inline void spin_send_edge(struct spin *spin, bool server, nanos now)
{
    spin->sent = server ? spin->received : spin->received ^ MARK_SPIN;
    spin->edge_pending = false;
    spin->edge_sent = now;
}

#endif
