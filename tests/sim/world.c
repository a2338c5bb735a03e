#include "tests/sim/world.h"

#include <sodium.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#include "common/log.h"
#include "tests/sim/traffic.h"
#include "tests/unit/testing.h"

enum { CLIENT_PORT = 40000, SERVER_PORT = 7000, STEPS_AT_ONE_TIME_MAX = 1000000 };
enum { SOCKET_STRIDE = 257, SOCKET_STRIDE_INVERSE = 65281, SOCKETS_LINGERING = 128 };

static char logged[1 << 16];
static size_t logged_size;
static const struct world *logging;

static void keep_line(enum log_level level, const char *line)
{
    if (getenv("WORLD_LOG"))
        printf("%10.6f %s: %s\n", nanos_to_seconds(logging->now), log_level_name(level), line);
    if (logged_size + strlen(line) + 2 <= sizeof logged)
        logged_size +=
            (size_t)snprintf(logged + logged_size, sizeof logged - logged_size, "%s\n", line);
}

size_t world_logged(const char *text)
{
    size_t count = 0;
    for (const char *at = strstr(logged, text); at; at = strstr(strchr(at, '\n') + 1, text))
        count++;
    return count;
}

static void require(bool condition, const char *what)
{
    if (condition)
        return;
    fprintf(stderr, "world: %s\n", what);
    abort();
}

struct address world_address(enum role role, unsigned uplink, uint16_t port)
{
    const uint8_t host[] = {192, 0, 2, (uint8_t)(role + 1 + 2 * uplink)};
    return address_from_bytes(host, sizeof host, port);
}

struct address world_host_address(unsigned host, uint16_t port)
{
    return address_from_bytes((const uint8_t[]){10, 0, (uint8_t)host, 1}, 4, port);
}

static struct address address_of(const struct world *world, enum role role, unsigned uplink,
                                 uint16_t port)
{
    unsigned host = world->sites[role].host;
    return host ? world_host_address(host, port) : world_address(role, uplink, port);
}

static unsigned uplink_of(const struct address *address)
{
    size_t size;
    return (address_host(address, &size)[3] - 1U) / 2;
}

/* A client's sockets lie far apart, so that a small change of `port` meets none of them. */
static uint16_t port_of(const struct site *site, uint32_t socket)
{
    return (uint16_t)(site->port + (socket ? socket - 1 : 0) * SOCKET_STRIDE);
}

/* 0 if the client has none there. */
static uint32_t socket_at(const struct site *site, uint16_t port)
{
    uint32_t socket = (uint16_t)((uint32_t)(port - site->port) * SOCKET_STRIDE_INVERSE) + 1U;
    bool recent = site->sockets - socket < SOCKETS_LINGERING;
    return socket <= site->sockets && (recent || tunnel_uses_socket(site->tunnel, socket)) ? socket
                                                                                           : 0;
}

struct instant world_instant(const struct world *world, enum role role)
{
    return (struct instant){world->now, WORLD_EPOCH + world->now + world->sites[role].clock_offset};
}

struct tunnel_status world_status(const struct world *world, enum role role)
{
    struct tunnel_status status = {.reason = "stopped"};
    if (world->sites[role].tunnel)
        tunnel_get_status(world->sites[role].tunnel, &status);
    return status;
}

bool world_is_up(const struct world *world)
{
    struct tunnel_status client = world_status(world, CLIENT);
    struct tunnel_status server = world_status(world, SERVER);
    return client.state == TUNNEL_UP && server.state == TUNNEL_UP && client.flow == server.flow;
}

static void emit(struct world *world, enum role role, const struct route *route, enum ecn ecn,
                 const uint8_t *bytes, size_t size, unsigned ttl)
{
    uint64_t own = role == CLIENT ? route->uplink : uplink_of(&route->local);
    uint64_t other = uplink_of(&route->remote);
    uint64_t tag =
        world_tag(port_of(&world->sites[role], route->socket), address_port(&route->remote)) |
        (role == CLIENT ? own : other) << WORLD_TAG_CLIENT_UPLINK |
        (role == CLIENT ? other : own) << WORLD_TAG_SERVER_UPLINK;
    struct network_packet packet = {(enum direction)role, ecn, tag, bytes, size};
    if (world->leaving && !world->leaving(world->context, &packet))
        return;
    if (world->router.send)
        world->router.send(world->router.context, world->now, &packet, ttl);
    else
        network_send(world->network, world->now, &packet);
}

