#include "proxy/daemon/client.h"

#include <errno.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

#include "common/clock.h"
#include "proxy/io/sockets.h"

enum {
    SOCKETS_MAX = 512,
    SWEEPS_PER_LEARNING = 4,
    SWEEPS_BEFORE_CLOSING = 2,
};

#define UPLINK_CHECK_INTERVAL (10 * SECOND)

static void drop_last_peer(struct client *client)
{
    struct client_peer *peer = client->peers[--client->peer_count];
    list_remove(&peer->waiter.in_resolver);
    resolver_clear(&peer->resolver);
    free(peer);
}

static bool add_peer(struct client *client)
{
    struct client_peer *peer = calloc(1, sizeof *peer);
    if (!peer)
        return false;
    peer->waiter.task = client->task;
    list_init(&peer->waiter.in_resolver);
    resolver_init(&peer->resolver, &client->host->loop);
    list_append(&peer->resolver.waiters, &peer->waiter.in_resolver);
    client->peers[client->peer_count++] = peer;
    return true;
}

static bool has_uplinks(const struct client *client, const struct uplink *uplinks, size_t count)
{
    bool same = count == client->uplink_count;
    for (size_t i = 0; same && i < count; i++)
        same = uplink_equal(&uplinks[i], &client->uplinks[i]);
    return same;
}

static bool can_reach(const struct client *client, const struct address *remote)
{
    bool can = client->uplink_count == 0;
    for (size_t i = 0; i < client->uplink_count; i++)
        can |= uplink_reaches(&client->uplinks[i], remote);
    return can;
}

/* The resolver's current address, or the next that an uplink can send to. NULL if there is none. */
static const struct address *address_of(const struct client *client, size_t peer)
{
    const struct resolver *resolver = &client->peers[peer]->resolver;
    for (size_t i = 0; i < resolver->known.count; i++) {
        const struct address *address =
            &resolver->known.addresses[(resolver->current + i) % resolver->known.count];
        if (can_reach(client, address))
            return address;
    }
    return NULL;
}

void client_configure(struct client *client, struct tunnel *tunnel, const struct endpoint *peers,
                      size_t peer_count, const struct uplink *uplinks, size_t uplink_count)
{
    bool moves = !has_uplinks(client, uplinks, uplink_count);
    for (size_t i = 0; i < UPLINKS_MAX; i++)
        client->uplinks[i] = i < uplink_count ? uplinks[i] : (struct uplink){0};
    client->uplink_count = uplink_count;
    client->next_uplink_check = 0;
    if (moves)
        *client->warning = '\0';
    bool ipv4_only = !can_reach(client, &(struct address){.any.sa_family = AF_INET6});
    while (client->peer_count > peer_count)
        drop_last_peer(client);
    for (size_t i = 0; i < peer_count; i++) {
        if (i == client->peer_count && !add_peer(client)) {
            log_message(LOG_ERROR, "tunnel %s: out of memory; it lacks some of `connect`",
                        client->name);
            break;
        }
        resolver_set(&client->peers[i]->resolver, &peers[i], ipv4_only);
    }
    client_follow_resolvers(client, tunnel);
    if (moves)
        tunnel_set_uplinks(tunnel, uplink_count, clock_steady());
}

static void close_socket(struct client *client, struct client_socket *socket)
{
    if (socket->port)
        client->closed_overflows += socket->port->overflows;
    port_close(socket->port);
    *socket = (struct client_socket){0};
}

void client_clear(struct client *client)
{
    while (client->peer_count > 0)
        drop_last_peer(client);
    for (size_t i = 0; i < client->socket_count; i++)
        close_socket(client, &client->sockets[i]);
    free(client->sockets);
}

void client_follow_resolvers(const struct client *client, struct tunnel *tunnel)
{
    struct address peers[PEERS_MAX];
    for (size_t i = 0; i < client->peer_count; i++) {
        const struct address *current = address_of(client, i);
        peers[i] =
            current && !address_equal(current, &client->avoided) ? *current : (struct address){0};
    }
    tunnel_set_peers(tunnel, peers, client->peer_count);
}

