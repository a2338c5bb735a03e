#include "observer-lite/measure/tap_loss.h"

#define MARK_LAG (120 * MILLISECOND) /* and a round trip: half of a sender's longest wait */
#define OWING_PERIOD (2 * SECOND)    /* and two round trips */
#define BLIND_TIME (60 * SECOND)
#define MARK_SLACK 1.5 /* gaps that a mark may confirm, since marks are lost too */
#define FADING 0.9     /* for each bucket */

enum { UNCONFIRMED_MAX = 6 };

void tap_loss_start(struct tap_loss *loss, enum direction direction)
{
    loss->upstream.direction = loss->downstream.direction = direction;
    loss->upstream.span = SPAN_UPSTREAM;
    loss->downstream.span = SPAN_DOWNSTREAM;
}

static const struct bucket_packets *packets_at(const struct series *series,
                                               enum direction direction, nanos start)
{
    return &series->buckets[series_place_of(start)].ways[direction];
}

/* The marks that follow a bucket soon enough to confirm its gaps. */
static double marks_after(const struct series *series, enum direction direction, nanos start,
                          nanos rtt)
{
    double marks = 0;
    nanos until = MIN(start + rtt + 3 * BUCKET_LENGTH - MARK_LAG, series->end);
    for (nanos at = start + BUCKET_LENGTH; at < until; at += BUCKET_LENGTH)
        marks += packets_at(series, direction, at)->marks;
    return marks;
}

static void check_capture(struct tap_loss *loss, const struct series *series, nanos start,
                          const struct tap_outage *outage, const struct tap_view *view)
{
    enum direction direction = loss->upstream.direction;
    const struct bucket_packets *packets = packets_at(series, direction, start);
    loss->recent_marks = loss->recent_marks * FADING + packets->marks;
    /* A sender that gets no answers cannot confirm anything. */
    if ((!packets->lost && loss->unconfirmed <= 0) || tap_outage_is_unanswered(outage, view))
        return;
    double passing = MAX(1 - (double)packets->lost / MAX(packets->sent, 1), 1 - FADING);
    loss->unconfirmed =
        MAX(loss->unconfirmed - MARK_SLACK * packets->marks, 0) + packets->lost * passing;
    if (loss->unconfirmed - MARK_SLACK * marks_after(series, direction, start, view->rtt) >=
            UNCONFIRMED_MAX + loss->recent_marks / 2 &&
        view->has_l[direction] && !outage->ways[direction].marking) {
        loss->blind_until = start + BLIND_TIME;
        loss->capture_drops += loss->unconfirmed - UNCONFIRMED_MAX / 2.0;
        loss->unconfirmed = UNCONFIRMED_MAX / 2.0;
    }
}

/* Returns the marks that no upstream loss explains. */
static uint64_t match_marks(struct tap_loss *loss, const struct bucket_packets *packets,
                            nanos start, nanos rtt)
{
    if (start >= loss->period_end) {
        /* While every packet is marked, the sender has more to report. */
        if (packets->marks < packets->sent - packets->lost) {
            loss->owed[1] = start - loss->period_end < OWING_PERIOD ? loss->owed[0] : 0;
            loss->owed[0] = 0;
        }
        loss->period_end = start + OWING_PERIOD + 2 * rtt;
    }
    uint64_t marks = packets->marks;
    loss->owed[0] += packets->lost;
    for (size_t period = 2; marks && period-- > 0;) {
        uint64_t matched = MIN(marks, loss->owed[period]);
        loss->owed[period] -= matched;
        marks -= matched;
    }
    return marks;
}

void tap_loss_add(struct tap_loss *loss, const struct series *series, nanos start,
                  const struct tap_outage *outage, const struct tap_view *view, bool ending,
                  struct incident_sink *sink)
{
    enum direction direction = loss->upstream.direction;
    const struct bucket_packets *packets = packets_at(series, direction, start);
    if (!packets->sent || (!packets->lost && !packets->marks && !loss->lossy))
        return;
    nanos rtt = MIN(view->rtt, SECOND);
    check_capture(loss, series, start, outage, view);
    uint64_t beyond = match_marks(loss, packets, start, rtt);

    /* Without gaps to trust, the marks still give the loss of the whole way. */
    bool blind = start < loss->blind_until || !view->numbered;
    if ((blind && !ending) || !loss_detector_has_doubt(&loss->downstream))
        loss->downstream.span = blind ? SPAN_END_TO_END : SPAN_DOWNSTREAM;
    bool whole = loss->downstream.span == SPAN_END_TO_END;

    struct loss_interval interval = loss_interval_of(packets, start, false);
    if ((blind || whole) && view->has_l[direction])
        interval.all.lost = interval.all.bursts = 0;
    else if (!view->numbered)
        interval.all.bursts = 0;
    loss_detector_weigh(&loss->upstream, &interval, sink);

    if (view->has_l[direction] && !tap_outage_owns_marks(outage, direction, start)) {
        interval.start -= rtt + MARK_LAG;
        interval.end -= rtt + MARK_LAG;
        interval.all = (struct loss_counts){.sent = packets->sent - packets->lost,
                                            .lost = whole ? packets->marks : beyond};
        loss_detector_weigh(&loss->downstream, &interval, sink);
    }
    loss->lossy = packets->lost || loss->recent_marks >= 1 - FADING ||
                  loss_detector_has_doubt(&loss->upstream) ||
                  loss_detector_has_doubt(&loss->downstream);
}
