#include "observer-lite/measure/tap_detection.h"

void tap_detection_start(struct tap_detection *detection, const struct incident_sink *sink, bool on)
{
    detection->sink = *sink;
    if (!on)
        detection->sink.news = detection->sink.progress = NULL;
    detection->on = on;
    detection->delay.span = SPAN_ROUND_TRIP;
    tap_loss_start(&detection->losses[DIRECTION_C2S], DIRECTION_C2S);
    tap_loss_start(&detection->losses[DIRECTION_S2C], DIRECTION_S2C);
}

static void add_gap(struct tap_detection *detection, enum direction direction, nanos time,
                    uint64_t missing)
{
    if (!detection->on)
        return;
    bucket_add_gap(&series_at(&detection->series, time)->ways[direction], missing);
    detection->losses[direction].lossy = true;
}

void tap_detection_gap(struct tap_detection *detection, enum direction direction, nanos from,
                       nanos time, uint32_t missing)
{
    if (time - from < INCIDENT_OUTAGE_MIN) {
        add_gap(detection, direction, time, missing);
        return;
    }
    /* Whatever the silence turns out to be, the marks for it are no downstream loss. */
    struct tap_loss *loss = &detection->losses[direction];
    loss->owed[0] += missing;
    loss->period_end = MAX(loss->period_end, time + INCIDENT_OUTAGE_MIN);
    tap_outage_gap(&detection->outage, direction, from, time, missing);
}

static void detect(struct tap_detection *detection, nanos before)
{
    nanos start = 0;
    for (const struct bucket *bucket;
         (bucket = series_next_final(&detection->series, before, &start));) {
        for (enum direction way = DIRECTION_C2S; way <= DIRECTION_S2C; way++)
            tap_loss_add(&detection->losses[way], &detection->series, start, &detection->outage,
                         &detection->view, before == NEVER, &detection->sink);
        delay_detector_add_bucket(&detection->delay, bucket, start, false, &detection->sink);
    }
}

static double loss_share(const struct tap_detection *detection)
{
    double share = 0;
    for (enum direction way = DIRECTION_C2S; way <= DIRECTION_S2C; way++) {
        share = MAX(share, loss_detector_share(&detection->losses[way].upstream));
        share = MAX(share, loss_detector_share(&detection->losses[way].downstream));
    }
    return share;
}

void tap_detection_advance(struct tap_detection *detection, nanos now)
{
    detection->next_bucket = bucket_start(now) + BUCKET_LENGTH;
    if (tap_outage_needs_review(&detection->outage, now)) {
        if (detection->outage.past.end)
            detection->view.loss_share = loss_share(detection);
        tap_outage_review(&detection->outage, &detection->view, now, &detection->sink);
    }
    nanos final = series_final_before(now, detection->view.rtt);
    detect(detection, final);
    for (enum direction way = DIRECTION_C2S; way <= DIRECTION_S2C; way++) {
        uint64_t *stray = &detection->outage.ways[way].stray;
        if (*stray)
            add_gap(detection, way, final, *stray);
        *stray = 0;
    }
}

void tap_detection_finish(struct tap_detection *detection)
{
    tap_outage_finish(&detection->outage, &detection->view, &detection->sink);
    detect(detection, NEVER);
    for (enum direction way = DIRECTION_C2S; way <= DIRECTION_S2C; way++) {
        loss_detector_close(&detection->losses[way].upstream, false, &detection->sink);
        loss_detector_close(&detection->losses[way].downstream, false, &detection->sink);
    }
    delay_detector_finish(&detection->delay, &detection->sink);
}
