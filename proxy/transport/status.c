/* What a tunnel says of itself. */
#include "proxy/transport/tunnel_state.h"

static void describe_session(const struct session *session, struct tunnel_status *status)
{
    const struct path *path = session->active;
    status->state = path->silent ? TUNNEL_SILENT : TUNNEL_UP;
    status->reason = path->silent ? "the peer has stopped answering" : "";
    status->route = path->route;
    moves_add_counters(session, &status->counters);
    status->counters.datagrams_dropped += session->reassembly.dropped;
    status->slot = path->slot;
    status->paths = session->terms.paths;
    FOR_EACH_PATH (each, session)
        status->paths_up += path_is_up(each);
    /* Parked paths too, or the count would fall when a reload lowers `paths`. */
    for (size_t slot = 0; slot < PATHS_MAX; slot++)
        status->counters.mtu_fallbacks +=
            session->paths[slot] ? session->paths[slot]->pmtu.fallbacks : 0;
    status->flow = path->flow;
    status->started = session->started;
    memcpy(status->public_key, session->identities.own, KEY_SIZE);
    memcpy(status->peer_public_key, session->identities.peer, KEY_SIZE);
    status->cipher = terms_cipher(&session->terms);
    status->knows_peer_dscp = session->terms.tells_dscp;
    status->peer_dscp = session->terms.dscp;
    status->features = session->terms.features;
    status->marks = session->terms.marks;
    status->q_log2 = session->terms.q_log2;
    status->period_index = session->terms.period_index;
    status->mtu = (uint32_t)(path->pmtu.size + path_ip_overhead(path));
    status->ecn = path->ecn.state != ECN_RESTING;
    status->rtt = path->recovery.rtt.smoothed;
    status->congestion_window = bbr_cwnd(path->bbr);
    status->pacing_rate = (uint64_t)(bbr_pacing_rate(path->bbr) * 8);
}

void tunnel_get_status(const struct tunnel *tunnel, struct tunnel_status *status)
{
    *status = (struct tunnel_status){.state = TUNNEL_DOWN,
                                     .reason = tunnel->reason,
                                     .peer_shut_down = tunnel->peer_shut_down,
                                     .route = tunnel->dialer.route,
                                     .counters = tunnel->counters,
                                     .streams = tunnel->streams.count,
                                     .dscp = tunnel->settings.dscp,
                                     .draining = tunnel->draining,
                                     .peer_draining = tunnel->peer_draining};
    status->counters.bytes_retransmitted = tunnel->streams.bytes_retransmitted;
    status->counters.datagrams_sent = tunnel->datagrams.sent;
    status->counters.datagrams_dropped += tunnel->datagrams.dropped;
    if (tunnel->session)
        describe_session(tunnel->session, status);
}

unsigned tunnel_active_slot(const struct tunnel *tunnel)
{
    return tunnel->session ? tunnel->session->active->slot : 0;
}

uint64_t tunnel_active_bytes(const struct tunnel *tunnel)
{
    const struct path *path = tunnel->session ? tunnel->session->active : NULL;
    return path ? path->counters.bytes_sent + path->counters.bytes_received : 0;
}

uint32_t tunnel_active_socket(const struct tunnel *tunnel)
{
    return tunnel->session ? tunnel->session->active->route.socket : 0;
}
