#include "proxy/paths/trace/tracing.h"

/* A suspect narrows as evidence comes in, and each step need not be a record. */
#define RETELL_INTERVAL (20 * SECOND)

const struct incident *blame_find(const struct managed_path *path, enum incident_kind kind,
                                  enum direction direction)
{
    const struct incident *incident = detection_open_incident(path, kind, direction);
    return incident && incident->cause != CAUSE_OWN_LOAD ? incident : NULL;
}

const struct incident *blame_find_delay(const struct managed_path *path)
{
    const struct incident *incident = blame_find(path, INCIDENT_DELAY, DIRECTION_BOTH);
    return incident && incident->rtt > incident->rtt_before ? incident : NULL;
}

uint32_t blame_latest_incident(const struct managed_path *path)
{
    const struct incident *incidents[] = {blame_find(path, INCIDENT_DELAY, DIRECTION_BOTH),
                                          blame_find(path, INCIDENT_LOSS, DIRECTION_C2S),
                                          blame_find(path, INCIDENT_LOSS, DIRECTION_S2C)};
    uint32_t latest = 0;
    for (size_t i = 0; i < COUNT_OF(incidents); i++)
        latest = MAX(latest, incidents[i] ? incidents[i]->id : 0);
    return latest;
}

static bool explains(const struct path_manager *manager, const struct suspect *suspect,
                     const struct path_incident *entry)
{
    const struct incident *incident = &entry->incident;
    return suspect->kind == incident->kind && suspect->where.paths >> entry->slot & 1 &&
           manager->paths.by_slot[entry->slot] &&
           entry->flow == manager->paths.by_slot[entry->slot]->status.flow &&
           incident->cause != CAUSE_OWN_LOAD && incident->cause != CAUSE_HOST &&
           (!incident->end || incident->end > suspect->since) &&
           (incident->direction == suspect->direction || incident->direction == DIRECTION_BOTH ||
            suspect->direction == DIRECTION_BOTH);
}

static void blame(struct path_manager *manager, struct path_incident *entry,
                  const struct suspect *suspect, nanos now)
{
    uint32_t stretch = suspect_stretch(suspect);
    /* As a fault ends its evidence fades, and an incident keeps the best that was known. */
    bool same = entry->blamed && entry->suspect.direction == suspect->direction;
    uint32_t known = entry->blamed ? suspect_stretch(&entry->suspect) : 0;
    if (known && (!stretch || (same ? entry->incident.end &&
                                          __builtin_popcount(stretch) > __builtin_popcount(known)
                                    : entry->suspect.direction < suspect->direction)))
        return;
    entry->untold |=
        !same || stretch != known || suspect->where.paths != entry->suspect.where.paths;
    entry->suspect = *suspect;
    entry->blamed = true;
    if (!entry->untold || now < entry->quiet_until || !manager->hooks.incident)
        return;
    entry->untold = false;
    entry->quiet_until = now + RETELL_INTERVAL;
    struct path_incident news = *entry;
    news.incident.tally.counts_now = false;
    news.incident.tally.grown = 0;
    news.only_blamed = true;
    manager->hooks.incident(manager->hooks.context, &news, true);
}

void blame_incidents(struct path_manager *manager, struct instant now)
{
    const struct tracing *tracing = manager->tracing;
    struct journal *journal = &manager->journal;
    for (size_t i = 0; i < journal->count; i++) {
        for (size_t j = 0; j < tracing->suspect_count; j++) {
            if (explains(manager, &tracing->suspects[j], &journal->entries[i]))
                blame(manager, &journal->entries[i], &tracing->suspects[j], now.steady);
        }
    }
}
