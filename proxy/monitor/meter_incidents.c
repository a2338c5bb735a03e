#include "proxy/monitor/meter_incidents.h"

#include <inttypes.h>
#include <stdio.h>
#include <stdlib.h>

#include "common/clock.h"
#include "observer-lite/output/incident_record.h"
#include "proxy/faults/fault_record.h"
#include "proxy/faults/fault_text.h"

void meter_record_incident(struct record *record, const struct path_incident *entry, bool server,
                           const struct fault *fault, const struct link_names *names)
{
    char text[FAULT_TEXT_SIZE];
    record_add_incident(record, &entry->incident, NULL, NULL);
    record_add_count(record, "path", entry->slot);
    record_add_flag(record, "active", entry->active);
    if (!fault)
        return;
    snprintf(text, sizeof text, "%" PRIu64, fault->id);
    record_add_text(record, "fault", text);
    if (fault->cause == CAUSE_HOST || fault->cause == CAUSE_OWN_LOAD)
        return;
    record_add_text(record, "suspect", fault_text(fault, names, text));
    json_t *hops = place_hops_to_json(&fault->place, entry->incident.direction ==
                                                         (server ? DIRECTION_C2S : DIRECTION_S2C));
    char *list = json_dumps(hops, JSON_COMPACT);
    if (list)
        record_add_json(record, "suspect_hops", list);
    free(list);
    json_decref(hops);
}

/* Its fault has the lines that an operator needs. */
static void log_incident(const struct meter_site *site, const struct path_incident *entry)
{
    const struct incident *incident = &entry->incident;
    char text[INCIDENT_TEXT_SIZE];
    log_message(LOG_DEBUG, "tunnel %s: incident %" PRIu32 " on %spath %u %s: %s", site->name,
                incident->id, entry->active ? "" : "spare ", entry->slot,
                incident->end ? "has ended" : "is open", incident_text(incident, NULL, NULL, text));
}

void meter_site_add_incident(struct meter_site *site, const struct fault_desk *desk,
                             const struct path_incident *entry, bool news)
{
    const struct meter_outputs *outputs = site->outputs;
    if (entry->active && site->attachment && outputs->watcher.incident)
        outputs->watcher.incident(site->attachment, &entry->incident);
    if (!news)
        return;
    log_incident(site, entry);
    if (!outputs->recording)
        return;
    char flow[FLOW_NAME_SIZE];
    struct record record;
    snprintf(flow, sizeof flow, "%08" PRIx32, entry->flow);
    record_begin(&record, &site->writer, "incident", clock_now().wall, flow);
    meter_record_incident(&record, entry, site->outward == DIRECTION_S2C,
                          faults_find(desk->faults, entry->fault), &desk->names);
    record_end(&record);
}
