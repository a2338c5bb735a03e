/* Moves the traffic to another path, and a path to another route. Private to the transport. */
#ifndef MARKTUN_TRANSPORT_MOVES_H
#define MARKTUN_TRANSPORT_MOVES_H

#include "proxy/transport/path/path.h"
#include "proxy/transport/path_events.h"
#include "proxy/transport/tunnel.h"

/* Either end may move the traffic, and the other follows. Moves are numbered; of two with one
 * number, the client's holds. */
struct move {
    uint64_t number;
    uint64_t told_until;       /* FRAME_USE is sent until the active path's ACKs reach this */
    struct path *from;         /* of the last; NULL before the first */
    struct path_counters base; /* the active path's, then */
};

/* Makes the path the active one, and tells the peer. */
void moves_make(struct path *path, enum move_reason reason, nanos now);

/* A FRAME_USE came on this path. False if no honest peer sends it. */
bool moves_follow(struct path *path, uint64_t number, nanos now);

/* To a route that is known to reach the peer. */
void path_move(struct path *path, const struct route *route, nanos now);

/* Adds what the active path has counted since it became that. */
void moves_add_counters(const struct session *session, struct tunnel_counters *sum);

#endif
