#include "proxy/daemon/driver.h"

#include <errno.h>
#include <stdlib.h>
#include <string.h>

#include <sodium.h>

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
static uint8_t traffic_class(const struct link *link, enum ecn ecn)
{
    unsigned dscp = link ? link->config->dscp : 0U;
    return (uint8_t)(dscp << DSCP_SHIFT | ecn);
}

static void receive_as_client(void *context, const struct arrival *arrival)
{
    struct port *port = context;
    struct link *link = port->user;
    tunnel_receive(link->tunnel, arrival);
    link->turn_bytes += arrival->size;
    link_wake(link);
}

static void receive_as_server(void *context, const struct arrival *arrival)
{
    struct port *port = context;
    struct listener_reply reply;
    reply.size = 0;
    struct tunnel *tunnel = listener_receive(port->listener, arrival, &reply);
    struct link *link = tunnel ? tunnel_context(tunnel) : NULL;
    if (link) {
        link->turn_bytes += arrival->size;
        link_wake(link);
    }
    if (reply.size) {
        struct udp_parcel parcel = {.size = reply.size,
                                    .route = arrival->route,
                                    .traffic_class = traffic_class(link, ECN_NOT_ECT),
                                    .alone = true};
        udp_queue(&port->udp, reply.bytes, &parcel);
    }
}

static void on_refused(void *context, void *owner, size_t packets, int error)
{
    struct port *port = context;
    struct link *link = owner ? owner : port->user;
    if (owner) {
        tunnel_send_failed(link->tunnel, packets, error == EMSGSIZE);
        link_wake(link);
    }
    /* A probe that is too large, or a full queue, is no news. */
    if (link && error != EMSGSIZE && error != ENOBUFS)
        log_limited(&link->send_log, clock_steady(), LOG_WARNING, "tunnel %s: cannot send: %s",
                    link_name(link), strerror(error));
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
        link_wake(CONTAINER_OF(member, struct link, in_waiting));
    }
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
const struct port_kind link_server_port = {
    .handlers = &server_handlers, .use = UDP_TUNNEL, .shared = true};

/* False if it stopped with more to send. */
static bool send_packets(struct link *link, struct instant *now)
{
    struct udp_socket *udp = &link->port->udp;
    for (unsigned sent = 0; sent < PACKETS_PER_TURN; sent++) {
        uint8_t *room = udp_reserve(udp, PACKET_SIZE_MAX);
        if (sent % PACKETS_PER_CLOCK_READING == 0)
            *now = clock_now();
        struct departure departure;
        if (!room || !tunnel_send(link->tunnel, *now, room, &departure))
            return true;
        struct udp_parcel parcel = {.size = departure.size,
                                    .route = departure.route,
                                    .traffic_class = traffic_class(link, departure.ecn),
                                    .alone = !departure.is_data,
                                    .owner = departure.is_data ? link : NULL};
        udp_commit(udp, &parcel);
        link->turn_bytes += departure.size;
    }
    return false;
}

/* Hooks may not call into the tunnel, so a change of address is passed on from here. */
static void follow_resolver(struct link *link)
{
    const struct address *current = resolver_current(&link->resolver);
    if (current && !address_equal(current, &link->peer)) {
        link->peer = *current;
        tunnel_set_peer(link->tunnel, current);
    }
}

static void drive(struct task *task)
{
    struct link *link = CONTAINER_OF(task, struct link, task);
    struct instant now = clock_now();
    if (now.steady >= tunnel_tick_deadline(link->tunnel))
        tunnel_tick(link->tunnel, now);
    follow_resolver(link);
    struct stream_event event;
    while (tunnel_next_event(link->tunnel, &event))
        tcp_service_handle(link, &event);
    task_settle(task);

    if (!send_packets(link, &now))
        link_wake(link);
    udp_flush(&link->host->buffers);
    if (link->turn_bytes > LONE_MESSAGE_MAX)
        loop_note_bulk(task->loop);
    else if (link->turn_bytes > 0)
        loop_note_exchange(task->loop, now.steady);
    link->turn_bytes = 0;
    if (link->port->udp.backlog) {
        if (list_is_empty(&link->in_waiting))
            list_append(&link->port->waiting, &link->in_waiting);
        task_wake_by(task, tunnel_tick_deadline(link->tunnel));
    } else {
        task_wake_by(task, tunnel_deadline(link->tunnel, now));
    }
}

