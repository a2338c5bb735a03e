#include "observer-lite/measure/tap_watch.h"

void tap_watch_start(struct tap_watch *watch, const struct incident_sink *sink, bool on)
{
    watch->sink = *sink;
    if (!on)
        watch->sink.news = watch->sink.progress = NULL;
    watch->on = on;
    watch->delay.span = SPAN_ROUND_TRIP;
    tap_loss_start(&watch->losses[DIRECTION_C2S], DIRECTION_C2S);
    tap_loss_start(&watch->losses[DIRECTION_S2C], DIRECTION_S2C);
}

static void add_gap(struct tap_watch *watch, enum direction direction, nanos time, uint64_t missing)
{
    if (!watch->on)
        return;
    bucket_add_gap(&series_at(&watch->series, time)->ways[direction], missing);
    watch->losses[direction].lossy = true;
}

void tap_watch_gap(struct tap_watch *watch, enum direction direction, nanos from, nanos time,
                   uint32_t missing)
{
    if (time - from < INCIDENT_OUTAGE_MIN) {
        add_gap(watch, direction, time, missing);
        return;
    }
    /* Whatever the silence turns out to be, the marks for it are no downstream loss. */
    struct tap_loss *loss = &watch->losses[direction];
    loss->owed[0] += missing;
    loss->period_end = MAX(loss->period_end, time + INCIDENT_OUTAGE_MIN);
    tap_outage_gap(&watch->outage, direction, from, time, missing);
}

static void detect(struct tap_watch *watch, nanos before)
{
    nanos start = 0;
    for (const struct bucket *bucket;
         (bucket = series_next_final(&watch->series, before, &start));) {
        for (enum direction way = DIRECTION_C2S; way <= DIRECTION_S2C; way++)
            tap_loss_add(&watch->losses[way], &bucket->ways[way], start, &watch->outage,
                         &watch->view, before == NEVER, &watch->sink);
        delay_detector_add_bucket(&watch->delay, bucket, start, false, &watch->sink);
    }
}

static double loss_share(const struct tap_watch *watch)
{
    double share = 0;
    for (enum direction way = DIRECTION_C2S; way <= DIRECTION_S2C; way++) {
        share = MAX(share, loss_detector_share(&watch->losses[way].upstream));
        share = MAX(share, loss_detector_share(&watch->losses[way].downstream));
    }
    return share;
}

void tap_watch_advance(struct tap_watch *watch, nanos now)
{
    watch->next_bucket = bucket_start(now) + BUCKET_LENGTH;
    if (tap_outage_needs_review(&watch->outage, now)) {
        if (watch->outage.past.end)
            watch->view.loss_share = loss_share(watch);
        tap_outage_review(&watch->outage, &watch->view, now, &watch->sink);
    }
    nanos final = series_final_before(now, watch->view.rtt);
    detect(watch, final);
    for (enum direction way = DIRECTION_C2S; way <= DIRECTION_S2C; way++) {
        uint64_t *stray = &watch->outage.ways[way].stray;
        if (*stray)
            add_gap(watch, way, final, *stray);
        *stray = 0;
    }
}

void tap_watch_finish(struct tap_watch *watch)
{
    tap_outage_finish(&watch->outage, &watch->view, &watch->sink);
    detect(watch, NEVER);
    for (enum direction way = DIRECTION_C2S; way <= DIRECTION_S2C; way++) {
        loss_detector_close(&watch->losses[way].upstream, false, &watch->sink);
        loss_detector_close(&watch->losses[way].downstream, false, &watch->sink);
    }
    delay_detector_finish(&watch->delay, &watch->sink);
}