size_t world_inject(struct world *world, const struct network_packet *packet)
{
    enum role role = packet->direction == DIRECTION_C2S ? SERVER : CLIENT;
    struct site *site = &world->sites[role];
    uint16_t port = (uint16_t)packet->tag;
    uint32_t socket = site->tunnel && role == CLIENT ? socket_at(site, port) : 0;
    if (!site->tunnel || (role == CLIENT ? !socket : port != site->port))
        return 0;
    uint8_t uplinks[] = {[CLIENT] = (uint8_t)(packet->tag >> WORLD_TAG_CLIENT_UPLINK),
                         [SERVER] = (uint8_t)(packet->tag >> WORLD_TAG_SERVER_UPLINK)};
    struct route route = {address_of(world, !role, uplinks[!role], (uint16_t)(packet->tag >> 16)),
                          address_of(world, role, uplinks[role], port), socket,
                          role == CLIENT ? uplinks[CLIENT] : 0};
    struct arrival arrival = {
        packet->bytes, packet->size, packet->ecn, &route, world_instant(world, role), 0};
    site->stirred = true;
    if (role == CLIENT) {
        tunnel_receive(site->tunnel, &arrival);
        return 0;
    }
    struct listener_reply reply;
    listener_receive(site->listener, &arrival, &reply);
    require(reply.size <= packet->size, "a reply was larger than its request");
    if (reply.size > 0)
        emit(world, role, &route, ECN_NOT_ECT, reply.bytes, reply.size, 0);
    return reply.size;
}

void world_send_icmp(struct world *world, const struct network_packet *packet, struct expiry expiry)
{
    enum role role = (enum role)packet->direction;
    struct site *site = &world->sites[role];
    if (!site->tunnel)
        return;
    unsigned uplink = (uint8_t)(packet->tag >> (role == CLIENT ? WORLD_TAG_SERVER_UPLINK
                                                               : WORLD_TAG_CLIENT_UPLINK));
    struct route route = {.remote = address_of(world, !role, uplink, (uint16_t)packet->tag),
                          .socket =
                              role == CLIENT ? socket_at(site, (uint16_t)(packet->tag >> 16)) : 0};
    expiry.bytes = packet->bytes;
    expiry.size = packet->size;
    expiry.route = &route;
    if (role == CLIENT)
        tunnel_receive_expiry(site->tunnel, &expiry);
    else
        listener_receive_expiry(site->listener, &expiry, world->now);
    site->stirred = true;
}

static void on_deliver(void *context, nanos time, const struct network_packet *packet)
{
    (void)time;
    world_inject(context, packet);
}

static void on_tap(void *context, unsigned point, nanos time, const struct network_packet *packet)
{
    struct world *world = context;
    if (world->tap)
        world->tap(world->context, point, WORLD_EPOCH + time, packet);
}

/* The tunnel's hooks have the site as their context, so these pass the test's on. */
static void *context_of(const struct site_slot *slot)
{
    void *own = slot->site->slot_contexts[slot->slot];
    return own ? own : slot->site->hooks.context;
}

#define PASS_ON(self, hook, ...)                                                                   \
    ((struct site_slot *)(self))->site->hooks.hook(context_of(self), __VA_ARGS__)

static void *slot_of(void *context, unsigned slot)
{
    struct site *site = context;
    site->slots[slot] = (struct site_slot){site, slot};
    return &site->slots[slot];
}

static void on_datagram(void *context, const struct datagram *datagram)
{
    traffic_on_datagram(context, datagram);
}

static void on_packet(void *context, const struct header *header, nanos wall, enum ecn ecn)
{
    PASS_ON(context, tap, header, wall, ecn);
}

static void on_blocks(void *context, const struct block *sent, const struct block *received)
{
    PASS_ON(context, blocks, sent, received);
}

static void on_rtt(void *context, nanos rtt)
{
    PASS_ON(context, rtt, rtt);
}

static void on_flow_started(void *context, uint32_t flow)
{
    PASS_ON(context, flow_started, flow);
}

static void on_flow_ended(void *context, uint32_t flow)
{
    PASS_ON(context, flow_ended, flow);
}

static void on_unanswered(void *context, const struct address *peer)
{
    const struct site *site = context;
    site->hooks.unanswered(site->hooks.context, peer);
}

static bool open_socket(void *context, struct route *route)
{
    struct site *site = context;
    require(site->sockets < UINT16_MAX, "the client ran out of ports");
    route->socket = ++site->sockets;
    route->local = address_of(site->world, CLIENT, route->uplink, port_of(site, route->socket));
    return true;
}

struct world *world_create(uint64_t seed, unsigned segments)
{
    testing_seed_sodium(seed);
    struct world *world = calloc(1, sizeof *world);
    require(world, "out of memory");
    world->now = SECOND;
    world->next_traffic = NEVER;
    world->prng = prng_seeded(~seed);
    world->network =
        network_create(segments, seed, &(struct network_callbacks){world, on_deliver, on_tap});
    require(world->network, "no path");
    list_init(&world->transfers);
    list_init(&world->sources);
    for (enum role role = CLIENT; role <= SERVER; role++) {
        struct site *site = &world->sites[role];
        site->world = world;
        site->port = role == SERVER ? SERVER_PORT : CLIENT_PORT;
        site->pool.limit = POOL_LIMIT_DEFAULT;
        site->deadline = NEVER;
        site->icmp_budget = &site->own_icmp_budget;
        site->settings = tunnel_settings_default();
        site->settings.server = role == SERVER;
        snprintf(site->settings.name, NAME_SIZE, "%s", role == SERVER ? "server" : "client");
        randombytes_buf(site->settings.private_key, KEY_SIZE);
    }
    for (enum role role = CLIENT; role <= SERVER; role++)
        crypto_scalarmult_base(world->sites[!role].settings.peer_public_key,
                               world->sites[role].settings.private_key);
    logged[0] = '\0';
    logged_size = 0;
    logging = world;
    log_set_sink(keep_line);
    if (getenv("WORLD_LOG"))
        log_set_level(LOG_DEBUG);
    return world;
}

