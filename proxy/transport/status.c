/* What a tunnel says of itself. */
#include "proxy/transport/tunnel_state.h"

static void describe_run(const struct run *run, struct tunnel_status *status)
{
    const struct path *path = run->active;
    status->state = path->silent ? TUNNEL_SILENT : TUNNEL_UP;
    status->reason = path->silent ? "the peer has stopped answering" : "";
    status->route = path->route;
    paths_add_counters(run, &status->counters);
    status->counters.datagrams_dropped += run->reassembly.dropped;
    status->slot = path->slot;
    status->paths = run->terms.paths;
    FOR_EACH_PATH (each, run) {
        status->paths_up += path_is_up(each);
        status->counters.mtu_fallbacks += each->pmtu.fallbacks;
    }
    status->flow = path->flow;
    status->started = run->started;
    memcpy(status->public_key, run->identities.own, KEY_SIZE);
    memcpy(status->peer_public_key, run->identities.peer, KEY_SIZE);
    status->cipher = terms_cipher(&run->terms);
    status->marks = run->terms.marks;
    status->q_log2 = run->terms.q_log2;
    status->period_index = run->terms.period_index;
    status->mtu = (uint32_t)(path->pmtu.size + path_ip_overhead(path));
    status->ecn = path->ecn.state != ECN_RESTING;
    status->rtt = path->recovery.rtt.smoothed;
    status->rtt_min = path->recovery.rtt.least;
    status->congestion_window = bbr_cwnd(path->bbr);
    status->pacing_rate = (uint64_t)(bbr_pacing_rate(path->bbr) * 8);
}

void tunnel_get_status(const struct tunnel *tunnel, struct tunnel_status *status)
{
    *status = (struct tunnel_status){.state = TUNNEL_DOWN,
                                     .reason = tunnel->reason,
                                     .route = tunnel->dialer.route,
                                     .counters = tunnel->counters,
                                     .streams = tunnel->streams.count,
                                     .draining = tunnel->draining,
                                     .peer_draining = tunnel->peer_draining};
    status->counters.bytes_retransmitted = tunnel->streams.bytes_retransmitted;
    status->counters.datagrams_sent = tunnel->datagrams.sent;
    status->counters.datagrams_dropped += tunnel->datagrams.dropped;
    if (tunnel->run)
        describe_run(tunnel->run, status);
}

unsigned tunnel_active_slot(const struct tunnel *tunnel)
{
    return tunnel->run ? tunnel->run->active->slot : 0;
}

uint64_t tunnel_active_bytes(const struct tunnel *tunnel)
{
    const struct path *path = tunnel->run ? tunnel->run->active : NULL;
    return path ? path->counters.bytes_sent + path->counters.bytes_received : 0;
}

uint32_t tunnel_active_socket(const struct tunnel *tunnel)
{
    return tunnel->run ? tunnel->run->active->route.socket : 0;
}
