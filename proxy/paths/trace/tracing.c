#include "proxy/paths/trace/tracing.h"

#include <stdlib.h>

void tracing_each_second(struct tracing *tracing, const struct path_set *paths, nanos now)
{
    PATH_SET_FOR_EACH (path, paths) {
        if (!path->trace)
            path->trace = calloc(1, sizeof *path->trace);
        if (!path->trace)
            return;
    }
    tracer_each_second(tracing, paths, now);
    reporting_each_second(tracing, paths, now);
    tracing->due = 0;
}

nanos tracing_tick(struct tracing *tracing, const struct path_set *paths, nanos now)
{
    if (!paths->terms.keys_confirmed)
        return NEVER;
    if (now >= tracing->due) {
        nanos probes = tracer_tick(tracing, paths, now);
        nanos reports = reporting_tick(tracing, paths, now);
        tracing->due = MIN(probes, reports);
    }
    return tracing->due;
}

void tracing_retrace(struct tracing *tracing, const struct path_set *paths, nanos since)
{
    tracing->retrace_since = MAX(tracing->retrace_since, since);
    if (since <= tracing->request_since)
        return;
    tracing->request++;
    tracing->request_since = since;
    if (paths->active && paths->active->trace)
        paths->active->trace->untold = true;
}

bool tracing_view(const struct tracing *tracing, const struct path_set *paths,
                  const struct managed_path *path, struct path_view *view)
{
    const struct path_trace *trace = path->trace;
    if (!trace)
        return false;
    const struct route *route = &path->status.route;
    const struct path_report *peers = &trace->peers;
    enum direction outward = path_set_outward(paths);
    bool current = trace->route_since == path->status.route_since;
    *view = (struct path_view){.slot = path->status.slot,
                               .active = path == paths->active,
                               .used_at = path->used_at,
                               .left_at = path->left_at,
                               .route_since = path->status.route_since,
                               .series = &path->series,
                               .delays = &trace->delays};
    view->ways[outward] =
        (struct way_view){.reach = trace->reach[outward],
                          .source = route->local,
                          .destination = route->remote,
                          .flow_label = trace->flow_label,
                          .device = tracing->outlet.device(tracing->outlet.context, route->uplink),
                          .traced = tracing_probes(tracing, paths),
                          .tracing = trace->route.running,
                          .hops = &trace->route.hops,
                          .traced_at = current ? trace->route.traced_at : 0,
                          .changed_at = trace->route.changed_at};
    bool will_report = paths->terms.reports && (paths->terms.paths > 1 || paths->terms.traces);
    view->ways[!outward] = (struct way_view){
        .reach = trace->reach[!outward],
        .source = peers->source.any.sa_family ? peers->source : route->remote,
        .destination = peers->destination.any.sa_family ? peers->destination : route->local,
        .flow_label = peers->flow_label,
        .device = peers->device,
        .traced = peers->version ? peers->traces : will_report,
        .undated = peers->version && !peers->extended,
        .hops = &peers->hops,
        .traced_at = peers->traced_at,
        .changed_at = peers->changed_at};
    return true;
}
