/* A copy of a proxy's state. The loop only copies; other threads turn the copy into text. */
#ifndef MARKTUN_MONITOR_SNAPSHOT_H
#define MARKTUN_MONITOR_SNAPSHOT_H

#include "common/endpoint.h"
#include "observer-lite/output/totals.h"
#include "proxy/monitor/facts.h"

/* One direction's Alternate-Marking blocks, as both ends counted them. */
struct block_totals {
    uint64_t sent, lost;
    bool has_delay;
    nanos delay; /* of the last double-marked packet, with the offset between the clocks */
};

/* What the outlets add up over a tunnel's life: its attachment. */
struct tunnel_totals {
    struct prometheus_histogram rtt;
    struct block_totals blocks[2];
    uint64_t most_lost; /* that a snapshot has shown, since a counter must not fall */
    struct totals observed;
    struct incident_totals incidents; /* of the paths that carried the traffic */
};

/* The facts' pointers lead into the snapshot, or are NULL. */
struct tunnel_snapshot {
    struct tunnel_facts facts;
    struct tunnel_totals totals;
    bool observes;
    struct flow_report observed; /* the built-in observer's summary of this flow, if it was asked */
};

struct snapshot {
    struct instant now;
    struct proxy_facts proxy;
    struct tunnel_snapshot *tunnels;
    size_t tunnel_count;
    struct service_facts *services;
    size_t service_count;
    const struct fault **faults; /* the open ones and the latest, the oldest first */
    size_t fault_count;
    struct link_names link_names;
    struct snapshot_piece *pieces; /* all that it owns */
};

/* On the loop's thread. Copies for a moment, so that hundreds of tunnels do not hold up the
 * traffic. Start with `*snapshot` NULL, and call it once a turn until it returns true. `*snapshot`
 * is then whole, or NULL if memory ran out. After a reload it starts again. */
bool snapshot_take_slice(struct snapshot **snapshot, const struct facts_source *source,
                         bool with_observed_figures);

/* NULL if it has none with that id. */
const struct fault *snapshot_find_fault(const struct snapshot *snapshot, uint64_t id);

/* On any thread. Takes NULL. */
void snapshot_free(struct snapshot *snapshot);

#endif
