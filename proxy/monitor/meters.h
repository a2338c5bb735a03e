/* The meters of one tunnel: one for each slot that has had a path. */
#ifndef MARKTUN_MONITOR_METERS_H
#define MARKTUN_MONITOR_METERS_H

#include "proxy/monitor/meter.h"

struct meters {
    struct meter_site site;
    bool observing;
    unsigned active_slot; /* as last seen */
    struct meter *by_slot[PATHS_MAX];
};

/* Starts zeroed, with meter_site_init. Writes the last records of the running flows. */
void meters_clear(struct meters *meters);

/* Makes it if need be. NULL if out of memory. */
struct meter *meters_get(struct meters *meters, unsigned slot);

/* That of the path that carries the traffic, or NULL. */
const struct meter *meters_active(const struct meters *meters);

void meters_set_observing(struct meters *meters, bool observing);
void meters_follow_traffic(struct meters *meters); /* whenever it may have moved */
void meters_close_interval(struct meters *meters, nanos wall);

/* Sets the hooks that are about one path, whose context is its meter. */
void meters_set_hooks(struct tunnel_hooks *hooks);

#endif
