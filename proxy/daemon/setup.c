#include "proxy/daemon/setup.h"

#include <errno.h>
#include <stdlib.h>
#include <string.h>

#include "proxy/io/long_work.h"
#include "proxy/services/tcp_service.h"
#include "proxy/services/udp_service.h"

static const struct service_kind *kind_of(const struct config_service *config)
{
    return config->protocol == SERVICE_UDP ? &udp_service_kind : &tcp_service_kind;
}

/* Of its `listen`. */
static size_t count_ports(const struct config_service *config)
{
    return config->listens && !config_service_is_transparent(config) ? 1U + config->further_ports
                                                                     : 0;
}

static struct endpoint endpoint_at(const struct config_service *config, size_t index)
{
    struct endpoint endpoint = config->address;
    endpoint.port = (uint16_t)(endpoint.port + index);
    return endpoint;
}

static void want_ports(const struct config *config, struct ports *ports)
{
    for (size_t i = 0; i < config->tunnel_count; i++)
        if (config->tunnels[i].settings.server)
            ports_want(ports, &driver_server_port, &config->tunnels[i].address);
    for (size_t i = 0; i < config->service_count; i++) {
        const struct config_service *service = &config->services[i];
        for (size_t index = 0; index < count_ports(service); index++) {
            struct endpoint endpoint = endpoint_at(service, index);
            ports_want(ports, &kind_of(service)->port, &endpoint);
        }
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

static int by_name(const void *first, const void *second)
{
    return strcmp(driver_name(*(struct driver *const *)first),
                  driver_name(*(struct driver *const *)second));
}

/* The running drivers in the order of their names, which are unique. */
struct roster {
    struct driver **drivers;
    size_t count;
};

static struct driver *find_driver(const struct roster *roster, const struct config_tunnel *config)
{
    struct driver *wanted = &(struct driver){.config = config};
    struct driver **found = (struct driver **)bsearch(
        (void *)&wanted, (void *)roster->drivers, roster->count, sizeof(struct driver *), by_name);
    return found ? *found : NULL;
}

static bool prepare_driver(struct setup *next, const struct roster *roster, struct commons *commons)
{
    const struct config_tunnel *config = &next->config->tunnels[next->driver_count];
    struct port *port = NULL;
    if (config->settings.server) {
        port = claim_port(commons, &driver_server_port, &config->address, config->settings.name);
        if (!port)
            return false;
    }
    struct driver *driver = find_driver(roster, config);
    if (!driver || !driver_suits(driver, config, port))
        driver = driver_create(commons, config, port);
    if (!driver) {
        log_message(LOG_ERROR, "tunnel %s: cannot start: %s", config->settings.name,
                    strerror(errno));
        return false;
    }
    next->drivers[next->driver_count++] = driver;
    return true;
}

static bool prepare_drivers(struct setup *next, const struct setup *running,
                            struct commons *commons)
{
    struct roster roster = {
        (struct driver **)calloc(running->driver_count + 1, sizeof(struct driver *)),
        running->driver_count};
    bool ready = roster.drivers != NULL;
    if (!ready)
        log_message(LOG_ERROR, "out of memory");
    for (size_t i = 0; ready && i < roster.count; i++)
        roster.drivers[i] = running->drivers[i];
    if (ready)
        qsort((void *)roster.drivers, roster.count, sizeof(struct driver *), by_name);
    while (ready && next->driver_count < next->config->tunnel_count) {
        ready = prepare_driver(next, &roster, commons);
        long_work_yield();
    }
    free((void *)roster.drivers);
    return ready;
}

/* The array is the caller's to free, also after a failure. */
static bool claim_ports(struct service_ports *ports, const struct config_service *config,
                        struct commons *commons)
{
    size_t count = count_ports(config);
    ports->items = count ? (struct port **)calloc(count, sizeof(struct port *)) : NULL;
    if (count && !ports->items) {
        log_message(LOG_ERROR, "service %s: out of memory", config->name);
        return false;
    }
    for (; ports->count < count; ports->count++) {
        struct endpoint endpoint = endpoint_at(config, ports->count);
        ports->items[ports->count] =
            claim_port(commons, &kind_of(config)->port, &endpoint, config->name);
        if (!ports->items[ports->count])
            return false;
        long_work_yield();
    }
    return true;
}

static struct service *find_or_create_service(struct driver *driver,
                                              const struct config_service *config)
{
    struct service *service =
        service_find(&driver->services, config->name, config->protocol, config->listens);
    if (!service)
        service = service_create(&driver->services, kind_of(config), config);
    if (!service)
        log_message(LOG_ERROR, "service %s: out of memory", config->name);
    return service;
}

static bool prepare_service(struct setup *next, struct commons *commons)
{
    const struct config_service *config = &next->config->services[next->service_count];
    struct setup_service entry = {0};
    if (claim_ports(&entry.ports, config, commons))
        entry.service = find_or_create_service(next->drivers[config->tunnel], config);
    if (!entry.service) {
        free((void *)entry.ports.items);
        return false;
    }
    next->services[next->service_count++] = entry;
    return true;
}

bool setup_prepare(struct setup *next, struct config *config, const struct setup *running,
                   struct commons *commons)
{
    *next = (struct setup){.config = config,
                           .generation = running->generation + 1,
                           .drivers = calloc(config->tunnel_count + 1, sizeof(struct driver *)),
                           .services = calloc(config->service_count + 1, sizeof *next->services)};
    if (!next->drivers || !next->services) {
        log_message(LOG_ERROR, "out of memory");
        return false;
    }
    if (!firewall_permits(config))
        return false;
    want_ports(config, &commons->ports);
    commons->places_are_fixed = true;
    bool ready = prepare_drivers(next, running, commons);
    while (ready && next->service_count < config->service_count) {
        ready = prepare_service(next, commons);
        long_work_yield();
    }
    return ready;
}

bool setup_set_rules(const struct setup *setup, struct commons *commons)
{
    struct ruleset_ports numbers;
    return interceptor_prepare(&commons->interceptor, setup->config, &numbers) &&
           firewall_apply(commons->firewall, setup->config, &numbers);
}

/* Destroys what still points into this setup's config. */
static void end_own_parts(const struct setup *setup)
{
    for (size_t i = 0; i < setup->service_count; i++) {
        if (setup->services[i].service->config == &setup->config->services[i])
            service_destroy(setup->services[i].service);
        long_work_yield();
    }
    for (size_t i = 0; i < setup->driver_count; i++) {
        if (setup->drivers[i]->config == &setup->config->tunnels[i])
            driver_destroy(setup->drivers[i]);
        long_work_yield();
    }
}

static void release(struct setup *setup)
{
    for (size_t i = 0; i < setup->service_count; i++)
        free((void *)setup->services[i].ports.items);
    free(setup->services);
    free((void *)setup->drivers);
    config_free(setup->config);
    *setup = (struct setup){0};
}

/* A driver may have been kept from handing over. */
static void free_places(const struct setup *running, struct commons *commons)
{
    commons->places_are_fixed = false;
    for (size_t i = 0; i < running->driver_count; i++)
        driver_wake(running->drivers[i]);
}

void setup_discard(struct setup *next, const struct setup *running, struct commons *commons)
{
    end_own_parts(next);
    release(next);
    free_places(running, commons);
    ports_settle(&commons->ports, false);
    interceptor_settle(&commons->interceptor);
}

static void hold_all(struct service_ports ports, bool held)
{
    for (size_t i = 0; i < ports.count; i++)
        port_hold(ports.items[i], held);
}

/* In one turn, so that no port leads to a service that has gone or moved. */
static void take_over(const struct setup *old, struct setup *next)
{
    for (size_t i = 0; i < old->service_count; i++)
        hold_all(old->services[i].ports, true);
    for (size_t i = 0; i < next->driver_count; i++) {
        next->drivers[i]->config = &next->config->tunnels[i];
        next->drivers[i]->place = &next->drivers[i];
    }
    for (size_t i = 0; i < next->service_count; i++) {
        struct setup_service *entry = &next->services[i];
        entry->service->config = &next->config->services[i];
        if (service_ports_equal(entry->ports, entry->service->ports))
            hold_all(entry->ports, false);
    }
}

static void set_socket_modes(const struct setup *setup)
{
    for (size_t i = 0; i < setup->service_count; i++) {
        const struct setup_service *entry = &setup->services[i];
        const struct config_service *config = entry->service->config;
        if (entry->ports.count &&
            !unix_file_set_mode(&entry->ports.items[0]->file, config->socket_mode))
            log_message(LOG_WARNING, "service %s: cannot apply socket_mode: %s", config->name,
                        strerror(errno));
    }
}

void setup_switch(struct setup *running, struct setup *next, struct commons *commons)
{
    struct setup old = *running;
    take_over(&old, next);
    *running = *next;
    *next = (struct setup){0};
    running->switching = true;
    /* The old go first, since a listener takes no two tunnels with the same keys. A new tunnel
     * starts last, so that its peer finds every service. */
    end_own_parts(&old);
    for (size_t i = 0; i < running->service_count; i++) {
        struct service *service = running->services[i].service;
        service_configure(service, running->services[i].ports);
        if (service->config->intercept.count > 0)
            interceptor_add(&commons->interceptor, service);
        long_work_yield();
    }
    for (size_t i = 0; i < running->driver_count; i++) {
        driver_configure(running->drivers[i]);
        long_work_yield();
    }
    running->switching = false;
    release(&old);
    free_places(running, commons);
    ports_settle(&commons->ports, true);
    interceptor_settle(&commons->interceptor);
    set_socket_modes(running);
}
