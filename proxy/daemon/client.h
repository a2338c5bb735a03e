/* A client tunnel's ways to its server: the server's addresses, and a socket for each path and
 * port probe. */
#ifndef MARKTUN_DAEMON_CLIENT_H
#define MARKTUN_DAEMON_CLIENT_H

#include "common/uplink.h"
#include "proxy/daemon/uplink_check.h"
#include "proxy/io/port.h"
#include "proxy/io/resolver.h"
#include "proxy/transport/tunnel.h"

struct client_peer {
    struct resolver resolver;
    struct resolver_waiter waiter;
};

/* Its owner sets the first five fields, and zeroes the rest. */
struct client {
    struct host *host;
    const struct port_kind *kind;
    void *user;        /* of its ports */
    struct task *task; /* woken when an address may have changed */
    const char *name;  /* the tunnel's, kept current */

    struct client_peer *peers[PEERS_MAX];
    size_t peer_count;
    struct address avoided; /* of a server that drains; or none */
    struct uplink uplinks[UPLINKS_MAX];
    size_t uplink_count;
    char warning[UPLINK_WARNING_SIZE]; /* why `bind` cannot do what it says; or "" */
    nanos next_uplink_check;
    struct client_socket {
        struct port *port;  /* or NULL */
        unsigned interface; /* the index to which it is tied, or 0 */
        unsigned sweeps, idle_sweeps;
    } * sockets; /* by number, less one */
    size_t socket_count;
    uint64_t closed_overflows;
    struct log_limit socket_log;
};

/* With no uplinks, packets leave by any. */
void client_configure(struct client *client, struct tunnel *tunnel, const struct endpoint *peers,
                      size_t peer_count, const struct uplink *uplinks, size_t uplink_count);
void client_clear(struct client *client);

/* Gives the tunnel the addresses that the names now have. */
void client_follow_resolvers(const struct client *client, struct tunnel *tunnel);
bool client_knows_an_address(const struct client *client);

/* The tunnel's hooks. */
void client_give_up_on(struct client *client, const struct address *peer);
bool client_open_socket(struct client *client, struct route *route);

/* NULL if there is no such socket. */
static inline struct port *client_port(const struct client *client, uint32_t socket)
{
    return socket > 0 && socket <= client->socket_count ? client->sockets[socket - 1].port : NULL;
}

/* Once a second: closes the sockets that the tunnel has not used for a whole one, and
 * replaces those whose interface was made anew. Keeps `warning` current. */
void client_sweep(struct client *client, const struct tunnel *tunnel);

/* Of all the sockets that it has had. */
uint64_t client_overflows(const struct client *client);

#endif
