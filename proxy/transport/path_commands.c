#include "proxy/transport/tunnel_state.h"

/* NULL if the slot has no path. */
static struct path *path_in(const struct tunnel *tunnel, unsigned slot)
{
    struct path *path = tunnel->session && slot < PATHS_MAX ? tunnel->session->paths[slot] : NULL;
    return path && !path->parked ? path : NULL;
}

void tunnel_listen(struct tunnel *tunnel, path_listener *listener, void *context)
{
    tunnel->listener = listener;
    tunnel->listener_context = context;
}

void tunnel_follow(struct tunnel *tunnel, path_listener *follower, void *context)
{
    tunnel->follower = follower;
    tunnel->follower_context = context;
}

struct path_load tunnel_get_load(const struct tunnel *tunnel, unsigned slot, nanos now)
{
    const struct path *path = path_in(tunnel, slot);
    if (!path)
        return (struct path_load){0};
    enum bbr_load load = bbr_load(path->bbr, now);
    return (struct path_load){
        .fills = path_is_loaded(path, now),
        .overflows = load >= BBR_LOAD_OVERFLOW,
        .tests_rate = (load != BBR_LOAD_LIGHT && bbr_suspects_policer(path->bbr)) ||
                      path->breaker.state == BREAKER_TRIAL,
        .falls_short = path->breaker.state == BREAKER_FREE && path->breaker.strained > 1,
        .governed_since = path->breaker.state >= BREAKER_DRAINING ? path->breaker.since : 0,
        .peer_fills = now < path->peer_loads_until};
}

bool tunnel_get_path(const struct tunnel *tunnel, unsigned slot, struct path_status *status)
{
    const struct path *path = path_in(tunnel, slot);
    if (!path)
        return false;
    const struct recovery *recovery = &path->recovery;
    *status = (struct path_status){.slot = slot,
                                   .flow = path->flow,
                                   .active = path == tunnel->session->active,
                                   .proven = path->proven,
                                   .up = path_is_up(path),
                                   .silent = path->silent,
                                   .ecn = path->ecn.state != ECN_RESTING,
                                   .pair = pairs_find(&tunnel->pairs, &path->route),
                                   .route = path->route,
                                   .route_since = path->route_since,
                                   .last_heard = path->last_heard,
                                   .heard_on_route = path->heard_on_route,
                                   .last_acked = path->last_acked,
                                   .acked_sent = path->acked_sent,
                                   .unanswered_since = path->unanswered_since,
                                   .rtt = recovery->rtt.smoothed,
                                   .rtt_variation = recovery->rtt.variation,
                                   .rtt_floor = recovery->rtt.floor,
                                   .ack_timeout = rtt_timeout(&recovery->rtt),
                                   .silence_timeout = path_silence_timeout(path),
                                   .counters = path->counters,
                                   .sent_end = recovery_next_number(recovery),
                                   .acked_end = recovery->acked_end,
                                   .settled_end = recovery->packets.first,
                                   .own_missing = path->acks.missing};
    return true;
}

struct path_terms tunnel_get_terms(const struct tunnel *tunnel)
{
    const struct session *session = tunnel->session;
    if (!session)
        return (struct path_terms){0};
    return (struct path_terms){.paths = session->terms.paths,
                               .probe_rate = session->terms.probe_rate,
                               .keeps_ports = session->terms.keeps_ports,
                               .traces = session->terms.traces,
                               .reports = session->terms.knows_paths,
                               .keys_confirmed = session->keys.confirmed};
}

const struct tunnel_settings *tunnel_get_settings(const struct tunnel *tunnel)
{
    return &tunnel->settings;
}

uint64_t tunnel_pairs(const struct tunnel *tunnel)
{
    return pairs_all(&tunnel->pairs);
}

uint64_t tunnel_reaching_pairs(const struct tunnel *tunnel)
{
    return pairs_reaching(tunnel);
}

void tunnel_ping(struct tunnel *tunnel, unsigned slot)
{
    struct path *path = path_in(tunnel, slot);
    if (path)
        probes_queue(path, (struct probe_request){.kind = PROBE_PING}, NULL, 0);
}

