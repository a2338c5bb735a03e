#include "proxy/transport/trace/tracing.h"

#include <stdlib.h>

void tracing_free(struct tracing *tracing)
{
    for (size_t slot = 0; tracing && slot < PATHS_MAX; slot++)
        free(tracing->paths[slot]);
    free(tracing);
}

void tracing_each_second(struct run *run, struct instant now)
{
    if (!run->tracing && (run->terms.paths > 1 || run->terms.traces))
        run->tracing = calloc(1, sizeof *run->tracing);
    if (!run->tracing)
        return;
    FOR_EACH_PATH (path, run) {
        struct path_trace **trace = &run->tracing->paths[path->slot];
        if (!*trace)
            *trace = calloc(1, sizeof **trace);
        if (!*trace)
            return;
        tracer_each_second(path, now.steady);
        word_each_second(path, now.steady);
    }
    run->tracing->due = 0;
    witnesses_each_second(run, now.steady);
    suspects_review(run, now);
}

nanos tracing_deadline(const struct run *run)
{
    return run->tracing && run->keys.confirmed ? run->tracing->due : NEVER;
}

bool tracing_send(struct run *run, nanos now, uint8_t *out, struct departure *departure)
{
    if (now < tracing_deadline(run))
        return false;
    nanos due = NEVER;
    if (word_send(run, now, &due, out, departure) || tracer_send(run, now, &due, out, departure))
        return true;
    run->tracing->due = due;
    return false;
}

void tracing_on_one_way(const struct path *path, enum direction direction, nanos delay)
{
    struct path_trace *trace = tracing_of(path);
    if (!trace)
        return;
    nanos *samples = trace->one_way[direction];
    for (size_t i = ONE_WAY_SAMPLES - 1; i > 0; i--)
        samples[i] = trace->one_way_at[direction] ? samples[i - 1] : delay;
    samples[0] = delay;
    trace->one_way_at[direction] = path->last_heard;
}

void tunnel_get_findings(const struct tunnel *tunnel, unsigned slot, struct path_findings *findings)
{
    const struct tracing *tracing = tunnel->run ? tunnel->run->tracing : NULL;
    const struct path_trace *trace = tracing && slot < PATHS_MAX ? tracing->paths[slot] : NULL;
    enum direction outward = path_outward(&tunnel->settings);
    *findings = (struct path_findings){0};
    if (!trace)
        return;
    findings->hops[outward] = trace->own.hops;
    findings->hops[!outward] = trace->peers.hops;
    findings->light[outward] = trace->light[true];
    findings->light[!outward] = trace->light[false];
    findings->tracing = trace->tracing;
}

size_t tunnel_get_suspects(const struct tunnel *tunnel, const struct suspect **suspects)
{
    const struct tracing *tracing = tunnel->run ? tunnel->run->tracing : NULL;
    *suspects = tracing ? tracing->suspects : NULL;
    return tracing ? tracing->suspect_count : 0;
}
