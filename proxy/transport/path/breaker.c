#include "proxy/transport/path/breaker.h"

#include "proxy/transport/path/rtt.h"

enum { INTERVAL_PACKETS = 16, STRAINED_INTERVALS = 3, HOPELESS_INTERVALS = 8 };

#define INTERVAL_TIME (200 * MILLISECOND)
#define SHORTFALL_MIN 0.05
#define SHORTFALL_HOPELESS 0.2 /* congestion control cannot hold a rate against such loss */

#define TRIAL_PACE 0.85
#define CATCH_UP_PACE 1.25
#define TRIAL_TIME_MIN (200 * MILLISECOND)
/* How far a trial may put datagrams behind. A standing queue makes overload likely. */
#define TRIAL_DELAY_MAX (200 * MILLISECOND)
#define TRIAL_DELAY_MAX_QUEUED SECOND
#define EXCUSE_TIME (30 * SECOND)

#define DATAGRAMS_SHARE_MIN 0.6 /* of what arrives; below it, the streams can make room */
#define STREAMS_SHARE_MIN 0.3
#define STARVED_TIME (2 * SECOND)
#define CALM_TIME (5 * SECOND)

/* The share by which the rate of arrival stayed below the rate of sending, whether the rest was
 * lost or went into a queue. */
static double shortfall_between(const struct breaker_tally *from, const struct breaker_tally *to)
{
    double arrived = (double)(to->received - from->received) / (double)(to->end - from->end);
    return 1 - arrived * (double)(to->sent - from->sent) / (double)MAX(to->acked - from->acked, 1);
}

static void enter(struct breaker *breaker, enum breaker_state state, nanos now)
{
    breaker->state = state;
    breaker->since = breaker->streams_served = now;
    breaker->strained = 0;
    breaker->keeps_up = false;
    breaker->first.end = breaker->latest.end = 0;
}

static void trip(struct breaker *breaker, const struct breaker_scene *scene)
{
    enter(breaker, BREAKER_DRAINING, scene->now);
    breaker->suspected = false;
    breaker->drained_at = scene->next_number;
    breaker->paced_until = breaker->excused_until = 0;
}

/* Begins a trial, unless one long enough to tell would delay the datagrams too much. */
static void try_slower(struct breaker *breaker, const struct breaker_tally *tally,
                       const struct breaker_scene *scene)
{
    const struct breaker_tally *from = &breaker->strain_began;
    double shortfall = CLAMP(shortfall_between(from, tally), SHORTFALL_MIN, 0.99);
    double bytes = (double)(breaker->datagram_bytes + breaker->stream_bytes);
    /* A policer lets small packets through more readily, so a count of packets may flatter it. */
    double pace = TRIAL_PACE * CLAMP((double)breaker->acked_bytes / bytes, 0.01, 1 - shortfall);
    /* With this many packets, chance takes two thirds off the loss about once in a thousand. */
    double packets = 20 * (1 - shortfall) / shortfall + 4;
    double spacing = (double)(tally->sent - from->sent) / (double)(tally->end - from->end);
    nanos lasts = MAX((nanos)(packets * spacing / pace), TRIAL_TIME_MIN);
    nanos delay = (nanos)((double)lasts * (1 - pace));
    bool queued = rtt_shows_queue(tally->acked - tally->sent, scene->least_rtt, 4);
    if (delay > (queued ? TRIAL_DELAY_MAX_QUEUED : TRIAL_DELAY_MAX))
        return;
    double rate = bytes / nanos_to_seconds(scene->now - breaker->counted_since);
    breaker->shortfall = shortfall;
    breaker->suspected |= queued;
    breaker->pacer = (struct pacer){0};
    breaker->trial_rate = pace * rate;
    breaker->catch_up_rate = CATCH_UP_PACE * rate;
    breaker->trial_ends = scene->now + lasts;
    breaker->paced_until = breaker->trial_ends + (nanos)((double)delay / (CATCH_UP_PACE - 1));
    enter(breaker, BREAKER_TRIAL, scene->now);
}

