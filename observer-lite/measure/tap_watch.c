#include "observer-lite/measure/tap_watch.h"

#define RIPENING (800 * MILLISECOND) /* and two round trips */
#define RIPENING_MAX (3 * SECOND)
#define MARK_LAG (120 * MILLISECOND) /* and one round trip */
#define OWING_PERIOD (2 * SECOND)
#define BLIND_TIME (60 * SECOND)

enum { UNREPORTED_MAX = 6, GAP_MAX = 1 << 24 };

void tap_watch_start(struct tap_watch *watch, const struct incident_sink *sink, bool on)
{
    watch->sink = *sink;
    if (!on)
        watch->sink.news = watch->sink.progress = NULL;
    watch->on = on;
    watch->delay.span = SPAN_ROUND_TRIP;
    for (enum direction way = DIRECTION_C2S; way <= DIRECTION_S2C; way++) {
        struct tap_legs *legs = &watch->legs[way];
        legs->upstream.direction = legs->downstream.direction = way;
        legs->upstream.span = SPAN_UPSTREAM;
        legs->downstream.span = SPAN_DOWNSTREAM;
    }
}

static void add_gap(struct tap_watch *watch, enum direction direction, nanos time, uint64_t missing)
{
    struct cell_way *way = &cells_at(&watch->cells, time)->ways[direction];
    way->lost = (uint32_t)MIN(way->lost + missing, GAP_MAX);
    way->bursts++;
    watch->lossy[direction] = true;
}

void tap_watch_gap(struct tap_watch *watch, enum direction direction, nanos from, nanos time,
                   uint32_t missing)
{
    if (time - from < INCIDENT_OUTAGE_MIN) {
        add_gap(watch, direction, time, missing);
        return;
    }
    /* Whatever the silence turns out to be, the marks for it are no downstream loss. */
    watch->legs[direction].owed[0] += missing;
    tap_outage_gap(&watch->outage, direction, from, time, missing);
}

void tap_watch_rtt(struct tap_watch *watch, nanos time, int side, nanos rtt)
{
    struct cell *cell = cells_at(&watch->cells, time);
    if (side < 0)
        cell_add_rtt(cell, rtt);
    else if (cell->sides[side] <= 0 || (float)rtt < cell->sides[side])
        cell->sides[side] = (float)rtt;
}

/* The sender marks a packet for each that it lost. Gaps that it never confirms are the capture's.
 */
static void check_capture(struct tap_watch *watch, enum direction direction,
                          const struct ripe_cell *ripe)
{
    struct tap_legs *legs = &watch->legs[direction];
    const struct cell_way *way = &ripe->cell.ways[direction];
    legs->live_marks -= way->marks;
    legs->reported = legs->reported * 0.95 + way->marks;
    /* A sender that gets no answers cannot confirm anything. */
    if ((!way->lost && legs->unreported <= 0) ||
        tap_outage_is_stalled(&watch->outage, &watch->view))
        return;
    /* Marks are lost as often as other packets. */
    double passing = MAX((double)way->arrived / MAX(way->arrived + way->lost, 1), 0.1);
    legs->unreported = MAX(legs->unreported - 1.5 * way->marks, 0) + way->lost * passing;
    if (legs->unreported - 1.5 * (double)legs->live_marks >= UNREPORTED_MAX + legs->reported / 2 &&
        watch->view.has_l[direction] && !watch->outage.ways[direction].marking) {
        legs->blind_until = ripe->start + BLIND_TIME;
        legs->disowned += legs->unreported - UNREPORTED_MAX / 2.0;
        legs->unreported = UNREPORTED_MAX / 2.0;
    }
}

/* Returns the marks that no upstream loss explains. */
static uint64_t pay(struct tap_legs *legs, const struct cell_way *way)
{
    uint64_t marks = way->marks;
    legs->owed[0] += way->lost;
    for (size_t period = 2; marks && period-- > 0;) {
        uint64_t paid = MIN(marks, legs->owed[period]);
        legs->owed[period] -= paid;
        marks -= paid;
    }
    return marks;
}

static void feed(struct tap_watch *watch, struct loss_detector *detector, struct loss_sample *last,
                 struct loss_slice *slice, double size)
{
    double sent = (double)slice->evidence.sent;
    double lost = (double)slice->evidence.lost;
    struct loss_sample sample = {sent, lost, (sent - lost) * size};
    loss_evidence_compare(&slice->evidence, &sample, last);
    *last = sample;
    loss_detector_weigh(detector, slice, &watch->sink);
}

