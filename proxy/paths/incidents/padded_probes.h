/* When to send a packet of the full size, so that a fault that takes only large packets shows on a
 * quiet path too. */
#ifndef MARKTUN_PATHS_INCIDENTS_PADDED_PROBES_H
#define MARKTUN_PATHS_INCIDENTS_PADDED_PROBES_H

#include "proxy/transport/path/status.h"

/* Zeroed, it has planned nothing. */
struct padded_probes {
    nanos next;
    uint64_t large_sent; /* the path's count at the last call */
};

/* Returns when the next is due, or NEVER. `max_rate` is in bits a second, and 0 for no limit. */
nanos padded_probes_plan(struct padded_probes *probes, const struct path_status *status,
                         const struct path_terms *terms, uint64_t max_rate, bool sparingly,
                         nanos now);

#endif