void tunnel_send_padded_probe(struct tunnel *tunnel, unsigned slot, nanos when)
{
    struct path *path = path_in(tunnel, slot);
    if (!path)
        return;
    path->extras.padded_due = when;
    extra_packets_note_change(path);
}

void tunnel_limit_probes(struct tunnel *tunnel, unsigned slot, uint32_t rate, nanos now)
{
    struct path *path = path_in(tunnel, slot);
    if (path && marking_limit_probes(path->marking, rate, now))
        spares_wake(path->session);
}

void tunnel_send_small_probes(struct tunnel *tunnel, unsigned slot, bool on)
{
    struct path *path = path_in(tunnel, slot);
    if (path)
        path->extras.sends_small = on;
}

void tunnel_send_host_report(struct tunnel *tunnel, unsigned slot, const struct host_report *report,
                             unsigned copies)
{
    struct path *path = path_in(tunnel, slot);
    if (!path)
        return;
    path->extras.report = *report;
    path->extras.report_copies = copies;
    path->extras.next_report = 0;
    extra_packets_note_change(path);
}

void tunnel_send_path_report(struct tunnel *tunnel, const uint8_t *bytes, size_t size)
{
    if (tunnel->session && size >= PACKET_SIZE_MIN - PACKET_OVERHEAD &&
        size <= PATH_REPORT_SIZE_MAX)
        probes_queue(tunnel->session->active, (struct probe_request){.kind = PROBE_PATH_REPORT},
                     bytes, size);
}

void tunnel_send_trace_probe(struct tunnel *tunnel, unsigned slot, uint8_t ttl)
{
    struct path *path = path_in(tunnel, slot);
    if (path)
        probes_queue(path, (struct probe_request){.kind = PROBE_TRACE, .value = ttl}, NULL, 0);
}

bool tunnel_probe_port(struct tunnel *tunnel, unsigned slot, unsigned pair, nanos now)
{
    struct path *path = path_in(tunnel, slot);
    struct probe_request request = {.kind = PROBE_PORT};
    if (!path || !pairs_open(tunnel, pair, PORT_FRESH_AND_KEPT, now, &request.route))
        return false;
    tunnel_ping(tunnel, slot);
    probes_queue(path, request, NULL, 0);
    return true;
}

void tunnel_probe_pair(struct tunnel *tunnel, unsigned pair, bool fresh, nanos now)
{
    struct probe_request request = {.kind = PROBE_PAIR, .value = pair};
    if (tunnel->session &&
        ((fresh && pairs_open(tunnel, pair, PORT_FRESH_AND_KEPT, now, &request.route)) ||
         pairs_open(tunnel, pair, PORT_KEPT, now, &request.route)))
        probes_queue(tunnel->session->active, request, NULL, 0);
}

void tunnel_use_path(struct tunnel *tunnel, unsigned slot, enum move_reason reason, nanos now)
{
    struct path *path = path_in(tunnel, slot);
    if (path)
        moves_make(path, reason, now);
}

bool tunnel_open_path(struct tunnel *tunnel, unsigned slot, unsigned pair, nanos now)
{
    struct session *session = tunnel->session;
    struct route route;
    if (!session || slot >= session->terms.paths || path_in(tunnel, slot) ||
        !pairs_open(tunnel, pair, PORT_NEEDED, now, &route))
        return false;
    struct path *path = session_open_path(session, slot, &route, now);
    if (path)
        path->proven = path->ping_due = true;
    return path;
}

bool tunnel_reroute_path(struct tunnel *tunnel, unsigned slot, unsigned pair, nanos now)
{
    struct path *path = path_in(tunnel, slot);
    struct route route;
    if (!path || !pairs_open(tunnel, pair, PORT_FRESH, now, &route))
        return false;
    path_move(path, &route, now);
    return true;
}

void tunnel_adopt_port(struct tunnel *tunnel, unsigned slot, const struct route *route,
                       uint64_t token, nanos now)
{
    struct path *path = path_in(tunnel, slot);
    if (!path)
        return;
    pairs_adopt(path, route, now);
    side_answer(path, token);
    spares_wake(tunnel->session);
}
