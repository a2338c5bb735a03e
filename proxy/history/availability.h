/* Follows the path that carries a tunnel's traffic, whichever that is, and says what the
 * applications met. An incident is one path's symptom, and goes on after the traffic has left it;
 * an outage here ends as soon as any path carries the traffic again. It reads no clock. */
#ifndef MARKTUN_HISTORY_AVAILABILITY_H
#define MARKTUN_HISTORY_AVAILABILITY_H

#include "common/prng.h"
#include "proxy/history/ledger.h"
#include "proxy/history/peer_losses.h"
#include "proxy/transport/path_events.h"
#include "proxy/transport/tunnel.h"

struct availability {
    struct tunnel *tunnel;
    struct peer_losses peer_losses;
    unsigned slot;
    struct path_counters counted; /* that path's, at the last reading */
    bool has_met_peer;
    bool measured;
    nanos outage_start, outage_end; /* as in struct ledger_reading */

    uint64_t rtt_count, rtt_wanted; /* since the last reading: how many came, and which is kept */
    nanos rtt;
    struct prng prng;
};

void availability_init(struct availability *state, struct tunnel *tunnel);

void availability_on_event(struct availability *state, const struct path_event *event);

/* The tunnel was unavailable when this proxy last ran. Unless the peer has been heard since, it
 * still is. */
void availability_resume_outage(struct availability *state, nanos now);

/* `status` is the tunnel's. Each outage that has ended is given once. */
struct ledger_reading availability_read(struct availability *state,
                                        const struct tunnel_status *status);

#endif
