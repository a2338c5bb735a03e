/* A client's pairs of an uplink and a server's address, and the source ports that it spends on
 * them. Private to the transport. */
#ifndef MARKTUN_TRANSPORT_PAIRS_H
#define MARKTUN_TRANSPORT_PAIRS_H

#include "common/token_bucket.h"
#include "proxy/transport/path/path.h"
#include "proxy/transport/tunnel.h"

struct pairs {
    struct address peers[PEERS_MAX];
    size_t peer_count, uplinks;
    uint64_t reaching; /* have been seen to lead to the session's server */
    struct token_bucket fresh_ports;

    /* The last port that was tried for each uplink and address, to be used again. */
    struct kept_port {
        struct route route;
        nanos used;
    } * kept; /* owned */
    size_t kept_count;
};

/* A fresh port takes an entry in any NAT on the way, so those that only search are rationed. */
enum port_choice {
    PORT_NEEDED,         /* a fresh one for a path that has none; not rationed */
    PORT_FRESH,          /* rationed */
    PORT_FRESH_AND_KEPT, /* likewise, and it becomes the pair's kept port */
    PORT_KEPT,           /* opened if the pair has none */
};

static inline uint64_t pair_bit(unsigned pair)
{
    return UINT64_C(1) << pair;
}

uint64_t pairs_all(const struct pairs *pairs);

/* -1 for a route whose address or uplink is not listed. */
int pairs_find(const struct pairs *pairs, const struct route *route);

/* Those that are known to lead to the session's server. */
uint64_t pairs_reaching(const struct tunnel *tunnel);

/* A handshake elsewhere may end the session, so standbys are left out until all its paths have been
 * silent for a while. */
uint64_t pairs_to_dial(const struct tunnel *tunnel, nanos now);

/* False, with `*route` unchanged, if the pair is not listed or there is no such port. */
bool pairs_open(struct tunnel *tunnel, unsigned pair, enum port_choice choice, nanos now,
                struct route *route);

/* Moves a client's path to a route on which the server has answered. */
void pairs_adopt(struct path *path, const struct route *route, nanos now);

void pairs_each_second(struct tunnel *tunnel, nanos now);

#endif