static void follow_trial(struct breaker *breaker, const struct breaker_tally *tally,
                         const struct breaker_scene *scene)
{
    if (tally->sent <= breaker->since)
        return;
    if (tally->sent <= breaker->trial_ends) {
        *(breaker->first.end ? &breaker->latest : &breaker->first) = *tally;
        return;
    }
    bool measured = breaker->latest.end > 0;
    double left = measured ? shortfall_between(&breaker->first, &breaker->latest) : 1;
    bool cured = left < breaker->shortfall / 3;
    if (cured && breaker->suspected) {
        trip(breaker, scene);
        return;
    }
    breaker->suspected = cured;
    breaker->excused = MIN(left, breaker->shortfall);
    breaker->excused_until = measured && !cured ? scene->now + EXCUSE_TIME : 0;
    enter(breaker, BREAKER_FREE, scene->now);
}

static void judge_free(struct breaker *breaker, const struct breaker_tally *tally,
                       const struct breaker_scene *scene, double shortfall)
{
    double all = (double)(breaker->datagram_bytes + breaker->stream_bytes);
    if (!scene->streams_wait || (double)breaker->stream_bytes >= STREAMS_SHARE_MIN * all ||
        shortfall >= SHORTFALL_HOPELESS)
        breaker->streams_served = scene->now;
    /* What the last trial found to be the path's does not count. */
    double excused = scene->now < breaker->excused_until ? breaker->excused : 0;
    bool strained = shortfall >= SHORTFALL_MIN + 1.25 * excused * (1 - excused / 4) &&
                    (double)breaker->datagram_bytes > DATAGRAMS_SHARE_MIN * all * (1 - shortfall);
    breaker->suspected &= strained && shortfall > breaker->shortfall * 2 / 3;
    if (breaker->strained == 0)
        breaker->strain_began = breaker->first;
    breaker->strained = strained ? breaker->strained + 1 : 0;
    if (scene->now - breaker->streams_served > MAX(STARVED_TIME, 10 * scene->least_rtt))
        trip(breaker, scene);
    else if (breaker->strained >= STRAINED_INTERVALS && scene->now >= breaker->paced_until)
        try_slower(breaker, tally, scene);
}

static void measure(struct breaker *breaker, const struct breaker_tally *tally,
                    const struct breaker_scene *scene)
{
    const struct breaker_tally *first = &breaker->first;
    if (first->end > 0) {
        if (tally->sent - first->sent < INTERVAL_TIME || tally->end - first->end < INTERVAL_PACKETS)
            return;
        double shortfall = shortfall_between(first, tally);
        if (breaker->state == BREAKER_FREE) {
            judge_free(breaker, tally, scene, shortfall);
        } else {
            breaker->keeps_up = shortfall < SHORTFALL_MIN;
            breaker->strained = shortfall >= SHORTFALL_HOPELESS ? breaker->strained + 1 : 0;
            if (breaker->strained == HOPELESS_INTERVALS)
                enter(breaker, BREAKER_FREE, scene->now);
        }
    }
    if (breaker->state != BREAKER_TRIAL)
        breaker->first = *tally;
    breaker->datagram_bytes = breaker->stream_bytes = breaker->acked_bytes = 0;
    breaker->counted_since = scene->now;
}

void breaker_on_ack(struct breaker *breaker, const struct breaker_tally *tally,
                    const struct breaker_scene *scene)
{
    nanos now = scene->now;
    if (breaker->state == BREAKER_TRIAL)
        follow_trial(breaker, tally, scene);
    else if (breaker->state == BREAKER_DRAINING && tally->end > breaker->drained_at)
        enter(breaker, BREAKER_GOVERNING, now);
    else if (breaker->state == BREAKER_GOVERNING &&
             now - MAX(breaker->since, scene->last_late) > CALM_TIME)
        enter(breaker, BREAKER_FREE, now);
    else if (breaker->state != BREAKER_DRAINING)
        measure(breaker, tally, scene);
}
