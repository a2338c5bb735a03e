#include "proxy/monitor/snapshot.h"

#include <stdlib.h>
#include <string.h>

#include "common/clock.h"

#define SLICE_TIME (250 * MICROSECOND)

struct snapshot_piece {
    struct snapshot_piece *next;
    max_align_t bytes[];
};

struct copying {
    struct snapshot *snapshot;
    bool with_observed_figures;
    bool failed;
    struct tunnel_snapshot *tunnel; /* the one being copied */
};

/* Memory that the snapshot owns, filled from `bytes` unless that is NULL. */
static void *keep(struct copying *copying, const void *bytes, size_t size)
{
    struct snapshot_piece *piece = malloc(sizeof *piece + size);
    if (!piece) {
        copying->failed = true;
        return NULL;
    }
    piece->next = copying->snapshot->pieces;
    copying->snapshot->pieces = piece;
    return bytes && size ? memcpy(piece->bytes, bytes, size) : piece->bytes;
}

static const char *keep_text(struct copying *copying, const char *text)
{
    return keep(copying, text, strlen(text) + 1);
}

static void copy_observed(void *context, const struct flow_report *report)
{
    struct copying *copying = context;
    struct tunnel_snapshot *tunnel = copying->tunnel;
    if (report->flow->id != tunnel->facts.status.flow)
        return;
    tunnel->observed = *report;
    tunnel->observed.flow = NULL;
    tunnel->observed.worst = NULL;
    tunnel->observed.figures =
        keep(copying, report->figures, report->figure_count * sizeof *report->figures);
    tunnel->observed.warnings =
        keep(copying, report->warnings, report->warning_count * sizeof *report->warnings);
}

static void copy_tunnel(void *context, const struct tunnel_facts *facts)
{
    struct copying *copying = context;
    struct tunnel_snapshot *tunnel = &copying->snapshot->tunnels[copying->snapshot->tunnel_count++];
    *tunnel = (struct tunnel_snapshot){.facts = *facts, .observes = facts->observer != NULL};
    tunnel->facts.name = keep_text(copying, facts->name);
    tunnel->facts.peer_site = facts->peer_site ? keep_text(copying, facts->peer_site) : NULL;
    tunnel->facts.address = keep_text(copying, facts->address);
    tunnel->facts.warning = facts->warning ? keep_text(copying, facts->warning) : NULL;
    tunnel->facts.status.reason = keep_text(copying, facts->status.reason);
    tunnel->facts.figures =
        keep(copying, facts->figures, facts->figure_count * sizeof *facts->figures);
    tunnel->facts.incident_count = copying->with_observed_figures ? facts->incident_count : 0;
    tunnel->facts.incidents =
        keep(copying, facts->incidents, tunnel->facts.incident_count * sizeof *facts->incidents);
    tunnel->facts.paths = keep(copying, facts->paths, facts->path_count * sizeof *facts->paths);
    tunnel->facts.parts = keep(copying, facts->parts, facts->part_count * sizeof *facts->parts);
    tunnel->facts.observer = NULL;
    tunnel->facts.attachment = NULL;

    struct tunnel_totals *totals = facts->attachment;
    if (totals) {
        totals->most_lost = MAX(totals->most_lost, facts->status.counters.packets_lost);
        tunnel->totals = *totals;
        /* A status is no counter, and may say that packets have turned up after all. */
        if (copying->with_observed_figures)
            tunnel->totals.most_lost = facts->status.counters.packets_lost;
    }
    copying->tunnel = tunnel;
    if (facts->observer && copying->with_observed_figures)
        observer_peek(facts->observer, copy_observed, copying);
}

static void copy_service(void *context, const struct service_facts *facts)
{
    struct copying *copying = context;
    struct service_facts *service =
        &copying->snapshot->services[copying->snapshot->service_count++];
    *service = *facts;
    service->name = keep_text(copying, facts->name);
    service->tunnel = keep_text(copying, facts->tunnel);
    service->address = keep_text(copying, facts->address);
}

static void count_fault(void *count, const struct fault *fault)
{
    (void)fault;
    ++*(size_t *)count;
}

