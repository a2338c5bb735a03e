/* Leaves a path that has gone dark. When an answer is overdue, either end asks the other paths at
 * once and the active one several times, and moves if only the others answer. Private to the
 * transport. */
#ifndef MARKTUN_STEERING_FAILOVER_H
#define MARKTUN_STEERING_FAILOVER_H

#include "proxy/transport/path/path.h"
#include "proxy/transport/tunnel.h"

struct failover {
    nanos stalled_since; /* or NEVER */
    nanos chance_until;  /* the active path's own answers may take this long */
    nanos decide_at;     /* NEVER until another path has answered */
    nanos calm_until;    /* no new stall before this */
    nanos new_until;     /* the active path is new, and its queue may fill */
    unsigned pings_left;
    nanos next_ping;

    /* A path that was left, and then turns out only to have been late, makes for more patience. */
    const struct path *left; /* until it answers; else NULL */
    nanos left_at;
    nanos leeway, leeway_until;
};

/* At the start of a run, and after a move under load: ends any stall, and is patient for a while.
 */
void failover_begin(struct failover *failover, nanos now);

/* Ends any stall. */
void failover_rest(struct failover *failover);

/* Only for a run with several paths. */
nanos failover_deadline(const struct run *run);
void failover_tick(struct run *run, nanos now);

/* A later packet than before was acknowledged: during a stall, or on the path that was `left`. */
void failover_on_answer(const struct path *path, nanos now);

nanos failover_send_deadline(const struct run *run);
bool failover_send(struct run *run, struct instant now, uint8_t *out, struct departure *departure);

#endif