bool client_knows_an_address(const struct client *client)
{
    bool knows = false;
    for (size_t i = 0; i < client->peer_count; i++)
        knows |= resolver_current(&client->peers[i]->resolver) != NULL;
    return knows;
}

void client_give_up_on(struct client *client, const struct address *peer)
{
    for (size_t i = 0; i < client->peer_count; i++) {
        struct resolver *resolver = &client->peers[i]->resolver;
        const struct address *tried = address_of(client, i);
        if (tried)
            resolver_prefer(resolver, tried);
        if (resolver_knows(resolver, peer) || client->peer_count == 1)
            resolver_give_up_on(resolver, peer);
    }
}

/* -1, with errno, on failure. */
static int open_on(const struct uplink *uplink, int family)
{
    int descriptor = socket_open(family, SOCK_DGRAM);
    if (descriptor >= 0 && uplink->interface[0] &&
        setsockopt(descriptor, SOL_SOCKET, SO_BINDTODEVICE, uplink->interface,
                   (socklen_t)strlen(uplink->interface)) != 0)
        return socket_abandon(descriptor);
    return descriptor;
}

/* The source that the routing table gives such a socket just now; none if there is no route. */
static struct address likely_source(const struct uplink *uplink, const struct address *remote,
                                    uint16_t port)
{
    struct address source = uplink->address;
    int descriptor = source.any.sa_family ? -1 : open_on(uplink, remote->any.sa_family);
    if (descriptor >= 0) {
        (void)!connect(descriptor, &remote->any, address_length(remote));
        source = socket_local_address(descriptor);
        close(descriptor);
    }
    source.v4.sin_port = htons(port); /* where IPv6 has it too */
    return source;
}

/* NULL, with errno, on failure. */
static struct client_socket *find_room(struct client *client)
{
    for (size_t i = 0; i < client->socket_count; i++) {
        if (!client->sockets[i].port)
            return &client->sockets[i];
    }
    errno = EMFILE;
    size_t count = client->socket_count + 1;
    struct client_socket *sockets =
        count <= SOCKETS_MAX ? realloc(client->sockets, count * sizeof *sockets) : NULL;
    if (!sockets)
        return NULL;
    client->sockets = sockets;
    sockets[client->socket_count] = (struct client_socket){0};
    return &sockets[client->socket_count++];
}

/* Number 0 is any. NULL, with errno, on failure. */
static struct port *open_port(struct client *client, const struct uplink *uplink,
                              sa_family_t family, uint16_t number, bool first)
{
    int descriptor = open_on(uplink, family);
    /* Further paths must not take the descriptors that are kept for running the proxy. */
    if (!first && descriptor >= client->host->descriptor_ceiling) {
        errno = EMFILE;
        descriptor = socket_abandon(descriptor);
    }
    struct port *port = port_create(client->host, client->kind, descriptor);
    struct address local = uplink->address;
    local.any.sa_family = family;
    local.v4.sin_port = htons(number);
    if (!port || bind(descriptor, &local.any, address_length(&local)) == 0)
        return port;
    int error = errno;
    port_close(port);
    errno = error;
    return NULL;
}

/* 0 unless it names an interface that exists. */
static unsigned index_of(const struct uplink *uplink)
{
    return uplink->interface[0] ? if_nametoindex(uplink->interface) : 0;
}

