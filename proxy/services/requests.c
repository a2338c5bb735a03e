#include "proxy/services/requests.h"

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
    /* A reload may have shortened the range since the request was admitted. No port 0 answers. */
    uint16_t index = request->addressing.index;
    return address_with_port(
        known, index > config->further_ports ? 0 : (uint16_t)(config->address.port + index));
}

bool service_admit(struct service *service, const struct request *request)
{
    char cause[HEALTH_CAUSE_SIZE];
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
    if (!config->listens)
        return guard_admits(config, request, &service->set->host->locality, cause);
    if (request->addressing.kind == ADDRESSING_TRANSPARENT)
        return guard_find_intercept(config, &request->destination) != NULL;
    return request->addressing.kind == guard_addressing_of(config);
}
