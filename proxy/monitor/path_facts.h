/* What a tunnel says of its paths, as plain data. */
#ifndef MARKTUN_MONITOR_PATH_FACTS_H
#define MARKTUN_MONITOR_PATH_FACTS_H

#include "proxy/paths/manager.h"

/* The arrays go by direction. */
struct path_facts {
    unsigned slot;
    uint32_t flow;
    bool up, active;
    struct route route;
    struct path_findings findings;
    nanos rtt, rtt_now; /* the mean of the last minute, and of the last second; 0 if unknown */
    struct loss_count minute[2], now; /* no packets where a count is not known */
    uint64_t packets[2];              /* sent, over the path's life */
};

/* Returns how many. */
size_t path_facts_take(const struct path_set *paths, struct path_facts facts[PATHS_MAX]);

#endif
