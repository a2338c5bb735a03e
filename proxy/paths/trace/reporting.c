/* Path reports go in side packets on the path that carries the traffic. Nothing acknowledges them,
 * so each change is told several times, and all of it now and then. */
#include <stdio.h>

#include "proxy/paths/trace/tracing.h"
#include "proxy/transport/path_commands.h"

enum { REPEATS = 3 };
#define REFRESH_INTERVAL (30 * SECOND)

/* An end that has had nothing for this long, beyond the usual wait, no longer hears the path. */
#define HEARING_TIME (2 * SECOND)

/* By then both ends have noticed a silence, send PINGs, and have said what they hear. */
#define SILENCE_SETTLED (6 * SECOND)
#define SILENCE_SETTLED_WITHOUT_PROBES (30 * SECOND)

static bool hears(const struct path_set *paths, const struct path_status *path, nanos now)
{
    nanos heard = paths->server ? path->heard_on_route : path->last_heard;
    return path->up || (path->counters.packets_received > 0 &&
                        now - heard < HEARING_TIME + path->silence_timeout);
}

/* A silent path may have lost either direction. The end that still hears the other knows which. */
static enum reach reach_of(const struct tracing *tracing, const struct path_set *paths,
                           const struct managed_path *path, bool outward, nanos now)
{
    const struct path_status *status = &path->status;
    const struct path_report *peers = &path->trace->peers;
    nanos settled = paths->terms.probe_rate ? SILENCE_SETTLED : SILENCE_SETTLED_WITHOUT_PROBES;
    if (!status->silent || now - MAX(status->last_acked, status->route_since) < settled)
        return status->up ? REACH_THROUGH : REACH_UNKNOWN;
    if (hears(paths, status, now))
        return outward ? REACH_BLACK_HOLED : REACH_THROUGH;
    if (!tracing->hearing_since || now - tracing->hearing_since < REPEATS * SECOND)
        return REACH_UNKNOWN; /* the peer's report is stale */
    if (!peers->version)
        return outward && tracing->peer_reports ? REACH_BLACK_HOLED : REACH_UNKNOWN;
    if (outward)
        return peers->hears ? REACH_THROUGH : REACH_BLACK_HOLED;
    return peers->sends || peers->hears ? REACH_BLACK_HOLED : REACH_UNKNOWN;
}

enum { OWN_HEARS = 1, OWN_SENDS = 2, OWN_LOADS = 4, OWN_OVERLOADS = 8, OWN_TRACES = 16 };

static unsigned own_flags(const struct tracing *tracing, const struct path_set *paths,
                          const struct managed_path *path, nanos now)
{
    bool loads = path == paths->active && path->load.fills;
    return (hears(paths, &path->status, now) ? OWN_HEARS : 0U) |
           (path->status.proven ? OWN_SENDS : 0U) | (loads ? OWN_LOADS : 0U) |
           (loads && path->load.overflows ? OWN_OVERLOADS : 0U) |
           (tracing_probes(tracing, paths) ? OWN_TRACES : 0U);
}

void reporting_each_second(struct tracing *tracing, const struct path_set *paths, nanos now)
{
    if (!hears(paths, &paths->active->status, now))
        tracing->hearing_since = 0;
    else if (!tracing->hearing_since)
        tracing->hearing_since = now;
    enum direction outward = path_set_outward(paths);
    PATH_SET_FOR_EACH (path, paths) {
        struct path_trace *trace = path->trace;
        trace->reach[outward] = reach_of(tracing, paths, path, true, now);
        trace->reach[!outward] = reach_of(tracing, paths, path, false, now);
        unsigned flags = own_flags(tracing, paths, path, now);
        if (trace->version && !trace->untold && flags == trace->told_flags)
            continue;
        trace->untold = false;
        trace->told_flags = flags;
        trace->version = ++tracing->version;
        trace->repeats = REPEATS;
        trace->next_report = now;
    }
}

static void send_report(const struct tracing *tracing, const struct managed_path *path, nanos now)
{
    const struct path_trace *trace = path->trace;
    const struct tracing_outlet *outlet = &tracing->outlet;
    struct path_report report = {.version = trace->version,
                                 .slot = path->status.slot,
                                 .hears = trace->told_flags & OWN_HEARS,
                                 .sends = trace->told_flags & OWN_SENDS,
                                 .loads = trace->told_flags & OWN_LOADS,
                                 .overloads = trace->told_flags & OWN_OVERLOADS,
                                 .hops = trace->route.hops,
                                 .extended = true,
                                 .traces = trace->told_flags & OWN_TRACES,
                                 .traced_at = trace->route.traced_at,
                                 .changed_at = trace->route.changed_at,
                                 .request = tracing->request,
                                 .retrace_since = tracing->request_since,
                                 .source = path->status.route.local,
                                 .destination = path->status.route.remote,
                                 .flow_label = trace->flow_label};
    snprintf(report.device, sizeof report.device, "%s",
             outlet->device(outlet->context, path->status.route.uplink));
    uint8_t bytes[PATH_REPORT_SIZE_MAX];
    outlet->report(outlet->context, bytes, path_report_encode(&report, now, bytes, sizeof bytes));
}

nanos reporting_tick(struct tracing *tracing, const struct path_set *paths, nanos now)
{
    nanos due = NEVER;
    if (!paths->terms.reports || !paths->active->status.proven ||
        (paths->terms.paths == 1 && !paths->terms.traces))
        return due;
    PATH_SET_FOR_EACH (path, paths) {
        struct path_trace *trace = path->trace;
        if (!trace || !trace->version)
            continue;
        if (now >= trace->next_report) {
            /* On a path that does not answer, a repeat may well be in vain. */
            trace->repeats -= trace->repeats > 0 && !paths->active->status.silent;
            trace->next_report = now + (trace->repeats > 0 ? SECOND : REFRESH_INTERVAL);
            send_report(tracing, path, now);
        }
        due = MIN(due, trace->next_report);
    }
    return due;
}

void reporting_receive(struct tracing *tracing, const struct path_set *paths, const uint8_t *bytes,
                       size_t size, nanos now)
{
    struct path_report report;
    if (!path_report_decode(&report, bytes, size, now))
        return;
    const struct managed_path *path = paths->by_slot[report.slot];
    if (!path || !path->trace || report.version <= path->trace->peers.version)
        return;
    path->trace->peers = report;
    tracing->peer_reports = true;
    if (report.request > tracing->peers_request) {
        tracing->peers_request = report.request;
        tracing->retrace_since = MAX(tracing->retrace_since, report.retrace_since);
    }
}
