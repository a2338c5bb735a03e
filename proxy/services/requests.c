#include "proxy/services/requests.h"

#include <string.h>

#include "common/clock.h"

struct addressing service_addressing_of(const struct service *service, const struct port *port)
{
    const struct config_service *config = service->config;
    struct addressing addressing = {.kind = guard_addressing_of(config)};
    if (addressing.kind == ADDRESSING_RANGE) {
        addressing.index = (uint16_t)(port->endpoint.port - config->address.port);
        addressing.last_index = config->further_ports;
    }
    return addressing;
}

struct address service_aim(const struct service *service, const struct request *request,
                           const struct address *known)
{
    const struct config_service *config = service->config;
    if (request->addressing.kind != ADDRESSING_RANGE)
        return *known;
    /* A reload may have shortened the range since the request was admitted, and for a few of its
     * turns the resolver still has the host of the config before. No port 0 answers. */
    uint16_t index = request->addressing.index;
    bool inside = index <= config->further_ports &&
                  strcmp(service->target.endpoint.host, config->address.host) == 0;
    return address_with_port(known, inside ? (uint16_t)(config->address.port + index) : 0);
}

bool service_admit(struct service *service, struct request *request)
{
    char cause[HEALTH_CAUSE_SIZE];
    request->source_kept = service->config->keep_source.count > 0;
    if (guard_admits(service->config, request, &service->set->host->locality, cause))
        return true;
    service->counters.refusals++;
    log_limited(&service->refusal_log, clock_steady(), LOG_WARNING,
                "service %s: refusing the peer: %s", service->config->name, cause);
    service_set_health(service, HEALTH_FAILING, cause);
    return false;
}

bool service_still_covers(struct service *service, const struct request *request)
{
    const struct config_service *config = service->config;
    char cause[HEALTH_CAUSE_SIZE];
    if (request->source_kept && config->keep_source.count == 0)
        return false;
    if (!config->listens)
        return guard_admits(config, request, &service->set->host->locality, cause);
    if (request->addressing.kind == ADDRESSING_TRANSPARENT)
        return guard_find_intercept(config, &request->destination) != NULL;
    return request->addressing.kind == guard_addressing_of(config);
}
