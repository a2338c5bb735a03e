/* How hard each path is probed. `probe_rate` is a ceiling, which the path in use gets. A healthy
 * spare gets less, until there is a doubt about it or an incident on any path. While either proxy
 * is short of processor, all get less. */
#ifndef MARKTUN_PATHS_PROBING_H
#define MARKTUN_PATHS_PROBING_H

#include "proxy/paths/path_set.h"

/* At a quarter, a spare is left with little more than its keepalives. */
enum { PROBING_HALVINGS_MAX = 2 };

struct tunnel;

/* Zeroed, it is ready. */
struct probing {
    unsigned halvings; /* that this proxy's own overload calls for */
    nanos full_until;  /* steady time */

    /* The marks use only three quarters of the ceiling, and on a long path one packet a round trip.
     * So a client makes up the rest with pings, on a spare whose loss is neither proven nor ruled
     * out. */
    uint64_t topped_up; /* a bit for each such slot */
    nanos next_ping;
    uint16_t allowance[PATHS_MAX]; /* what its count of packets sent may reach; it wraps */
};

/* Also tells the peer. */
void probing_set_overload(struct probing *probing, struct tunnel *tunnel, unsigned halvings);

/* What the peer asks for; 0 unless it is overloaded. */
unsigned probing_peers_halvings(const struct tunnel *tunnel);

/* Sets every path's rate, and the set's `overloaded`. Call it once a second. */
void probing_review(struct probing *probing, struct tunnel *tunnel, struct path_set *paths,
                    nanos now);

/* Returns when it is next due, or NEVER. */
nanos probing_tick(struct probing *probing, struct tunnel *tunnel, const struct path_set *paths,
                   nanos now);

#endif
