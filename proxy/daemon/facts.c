#include "common/clock.h"
#include "proxy/daemon/proxy_state.h"
#include "proxy/io/log_queue.h"
#include "proxy/paths/probing.h"

static void tell_proxy(void *source, struct proxy_facts *facts)
{
    const struct proxy *proxy = source;
    const struct commons *commons = &proxy->commons;
    const struct history_health *history = &commons->history.health;
    struct line_writer *records = commons->outputs.records;
    *facts =
        (struct proxy_facts){.faults = commons->desk.faults,
                             .link_names = &commons->desk.names,
                             .started = proxy->started,
                             .tunnel_count = proxy->setup.driver_count,
                             .service_count = proxy->setup.service_count,
                             .generation = proxy->setup.generation,
                             .switching = proxy->setup.switching,
                             .reloading = proxy->reloading,
                             .overloaded = commons->overload.overloaded,
                             .overloaded_seconds = (uint64_t)(commons->overload.total / SECOND),
                             .busy = commons->overload.busy,
                             .probe_halvings = commons->overload.halvings,
                             .reloads = proxy->reloads,
                             .reloads_refused = proxy->reloads_refused,
                             .reload_error = *proxy->reload_error ? proxy->reload_error : NULL,
                             .history = commons->history.path,
                             .history_error = *history->problem ? history->problem : NULL,
                             .records_dropped = records ? line_writer_losses(records).lines : 0,
                             .log_lines_dropped = log_queue_dropped(),
                             .socket_drops = commons->listener_overflows,
                             .listeners = driver_listener_counters(commons),
                             .memory_used = pool_used(&commons->pool),
                             .memory_limit = commons->pool.limit};
    const struct config *config = proxy->setup.config;
    facts->site = config && config->mesh.site_count ? config->mesh.site : NULL;
    facts->gap_count = mesh_get_gaps(commons->mesh, &facts->gaps);
}

static void tell_tunnel(void *source, size_t index,
                        void (*visit)(void *, const struct tunnel_facts *), void *context)
{
    const struct proxy *proxy = source;
    const struct driver *driver = proxy->setup.drivers[index];
    char address[ENDPOINT_TEXT_SIZE];
    struct figure figures[METER_FIGURES_MAX];
    const struct meter *meter = meters_active(&driver->meters);
    struct tunnel_facts facts = {.name = driver_name(driver),
                                 .server = driver->config->settings.server,
                                 .address = endpoint_format(&driver->config->address, address),
                                 .socket_drops = client_overflows(&driver->client),
                                 .warning = *driver->client.warning ? driver->client.warning : NULL,
                                 .peer_overloaded = probing_peers_halvings(driver->tunnel) > 0,
                                 .unknown_services = driver->services.unknown_services,
                                 .observer = meter ? meter->observer : NULL,
                                 .figures = figures,
                                 .figure_count = meter ? meter_figures(meter, figures) : 0,
                                 .attachment = driver->meters.site.attachment};
    facts.peer_site = *driver->config->peer_site ? driver->config->peer_site : NULL;
    tunnel_get_status(driver->tunnel, &facts.status);
    /* A client's sockets are its own. On a server's port, only gaps in its numbers can tell. */
    facts.socket_drops = MAX(facts.socket_drops, facts.status.counters.socket_drops);
    const struct path_set *set = manager_paths(driver->manager, clock_steady());
    facts.unanswered = manager_get_recent(driver->manager, clock_steady(), facts.recent);
    const struct journal *journal = manager_journal(driver->manager);
    facts.incidents = journal->entries;
    facts.incident_count = journal->count;
    struct path_facts paths[PATHS_MAX];
    facts.paths = paths;
    facts.path_count = path_facts_take(set, clock_steady(), paths);
    struct fault_part parts[FAULTS_CLOSED_MAX];
    facts.parts = parts;
    facts.part_count =
        faults_get_parts(manager_fault_tunnel(driver->manager), parts, COUNT_OF(parts));
    facts.status.counters.datagrams_dropped += driver->services.stray_replies;
    if (!facts.server && facts.status.state != TUNNEL_UP &&
        !client_knows_an_address(&driver->client))
        facts.status.reason = "the server's name does not resolve";
    visit(context, &facts);
}

static void tell_service(void *source, size_t index,
                         void (*visit)(void *, const struct service_facts *), void *context)
{
    const struct proxy *proxy = source;
    const struct service *service = proxy->setup.services[index].service;
    const struct config_service *config = service->config;
    char address[ENDPOINT_TEXT_SIZE];
    struct service_facts facts = {.name = config->name,
                                  .tunnel = service->set->name,
                                  .udp = config->protocol == SERVICE_UDP,
                                  .listens = config->listens,
                                  .address = service_format_address(service, address),
                                  .active = service->active,
                                  .counters = service->counters,
                                  .health = service_get_health(service)};
    const char *trouble = firewall_find_trouble(proxy->commons.firewall, config);
    if (trouble) {
        facts.health.state = HEALTH_FAILING;
        snprintf(facts.health.cause, sizeof facts.health.cause, "%s", trouble);
    }
    visit(context, &facts);
}

struct facts_source proxy_facts_source(struct proxy *proxy)
{
    return (struct facts_source){proxy,        &proxy->commons.host.loop.uv,
                                 tell_proxy,   tell_tunnel,
                                 tell_service, proxy->commons.mesh};
}
