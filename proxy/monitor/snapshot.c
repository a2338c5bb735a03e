#include "proxy/monitor/snapshot.h"

#include <stdlib.h>
#include <string.h>

#include "common/clock.h"

struct view_piece {
    struct view_piece *next;
    max_align_t bytes[];
};

struct copying {
    struct monitor_view *view;
    bool with_observed_figures;
    bool failed;
    size_t tunnels, services;
    struct tunnel_view *tunnel; /* the one being copied */
};

/* Memory that the view owns, filled from `bytes` unless that is NULL. */
static void *keep(struct copying *copying, const void *bytes, size_t size)
{
    struct view_piece *piece = malloc(sizeof *piece + size);
    if (!piece) {
        copying->failed = true;
        return NULL;
    }
    piece->next = copying->view->pieces;
    copying->view->pieces = piece;
    return bytes ? memcpy(piece->bytes, bytes, size) : piece->bytes;
}

static const char *keep_text(struct copying *copying, const char *text)
{
    return keep(copying, text, strlen(text) + 1);
}

static void count_tunnel(void *context, const struct tunnel_snapshot *snapshot)
{
    (void)snapshot;
    ((struct copying *)context)->tunnels++;
}

static void count_service(void *context, const struct service_snapshot *snapshot)
{
    (void)snapshot;
    ((struct copying *)context)->services++;
}

static void copy_observed(void *context, const struct flow_report *report)
{
    struct copying *copying = context;
    struct tunnel_view *tunnel = copying->tunnel;
    if (report->flow->id != tunnel->snapshot.status.flow)
        return;
    tunnel->observed = *report;
    tunnel->observed.flow = NULL;
    tunnel->observed.figures =
        keep(copying, report->figures, report->figure_count * sizeof *report->figures);
    tunnel->observed.warnings =
        keep(copying, report->warnings, report->warning_count * sizeof *report->warnings);
}

static void copy_tunnel(void *context, const struct tunnel_snapshot *snapshot)
{
    struct copying *copying = context;
    struct tunnel_view *tunnel = &copying->view->tunnels[copying->view->tunnel_count++];
    *tunnel = (struct tunnel_view){.snapshot = *snapshot, .observes = snapshot->observer != NULL};
    tunnel->snapshot.name = keep_text(copying, snapshot->name);
    tunnel->snapshot.address = keep_text(copying, snapshot->address);
    tunnel->snapshot.status.reason = keep_text(copying, snapshot->status.reason);
    tunnel->snapshot.figures =
        keep(copying, snapshot->figures, snapshot->figure_count * sizeof *snapshot->figures);
    tunnel->snapshot.observer = NULL;
    tunnel->snapshot.attachment = NULL;

    struct monitor_tally *tally = snapshot->attachment;
    if (tally) {
        tally->most_lost = MAX(tally->most_lost, snapshot->status.counters.packets_lost);
        tunnel->tally = *tally;
    }
    copying->tunnel = tunnel;
    if (snapshot->observer && copying->with_observed_figures)
        observer_peek(snapshot->observer, copy_observed, copying);
}

static void copy_service(void *context, const struct service_snapshot *snapshot)
{
    struct copying *copying = context;
    struct service_snapshot *service = &copying->view->services[copying->view->service_count++];
    *service = *snapshot;
    service->name = keep_text(copying, snapshot->name);
    service->tunnel = keep_text(copying, snapshot->tunnel);
    service->address = keep_text(copying, snapshot->address);
}

struct monitor_view *monitor_view_take(struct proxy *proxy, bool with_observed_figures)
{
    struct monitor_view *view = calloc(1, sizeof *view);
    if (!view)
        return NULL;
    struct copying copying = {.view = view, .with_observed_figures = with_observed_figures};
    view->now = clock_now();
    snapshot_proxy(proxy, &view->proxy);
    snapshot_tunnels(proxy, count_tunnel, &copying);
    snapshot_services(proxy, count_service, &copying);
    view->tunnels = keep(&copying, NULL, copying.tunnels * sizeof *view->tunnels);
    view->services = keep(&copying, NULL, copying.services * sizeof *view->services);
    if (!copying.failed) {
        snapshot_tunnels(proxy, copy_tunnel, &copying);
        snapshot_services(proxy, copy_service, &copying);
    }
    if (!copying.failed)
        return view;
    monitor_view_free(view);
    return NULL;
}

void monitor_view_free(struct monitor_view *view)
{
    while (view && view->pieces) {
        struct view_piece *piece = view->pieces;
        view->pieces = piece->next;
        free(piece);
    }
    free(view);
}
