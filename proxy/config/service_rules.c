/* What the keys of a service ask of each other, and which end of the tunnel each belongs to. */
#include <stdlib.h>
#include <string.h>

#include "proxy/config/draft.h"

/* Of these, a service has exactly one. */
static const enum key_id roles[] = {SERVICE_LISTEN, SERVICE_TARGET, SERVICE_INTERCEPT,
                                    SERVICE_ALLOW};

static bool is_listening_role(enum key_id role)
{
    return role == SERVICE_LISTEN || role == SERVICE_INTERCEPT;
}

enum key_id service_role(const struct config_service *service)
{
    if (config_service_is_transparent(service))
        return service->listens ? SERVICE_INTERCEPT : SERVICE_ALLOW;
    return service->listens ? SERVICE_LISTEN : SERVICE_TARGET;
}

bool service_role_takes(enum key_id role, enum key_id key)
{
    switch (key) {
    case SERVICE_LISTEN:
    case SERVICE_TARGET:
    case SERVICE_INTERCEPT:
    case SERVICE_ALLOW:
        return key == role;
    case SERVICE_PORTS:
        return role == SERVICE_INTERCEPT || role == SERVICE_ALLOW;
    case SERVICE_KEEP_SOURCE:
        return role == SERVICE_ALLOW;
    case SERVICE_ON_STOP:
        return role == SERVICE_INTERCEPT;
    default:
        return true;
    }
}

/* KEYS_COUNT after a fault. */
static enum key_id find_role(const struct config_draft *draft, const struct section *section)
{
    const unsigned *lines = section->key_lines;
    enum key_id role = KEYS_COUNT;
    for (size_t i = 0; i < COUNT_OF(roles); i++) {
        if (!lines[roles[i]])
            continue;
        if (role != KEYS_COUNT) {
            fault(draft_line(draft, section, MAX(lines[role], lines[roles[i]])),
                  "%s has both %s and %s; %s", section_title(section).text, keys[role].name,
                  keys[roles[i]].name,
                  is_listening_role(role) == is_listening_role(roles[i])
                      ? "one stands in place of the other"
                      : "one belongs in the other site's config");
            return KEYS_COUNT;
        }
        role = roles[i];
    }
    if (role == KEYS_COUNT)
        fault(draft_line(draft, section, section->line),
              "%s needs either listen or target, or else intercept or allow",
              section_title(section).text);
    return role;
}

static bool check_transparent_keys(const struct config_draft *draft, const struct section *section,
                                   enum key_id role)
{
    static const struct {
        enum key_id key;
        const char *partner;
    } dependents[] = {{SERVICE_PORTS, "intercept or allow"},
                      {SERVICE_KEEP_SOURCE, "allow"},
                      {SERVICE_ON_STOP, "intercept"}};
    for (size_t i = 0; i < COUNT_OF(dependents); i++) {
        enum key_id key = dependents[i].key;
        if (section->key_lines[key] && !service_role_takes(role, key))
            return fault(draft_place(draft, section, key), "%s belongs with %s, not with %s",
                         keys[key].name, dependents[i].partner, keys[role].name);
    }
    return !service_role_takes(role, SERVICE_PORTS) || section->key_lines[SERVICE_PORTS] ||
           fault(draft_place(draft, section, role),
                 "%s needs ports, such as 'ports = 6379, 16379' or 'ports = 1-65535'",
                 keys[role].name);
}

bool draft_settle_service(const struct config_draft *draft, struct section *section)
{
    struct config_service *service = &section->service;
    enum key_id role = find_role(draft, section);
    if (role == KEYS_COUNT || !check_transparent_keys(draft, section, role))
        return false;
    service->listens = is_listening_role(role);
    const struct service_socket *socket = service->listens ? &section->listen : &section->target;
    service->address = socket->first;
    service->further_ports = socket->further_ports;

    bool is_udp = service->protocol == SERVICE_UDP;
    if (service->proxy_protocol && (is_udp || service->listens))
        return fault(draft_place(draft, section, SERVICE_PROXY_PROTOCOL), "proxy_protocol %s",
                     is_udp ? "works for TCP only" : "belongs at the end that has the target");
    bool is_unix = endpoint_is_unix(&service->address);
    if (is_udp && is_unix)
        return fault(draft_place(draft, section, role),
                     "a Unix socket works for TCP services only");
    if (service->socket_mode != CONFIG_SOCKET_MODE_DEFAULT && !(is_unix && service->listens))
        return fault(draft_place(draft, section, SERVICE_SOCKET_MODE),
                     "socket_mode belongs with 'listen = unix:PATH'");
    if (is_udp && !section->key_lines[SERVICE_IDLE_TIMEOUT])
        service->idle_timeout = CONFIG_UDP_IDLE_TIMEOUT_DEFAULT;
    if (is_udp && !service->idle_timeout)
        return fault(draft_place(draft, section, SERVICE_IDLE_TIMEOUT),
                     "idle_timeout: a UDP service needs one, since nothing else ends a sender");
    return true;
}

void service_free_lists(const struct config_service *service)
{
    free(service->intercept.items);
    free(service->allow.items);
    free(service->keep_source.items);
    free(service->ports.items);
}
