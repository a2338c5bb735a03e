/* The proxy's counters, under the names that both `status --json` and the metrics give them. */
#ifndef MARKTUN_MONITOR_COUNTERS_H
#define MARKTUN_MONITOR_COUNTERS_H

#include <string.h>

#include "common/basics.h"

struct monitor_counter {
    const char *name;
    size_t offset; /* of a uint64_t */
    const char *help;
};

/* Each ends with {0}. They index a monitor_view, a tunnel_view and a service_snapshot. */
extern const struct monitor_counter monitor_proxy_counters[];
extern const struct monitor_counter monitor_tunnel_counters[];
extern const struct monitor_counter monitor_service_counters[];

static inline uint64_t monitor_counter_read(const struct monitor_counter *counter,
                                            const void *owner)
{
    uint64_t value;
    memcpy(&value, (const char *)owner + counter->offset, sizeof value);
    return value;
}

#endif
