/* When the traffic leaves a black-holed path, the receiver cannot tell the last packets that it
 * lost there from the probes that followed them. Their sender can. So after a move each end posts
 * the total that it has lost in the session, and the other makes up its own count from that. */
#ifndef MARKTUN_HISTORY_PEER_LOSSES_H
#define MARKTUN_HISTORY_PEER_LOSSES_H

#include "proxy/transport/tunnel.h"

struct peer_losses {
    bool counting;
    uint32_t session; /* the flow of its first path */
    struct tunnel_counters at_start;
    uint64_t posted;
    unsigned quiet_readings; /* until it may post again */
    uint64_t missed_before;  /* of the peer's, in earlier sessions */
    uint64_t missed;         /* and in this one */
};

/* It can join a tunnel's first session, whose counts began at zero. Else it waits for the next. */
void peer_losses_init(struct peer_losses *losses, const struct tunnel_status *status);

/* When a session starts, and again when the last one's counters have been corrected. */
void peer_losses_restart(struct peer_losses *losses, const struct tunnel *tunnel);

/* Call it once a second. Returns how many of the peer's lost packets the tunnel's counters lack. */
uint64_t peer_losses_exchange(struct peer_losses *losses, struct tunnel *tunnel,
                              const struct tunnel_status *status);

#endif