static void feed_legs(struct tap_watch *watch, enum direction direction,
                      const struct ripe_cell *ripe)
{
    struct tap_legs *legs = &watch->legs[direction];
    const struct cell_way *way = &ripe->cell.ways[direction];
    if (!way->lost && (!way->arrived || (!way->marks && !watch->lossy[direction])))
        return;
    watch->lossy[direction] = true;
    check_capture(watch, direction, ripe);
    bool busy = loss_detector_is_busy(&legs->upstream) || loss_detector_is_busy(&legs->downstream);
    if (!way->lost && !way->marks && !busy) {
        watch->lossy[direction] = legs->reported >= 0.1;
        return;
    }
    bool blind = ripe->start < legs->blind_until || !watch->view.numbered;
    if ((blind && !watch->finishing) || !loss_detector_is_busy(&legs->downstream))
        legs->downstream.span = blind ? SPAN_END_TO_END : SPAN_DOWNSTREAM;
    bool whole = legs->downstream.span == SPAN_END_TO_END;
    blind = (blind || whole) && watch->view.has_l[direction];
    double size = (double)way->bytes / MAX(way->arrived, 1);

    struct loss_slice slice =
        ripe_cell_loss(ripe, way->arrived + way->lost, blind ? 0 : way->lost, ripe->load.queued);
    slice.evidence.bursts = blind || !watch->view.numbered ? 0 : way->bursts;
    feed(watch, &legs->upstream, &legs->last[0], &slice, size);

    uint64_t marks = whole ? way->marks : pay(legs, way);
    if (!watch->view.has_l[direction] ||
        tap_outage_owns_marks(&watch->outage, direction, ripe->start))
        return;
    nanos lag = MIN(watch->view.rtt, SECOND) + MARK_LAG;
    slice = ripe_cell_loss(ripe, way->arrived, marks,
                           ripe->start - watch->queued_at <= lag + 2 * CELL_LENGTH);
    slice.start -= lag;
    slice.end -= lag;
    feed(watch, &legs->downstream, &legs->last[1], &slice, size);
}

static bool is_own_load(const struct loss_detector *detector)
{
    return detector->loss.id && detector->loss.cause == CAUSE_OWN_LOAD;
}

static void ripen(struct tap_watch *watch, nanos before)
{
    struct ripe_cell ripe;
    while (cells_take(&watch->cells, before, &ripe)) {
        if (!watch->on)
            continue;
        if (ripe.load.queued)
            watch->queued_at = ripe.start;
        bool new_period = ripe.start >= watch->period_end;
        if (new_period)
            watch->period_end = ripe.start + OWING_PERIOD + 2 * MIN(watch->view.rtt, SECOND);
        for (enum direction way = DIRECTION_C2S; way <= DIRECTION_S2C; way++) {
            struct tap_legs *legs = &watch->legs[way];
            /* While every packet is marked, the sender has more to report. */
            if (new_period && ripe.cell.ways[way].marks < ripe.cell.ways[way].arrived) {
                legs->owed[1] = legs->owed[0];
                legs->owed[0] = 0;
            }
            feed_legs(watch, way, &ripe);
            ripe.load.own |=
                ripe.load.lossy && (is_own_load(&legs->upstream) || is_own_load(&legs->downstream));
        }
        ripe_cell_feed_delay(&ripe, &watch->delay, &watch->sink);
    }
}

static double loss_share(const struct tap_watch *watch)
{
    double share = 0;
    for (enum direction way = DIRECTION_C2S; way <= DIRECTION_S2C; way++) {
        share = MAX(share, loss_detector_share(&watch->legs[way].upstream));
        share = MAX(share, loss_detector_share(&watch->legs[way].downstream));
    }
    return share;
}

void tap_watch_advance(struct tap_watch *watch, nanos now)
{
    watch->next_cell = cell_end(now);
    if (tap_outage_needs_review(&watch->outage, now)) {
        if (watch->outage.past.end)
            watch->view.loss_share = loss_share(watch);
        tap_outage_review(&watch->outage, &watch->view, now, &watch->sink);
    }
    ripen(watch, now - MIN(RIPENING + 2 * MIN(watch->view.rtt, SECOND), RIPENING_MAX));
    for (enum direction way = DIRECTION_C2S; way <= DIRECTION_S2C; way++) {
        uint64_t *stray = &watch->outage.ways[way].stray;
        if (*stray)
            add_gap(watch, way, 0, *stray);
        *stray = 0;
    }
}

void tap_watch_finish(struct tap_watch *watch)
{
    tap_outage_finish(&watch->outage, &watch->view, &watch->sink);
    /* The sender has had no time to confirm the last gaps. */
    watch->finishing = true;
    ripen(watch, NEVER);
    for (enum direction way = DIRECTION_C2S; way <= DIRECTION_S2C; way++) {
        loss_detector_finish(&watch->legs[way].upstream, &watch->sink);
        loss_detector_finish(&watch->legs[way].downstream, &watch->sink);
    }
    delay_detector_finish(&watch->delay, &watch->sink);
}
