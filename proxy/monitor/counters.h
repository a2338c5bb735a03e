/* The proxy's counters, under the names that both `status --json` and the metrics give them. */
#ifndef MARKTUN_MONITOR_COUNTERS_H
#define MARKTUN_MONITOR_COUNTERS_H

#include <string.h>

#include "common/basics.h"

struct counter {
    const char *name;
    size_t offset; /* of a uint64_t */
    const char *help;
};

/* Each ends with {0}. They index a snapshot, a tunnel_snapshot and a service_facts. */
extern const struct counter counters_of_proxy[];
extern const struct counter counters_of_tunnel[];
extern const struct counter counters_of_service[];

static inline uint64_t counter_read(const struct counter *counter, const void *owner)
{
    uint64_t value;
    memcpy(&value, (const char *)owner + counter->offset, sizeof value);
    return value;
}

#endif
