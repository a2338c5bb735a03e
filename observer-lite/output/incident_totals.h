/* Incidents, added up into counters that never fall. */
#ifndef MARKTUN_OUTPUT_INCIDENT_TOTALS_H
#define MARKTUN_OUTPUT_INCIDENT_TOTALS_H

#include "observer-lite/incidents/incident.h"
#include "observer-lite/output/prometheus.h"

/* Zeroed, it is empty. */
struct incident_totals {
    uint32_t counts[INCIDENT_KIND_COUNT][CAUSE_COUNT];
    nanos lengths[INCIDENT_KIND_COUNT][CAUSE_COUNT];
};

/* For all that a sink is told, be it news or progress. */
void incident_totals_add(struct incident_totals *totals, const struct incident *incident);

enum incident_family {
    FAMILY_INCIDENTS,
    FAMILY_INCIDENT_SECONDS,
    FAMILY_OUTAGE_SECONDS,
    FAMILY_COUNT
};

/* `owner` starts the family's name, as "tunnel" does. */
void incident_totals_write_family(FILE *out, const char *owner, enum incident_family family);
void incident_totals_write(FILE *out, const char *owner, enum incident_family family,
                           const struct prometheus_labels *labels,
                           const struct incident_totals *totals);

#endif
