#include "proxy/paths/steering/failover.h"

/* Random loss must not pass for a black hole. At 5% each way, six pings all fail once in a million.
 * They are spaced so that each gets an ACK of its own. */
enum { PINGS = 6, SPARES_ASKED_MAX = 16 };
#define PING_SPACING (3 * MILLISECOND)

/* An end that is run as it should be answers a ping, and minds a timer, within this. */
#define PROMPT (15 * MILLISECOND)

/* A slow link's queue fills at the start, with the probes for all the paths' MTUs, and after a move
 * under load, with a window that was meant for another route. */
#define START_TIME (1500 * MILLISECOND)
#define LEEWAY_AT_START (300 * MILLISECOND)

#define LEEWAY_FIRST (100 * MILLISECOND)
#define LEEWAY_MAX SECOND
#define LEEWAY_TIME (3600 * SECOND)

static uint64_t bit(const struct path_status *path)
{
    return UINT64_C(1) << path->slot;
}

static void end_check(struct failover *failover)
{
    failover->since = failover->decide_at = NEVER;
    failover->to_ping = failover->pings_left = 0;
}

void failover_init(struct failover *failover, nanos now)
{
    *failover = (struct failover){.left = -1, .new_until = now + START_TIME};
    end_check(failover);
}

void failover_on_move(struct failover *failover, bool loaded, nanos now)
{
    if (loaded)
        failover->new_until = now + START_TIME;
    end_check(failover);
}

void failover_check(struct failover *failover, const struct path_set *paths, nanos now)
{
    const struct path_status *active = &paths->active->status;
    if (failover->since != NEVER)
        return;
    if (now >= failover->leeway_until)
        failover->leeway = 0;
    nanos leeway = MAX(failover->leeway, now < failover->new_until ? LEEWAY_AT_START : 0);
    nanos answer = active->rtt + 2 * active->rtt_variation + ACK_DELAY_MAX;
    failover->since = failover->next_ping = now;
    failover->chance = PINGS * PING_SPACING + answer + leeway;
    failover->chance_until = now + failover->chance;
    failover->pings_left = PINGS;
    failover->postponed = false;
    unsigned asked = 0;
    PATH_SET_FOR_EACH (path, paths) {
        if (path != paths->active && path->status.up && asked++ < SPARES_ASKED_MAX)
            failover->to_ping |= bit(&path->status);
    }
}

static bool answers_check(const struct failover *failover, const struct path_status *path)
{
    return path->acked_sent >= failover->since - ACK_DELAY_MAX;
}

static void learn_from_left_path(struct failover *failover, const struct path_status *path,
                                 nanos now)
{
    failover->left = -1;
    if (path->acked_sent > failover->left_at)
        return;
    nanos late = failover->leeway + now - failover->left_at;
    failover->leeway = MIN(4 * late + LEEWAY_FIRST, LEEWAY_MAX);
    failover->leeway_until = now + LEEWAY_TIME;
}

void failover_on_answer(struct failover *failover, const struct path_status *path, nanos held,
                        nanos now)
{
    if ((int)path->slot == failover->left)
        learn_from_left_path(failover, path, now);
    if (path->active) {
        end_check(failover);
    } else if (!answers_check(failover, path) || failover->decide_at != NEVER) {
        return;
    } else if (held > ACK_DELAY_MAX + PROMPT) {
        /* The peer was stalled, and may not have come to the active path yet. */
        failover->to_ping |= bit(path);
    } else {
        /* Nothing answered in time, so the pings may have gone in the peer's full socket. The
         * active path is asked again now that something gets through. */
        if (now > failover->chance_until) {
            failover->next_ping = now;
            failover->pings_left = PINGS;
            failover->chance_until = now + failover->chance;
        }
        failover->decide_at = MAX(failover->chance_until, now + PROMPT);
    }
}

static uint64_t decide(struct failover *failover, const struct path_set *paths, nanos now)
{
    /* This end was stalled, and the active path's answer may be waiting to be read. */
    if (now - failover->decide_at > PROMPT && !failover->postponed) {
        failover->postponed = true;
        failover->decide_at = now + PROMPT;
        return 0;
    }
    uint64_t answered = 0;
    PATH_SET_FOR_EACH (path, paths) {
        const struct path_status *status = &path->status;
        if (!status->active && status->up && answers_check(failover, status) &&
            now - status->ack_timeout < status->unanswered_since)
            answered |= bit(status);
    }
    failover->decide_at = NEVER;
    if (answered) {
        failover->left = (int)paths->active->status.slot;
        failover->left_at = now;
    }
    return answered;
}

struct failover_step failover_step(struct failover *failover, const struct path_set *paths,
                                   nanos now)
{
    struct failover_step step = {.ping = failover->to_ping};
    failover->to_ping = 0;
    if (failover->pings_left > 0 && now >= failover->next_ping) {
        step.ping |= bit(&paths->active->status);
        failover->pings_left--;
        failover->next_ping = now + PING_SPACING;
    }
    if (now >= failover->decide_at)
        step.move_to = decide(failover, paths, now);
    step.due = MIN(failover->decide_at, failover->pings_left > 0 ? failover->next_ping : NEVER);
    return step;
}
