#include "proxy/daemon/driver.h"

#include <errno.h>
#include <stdlib.h>
#include <string.h>

#include "common/clock.h"
#include "proxy/services/tcp_service.h"
#include "proxy/services/udp_service.h"

enum {
    PACKETS_PER_TURN = 384,
    PACKETS_PER_CLOCK_READING = 16,
    DSCP_SHIFT = 2,
    LONE_MESSAGE_MAX = 1024,
};

/* A reply that belongs to no tunnel has no DSCP. */
static uint8_t traffic_class(const struct driver *driver, enum ecn ecn)
{
    unsigned dscp = driver ? driver->config->dscp : 0U;
    return (uint8_t)(dscp << DSCP_SHIFT | ecn);
}

static void receive_as_client(void *context, const struct arrival *arrival)
{
    struct port *port = context;
    struct driver *driver = port->user;
    tunnel_receive(driver->tunnel, arrival);
    driver->turn_bytes += arrival->size;
    driver_wake(driver);
}

static void receive_as_server(void *context, const struct arrival *arrival)
{
    struct port *port = context;
    struct listener_reply reply;
    reply.size = 0;
    struct tunnel *tunnel = listener_receive(port->user, arrival, &reply);
    struct driver *driver = tunnel ? tunnel_context(tunnel) : NULL;
    if (driver) {
        driver->turn_bytes += arrival->size;
        driver_wake(driver);
    }
    if (reply.size) {
        struct udp_parcel parcel = {.size = reply.size,
                                    .route = arrival->route,
                                    .traffic_class = traffic_class(driver, ECN_NOT_ECT),
                                    .alone = true};
        udp_queue(&port->udp, reply.bytes, &parcel);
    }
}

static void on_refused(void *context, void *owner, size_t packets, int error)
{
    struct port *port = context;
    struct driver *driver = owner || port->kind->share ? owner : port->user;
    if (owner) {
        tunnel_send_failed(driver->tunnel, packets, error == EMSGSIZE);
        driver_wake(driver);
    }
    /* A probe that is too large, or a full queue, is no news. */
    if (driver && error != EMSGSIZE && error != ENOBUFS)
        log_limited(&driver->send_log, clock_steady(), LOG_WARNING, "tunnel %s: cannot send: %s",
                    driver_name(driver), strerror(error));
}

static void on_overflowed(void *context, uint32_t packets)
{
    struct port *port = context;
    port->overflows += packets;
}

static void on_drained(void *context)
{
    struct port *port = context;
    LIST_FOR_EACH (member, &port->waiting) {
        list_remove(member);
        driver_wake(CONTAINER_OF(member, struct driver, in_waiting));
    }
}

static void add_counters(struct listener_counters *sum, const struct listener *listener)
{
    struct listener_counters counters = listener_counters(listener);
    sum->malformed += counters.malformed;
    sum->unknown_flow += counters.unknown_flow;
    sum->handshakes_refused += counters.handshakes_refused;
    sum->handshakes_limited += counters.handshakes_limited;
    sum->cookies_sent += counters.cookies_sent;
}

static void *open_listener(void *closed)
{
    (void)closed;
    return listener_create();
}

static void close_listener(void *closed, void *listener)
{
    add_counters(closed, listener);
    listener_destroy(listener);
}

struct listener_counters driver_listener_counters(const struct commons *commons)
{
    struct listener_counters sum = commons->closed_listeners;
    LIST_FOR_EACH (member, &commons->ports.all) {
        const struct port *port = CONTAINER_OF(member, struct port, in_ports);
        if (port->kind == &driver_server_port)
            add_counters(&sum, port->user);
    }
    return sum;
}

static const struct udp_handlers client_handlers = {.receive = receive_as_client,
                                                    .refused = on_refused,
                                                    .overflowed = on_overflowed,
                                                    .drained = on_drained};
static const struct udp_handlers server_handlers = {.receive = receive_as_server,
                                                    .refused = on_refused,
                                                    .overflowed = on_overflowed,
                                                    .drained = on_drained};
static const struct port_kind client_port = {.handlers = &client_handlers, .use = UDP_TUNNEL};
const struct port_kind driver_server_port = {.handlers = &server_handlers,
                                             .use = UDP_TUNNEL,
                                             .share = open_listener,
                                             .unshare = close_listener};

/* False if it stopped with more to send. */
static bool send_packets(struct driver *driver, struct instant *now)
{
    struct udp_socket *udp = &driver->port->udp;
    for (unsigned sent = 0; sent < PACKETS_PER_TURN; sent++) {
        uint8_t *room = udp_reserve(udp, PACKET_SIZE_MAX);
        if (sent % PACKETS_PER_CLOCK_READING == 0)
            *now = clock_now();
        struct departure departure;
        if (!room || !tunnel_send(driver->tunnel, *now, room, &departure))
            return true;
        struct udp_parcel parcel = {.size = departure.size,
                                    .route = departure.route,
                                    .traffic_class = traffic_class(driver, departure.ecn),
                                    .alone = !departure.is_data,
                                    .owner = departure.is_data ? driver : NULL};
        udp_commit(udp, &parcel);
        driver->turn_bytes += departure.size;
    }
    return false;
}

/* Hooks may not call into the tunnel, so a change of address is passed on from here. */
static void follow_resolver(struct driver *driver)
{
    const struct address *current = resolver_current(&driver->resolver);
    if (current && !address_equal(current, &driver->peer)) {
        driver->peer = *current;
        tunnel_set_peer(driver->tunnel, current);
    }
}

