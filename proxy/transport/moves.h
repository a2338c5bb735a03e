/* A run's paths together: which one carries the traffic, and what the others send. Private to the
 * transport. */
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
void paths_move(struct path *path, enum move_reason reason, nanos now);

/* A FRAME_USE came on this path. False if no honest peer sends it. */
bool paths_follow(struct path *path, uint64_t number, nanos now);

/* A server's path for an authentic packet of a slot that has none in use; NULL to drop it. */
struct path *paths_accept(struct run *run, unsigned slot, const struct arrival *arrival);

/* The next packet that is not the active path's ordinary traffic. */
bool paths_send(struct run *run, struct instant now, uint8_t *out, struct departure *departure);

/* After a change to one spare path; and after any other that may have brought a deadline forward.
 */
void paths_note_spare(const struct path *path, struct instant now);
void paths_stir(struct run *run);

/* Adds what the active path has counted since it became that. */
void paths_add_counters(const struct run *run, struct tunnel_counters *sum);

#endif
