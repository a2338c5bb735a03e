/* Leaves a path that is black-holed. When an ACK is overdue, either end pings the other paths once
 * and the active one several times, and moves if only the others answer. */
#ifndef MARKTUN_STEERING_FAILOVER_H
#define MARKTUN_STEERING_FAILOVER_H

#include "proxy/paths/path_set.h"

/* Sets have a bit for each slot. */
struct failover {
    nanos since;         /* when the check began; NEVER if there is none */
    nanos chance_until;  /* the active path's own answers may take this long */
    nanos chance;        /* how long that is */
    nanos decide_at;     /* NEVER until another path has answered */
    bool postponed;      /* the decision has been, because this end ran late */
    uint64_t to_ping;    /* other paths */
    unsigned pings_left; /* for the active one */
    nanos next_ping;

    nanos new_until; /* the active path is new, and its queue may fill */

    /* A path that was left, and then turns out only to have been late, lengthens the wait. */
    int left; /* its slot, until it answers; else -1 */
    nanos left_at;
    nanos leeway, leeway_until;
};

struct failover_step {
    uint64_t ping;
    uint64_t move_to; /* the paths that answered, if the active one is to be left */
    nanos due;        /* of the next step, or NEVER */
};

void failover_init(struct failover *failover, nanos now);

/* Starts a check, unless one is running. */
void failover_check(struct failover *failover, const struct path_set *paths, nanos now);

/* Ends any check. `loaded` says that the traffic filled the path that it has left. */
void failover_on_move(struct failover *failover, bool loaded, nanos now);

static inline bool failover_awaits_answer(const struct failover *failover, unsigned slot)
{
    return failover->since != NEVER || (int)slot == failover->left;
}

/* A later packet than before was acknowledged, after the peer had `held` the ACK for that long. */
void failover_on_answer(struct failover *failover, const struct path_status *path, nanos held,
                        nanos now);

struct failover_step failover_step(struct failover *failover, const struct path_set *paths,
                                   nanos now);

#endif