static void drive(struct task *task)
{
    struct driver *driver = CONTAINER_OF(task, struct driver, task);
    struct instant now = clock_now();
    if (now.steady >= tunnel_tick_deadline(driver->tunnel))
        tunnel_tick(driver->tunnel, now);
    follow_resolver(driver);
    struct stream_event event;
    while (tunnel_next_event(driver->tunnel, &event))
        tcp_service_handle(&driver->services, &event);
    task_settle(task);

    if (!send_packets(driver, &now))
        driver_wake(driver);
    udp_flush(&driver->commons->host.buffers);
    if (driver->turn_bytes > LONE_MESSAGE_MAX)
        loop_note_bulk(task->loop);
    else if (driver->turn_bytes > 0)
        loop_note_exchange(task->loop, now.steady);
    driver->turn_bytes = 0;
    if (driver->port->udp.backlog) {
        if (list_is_empty(&driver->in_waiting))
            list_append(&driver->port->waiting, &driver->in_waiting);
        task_wake_by(task, tunnel_tick_deadline(driver->tunnel));
    } else {
        task_wake_by(task, tunnel_deadline(driver->tunnel, now));
    }
}

static void on_unanswered(void *context)
{
    struct driver *driver = context;
    resolver_give_up_on(&driver->resolver, &driver->peer);
    driver_wake(driver);
}

static void on_datagram(void *context, const struct datagram *datagram)
{
    udp_service_deliver(&((struct driver *)context)->services, datagram);
}

static struct meter *meter_of(void *context)
{
    return &((struct driver *)context)->meter;
}

static void on_tap(void *context, const struct header *header, nanos wall, enum ecn ecn)
{
    meter_see(meter_of(context), header, wall, ecn);
}

static void on_blocks(void *context, const struct block *sent, const struct block *received)
{
    meter_add_blocks(meter_of(context), sent, received);
}

static void on_rtt(void *context, nanos rtt)
{
    meter_add_rtt(meter_of(context), rtt);
}

static void on_flow_started(void *context, uint32_t flow)
{
    meter_start_flow(meter_of(context), flow);
}

static void on_flow_ended(void *context, uint32_t flow)
{
    (void)flow;
    meter_end_flow(meter_of(context));
}

struct driver *driver_create(struct commons *commons, const struct config_tunnel *config,
                             struct port *port)
{
    struct driver *driver = malloc(sizeof *driver);
    if (!driver)
        return NULL;
    struct host *host = &commons->host;
    *driver = (struct driver){.commons = commons,
                              .config = config,
                              .port = port ? port : port_open_unbound(host, &client_port),

                              .waiter.task = &driver->task};
    task_init(&driver->task, &host->loop, drive);
    list_init(&driver->in_waiting);
    service_set_init(&driver->services, host, &driver->task);
    list_init(&driver->waiter.in_resolver);
    resolver_init(&driver->resolver, &host->loop);
    list_append(&driver->resolver.waiters, &driver->waiter.in_resolver);

    struct tunnel_hooks hooks = {.context = driver,
                                 .datagram = on_datagram,
                                 .tap = on_tap,
                                 .blocks = on_blocks,
                                 .rtt = on_rtt,
                                 .flow_started = on_flow_started,
                                 .flow_ended = on_flow_ended,
                                 .unanswered = on_unanswered};
    if (driver->port)
        driver->tunnel = tunnel_create(&config->settings, &hooks, &commons->pool, clock_steady());
    driver->services.tunnel = driver->tunnel;
    if (driver->tunnel)
        return driver;
    int error = errno;
    driver_destroy(driver);
    errno = error;
    return NULL;
}

static void say_goodbye(struct driver *driver)
{
    struct instant now = clock_now();
    tunnel_shutdown(driver->tunnel, now);
    udp_send_ready(&driver->port->udp);
    send_packets(driver, &now);
    udp_disown(&driver->port->udp, driver);
    meter_clear(&driver->meter);
}

void driver_destroy(struct driver *driver)
{
    if (driver->started)
        say_goodbye(driver);
    if (driver->tunnel)
        tunnel_destroy(driver->tunnel);
    list_remove(&driver->in_waiting);
    if (!driver->config->settings.server)
        port_close(driver->port);
    resolver_clear(&driver->resolver);
    task_cancel(&driver->task);
    service_set_clear(&driver->services);
    free(driver);
}

bool driver_suits(const struct driver *driver, const struct config_tunnel *config,
                  const struct port *port)
{
    const struct tunnel_settings *old = &driver->config->settings;
    const struct tunnel_settings *next = &config->settings;
    return strcmp(old->name, next->name) == 0 && tunnel_same_identity(old, next) &&
           (!next->server || port == driver->port);
}

static void start(struct driver *driver)
{
    driver->started = true;
    meter_init(&driver->meter, &driver->commons->outputs, driver->tunnel,
               &driver->config->settings);
    if (!driver->config->settings.server)
        driver->port->user = driver;
    else if (!listener_add(driver->port->user, driver->tunnel))
        log_message(LOG_ERROR, "tunnel %s: out of memory; it will not answer", driver_name(driver));
}

void driver_configure(struct driver *driver)
{
    const struct config_tunnel *config = driver->config;
    driver->services.name = driver_name(driver);
    if (driver->started)
        tunnel_configure(driver->tunnel, &config->settings);
    else
        start(driver);
    meter_set_observing(&driver->meter, config->observe);
    if (!config->settings.server)
        resolver_set(&driver->resolver, &config->address, false);
    follow_resolver(driver);
    driver_wake(driver);
}