static void on_unanswered(void *context)
{
    struct link *link = context;
    resolver_give_up_on(&link->resolver, &link->peer);
    link_wake(link);
}

static void on_datagram(void *context, const struct datagram *datagram)
{
    udp_service_deliver(context, datagram);
}

static struct meter *meter_of(void *context)
{
    return &((struct link *)context)->meter;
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

struct link *link_create(struct host *host, const struct config_tunnel *config, struct port *port)
{
    struct link *link = malloc(sizeof *link);
    if (!link)
        return NULL;
    /* Numbers start at random, so that a restart does not take over the old senders' sockets. */
    *link = (struct link){.host = host,
                          .config = config,
                          .port = port ? port : port_open_unbound(host, &client_port),
                          .next_sender = randombytes_random(),
                          .waiter.task = &link->task};
    randombytes_buf(&link->callers.salt, sizeof link->callers.salt);
    task_init(&link->task, &host->loop, drive);
    list_init(&link->in_waiting);
    list_init(&link->services);
    list_init(&link->waiter.in_resolver);
    resolver_init(&link->resolver, &host->loop);
    list_append(&link->resolver.waiters, &link->waiter.in_resolver);

    struct tunnel_hooks hooks = {.context = link,
                                 .datagram = on_datagram,
                                 .tap = on_tap,
                                 .blocks = on_blocks,
                                 .rtt = on_rtt,
                                 .flow_started = on_flow_started,
                                 .flow_ended = on_flow_ended,
                                 .unanswered = on_unanswered};
    if (link->port)
        link->tunnel = tunnel_create(&config->settings, &hooks, &host->pool, clock_steady());
    if (link->tunnel)
        return link;
    int error = errno;
    link_destroy(link);
    errno = error;
    return NULL;
}

static void say_goodbye(struct link *link)
{
    struct instant now = clock_now();
    tunnel_shutdown(link->tunnel, now);
    udp_send_ready(&link->port->udp);
    send_packets(link, &now);
    udp_disown(&link->port->udp, link);
    meter_clear(&link->meter);
}

void link_destroy(struct link *link)
{
    if (link->started)
        say_goodbye(link);
    if (link->tunnel)
        tunnel_destroy(link->tunnel);
    list_remove(&link->in_waiting);
    if (!link->config->settings.server)
        port_close(link->port);
    resolver_clear(&link->resolver);
    task_cancel(&link->task);
    table_clear(&link->senders);
    table_clear(&link->callers);
    free(link);
}

bool link_suits(const struct link *link, const struct config_tunnel *config,
                const struct port *port)
{
    const struct tunnel_settings *old = &link->config->settings;
    const struct tunnel_settings *next = &config->settings;
    return strcmp(old->name, next->name) == 0 && tunnel_same_identity(old, next) &&
           (!next->server || port == link->port);
}

static void start(struct link *link)
{
    link->started = true;
    meter_init(&link->meter, link->host, link->tunnel, &link->config->settings);
    if (!link->config->settings.server)
        link->port->user = link;
    else if (!listener_add(link->port->listener, link->tunnel))
        log_message(LOG_ERROR, "tunnel %s: out of memory; it will not answer", link_name(link));
}

void link_configure(struct link *link)
{
    const struct config_tunnel *config = link->config;
    if (link->started)
        tunnel_configure(link->tunnel, &config->settings);
    else
        start(link);
    meter_set_observing(&link->meter, config->observe);
    if (!config->settings.server)
        resolver_set(&link->resolver, &config->address, false);
    follow_resolver(link);
    link_wake(link);
}
