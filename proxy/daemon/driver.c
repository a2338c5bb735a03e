#include "proxy/daemon/driver.h"

#include <errno.h>
#include <stdlib.h>
#include <string.h>

#include "common/clock.h"
#include "proxy/history/feed.h"
#include "proxy/monitor/meter_incidents.h"
#include "proxy/services/tcp_service.h"
#include "proxy/services/udp_service.h"

enum {
    PACKETS_PER_TURN = 384,
    PACKETS_PER_CLOCK_READING = 16,
    DSCP_SHIFT = 2,
    LONE_MESSAGE_MAX = 1024,
};

#define BEHIND_MIN MILLISECOND /* as fine as the transport's timers are */
#define RECHECK_MAX (5 * MILLISECOND)

/* Waking costs more than a probe does. So a distant deadline is put off to a multiple of the slack,
 * which many tunnels' then share. The delay of an ACK is shorter than that, and stays exact. */
#define DISTANT (50 * MILLISECOND)
#define TIMER_SLACK (4 * MILLISECOND)

/* The loop was late for long enough that the peer's timeouts have passed, on a short path. */
#define STALL_MIN (100 * MILLISECOND)

/* Each report costs packets on every path, and the peer applies it to the last second. */
#define STALL_REPORT_INTERVAL (750 * MILLISECOND)

/* How often a client whose socket is full looks for what its other sockets can send. */
#define ASIDE_INTERVAL (10 * MILLISECOND)

/* A reply that belongs to no tunnel has no DSCP. */
static uint8_t traffic_class(const struct driver *driver, enum ecn ecn)
{
    unsigned dscp = driver ? driver->config->settings.dscp : 0U;
    return (uint8_t)(dscp << DSCP_SHIFT | ecn);
}

static void receive_as_client(void *context, const struct arrival *arrival)
{
    struct port *port = context;
    struct driver *driver = port->user;
    tunnel_receive(driver->tunnel, arrival);
    driver_wake(driver);
}

static void receive_as_server(void *context, const struct arrival *arrival)
{
    struct port *port = context;
    struct listener_reply reply;
    reply.size = 0;
    struct tunnel *tunnel = listener_receive(port->user, arrival, &reply);
    struct driver *driver = tunnel ? tunnel_context(tunnel) : NULL;
    if (driver)
        driver_wake(driver);
    if (reply.size) {
        struct udp_parcel parcel = {.size = reply.size,
                                    .route = arrival->route,
                                    .traffic_class = traffic_class(driver, ECN_NOT_ECT),
                                    .alone = true};
        udp_queue(&port->udp, reply.bytes, &parcel);
    }
}

static void expire_as_client(void *context, const struct expiry *expiry)
{
    struct driver *driver = ((struct port *)context)->user;
    if (expiry->kind != ICMP_PORT_CLOSED && tunnel_receive_expiry(driver->tunnel, expiry))
        driver_wake(driver);
}

static void expire_as_server(void *context, const struct expiry *expiry)
{
    struct tunnel *tunnel =
        listener_receive_expiry(((struct port *)context)->user, expiry, clock_steady());
    if (tunnel)
        driver_wake(tunnel_context(tunnel));
}