static bool fill_socket(struct client *client, struct client_socket *socket, struct route *route,
                        uint16_t number)
{
    const struct uplink *uplink = &client->uplinks[route->uplink];
    struct port *port =
        open_port(client, uplink, route->remote.any.sa_family, number, socket == client->sockets);
    if (!port)
        return false;
    struct address bound = socket_local_address(port->udp.watch->descriptor);
    route->socket = (uint32_t)(socket - client->sockets) + 1;
    route->local = likely_source(uplink, &route->remote, address_port(&bound));
    port->user = client->user;
    port->udp.own = *route;
    udp_learn_local_address(&port->udp, true);
    close_socket(client, socket);
    *socket = (struct client_socket){.port = port, .interface = index_of(uplink)};
    return true;
}

bool client_open_socket(struct client *client, struct route *route)
{
    const struct uplink *uplink = &client->uplinks[route->uplink];
    if (!uplink_reaches(uplink, &route->remote))
        return false;
    struct client_socket *socket = find_room(client);
    if (socket && fill_socket(client, socket, route, 0))
        return true;
    char text[ADDRESS_TEXT_SIZE];
    const char *cause = strerror(errno);
    log_limited(&client->socket_log, clock_steady(), LOG_WARNING,
                "tunnel %s: cannot open a socket%s%s: %s", client->name,
                client->uplink_count ? " on " : "", uplink_format(uplink, text), cause);
    return false;
}

/* A modem or a VPN makes its interface anew each time that it connects. A socket stays tied to the
 * one that is gone, and only root may tie it to another, so a new one takes its place and port. */
static void follow_interface(struct client *client, struct client_socket *socket)
{
    struct route route = socket->port->udp.own;
    unsigned interface = index_of(&client->uplinks[route.uplink]);
    if (interface && interface != socket->interface &&
        !fill_socket(client, socket, &route, address_port(&route.local)))
        fill_socket(client, socket, &route, 0);
}

/* Routes and names change, so this looks again from time to time. */
static void check_uplinks(struct client *client)
{
    nanos now = clock_steady();
    if (!client->uplink_count || now < client->next_uplink_check)
        return;
    char warning[UPLINK_WARNING_SIZE] = "";
    for (size_t i = 0; i < client->peer_count && !*warning; i++) {
        struct resolver *resolver = &client->peers[i]->resolver;
        const struct address *server = address_of(client, i);
        if (server) {
            uplink_check(client->uplinks, client->uplink_count, server, warning);
        } else if (resolver_current(resolver)) {
            snprintf(warning, sizeof warning, "bind: %s has no address of the same IP version",
                     resolver->endpoint.host);
            resolver_refresh(resolver);
        }
        if (resolver_current(resolver))
            client->next_uplink_check = now + UPLINK_CHECK_INTERVAL;
    }
    if (*warning && strcmp(warning, client->warning) != 0)
        log_message(LOG_WARNING, "tunnel %s: %s", client->name, warning);
    memcpy(client->warning, warning, sizeof warning);
}

/* The host may pick another source than likely_source found: by a hash, where it has an ECMP route,
 * and whenever its addresses change. The answers show which, but asking costs time on each. */
static void follow_local_address(struct client_socket *socket)
{
    unsigned phase = socket->sweeps++ % SWEEPS_PER_LEARNING;
    if (phase < 2)
        udp_learn_local_address(&socket->port->udp, phase == 0);
}

void client_sweep(struct client *client, const struct tunnel *tunnel)
{
    check_uplinks(client);
    for (size_t i = 0; i < client->socket_count; i++) {
        struct client_socket *socket = &client->sockets[i];
        if (!socket->port)
            continue;
        if (tunnel_uses_socket(tunnel, (uint32_t)i + 1)) {
            socket->idle_sweeps = 0;
            follow_local_address(socket);
            follow_interface(client, socket);
        } else if (++socket->idle_sweeps >= SWEEPS_BEFORE_CLOSING) {
            close_socket(client, socket);
        }
    }
}

uint64_t client_overflows(const struct client *client)
{
    uint64_t overflows = client->closed_overflows;
    for (size_t i = 0; i < client->socket_count; i++)
        overflows += client->sockets[i].port ? client->sockets[i].port->overflows : 0;
    return overflows;
}
