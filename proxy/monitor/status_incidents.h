/* The part of a tunnel's status that says how it is doing now. */
#ifndef MARKTUN_MONITOR_STATUS_INCIDENTS_H
#define MARKTUN_MONITOR_STATUS_INCIDENTS_H

#include <jansson.h>

#include "proxy/monitor/snapshot.h"

/* Sets `recent`, `last_15m` and `incidents`. `wall` is the time of the status. */
void status_set_incidents(json_t *object, const struct snapshot *snapshot,
                          const struct tunnel_facts *tunnel);

#endif
