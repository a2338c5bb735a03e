#include "proxy/transport/tunnel_state.h"

#define MOVE_NUMBER_MAX (UINT64_C(1) << 60)

void moves_add_counters(const struct session *session, struct tunnel_counters *sum)
{
    const struct path_counters *now = &session->active->counters;
    const struct path_counters *base = &session->move.base;
#define ADD(name) (sum->name += now->name - base->name)
    ADD(packets_sent), ADD(packets_received), ADD(bytes_sent), ADD(bytes_received);
    ADD(packets_settled), ADD(packets_expected), ADD(local_drops);
    ADD(ce_received), ADD(ce_echoed), ADD(ect0_echoed), ADD(ect1_echoed);
#undef ADD
    /* A packet that was lost before the move may turn up after it. */
    sum->packets_lost += now->packets_lost - MIN(base->packets_lost, now->packets_lost);
}

/* The path that was left may still have a window in flight. No other may remember as much, or a
 * peer that acknowledges nothing could fill every path in turn. */
static void pass_on_limit(struct move *move, struct path *from, struct path *to)
{
    if (move->from && move->from != to)
        recovery_set_limit(&move->from->recovery, RECOVERY_PACKETS_SPARE);
    recovery_set_limit(&to->recovery, RECOVERY_PACKETS_MAX);
    move->from = from;
}

static void switch_to(struct path *path, enum move_reason reason, nanos now)
{
    static const char *const reasons[] = {[MOVE_SILENCE] = "the old one stopped answering",
                                          [MOVE_LOSS] = "the old one loses packets",
                                          [MOVE_DELAY] = "the new one is faster",
                                          [MOVE_PARKED] = "there are fewer paths now",
                                          [MOVE_PEER] = "the peer chose it"};
    struct session *session = path->session;
    struct tunnel *tunnel = session->tunnel;
    struct path *old = session->active;
    if (path == old)
        return;
    moves_add_counters(session, &tunnel->counters);
    tunnel->counters.moves++;
    old->left_unsettled = old->counters.packets_sent - old->counters.packets_settled;
    path->left_unsettled = 0;
    /* On a path that works, what is in flight is left to arrive. */
    if (now - rtt_timeout(&old->recovery.rtt) >= old->unanswered_since)
        path_reclaim(old);
    bbr_inherit(path->bbr, old->bbr, path->recovery.rtt.smoothed, now);
    pass_on_limit(&session->move, old, path);
    session->active = path;
    session->move.base = path->counters;
    path->overdue = false;
    path_raise(path,
               &(struct path_event){PATH_EVENT_MOVED, .time = now, .moved = {old->slot, reason}});
    spares_wake(session);
    log_limited(&tunnel->move_log, now, LOG_INFO,
                "tunnel %s: traffic moved from path %u to path %u: %s", tunnel->settings.name,
                old->slot, path->slot, reasons[reason]);
    /* Moves are rare, and each one matters to whoever reads the log. */
    tunnel->move_log.quiet_until = MIN(tunnel->move_log.quiet_until, now + SECOND);
}

void moves_make(struct path *path, enum move_reason reason, nanos now)
{
    struct move *move = &path->session->move;
    switch_to(path, reason, now);
    move->number = MIN(move->number + 1, MOVE_NUMBER_MAX);
    move->told_until = recovery_next_number(&path->recovery) + 1;
    path->ping_due = true;
}

bool moves_follow(struct path *path, uint64_t number, nanos now)
{
    struct move *move = &path->session->move;
    if (number > MOVE_NUMBER_MAX)
        return false;
    if (number > move->number || (number == move->number && path->tunnel->settings.server)) {
        switch_to(path, MOVE_PEER, now);
        move->number = number;
        move->told_until = 0;
    }
    return true;
}

void path_move(struct path *path, const struct route *route, nanos now)
{
    struct tunnel *tunnel = path->tunnel;
    struct route old = path->route;
    bool elsewhere = !address_equal(&old.remote, &route->remote);
    bool was_proven = path->proven;
    path->route = *route;
    path->proven = true;
    if (was_proven && !elsewhere && old.socket == route->socket)
        return;
    path->side.challenge = 0;
    path->side.challenge_due = false;
    path->ping_due = true; /* its ACK shows at once what the old route lost */
    spares_wake(path->session);
    if (!was_proven)
        return;
    path->route_since = now;
    path_raise(path, &(struct path_event){PATH_EVENT_REROUTED, .time = now});
    if (elsewhere) {
        char text[ADDRESS_TEXT_SIZE];
        tunnel->counters.migrations++;
        log_limited(&tunnel->flow_log, now, LOG_INFO, "tunnel %s: the peer moved to %s",
                    tunnel->settings.name, address_format(&route->remote, text));
    }
    /* Another port alone leads over links of the same kind. */
    if (address_same_host(&old.remote, &route->remote) && old.uplink == route->uplink)
        return;
    pmtu_init(&path->pmtu, path->session->terms.mtu - path_ip_overhead(path));
    recovery_restart_rtt(&path->recovery);
    bbr_restart(path->bbr, path->recovery.rtt.smoothed, now);
}
