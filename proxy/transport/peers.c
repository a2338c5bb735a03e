/* Where a client's driver says that the server is, and which sockets the tunnel still needs. */
#include "proxy/transport/tunnel_state.h"

static void on_pairs_changed(struct tunnel *tunnel)
{
    tunnel->pairs.reaching = 0;
    tunnel_raise(tunnel, &(struct path_event){.type = PATH_EVENT_PAIRS_CHANGED});
}

void tunnel_set_peers(struct tunnel *tunnel, const struct address *peers, size_t count)
{
    struct pairs *pairs = &tunnel->pairs;
    bool changed = pairs->peer_count != MIN(count, PEERS_MAX);
    pairs->peer_count = MIN(count, PEERS_MAX);
    for (size_t i = 0; i < pairs->peer_count; i++) {
        changed |= !address_equal(&pairs->peers[i], &peers[i]);
        pairs->peers[i] = peers[i];
    }
    if (!changed)
        return;
    tunnel->dialer.has_peer = pairs_all(pairs) != 0;
    on_pairs_changed(tunnel);
    /* A handshake takes the traffic off an address that is no longer listed. */
    if (tunnel->session && pairs_find(pairs, &tunnel->session->active->route) < 0)
        tunnel->session->keys.stale = true;
}

static void move_to_new_socket(struct path *path, nanos now)
{
    const struct tunnel_hooks *hooks = &path->tunnel->hooks;
    size_t uplinks = path->tunnel->pairs.uplinks;
    for (size_t tried = 0; tried < uplinks && hooks->open_socket; tried++) {
        struct route route = {.remote = path->route.remote,
                              .uplink = (uint8_t)((path->slot + tried) % uplinks)};
        if (hooks->open_socket(hooks->context, &route)) {
            path_move(path, &route, now);
            return;
        }
    }
}

void tunnel_set_uplinks(struct tunnel *tunnel, size_t count, nanos now)
{
    tunnel->pairs.uplinks = CLAMP(count, 1, UPLINKS_MAX);
    tunnel->pairs.kept_count = 0;
    tunnel->dialer.route = (struct route){0};
    tunnel->dialer.pair = 0;
    tunnel->dialer.hurried = false;
    dialer_expire(tunnel, NEVER);
    on_pairs_changed(tunnel);
    if (!tunnel->session)
        return;
    FOR_EACH_PATH (path, tunnel->session)
        move_to_new_socket(path, now);
}

bool tunnel_uses_socket(const struct tunnel *tunnel, uint32_t socket)
{
    const struct dialer *dialer = &tunnel->dialer;
    bool used = dialer->route.socket == socket;
    for (size_t i = 0; i < DIALER_ATTEMPTS; i++)
        used |= dialer->attempts[i].open && dialer->attempts[i].route.socket == socket;
    for (size_t i = 0; i < tunnel->pairs.kept_count; i++)
        used |= tunnel->pairs.kept[i].route.socket == socket;
    if (tunnel->session) {
        FOR_EACH_PATH (path, tunnel->session)
            used |= path->route.socket == socket;
    }
    return used;
}
