#include "proxy/transport/tunnel_state.h"

/* A run makes each path once, so this binds only a client that starts run after run. */
#define NEW_PATH_INTERVAL (20 * MILLISECOND)

#define MOVE_NUMBER_MAX (UINT64_C(1) << 60)

void paths_stir(struct run *run)
{
    run->spares_due = run->aside_due = 0;
}

void paths_note_spare(const struct path *path, struct instant now)
{
    struct run *run = path->run;
    nanos tick = path_tick_deadline(path);
    nanos send = path_send_deadline(path, now);
    run->spares_due = MIN(run->spares_due, tick);
    run->aside_due = MIN(run->aside_due, send);
}

void paths_add_counters(const struct run *run, struct tunnel_counters *sum)
{
    const struct path_counters *now = &run->active->counters;
    const struct path_counters *base = &run->move.base;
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
    struct run *run = path->run;
    struct tunnel *tunnel = run->tunnel;
    struct path *old = run->active;
    if (path == old)
        return;
    paths_add_counters(run, &tunnel->counters);
    tunnel->counters.moves++;
    /* On a path that works, what is in flight is left to arrive. */
    if (now - rtt_timeout(&old->recovery.rtt) >= old->unanswered_since)
        path_reclaim(old);
    bbr_inherit(path->bbr, old->bbr, path->recovery.rtt.smoothed, now);
    pass_on_limit(&run->move, old, path);
    run->active = path;
    run->move.base = path->counters;
    path->overdue = false;
    path_raise(path,
               &(struct path_event){PATH_EVENT_MOVED, .time = now, .moved = {old->slot, reason}});
    paths_stir(run);
    log_limited(&tunnel->move_log, now, LOG_INFO,
                "tunnel %s: traffic moved from path %u to path %u: %s", tunnel->settings.name,
                old->slot, path->slot, reasons[reason]);
    /* Moves are rare, and each one matters to whoever reads the log. */
    tunnel->move_log.quiet_until = MIN(tunnel->move_log.quiet_until, now + SECOND);
}

void paths_move(struct path *path, enum move_reason reason, nanos now)
{
    struct move *move = &path->run->move;
    switch_to(path, reason, now);
    move->number = MIN(move->number + 1, MOVE_NUMBER_MAX);
    move->told_until = recovery_next_number(&path->recovery) + 1;
    path->ping_due = true;
}

bool paths_follow(struct path *path, uint64_t number, nanos now)
{
    struct move *move = &path->run->move;
    if (number > MOVE_NUMBER_MAX)
        return false;
    if (number > move->number || (number == move->number && path->tunnel->settings.server)) {
        switch_to(path, MOVE_PEER, now);
        move->number = number;
        move->told_until = 0;
    }
    return true;
}

struct path *paths_accept(struct run *run, unsigned slot, const struct arrival *arrival)
{
    struct tunnel *tunnel = run->tunnel;
    nanos now = arrival->time.steady;
    if (!tunnel->settings.server || slot >= run->terms.paths ||
        !token_bucket_take(&tunnel->new_paths, now, NEW_PATH_INTERVAL, PATHS_MAX))
        return NULL;
    return run_open_path(run, slot, arrival->route, now);
}

static bool send_aside(struct run *run, struct instant now, uint8_t *out,
                       struct departure *departure)
{
    if (probes_send(run, now, out, departure))
        return true;
    nanos due = NEVER;
    FOR_EACH_PATH (path, run) {
        if (path == run->active)
            continue;
        if (path_send_deadline(path, now) <= now.steady && path_send(path, now, out, departure))
            return true;
        nanos next = path_send_deadline(path, now);
        due = MIN(due, next);
    }
    run->aside_due = due;
    return false;
}

bool paths_send(struct run *run, struct instant now, uint8_t *out, struct departure *departure)
{
    if (now.steady < run->aside_due)
        return false;
    if (run->keys.volume >= KEY_VOLUME_MAX) {
        run->aside_due = NEVER;
        return false;
    }
    if (!send_aside(run, now, out, departure))
        return false;
    if (departure->is_data && run->paths[departure->slot] != run->active)
        paths_note_spare(run->paths[departure->slot], now);
    return true;
}