void world_start_site(struct world *world, enum role role)
{
    struct site *site = &world->sites[role];
    const struct tunnel_hooks *own = &site->hooks;
    struct tunnel_hooks hooks = {.context = site,
                                 .datagram = on_datagram,
                                 .path_context = slot_of,
                                 .open_socket = open_socket,
                                 .tap = own->tap ? on_packet : NULL,
                                 .blocks = own->blocks ? on_blocks : NULL,
                                 .rtt = own->rtt ? on_rtt : NULL,
                                 .flow_started = own->flow_started ? on_flow_started : NULL,
                                 .flow_ended = own->flow_ended ? on_flow_ended : NULL,
                                 .unanswered = own->unanswered ? on_unanswered : NULL};
    site->tunnel = tunnel_create(&site->settings, &hooks, &site->pool, world->now);
    require(site->tunnel, "out of memory");
    site->manager =
        manager_create(site->tunnel, &(struct manager_hooks){.shared_load = &site->shared_load,
                                                             .icmp_budget = site->icmp_budget,
                                                             .faults = site->faults});
    require(site->manager, "out of memory");
    site->stirred = true;
    if (role == SERVER) {
        site->listener = listener_create();
        require(site->listener && listener_add(site->listener, site->tunnel), "no listener");
    } else {
        struct address server = address_of(world, SERVER, 0, world->sites[SERVER].port);
        site->sockets = 0;
        tunnel_set_peers(site->tunnel, &server, 1);
    }
}

void world_start(struct world *world)
{
    world_start_site(world, SERVER);
    world_start_site(world, CLIENT);
}

void world_kill_site(struct world *world, enum role role)
{
    struct site *site = &world->sites[role];
    traffic_on_kill(site);
    manager_destroy(site->manager);
    tunnel_destroy(site->tunnel);
    listener_destroy(site->listener);
    site->tunnel = NULL;
    site->manager = NULL;
    site->listener = NULL;
    site->deadline = NEVER;
    require(pool_used(&site->pool) == 0, "a tunnel kept pool memory");
    pool_clear(&site->pool);
}

void world_destroy(struct world *world)
{
    world_kill_site(world, CLIENT);
    world_kill_site(world, SERVER);
    traffic_free(world);
    network_destroy(world->network);
    log_set_sink(NULL);
    free(world);
}

void world_set_legs(struct world *world, unsigned segments, const struct leg_settings *leg)
{
    for (unsigned segment = 0; segment < segments; segment++)
        network_set(world->network, segment, DIRECTION_BOTH, leg);
}

static void drive(struct world *world, enum role role)
{
    struct site *site = &world->sites[role];
    if (site->tunnel && (site->stirred || site->deadline <= world->now)) {
        struct instant now = world_instant(world, role);
        if (site->deadline <= world->now)
            tunnel_tick(site->tunnel, now);
        manager_tick(site->manager, now);
        struct stream_event event;
        while (tunnel_next_event(site->tunnel, &event))
            traffic_on_event(site, &event);
        uint8_t bytes[PACKET_SIZE_MAX];
        struct departure departure;
        for (unsigned sent = 0; tunnel_send(site->tunnel, now, bytes, &departure); sent++) {
            require(sent < STEPS_AT_ONE_TIME_MAX, "sending never ends");
            emit(world, role, departure.route, departure.ecn, bytes, departure.size, departure.ttl);
        }
        nanos deadline = tunnel_deadline(site->tunnel, now);
        site->deadline = MIN(deadline, manager_deadline(site->manager));
    }
    site->stirred = false;
}

bool world_run_until(struct world *world, bool (*done)(const struct world *), nanos limit)
{
    nanos end = world->now + limit;
    for (unsigned steps = 0;; steps++) {
        require(steps < STEPS_AT_ONE_TIME_MAX, "a deadline never moves on");
        if (world->next_traffic <= world->now)
            traffic_run(world);
        network_advance(world->network, world->now);
        if (world->router.advance)
            world->router.advance(world->router.context, world->now);
        drive(world, CLIENT);
        drive(world, SERVER);
        if (done && done(world))
            return true;
        nanos sites = MIN(world->sites[CLIENT].deadline, world->sites[SERVER].deadline);
        nanos path = world->router.deadline ? world->router.deadline(world->router.context)
                                            : network_deadline(world->network);
        nanos next = MIN(MIN(sites, path), world->next_traffic);
        if (next > end) {
            world->now = end;
            return false;
        }
        if (next > world->now) {
            world->now = next;
            steps = 0;
        }
    }
}

void world_run(struct world *world, nanos duration)
{
    world_run_until(world, NULL, duration);
}
