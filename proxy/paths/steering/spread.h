/* Which pairs of an uplink and a server's address a client's paths use. Reachability probes find
 * the pairs that lead to the session's server, and the paths are spread evenly over those. Sets
 * have a bit for each pair. */
#ifndef MARKTUN_STEERING_SPREAD_H
#define MARKTUN_STEERING_SPREAD_H

#include "proxy/paths/path_set.h"

/* Zeroed, it has yet to probe. */
struct spread {
    unsigned rounds; /* of probes, counted as far as the first few */
    nanos next_round, next_change;
};

struct spread_step {
    uint64_t probe;   /* pairs */
    bool fresh_ports; /* for them */
    enum { SPREAD_KEEP, SPREAD_OPEN, SPREAD_REROUTE } change;
    unsigned slot, pair; /* of that change */
    nanos due;           /* of the next step, or NEVER */
};

/* Call it at least once a second. */
struct spread_step spread_step(struct spread *spread, const struct path_set *paths, uint64_t pairs,
                               uint64_t reaching, nanos now);

#endif
