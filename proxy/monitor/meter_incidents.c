#include "proxy/monitor/meter_incidents.h"

#include <inttypes.h>
#include <stdio.h>
#include <string.h>

#include "common/clock.h"
#include "observer-lite/output/incident_record.h"
#include "proxy/monitor/suspect_text.h"

static void add_suspect(struct record *record, const struct suspect *suspect)
{
    char text[SUSPECT_TEXT_SIZE];
    record_add_text(record, "suspect", suspect_text(suspect, text));
    char list[32 * (ADDRESS_TEXT_SIZE + 3) + 2] = "[";
    char *at = list + 1;
    for (uint32_t hops = suspect_stretch(suspect); hops; hops &= hops - 1) {
        char address[ADDRESS_TEXT_SIZE];
        struct hop hop = suspect_hop(suspect, (unsigned)__builtin_ctz(hops));
        const char *name = hop_format(&hop, address);
        at = stpcpy(at, at == list + 1 ? "" : ",");
        at = *name == '*' ? stpcpy(at, "null") : stpcpy(stpcpy(stpcpy(at, "\""), name), "\"");
    }
    stpcpy(at, "]");
    record_add_json(record, "suspect_hops", list);
}

void meter_record_incident(struct record *record, const struct path_incident *entry)
{
    record_add_incident(record, &entry->incident, NULL, NULL);
    record_add_count(record, "path", entry->slot);
    record_add_flag(record, "active", entry->active);
    if (entry->blamed)
        add_suspect(record, &entry->suspect);
}

/* The tunnel's own load, and a fault that no application meets, are no cause for alarm. */
static void log_incident(struct meter_site *site, const struct path_incident *entry)
{
    const struct incident *incident = &entry->incident;
    char text[INCIDENT_TEXT_SIZE];
    char suspect[SUSPECT_TEXT_SIZE];
    char line[INCIDENT_TEXT_SIZE + SUSPECT_TEXT_SIZE + 64];
    char path[24] = "";
    if (entry->slot || !entry->active)
        snprintf(path, sizeof path, " on %spath %u", entry->active ? "" : "spare ", entry->slot);
    snprintf(line, sizeof line, "incident %" PRIu32 "%s %s: %s%s%s", incident->id, path,
             incident->end ? "has ended" : "is open", incident_text(incident, NULL, NULL, text),
             entry->blamed ? " " : "", entry->blamed ? suspect_text(&entry->suspect, suspect) : "");
    if (incident->cause == CAUSE_OWN_LOAD)
        log_limited(&site->own_load_log, clock_steady(), LOG_INFO, "tunnel %s: %s", site->name,
                    line);
    else
        log_message(entry->active && !incident->end ? LOG_WARNING : LOG_INFO, "tunnel %s: %s",
                    site->name, line);
}

void meter_site_add_incident(struct meter_site *site, const struct path_incident *entry, bool news)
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
    meter_record_incident(&record, entry);
    record_end(&record);
}
