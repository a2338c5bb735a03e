/* Whether it is our own load: the flags of enum bucket_flag that a path's traffic gives its
 * buckets. The paths of a proxy share its uplinks and often more, so each also flags the others. */
#ifndef MARKTUN_PATHS_INCIDENTS_LOAD_H
#define MARKTUN_PATHS_INCIDENTS_LOAD_H

#include "observer-lite/incidents/series.h"
#include "proxy/transport/path/status.h"

/* For this end's packets, of which so many bytes left in the last bucket. */
unsigned load_flags(const struct path_load *load, uint64_t bytes);

/* For the peer's. */
unsigned load_flags_of_peer(const struct path_load *load, const struct host_report *peers);

enum { SHARED_LOADS = 8 };

/* The heaviest loads of the last second on all paths of a proxy. Zeroed, there is none. */
struct shared_load {
    nanos until; /* the latest of all */
    struct noted_load {
        uint32_t flow; /* of its path */
        unsigned flags;
        struct address peer;
        nanos until;
    } loads[SHARED_LOADS];
};

/* Notes the flags of a path's own load, either way, and whether it has just lost packets. Returns
 * the flags that the other paths give it. `shared` may be NULL. */
unsigned shared_load_exchange(struct shared_load *shared, const struct path_status *status,
                              unsigned flags, bool lossy, nanos now);

#endif
