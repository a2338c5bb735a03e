/* What a tunnel says of its paths, as plain data. */
#ifndef MARKTUN_MONITOR_PATH_FACTS_H
#define MARKTUN_MONITOR_PATH_FACTS_H

#include <net/if.h>

#include "proxy/paths/manager.h"

struct packet_count {
    uint64_t packets, lost; /* no packets where it is not known */
};

static inline double packet_count_loss(struct packet_count count)
{
    return (double)MIN(count.lost, count.packets) / (double)MAX(count.packets, 1);
}

/* One direction of a path. See struct way_view. */
struct way_facts {
    enum reach reach;
    struct address source, destination;
    uint32_t flow_label;
    char device[IF_NAMESIZE];
    struct hops hops;
    nanos traced_at; /* steady */
    struct packet_count minute;
    uint64_t packets; /* sent, over the path's life */
};

struct path_facts {
    unsigned slot;
    uint32_t flow;
    bool up, active, tracing;
    struct route route;
    struct way_facts ways[2]; /* by direction */
    nanos rtt, rtt_now;       /* the mean of the last minute, and of the last 2 s; 0 if unknown */
    struct packet_count now;
};

/* Returns how many. */
size_t path_facts_take(const struct path_set *paths, nanos now, struct path_facts facts[PATHS_MAX]);

#endif