static void copy_fault(void *context, const struct fault *fault)
{
    struct copying *copying = context;
    struct snapshot *snapshot = copying->snapshot;
    if (!copying->failed)
        snapshot->faults[snapshot->fault_count++] = keep(copying, fault, fault_size(fault));
}

/* After the tunnels, so that none of them names a fault that is newer. */
static void copy_faults(struct copying *copying, const struct proxy_facts *proxy)
{
    struct snapshot *snapshot = copying->snapshot;
    const struct link_names *names = proxy->link_names;
    size_t count = 0;
    snapshot->proxy.faults = NULL;
    snapshot->proxy.link_names = NULL;
    if (!proxy->faults)
        return;
    faults_visit(proxy->faults, count_fault, &count);
    snapshot->faults =
        (const struct fault **)keep(copying, NULL, count * sizeof(const struct fault *));
    faults_visit(proxy->faults, copy_fault, copying);
    snapshot->link_names = (struct link_names){
        keep(copying, names->prefixes, names->count * sizeof *names->prefixes), names->count};
}

const struct fault *snapshot_find_fault(const struct snapshot *snapshot, uint64_t id)
{
    for (size_t i = 0; i < snapshot->fault_count; i++) {
        if (snapshot->faults[i]->id == id)
            return snapshot->faults[i];
    }
    return NULL;
}

static void begin(struct copying *copying, const struct proxy_facts *proxy)
{
    snapshot_free(copying->snapshot);
    struct snapshot *snapshot = copying->snapshot = calloc(1, sizeof *snapshot);
    copying->failed = !snapshot;
    if (!snapshot)
        return;
    snapshot->proxy = *proxy;
    snapshot->proxy.site = proxy->site ? keep_text(copying, proxy->site) : NULL;
    snapshot->proxy.gaps = keep(copying, proxy->gaps, proxy->gap_count * sizeof *proxy->gaps);
    if (proxy->reload_error)
        snapshot->proxy.reload_error = keep_text(copying, proxy->reload_error);
    if (proxy->history)
        snapshot->proxy.history = keep_text(copying, proxy->history);
    if (proxy->history_error)
        snapshot->proxy.history_error = keep_text(copying, proxy->history_error);
    snapshot->tunnels = keep(copying, NULL, proxy->tunnel_count * sizeof *snapshot->tunnels);
    snapshot->services = keep(copying, NULL, proxy->service_count * sizeof *snapshot->services);
}

/* False if nothing was left to copy. */
static bool copy_next(struct copying *copying, const struct facts_source *source)
{
    const struct snapshot *snapshot = copying->snapshot;
    if (snapshot->tunnel_count < snapshot->proxy.tunnel_count)
        source->tunnel(source->context, snapshot->tunnel_count, copy_tunnel, copying);
    else if (snapshot->service_count < snapshot->proxy.service_count)
        source->service(source->context, snapshot->service_count, copy_service, copying);
    else
        return false;
    return true;
}

bool snapshot_take_slice(struct snapshot **snapshot, const struct facts_source *source,
                         bool with_observed_figures)
{
    nanos end = clock_steady() + SLICE_TIME;
    struct copying copying = {.snapshot = *snapshot,
                              .with_observed_figures = with_observed_figures};
    struct proxy_facts proxy;
    source->proxy(source->context, &proxy);
    if (proxy.switching)
        return false;
    if (!*snapshot || (*snapshot)->proxy.generation != proxy.generation)
        begin(&copying, &proxy);
    *snapshot = copying.snapshot;
    while (!copying.failed && copy_next(&copying, source)) {
        if (!copying.failed && clock_steady() >= end)
            return false;
    }
    if (!copying.failed)
        copy_faults(&copying, &proxy);
    if (copying.failed) {
        snapshot_free(*snapshot);
        *snapshot = NULL;
    } else {
        (*snapshot)->now = clock_now(); /* last, so that nothing in it has begun later */
    }
    return true;
}

void snapshot_free(struct snapshot *snapshot)
{
    while (snapshot && snapshot->pieces) {
        struct snapshot_piece *piece = snapshot->pieces;
        snapshot->pieces = piece->next;
        free(piece);
    }
    free(snapshot);
}
