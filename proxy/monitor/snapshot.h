/* A copy of a proxy's state. The loop only copies; other threads turn the copy into text. */
#ifndef MARKTUN_MONITOR_SNAPSHOT_H
#define MARKTUN_MONITOR_SNAPSHOT_H

#include "common/endpoint.h"
#include "observer-lite/output/totals.h"
#include "proxy/monitor/facts.h"

/* One direction's Alternate-Marking blocks, as both ends counted them. */
struct monitor_blocks {
    uint64_t sent, lost;
    bool has_delay;
    nanos delay; /* of the last double-marked packet, with the offset between the clocks */
};

/* What the monitor adds up over a tunnel's life: its attachment. */
struct monitor_tally {
    struct prometheus_histogram rtt;
    struct monitor_blocks blocks[2];
    uint64_t most_lost; /* that a view has shown, since a counter must not fall */
    struct totals observed;
};

/* The snapshots' pointers lead into the view, or are NULL. */
struct tunnel_view {
    struct tunnel_snapshot snapshot;
    struct monitor_tally tally;
    bool observes;
    struct flow_report observed; /* the built-in observer's summary of this flow, if it was asked */
};

struct monitor_view {
    struct instant now;
    struct proxy_snapshot proxy;
    struct tunnel_view *tunnels;
    size_t tunnel_count;
    struct service_snapshot *services;
    size_t service_count;
    struct view_piece *pieces; /* all that it owns */
};

/* On the loop's thread. NULL if out of memory. */
struct monitor_view *monitor_view_take(struct proxy *proxy, bool with_observed_figures);

/* On any thread. Takes NULL. */
void monitor_view_free(struct monitor_view *view);

#endif
