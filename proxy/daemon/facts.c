#include "proxy/monitor/facts.h"

#include "proxy/daemon/proxy_state.h"
#include "proxy/io/log_queue.h"

void snapshot_proxy(const struct proxy *proxy, struct proxy_snapshot *snapshot)
{
    const struct host *host = &proxy->host;
    *snapshot = (struct proxy_snapshot){
        .started = proxy->started,
        .reloads = proxy->reloads,
        .reloads_refused = proxy->reloads_refused,
        .records_dropped = host->records ? line_writer_losses(host->records).lines : 0,
        .log_lines_dropped = log_queue_dropped(),
        .listeners = ports_counters(&proxy->ports),
        .memory_used = pool_used(&host->pool),
        .memory_limit = host->pool.limit};
}

void snapshot_tunnels(struct proxy *proxy, void (*visit)(void *, const struct tunnel_snapshot *),
                      void *context)
{
    for (size_t i = 0; i < proxy->setup.link_count; i++) {
        const struct link *link = proxy->setup.links[i];
        char address[ENDPOINT_TEXT_SIZE];
        struct figure figures[METER_FIGURES_MAX];
        struct tunnel_snapshot snapshot = {.name = link_name(link),
                                           .server = link->config->settings.server,
                                           .address =
                                               endpoint_format(&link->config->address, address),
                                           .socket_drops = link->port->overflows,
                                           .unknown_services = link->unknown_services,
                                           .observer = link->meter.observer,
                                           .figures = figures,
                                           .figure_count = meter_figures(&link->meter, figures),
                                           .attachment = link->meter.attachment};
        tunnel_get_status(link->tunnel, &snapshot.status);
        snapshot.status.counters.datagrams_dropped += link->stray_replies;
        if (!snapshot.server && snapshot.status.state != TUNNEL_UP &&
            !resolver_current(&link->resolver))
            snapshot.status.reason = "the server's name does not resolve";
        visit(context, &snapshot);
    }
}

void snapshot_services(const struct proxy *proxy,
                       void (*visit)(void *, const struct service_snapshot *), void *context)
{
    for (size_t i = 0; i < proxy->setup.service_count; i++) {
        const struct service *service = proxy->setup.services[i].service;
        const struct config_service *config = service->config;
        char address[ENDPOINT_TEXT_SIZE];
        struct service_snapshot snapshot = {.name = config->name,
                                            .tunnel = link_name(service->link),
                                            .udp = config->protocol == SERVICE_UDP,
                                            .listens = config->listens,
                                            .address = endpoint_format(&config->address, address),
                                            .active = service->active,
                                            .counters = service->counters};
        visit(context, &snapshot);
    }
}

struct uv_loop_s *snapshot_loop(struct proxy *proxy)
{
    return &proxy->host.loop.uv;
}
