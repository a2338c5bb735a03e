#include "proxy/daemon/setup.h"

#include <errno.h>
#include <stdlib.h>
#include <string.h>

static void want_ports(const struct config *config, struct ports *ports)
{
    for (size_t i = 0; i < config->tunnel_count; i++)
        if (config->tunnels[i].settings.server)
            ports_want(ports, &link_server_port, &config->tunnels[i].address);
    for (size_t i = 0; i < config->service_count; i++) {
        const struct config_service *service = &config->services[i];
        if (service->listens)
            ports_want(ports, service_port_kind(service), &service->address);
    }
}

static struct port *claim_port(struct ports *ports, struct host *host, const struct port_kind *kind,
                               const struct endpoint *endpoint, const char *name)
{
    const char *cause = NULL;
    char text[ENDPOINT_TEXT_SIZE];
    struct port *port = ports_claim(ports, host, kind, endpoint, &cause);
    if (!port)
        log_message(LOG_ERROR, "%s %s: cannot listen on %s: %s",
                    kind == &link_server_port ? "tunnel" : "service", name,
                    endpoint_format(endpoint, text), cause);
    return port;
}

static bool prepare_link(struct setup *next, const struct setup *running, struct host *host,
                         struct ports *ports)
{
    const struct config_tunnel *config = &next->config->tunnels[next->link_count];
    struct port *port = NULL;
    if (config->settings.server) {
        port = claim_port(ports, host, &link_server_port, &config->address, config->settings.name);
        if (!port)
            return false;
    }
    struct link *link = NULL;
    for (size_t i = 0; i < running->link_count && !link; i++)
        if (link_suits(running->links[i], config, port))
            link = running->links[i];
    if (!link)
        link = link_create(host, config, port);
    if (!link) {
        log_message(LOG_ERROR, "tunnel %s: cannot start: %s", config->settings.name,
                    strerror(errno));
        return false;
    }
    next->links[next->link_count++] = link;
    return true;
}

static bool prepare_service(struct setup *next, struct host *host, struct ports *ports)
{
    const struct config_service *config = &next->config->services[next->service_count];
    struct link *link = next->links[config->tunnel];
    struct port *port = NULL;
    if (config->listens) {
        port = claim_port(ports, host, service_port_kind(config), &config->address, config->name);
        if (!port)
            return false;
    }
    struct service *service = service_find(link, config->name, config->protocol, config->listens);
    if (!service)
        service = service_create(link, config);
    if (!service) {
        log_message(LOG_ERROR, "service %s: out of memory", config->name);
        return false;
    }
    next->services[next->service_count++] = (struct setup_service){service, port};
    return true;
}

bool setup_prepare(struct setup *next, struct config *config, const struct setup *running,
                   struct host *host, struct ports *ports)
{
    *next = (struct setup){.config = config,
                           .links = calloc(config->tunnel_count, sizeof(struct link *)),
                           .services = calloc(config->service_count + 1, sizeof *next->services)};
    if (!next->links || !next->services) {
        log_message(LOG_ERROR, "out of memory");
        return false;
    }
    want_ports(config, ports);
    while (next->link_count < config->tunnel_count)
        if (!prepare_link(next, running, host, ports))
            return false;
    while (next->service_count < config->service_count)
        if (!prepare_service(next, host, ports))
            return false;
    return true;
}

/* Destroys what still points into this setup's config, and then the setup. */
static void release(struct setup *setup)
{
    for (size_t i = 0; i < setup->service_count; i++)
        if (setup->services[i].service->config == &setup->config->services[i])
            service_destroy(setup->services[i].service);
    for (size_t i = 0; i < setup->link_count; i++)
        if (setup->links[i]->config == &setup->config->tunnels[i])
            link_destroy(setup->links[i]);
    free(setup->services);
    free((void *)setup->links);
    config_free(setup->config);
    *setup = (struct setup){0};
}

void setup_discard(struct setup *next, struct ports *ports)
{
    release(next);
    ports_settle(ports, false);
}

void setup_switch(struct setup *running, struct setup *next, struct ports *ports)
{
    for (size_t i = 0; i < next->link_count; i++)
        next->links[i]->config = &next->config->tunnels[i];
    for (size_t i = 0; i < next->service_count; i++)
        next->services[i].service->config = &next->config->services[i];
    /* The old go first, since a listener takes no two tunnels with the same keys. */
    release(running);

    for (size_t i = 0; i < next->link_count; i++)
        link_configure(next->links[i]);
    for (size_t i = 0; i < next->service_count; i++)
        service_configure(next->services[i].service, next->services[i].port);
    ports_settle(ports, true);
    *running = *next;
    *next = (struct setup){0};
}
