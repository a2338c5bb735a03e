/* Where a tunnel's incidents go: to the log, the records and the counters. */
#ifndef MARKTUN_MONITOR_METER_INCIDENTS_H
#define MARKTUN_MONITOR_METER_INCIDENTS_H

#include "proxy/monitor/fault_desk.h"
#include "proxy/monitor/meter.h"

/* The tunnel's `incident` hook. */
void meter_site_add_incident(struct meter_site *site, const struct fault_desk *desk,
                             const struct path_incident *entry, bool news);

/* Adds all from `id` on, with the path and its suspect. */
void meter_record_incident(struct record *record, const struct path_incident *entry, bool server,
                           const struct fault *fault, const struct link_names *names);

#endif
