#include "proxy/transport/tunnel_state.h"

/* Random loss must not pass for darkness. At 5% each way, six pings all fail once in a million.
 * They are spaced so that each gets an ACK of its own. */
enum { PINGS = 6, SPARES_ASKED_MAX = 16 };
#define PING_SPACING (3 * MILLISECOND)

/* A host that was held up answers on all paths at once, in any order. */
#define GRACE (15 * MILLISECOND)

/* A slow link's queue fills at the start, with the probes for all the paths' MTUs, and after a move
 * under load, with a window that was meant for another route. */
#define START_TIME (1500 * MILLISECOND)
#define LEEWAY_AT_START (300 * MILLISECOND)

#define LEEWAY_FIRST (100 * MILLISECOND)
#define LEEWAY_MAX SECOND
#define LEEWAY_TIME (3600 * SECOND)

/* Losing this share of the last seconds' packets weighs like twice the RTT. */
#define LOSS_AS_RTT 0.01
enum { RECENT_SECONDS = 20 };

void failover_begin(struct failover *failover, nanos now)
{
    failover->new_until = now + START_TIME;
    failover_rest(failover);
}

void failover_rest(struct failover *failover)
{
    failover->stalled_since = failover->decide_at = NEVER;
    failover->pings_left = 0;
}

nanos failover_deadline(const struct run *run)
{
    const struct failover *failover = &run->failover;
    const struct path *path = run->active;
    if (failover->stalled_since != NEVER)
        return failover->decide_at;
    if (run->terms.keeps_ports || path->unanswered_since == NEVER)
        return path->silent ? 0 : NEVER;
    /* Behind a queue that grows, ACKs are late but keep coming. */
    nanos overdue = path->unanswered_since + rtt_timeout(&path->recovery.rtt);
    return MAX(MAX(overdue, path->last_acked + 2 * ACK_DELAY_MAX), failover->calm_until);
}

static void stall(struct run *run, nanos now)
{
    const struct rtt *rtt = &run->active->recovery.rtt;
    nanos answer = rtt->smoothed + 2 * rtt->variation + ACK_DELAY_MAX;
    struct failover *failover = &run->failover;
    if (now >= failover->leeway_until)
        failover->leeway = 0;
    nanos leeway = MAX(failover->leeway, now < failover->new_until ? LEEWAY_AT_START : 0);
    failover->stalled_since = failover->next_ping = now;
    failover->chance_until = now + PINGS * PING_SPACING + answer + leeway;
    failover->calm_until = now + rtt->smoothed;
    failover->pings_left = PINGS;
    unsigned asked = 0;
    FOR_EACH_PATH (path, run) {
        if (path != run->active && path_is_up(path) && asked++ < SPARES_ASKED_MAX)
            path->ping_due = true;
    }
    paths_stir(run);
}

void failover_on_answer(const struct path *path, nanos now)
{
    struct failover *failover = &path->run->failover;
    if (path == failover->left && path->acked_sent <= failover->left_at) {
        nanos late = failover->leeway + now - failover->left_at;
        failover->leeway = MIN(4 * late + LEEWAY_FIRST, LEEWAY_MAX);
        failover->leeway_until = now + LEEWAY_TIME;
    }
    if (path == failover->left)
        failover->left = NULL;
    if (path == path->run->active) {
        failover_rest(failover);
    } else if (path->acked_sent >= failover->stalled_since - ACK_DELAY_MAX &&
               failover->decide_at == NEVER) {
        failover->decide_at = MAX(failover->chance_until, now + GRACE);
    }
}

static double cost(const struct path *path)
{
    const struct history_second *then = history_at(&path->history, RECENT_SECONDS);
    double loss = 0;
    for (int outward = 0; outward < 2; outward++)
        loss +=
            loss_count_ratio(loss_count_since(path_count(path, outward), then->at_start[outward]));
    return (double)path->recovery.rtt.smoothed * (1 + loss / LOSS_AS_RTT);
}

static void decide(struct run *run, nanos now)
{
    struct path *best = NULL;
    FOR_EACH_PATH (path, run) {
        bool answered = path_is_up(path) &&
                        path->acked_sent >= run->failover.stalled_since - ACK_DELAY_MAX &&
                        now - rtt_timeout(&path->recovery.rtt) < path->unanswered_since;
        if (path != run->active && answered && (!best || cost(path) < cost(best)))
            best = path;
    }
    run->failover.decide_at = NEVER;
    if (!best)
        return;
    run->failover.left = run->active;
    run->failover.left_at = now;
    paths_move(best, MOVE_SILENCE, now);
}

void failover_tick(struct run *run, nanos now)
{
    if (now < failover_deadline(run))
        return;
    if (run->failover.stalled_since == NEVER)
        stall(run, now);
    else
        decide(run, now);
}

nanos failover_send_deadline(const struct run *run)
{
    return run->failover.pings_left > 0 ? run->failover.next_ping : NEVER;
}

bool failover_send(struct run *run, struct instant now, uint8_t *out, struct departure *departure)
{
    struct failover *failover = &run->failover;
    if (now.steady < failover_send_deadline(run))
        return false;
    failover->pings_left--;
    failover->next_ping = now.steady + PING_SPACING;
    return path_send_ping(run->active, &run->active->route, now, out, departure);
}
