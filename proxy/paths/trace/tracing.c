#include "proxy/paths/trace/tracing.h"

#include <stdlib.h>

void tracing_each_second(struct path_manager *manager, struct instant now)
{
    if (!manager->tracing && (manager->paths.terms.paths > 1 || manager->paths.terms.traces))
        manager->tracing = calloc(1, sizeof *manager->tracing);
    if (!manager->tracing)
        return;
    PATH_SET_FOR_EACH (path, &manager->paths) {
        struct path_trace **trace = &path->trace;
        if (!*trace)
            *trace = calloc(1, sizeof **trace);
        if (!*trace)
            return;
        tracer_each_second(path, now.steady);
        word_each_second(path, now.steady);
    }
    manager->tracing->due = 0;
    witnesses_each_second(manager, now.steady);
    suspects_review(manager, now);
}

nanos tracing_tick(struct path_manager *manager, nanos now)
{
    if (!manager->tracing || !manager->paths.terms.keys_confirmed)
        return NEVER;
    while (now >= manager->tracing->due) {
        nanos due = NEVER;
        if (!word_send(manager, now, &due) && !tracer_send(manager, now, &due))
            manager->tracing->due = due;
    }
    return manager->tracing->due;
}

void tracing_on_one_way(const struct managed_path *path, enum direction direction, nanos delay)
{
    struct path_trace *trace = tracing_of(path);
    if (!trace)
        return;
    nanos *samples = trace->one_way[direction];
    for (size_t i = ONE_WAY_SAMPLES - 1; i > 0; i--)
        samples[i] = trace->one_way_at[direction] ? samples[i - 1] : delay;
    samples[0] = delay;
    trace->one_way_at[direction] = path->status.last_heard;
}

void manager_get_findings(const struct path_manager *manager, unsigned slot,
                          struct path_findings *findings)
{
    const struct managed_path *path = slot < PATHS_MAX ? manager->paths.by_slot[slot] : NULL;
    const struct path_trace *trace = path ? path->trace : NULL;
    enum direction outward = path_set_outward(&manager->paths);
    *findings = (struct path_findings){0};
    if (!trace)
        return;
    findings->hops[outward] = trace->own.hops;
    findings->hops[!outward] = trace->peers.hops;
    findings->light[outward] = trace->light[true];
    findings->light[!outward] = trace->light[false];
    findings->tracing = trace->tracing;
}

size_t manager_get_suspects(const struct path_manager *manager, const struct suspect **suspects)
{
    const struct tracing *tracing = manager->tracing;
    *suspects = tracing ? tracing->suspects : NULL;
    return tracing ? tracing->suspect_count : 0;
}