static void on_refused(void *context, void *owner, size_t packets, int error)
{
    struct port *port = context;
    const struct meter *meter = owner;
    struct driver *driver = port->kind->share ? NULL : port->user;
    if (meter) {
        driver = CONTAINER_OF(meter->site, struct driver, meters.site);
        tunnel_send_failed(driver->tunnel, meter->slot, packets, error == EMSGSIZE);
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
    if (port->kind->share)
        CONTAINER_OF(port->udp.buffers, struct commons, host.buffers)->listener_overflows +=
            packets;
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
    LIST_FOR_EACH (member, &commons->ports.shared) {
        const struct port *port = CONTAINER_OF(member, struct port, in_shared);
        if (port->kind == &driver_server_port)
            add_counters(&sum, port->user);
    }
    return sum;
}

static const struct udp_handlers client_handlers = {.receive = receive_as_client,
                                                    .expired = expire_as_client,
                                                    .refused = on_refused,
                                                    .overflowed = on_overflowed,
                                                    .drained = on_drained};
static const struct udp_handlers server_handlers = {.receive = receive_as_server,
                                                    .expired = expire_as_server,
                                                    .refused = on_refused,
                                                    .overflowed = on_overflowed,
                                                    .drained = on_drained};
static const struct port_kind client_port_kind = {.handlers = &client_handlers, .use = UDP_TUNNEL};
const struct port_kind driver_server_port = {.handlers = &server_handlers,
                                             .use = UDP_TUNNEL,
                                             .share = open_listener,
                                             .unshare = close_listener};

/* NULL while a client has no path. */
static struct port *port_of_traffic(const struct driver *driver)
{
    return driver->port ? driver->port
                        : client_port(&driver->client, tunnel_active_socket(driver->tunnel));
}

static struct udp_parcel parcel_of(const struct driver *driver, const struct departure *departure)
{
    return (struct udp_parcel){.size = departure->size,
                               .route = departure->route,
                               .traffic_class = traffic_class(driver, departure->ecn),
                               .ttl = departure->ttl,
                               .alone = !departure->is_data,
                               .owner = departure->is_data ? driver->meters.by_slot[departure->slot]
                                                           : NULL};
}

/* For a packet that was not written to its own socket's room. */
static void send_copy(struct driver *driver, const uint8_t *bytes,
                      const struct departure *departure)
{
    uint8_t copy[PACKET_SIZE_MAX];
    memcpy(copy, bytes, departure->size);
    struct port *port =
        driver->port ? driver->port : client_port(&driver->client, departure->route->socket);
    struct udp_parcel parcel = parcel_of(driver, departure);
    if ((!port || !udp_queue(&port->udp, copy, &parcel)) && departure->is_data)
        tunnel_send_failed(driver->tunnel, departure->slot, 1, false);
}

/* While the traffic's socket is full, a client's others may still have room. */
static bool send_without_room(struct driver *driver, bool all, struct instant now)
{
    uint8_t bytes[PACKET_SIZE_MAX];
    struct departure departure;
    if (driver->port ||
        !(all ? tunnel_send : tunnel_send_aside)(driver->tunnel, now, bytes, &departure))
        return false;
    send_copy(driver, bytes, &departure);
    return true;
}

/* False if it stopped with more to send. */
static bool send_packets(struct driver *driver, struct instant *now)
{
    struct port *port = port_of_traffic(driver);
    for (unsigned sent = 0; sent < PACKETS_PER_TURN; sent++) {
        uint8_t *room = port ? udp_reserve(&port->udp, PACKET_SIZE_MAX) : NULL;
        if (sent % PACKETS_PER_CLOCK_READING == 0)
            *now = clock_now();
        struct departure departure;
        if (room ? !tunnel_send(driver->tunnel, *now, room, &departure)
                 : !send_without_room(driver, !port, *now))
            return true;
        if (room && departure.route->socket == port->udp.own.socket) {
            struct udp_parcel parcel = parcel_of(driver, &departure);
            udp_commit(&port->udp, &parcel);
        } else if (room) {
            send_copy(driver, room, &departure);
        }
    }
    return false;
}

/* Timeouts go by the time up to which the sockets have been read. An answer that waits in one has
 * come in time, and asking for it again would only add to the backlog. */
static struct instant heard_until(const struct loop *loop, struct instant now)
{
    nanos behind = now.steady - loop->read_until;
    return behind < BEHIND_MIN ? now : (struct instant){loop->read_until, now.wall - behind};
}

/* A timeout that has passed, but not by the sockets' time, is looked at again shortly. */
static void wake_by(struct driver *driver, nanos deadline, nanos heard)
{
    nanos polled = driver->task.loop->polled;
    if (deadline > heard && deadline <= polled)
        deadline = polled + MIN(deadline - heard, RECHECK_MAX);
    else if (deadline != NEVER && deadline - polled >= DISTANT)
        deadline += TIMER_SLACK - 1 - (deadline - 1) % TIMER_SLACK;
    task_wake_by(&driver->task, deadline);
}

static void wait_for_room(struct driver *driver, struct port *port, nanos now, nanos heard)
{
    wake_by(driver, tunnel_tick_deadline(driver->tunnel), heard);
    list_remove(&driver->in_waiting);
    list_append(&port->waiting, &driver->in_waiting);
    if (!driver->port)
        task_wake_by(&driver->task, now + ASIDE_INTERVAL);
}

/* Probes can come in quick succession too, but no application waits for them. */
static void note_turn(struct driver *driver, nanos now)
{
    uint64_t bytes = tunnel_active_bytes(driver->tunnel);
    if (bytes - driver->active_bytes > LONE_MESSAGE_MAX)
        loop_note_bulk(driver->task.loop);
    else if (driver->services.has_worked)
        loop_note_exchange(driver->task.loop, now);
    driver->active_bytes = bytes;
    driver->services.has_worked = false;
}

static void tell_of_stall(struct driver *driver, nanos now)
{
    const struct loop_load *load = &driver->task.loop->load;
    if (!driver->stalled_since && load->late_until > driver->stall_told &&
        load->late_until - load->late_since >= STALL_MIN)
        driver->stalled_since = MAX(load->late_since, driver->stall_told);
    if (!driver->stalled_since || now - driver->stall_told < STALL_REPORT_INTERVAL)
        return;
    manager_note_stall(driver->manager, driver->stalled_since, now);
    driver->stalled_since = 0;
    driver->stall_told = now;
}

static void drive(struct task *task)
{
    struct driver *driver = CONTAINER_OF(task, struct driver, task);
    if (!driver->started)
        return;
    struct instant now = clock_now();
    struct instant heard = heard_until(task->loop, now);
    tell_of_stall(driver, now.steady);
    if (heard.steady >= tunnel_tick_deadline(driver->tunnel))
        tunnel_tick(driver->tunnel, heard);
    /* Hooks may not call into the tunnel, so a change of address is passed on from here. */
    if (!driver->successor)
        client_follow_resolvers(&driver->client, driver->tunnel);
    manager_tick(driver->manager, heard);
    meters_follow_traffic(&driver->meters);
    tunnel_set_socket_buffer(driver->tunnel, driver->commons->host.buffers.tunnel_buffer);
    struct stream_event event;
    while (tunnel_next_event(driver->tunnel, &event)) {
        if (mesh_link_handle(driver->link, &event))
            continue;
        driver->services.has_worked = true;
        tcp_service_handle(driver_services(driver), &event);
    }
    if (!handover_review(driver))
        return;
    task_settle(task);
    /* The connections that it still carries wake only this one. */
    if (driver->predecessor)
        driver_wake(driver->predecessor);

    if (!send_packets(driver, &now))
        driver_wake(driver);
    udp_flush(&driver->commons->host.buffers);
    note_turn(driver, now.steady);
    wake_by(driver, manager_deadline(driver->manager), heard.steady);
    struct port *port = port_of_traffic(driver);
    if (port && port->udp.backlog)
        wait_for_room(driver, port, now.steady, heard.steady);
    else
        wake_by(driver, tunnel_deadline(driver->tunnel, now), heard.steady);
}

static void on_unanswered(void *context, const struct address *peer)
{
    struct driver *driver = context;
    client_give_up_on(&driver->client, peer);
    driver_wake(driver);
}

static bool open_socket(void *context, struct route *route)
{
    return client_open_socket(&((struct driver *)context)->client, route);
}

static void on_datagram(void *context, const struct datagram *datagram)
{
    ((struct driver *)context)->services.has_worked = true;
    udp_service_deliver(driver_services(context), datagram);
}

static void on_incident(void *context, const struct path_incident *incident, bool news)
{
    struct driver *driver = context;
    meter_site_add_incident(&driver->meters.site, &driver->commons->desk, incident, news);
}

static const char *device_of(void *context, unsigned uplink)
{
    return ((struct driver *)context)->client.uplinks[uplink].interface;
}

static void *meter_of_slot(void *context, unsigned slot)
{
    return meters_get(&((struct driver *)context)->meters, slot);
}

struct driver *driver_create(struct commons *commons, const struct config_tunnel *config,
                             struct port *port)
{
    struct driver *driver = malloc(sizeof *driver);
    if (!driver)
        return NULL;
    struct host *host = &commons->host;
    *driver = (struct driver){
        .commons = commons,
        .config = config,
        .port = port,
        .client = {.host = host, .kind = &client_port_kind, .user = driver, .task = &driver->task}};
    task_init(&driver->task, &host->loop, drive);
    list_init(&driver->in_waiting);
    service_set_init(&driver->services, host, &driver->task);
    driver->services.name = driver_name(driver);

    struct tunnel_hooks hooks = {.context = driver,
                                 .datagram = on_datagram,
                                 .path_context = meter_of_slot,
                                 .unanswered = on_unanswered,
                                 .open_socket = open_socket};
    meters_set_hooks(&hooks);
    driver->tunnel = tunnel_create(&config->settings, &hooks, &commons->pool, clock_steady());
    driver->services.tunnel = driver->tunnel;
    if (driver->tunnel)
        driver->manager = manager_create(
            driver->tunnel, &(struct manager_hooks){.context = driver,
                                                    .incident = on_incident,
                                                    .shared_load = &commons->shared_load,
                                                    .icmp_budget = &commons->icmp_budget,
                                                    .faults = commons->desk.faults,
                                                    .device = device_of});
    if (driver->manager)
        return driver;
    int error = errno;
    driver_destroy(driver);
    errno = error;
    return NULL;
}

static void say_goodbye(struct driver *driver)
{
    struct instant now = clock_now();
    struct port *port = port_of_traffic(driver);
    tunnel_shutdown(driver->tunnel, now);
    if (port)
        udp_send_ready(&port->udp);
    send_packets(driver, &now);
    udp_flush(&driver->commons->host.buffers);
    for (size_t slot = 0; driver->port && slot < PATHS_MAX; slot++)
        udp_disown(&driver->port->udp, driver->meters.by_slot[slot]);
    meters_clear(&driver->meters);
}

void driver_say_goodbye(struct driver *driver)
{
    for (; driver && driver->started; driver = driver->predecessor)
        say_goodbye(driver);
}

void driver_destroy(struct driver *driver)
{
    while (driver->predecessor)
        handover_end(driver->predecessor);
    mesh_link_destroy(driver->link);
    history_feed_destroy(driver->feed, clock_now());
    if (driver->started)
        say_goodbye(driver);
    manager_destroy(driver->manager);
    if (driver->tunnel)
        tunnel_destroy(driver->tunnel);
    list_remove(&driver->in_waiting);
    client_clear(&driver->client);
    task_cancel(&driver->task);
    service_set_clear(&driver->services);
    free(driver);
}

bool driver_suits(const struct driver *driver, const struct config_tunnel *config,
                  const struct port *port)
{
    const struct tunnel_settings *old = &driver->config->settings;
    const struct tunnel_settings *next = &config->settings;
    return strcmp(old->name, next->name) == 0 && tunnel_accepts(driver->tunnel, next) &&
           (!next->server || port == driver->port);
}

static void start(struct driver *driver)
{
    driver->started = true;
    driver->link = mesh_link_create(driver->commons->mesh,
                                    &(struct mesh_tunnel){driver->tunnel, &driver->task,
                                                          manager_path_source(driver->manager),
                                                          manager_fault_tunnel(driver->manager)});
    driver->stall_told = clock_steady();
    meter_site_init(&driver->meters.site, &driver->commons->outputs, driver->tunnel,
                    &driver->config->settings);
    meters_get(&driver->meters, 0); /* so that it shows as observing while it is down */
    if (driver->port && !listener_add(driver->port->user, driver->tunnel))
        log_message(LOG_ERROR, "tunnel %s: out of memory; it will not answer", driver_name(driver));
}

static void configure_predecessors(struct driver *driver)
{
    const struct config_tunnel *config = driver->config;
    for (struct driver *old = driver->predecessor; old; old = old->predecessor) {
        old->config = config;
        old->client.name = old->services.name = driver_name(driver);
    }
    for (struct driver *old = driver->predecessor, *next; old; old = next) {
        next = old->predecessor;
        driver_wake(old);
        if (!tunnel_configure(old->tunnel, &config->settings))
            handover_end(old);
    }
}

void driver_configure(struct driver *driver)
{
    const struct config_tunnel *config = driver->config;
    driver->client.name = driver->services.name = driver_name(driver);
    if (!driver->started) {
        start(driver);
    } else if (!tunnel_configure(driver->tunnel, &config->settings)) {
        /* Since driver_suits, a peer has connected with a key that this config revokes. */
        tunnel_disconnect(driver->tunnel, clock_now());
        tunnel_configure(driver->tunnel, &config->settings);
    }
    meters_set_observing(&driver->meters, config->observe);
    mesh_link_configure(driver->link, config);
    configure_predecessors(driver);
    if (!config->settings.server)
        client_configure(&driver->client, driver->tunnel, config->connect.items,
                         config->connect.count, config->bind.items, config->bind.count);
    driver_wake(driver);
}

void driver_drain(struct driver *driver)
{
    services_drain(&driver->services);
    for (; driver; driver = driver->predecessor) {
        tunnel_drain(driver->tunnel);
        driver_wake(driver);
    }
}

bool driver_is_drained(const struct driver *driver, nanos now)
{
    bool drained = !services_are_busy(&driver->services, now);
    for (; driver; driver = driver->predecessor)
        drained = drained && tunnel_is_drained(driver->tunnel);
    return drained;
}

static void keep_house(struct driver *driver, nanos wall)
{
    meters_close_interval(&driver->meters, wall);
    if (driver->started &&
        manager_set_overload(driver->manager, driver->commons->overload.halvings))
        driver_wake(driver);
    history_desk_tick(&driver->commons->history, driver);
    /* It may be waiting on a socket that is about to close. */
    if (!driver->port && !list_is_empty(&driver->in_waiting)) {
        list_remove(&driver->in_waiting);
        driver_wake(driver);
    }
    client_sweep(&driver->client, driver->tunnel);
}

void driver_keep_house(struct driver *driver, nanos wall)
{
    for (; driver; driver = driver->predecessor)
        keep_house(driver, wall);
}
