#include "proxy/daemon/setup.h"

#include <errno.h>
#include <stdlib.h>
#include <string.h>

#include "proxy/services/tcp_service.h"
#include "proxy/services/udp_service.h"

static const struct service_kind *kind_of(const struct config_service *config)
{
    return config->protocol == SERVICE_UDP ? &udp_service_kind : &tcp_service_kind;
}

static void want_ports(const struct config *config, struct ports *ports)
{
    for (size_t i = 0; i < config->tunnel_count; i++)
        if (config->tunnels[i].settings.server)
            ports_want(ports, &driver_server_port, &config->tunnels[i].address);
    for (size_t i = 0; i < config->service_count; i++) {
        const struct config_service *service = &config->services[i];
        if (service->listens)
            ports_want(ports, &kind_of(service)->port, &service->address);
    }
}

static struct port *claim_port(struct commons *commons, const struct port_kind *kind,
                               const struct endpoint *endpoint, const char *name)
{
    const char *cause = NULL;
    char text[ENDPOINT_TEXT_SIZE];
    struct port *port = ports_claim(&commons->ports, &commons->host, kind, endpoint, &cause);
    if (!port)
        log_message(LOG_ERROR, "%s %s: cannot listen on %s: %s",
                    kind == &driver_server_port ? "tunnel" : "service", name,
                    endpoint_format(endpoint, text), cause);
    return port;
}

static bool prepare_driver(struct setup *next, const struct setup *running, struct commons *commons)
{
    const struct config_tunnel *config = &next->config->tunnels[next->driver_count];
    struct port *port = NULL;
    if (config->settings.server) {
        port = claim_port(commons, &driver_server_port, &config->address, config->settings.name);
        if (!port)
            return false;
    }
    struct driver *driver = NULL;
    for (size_t i = 0; i < running->driver_count && !driver; i++)
        if (driver_suits(running->drivers[i], config, port))
            driver = running->drivers[i];
    if (!driver)
        driver = driver_create(commons, config, port);
    if (!driver) {
        log_message(LOG_ERROR, "tunnel %s: cannot start: %s", config->settings.name,
                    strerror(errno));
        return false;
    }
    next->drivers[next->driver_count++] = driver;
    return true;
}

static bool prepare_service(struct setup *next, struct commons *commons)
{
    const struct config_service *config = &next->config->services[next->service_count];
    struct driver *driver = next->drivers[config->tunnel];
    struct port *port = NULL;
    if (config->listens) {
        port = claim_port(commons, &kind_of(config)->port, &config->address, config->name);
        if (!port)
            return false;
    }
    struct service *service =
        service_find(&driver->services, config->name, config->protocol, config->listens);
    if (!service)
        service = service_create(&driver->services, kind_of(config), config);
    if (!service) {
        log_message(LOG_ERROR, "service %s: out of memory", config->name);
        return false;
    }
    next->services[next->service_count++] = (struct setup_service){service, port};
    return true;
}

bool setup_prepare(struct setup *next, struct config *config, const struct setup *running,
                   struct commons *commons)
{
    *next = (struct setup){.config = config,
                           .drivers = calloc(config->tunnel_count, sizeof(struct driver *)),
                           .services = calloc(config->service_count + 1, sizeof *next->services)};
    if (!next->drivers || !next->services) {
        log_message(LOG_ERROR, "out of memory");
        return false;
    }
    want_ports(config, &commons->ports);
    while (next->driver_count < config->tunnel_count)
        if (!prepare_driver(next, running, commons))
            return false;
    while (next->service_count < config->service_count)
        if (!prepare_service(next, commons))
            return false;
    return true;
}

/* Destroys what still points into this setup's config, and then the setup. */
static void release(struct setup *setup)
{
    for (size_t i = 0; i < setup->service_count; i++)
        if (setup->services[i].service->config == &setup->config->services[i])
            service_destroy(setup->services[i].service);
    for (size_t i = 0; i < setup->driver_count; i++)
        if (setup->drivers[i]->config == &setup->config->tunnels[i])
            driver_destroy(setup->drivers[i]);
    free(setup->services);
    free((void *)setup->drivers);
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
    for (size_t i = 0; i < next->driver_count; i++) {
        next->drivers[i]->config = &next->config->tunnels[i];
        next->drivers[i]->place = &next->drivers[i];
    }
    for (size_t i = 0; i < next->service_count; i++)
        next->services[i].service->config = &next->config->services[i];
    /* The old go first, since a listener takes no two tunnels with the same keys. */
    release(running);

    for (size_t i = 0; i < next->driver_count; i++)
        driver_configure(next->drivers[i]);
    for (size_t i = 0; i < next->service_count; i++)
        service_configure(next->services[i].service, next->services[i].port);
    ports_settle(ports, true);
    *running = *next;
    *next = (struct setup){0};
}
