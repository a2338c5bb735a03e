/* Joins a manager to its tracing, and to the proxy's faults. */
#include "proxy/paths/manager_state.h"

/* Quiet paths would take minutes to prove clear, so they are probed in full once either end has
 * asked for new traces. */
#define COMPARING_TIME (90 * SECOND)

static void send_probe(void *context, unsigned slot, uint8_t ttl)
{
    tunnel_send_trace_probe(((struct path_manager *)context)->tunnel, slot, ttl);
}

static void send_report(void *context, const uint8_t *bytes, size_t size)
{
    tunnel_send_path_report(((struct path_manager *)context)->tunnel, bytes, size);
}

static const char *device_of(void *context, unsigned uplink)
{
    const struct manager_hooks *hooks = &((struct path_manager *)context)->hooks;
    return hooks->device ? hooks->device(hooks->context, uplink) : "";
}

void manager_reset_tracing(struct path_manager *manager)
{
    manager->tracing = (struct tracing){.outlet = {manager, send_probe, send_report, device_of},
                                        .budget = manager->hooks.icmp_budget,
                                        .name = manager->settings->name,
                                        .enabled = manager->settings->trace};
}

void manager_trace_each_second(struct path_manager *manager, nanos now)
{
    struct tracing *tracing = &manager->tracing;
    tracing->enabled = manager->settings->trace;
    if (tracing->retrace_since)
        manager_probe_fully(manager, tracing->retrace_since + COMPARING_TIME);
    if (manager->paths.active)
        tracing_each_second(tracing, &manager->paths, now);
}

bool manager_view(const struct managed_path *path, struct path_view *view)
{
    return tracing_view(&path->manager->tracing, &path->manager->paths, path, view);
}

void manager_get_hops(const struct path_manager *manager, struct hops hops[2])
{
    struct path_view view;
    bool known = manager->paths.active && manager_view(manager->paths.active, &view);
    for (size_t i = 0; i < 2; i++)
        hops[i] = known ? *view.ways[i].hops : (struct hops){0};
}

static size_t view_paths(void *context, struct path_view views[PATHS_MAX])
{
    const struct path_manager *manager = context;
    size_t count = 0;
    PATH_SET_FOR_EACH (path, &manager->paths)
        count += manager_view(path, &views[count]);
    return count;
}

static void retrace(void *context, nanos since)
{
    struct path_manager *manager = context;
    tracing_retrace(&manager->tracing, &manager->paths, since);
}

struct path_source manager_path_source(struct path_manager *manager)
{
    return (struct path_source){manager, view_paths, retrace};
}

void manager_tell_incident(void *context, const struct path_incident *entry, bool news)
{
    struct path_manager *manager = context;
    struct path_incident told = *entry;
    struct incident steady = entry->incident;
    steady.start -= manager->journal.to_wall;
    steady.seen -= manager->journal.to_wall;
    /* Nothing more will be known of one that is cut off by the end of its path. */
    steady.end = steady.end          ? steady.end - manager->journal.to_wall
                 : steady.tally.last ? steady.seen
                                     : 0;
    faults_note_incident(manager->in_faults, entry->slot, &steady);
    told.fault = news ? faults_of_incident(manager->in_faults, entry->slot, &steady) : 0;
    if (manager->hooks.incident)
        manager->hooks.incident(manager->hooks.context, &told, news);
}

const struct journal *manager_journal(struct path_manager *manager)
{
    struct journal *journal = &manager->journal;
    for (struct path_incident *entry = journal->entries;
         entry && entry < journal->entries + journal->count; entry++)
        entry->fault = faults_of_incident(manager->in_faults, entry->slot, &entry->incident);
    return journal;
}

const struct fault_tunnel *manager_fault_tunnel(const struct path_manager *manager)
{
    return manager->in_faults;
}
