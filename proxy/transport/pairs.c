#include "proxy/transport/tunnel_state.h"

#include <stdlib.h>

/* A takeover resets every connection, so a shorter outage is waited out. */
#define STANDBY_WAIT (2 * SECOND)

/* A cloud's NAT may give a host as few as 32 ports, and hold each for four minutes. With 8 paths
 * and a standby, these allow 32 in the first 20 s of an outage, and 64 in four minutes. */
enum { FRESH_PORTS_BURST = 18 };
#define FRESH_PORT_INTERVAL (9 * SECOND)

/* Longer than between two probes of a pair. */
#define KEPT_LIFETIME (60 * SECOND)
enum { KEPT_MAX = 2 * PAIRS_MAX };

uint64_t pairs_all(const struct pairs *pairs)
{
    uint64_t all = 0;
    for (unsigned peer = 0; peer < pairs->peer_count; peer++) {
        for (unsigned uplink = 0; uplink < pairs->uplinks && pairs->peers[peer].any.sa_family;
             uplink++)
            all |= pair_bit(uplink * PEERS_MAX + peer);
    }
    return all;
}

int pairs_find(const struct pairs *pairs, const struct route *route)
{
    for (unsigned peer = 0; peer < pairs->peer_count && route->uplink < pairs->uplinks; peer++) {
        if (route->remote.any.sa_family && address_equal(&pairs->peers[peer], &route->remote))
            return (int)(route->uplink * PEERS_MAX + peer);
    }
    return -1;
}

static uint64_t pairs_of_paths_up(const struct tunnel *tunnel)
{
    uint64_t up = 0;
    if (!tunnel->session)
        return 0;
    FOR_EACH_PATH (path, tunnel->session) {
        int pair = pairs_find(&tunnel->pairs, &path->route);
        up |= pair >= 0 && path_is_up(path) ? pair_bit((unsigned)pair) : 0;
    }
    return up;
}

uint64_t pairs_reaching(const struct tunnel *tunnel)
{
    return (tunnel->pairs.reaching | pairs_of_paths_up(tunnel)) & pairs_all(&tunnel->pairs);
}

uint64_t pairs_to_dial(const struct tunnel *tunnel, nanos now)
{
    nanos answered = 0;
    if (!tunnel->session)
        return UINT64_MAX;
    FOR_EACH_PATH (path, tunnel->session)
        answered = MAX(answered, path->last_acked);
    return now - answered >= STANDBY_WAIT ? UINT64_MAX : pairs_reaching(tunnel);
}

static struct kept_port *find_kept(const struct pairs *pairs, const struct route *route)
{
    for (size_t i = 0; i < pairs->kept_count; i++) {
        const struct route *kept = &pairs->kept[i].route;
        if (kept->uplink == route->uplink && address_equal(&kept->remote, &route->remote))
            return &pairs->kept[i];
    }
    return NULL;
}

/* Without room or memory, the port is not kept. */
static void keep(struct pairs *pairs, const struct route *route, nanos now)
{
    struct kept_port *kept = find_kept(pairs, route);
    if (!kept && pairs->kept_count < KEPT_MAX) {
        struct kept_port *all = realloc(pairs->kept, (pairs->kept_count + 1) * sizeof *all);
        if (!all)
            return;
        pairs->kept = all;
        kept = &all[pairs->kept_count++];
    }
    if (kept)
        *kept = (struct kept_port){*route, now};
}

bool pairs_open(struct tunnel *tunnel, unsigned pair, enum port_choice choice, nanos now,
                struct route *route)
{
    struct pairs *pairs = &tunnel->pairs;
    const struct tunnel_hooks *hooks = &tunnel->hooks;
    if (pair >= PAIRS_MAX || !(pairs_all(pairs) & pair_bit(pair)))
        return false;
    struct route opened = {.remote = pairs->peers[pair % PEERS_MAX],
                           .uplink = (uint8_t)(pair / PEERS_MAX)};
    struct kept_port *kept = choice == PORT_KEPT ? find_kept(pairs, &opened) : NULL;
    if (kept) {
        kept->used = now;
        *route = kept->route;
        return true;
    }
    struct token_bucket left = pairs->fresh_ports;
    bool rationed = choice == PORT_FRESH || choice == PORT_FRESH_AND_KEPT;
    if ((rationed && !token_bucket_take(&left, now, FRESH_PORT_INTERVAL, FRESH_PORTS_BURST)) ||
        (hooks->open_socket && !hooks->open_socket(hooks->context, &opened)))
        return false;
    pairs->fresh_ports = left;
    if (choice == PORT_KEPT || choice == PORT_FRESH_AND_KEPT)
        keep(pairs, &opened, now);
    *route = opened;
    return true;
}

void pairs_adopt(struct path *path, const struct route *route, nanos now)
{
    struct tunnel *tunnel = path->tunnel;
    if (route->socket == path->route.socket && address_equal(&route->remote, &path->route.remote))
        return;
    /* The old pair must prove itself again, or the path would be spread back onto it. */
    int old = pairs_find(&tunnel->pairs, &path->route);
    if (old >= 0 && old != pairs_find(&tunnel->pairs, route))
        tunnel->pairs.reaching &= ~pair_bit((unsigned)old);
    path_move(path, route, now);
    tunnel->counters.redraws++;
    char text[ADDRESS_TEXT_SIZE];
    log_limited(&tunnel->path_log, now, LOG_INFO, "tunnel %s: path %u took a fresh port, %s",
                tunnel->settings.name, path->slot, address_format(&route->local, text));
}

void pairs_each_second(struct tunnel *tunnel, nanos now)
{
    struct pairs *pairs = &tunnel->pairs;
    pairs->reaching |= pairs_of_paths_up(tunnel);
    for (size_t i = pairs->kept_count; i-- > 0;) {
        if (now - pairs->kept[i].used > KEPT_LIFETIME)
            pairs->kept[i] = pairs->kept[--pairs->kept_count];
    }
}
