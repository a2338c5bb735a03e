/* A change of delay is a time in which even the quickest round trips are slower than usual, or all
 * are quicker. It is found by a CUSUM of that time, from which time at the usual level takes more
 * than its length. So a queue that drains now and then is no incident. */
#include "observer-lite/incidents/detector.h"

#include <math.h>

/* The least change: both a share of the RTT and a time, in nanoseconds. */
#define STEP_SHARE 0.2
#define STEP_MIN 2e6

#define LENGTH_MIN (5 * SECOND / 2) /* between its first and last sample */
#define BACK_MIN (2 * SECOND)
#define NEW_LEVEL_AFTER (900 * SECOND)
#define USUAL_MEMORY 30.0     /* seconds */
#define USUAL_SECONDS_MIN 0.5 /* before which nothing is unusual */

enum { AGAINST = 3 }; /* how much more an interval counts against a change than for it */

static void blend(double *value, nanos sample, double share)
{
    if (sample > 0)
        *value += ((double)sample - *value) * (*value > 0 ? share : 1);
}

static void level_add(struct delay_level *level, const struct delay_interval *interval,
                      nanos weight, double memory)
{
    level->seconds = MIN(level->seconds + nanos_to_seconds(weight), memory);
    double share = nanos_to_seconds(weight) / level->seconds;
    level->floor = level->floor ? MIN(level->floor, interval->least) : interval->least;
    blend(&level->least, interval->least, share);
    blend(&level->mean, interval->mean, share);
    blend(&level->sides[0], interval->sides[0], share);
    blend(&level->sides[1], interval->sides[1], share);
    level->evidence += (interval->is_evidence - level->evidence) * share;
    level->filled += (interval->filled - level->filled) * share;
}

static double step_from(double rtt)
{
    return MAX(rtt * STEP_SHARE, STEP_MIN);
}

/* What is usual may include a queue, whose draining is no incident. So a fall is measured from the
 * least RTT. */
static bool is_beyond(const struct delay_level *usual, const struct delay_interval *interval,
                      bool above)
{
    if (above)
        return (double)interval->least >= usual->least + step_from(usual->least);
    return (double)(usual->floor - interval->mean) >= step_from((double)usual->floor);
}

/* Whether the interval is nearer to the changed level than to the usual one. */
static bool is_still_changed(const struct delay_detector *detector,
                             const struct delay_interval *interval)
{
    double middle = (detector->usual.least + detector->changed.least) / 2;
    return detector->rose == ((double)interval->least > middle);
}

/* A side is named if most of the change is there, and little of it on the other. */
static enum span span_of(const struct delay_detector *detector)
{
    const double *usual = detector->usual.sides;
    const double *changed = detector->changed.sides;
    double third = (detector->changed.least - detector->usual.least) / 3;
    if (usual[0] <= 0 || usual[1] <= 0 || changed[0] <= 0 || changed[1] <= 0)
        return detector->span;
    for (size_t side = 0; side < 2; side++) {
        if ((changed[side] - usual[side]) / third > 2 &&
            (changed[!side] - usual[!side]) / third < 1)
            return side ? SPAN_SERVER_SIDE : SPAN_CLIENT_SIDE;
    }
    return detector->span;
}

static enum cause cause_of(const struct delay_detector *detector)
{
    /* A fall from a level that our load may have raised says nothing of the network. */
    if (detector->changed.evidence > 0.5 && (detector->rose || detector->usual.evidence > 0.5))
        return CAUSE_PATH;
    bool own = detector->rose && detector->began_with_load && detector->changed.filled > 0.5;
    return own ? CAUSE_OWN_LOAD : CAUSE_UNKNOWN;
}

static void tell(struct delay_detector *detector, bool over, bool last, struct incident_sink *sink)
{
    struct incident latest = {.kind = INCIDENT_DELAY,
                              .direction = DIRECTION_BOTH,
                              .span = span_of(detector),
                              .cause = cause_of(detector),
                              .start = detector->start,
                              .end = over ? detector->end : 0,
                              .seen = detector->end,
                              .rtt_before = llround(detector->usual.mean),
                              .rtt = llround(detector->changed.mean)};
    incident_update(&detector->incident, &latest, last, sink);
}

static void forget_change(struct delay_detector *detector)
{
    detector->changed = (struct delay_level){0};
    detector->score = 0;
    detector->incident.id = 0;
}

static void extend_change(struct delay_detector *detector, const struct delay_interval *interval,
                          nanos weight)
{
    level_add(&detector->changed, interval, weight, INFINITY);
    detector->end = interval->end;
}

static void seek_end(struct delay_detector *detector, const struct delay_interval *interval,
                     nanos weight, struct incident_sink *sink)
{
    bool changed = is_still_changed(detector, interval);
    detector->score = MAX(detector->score + (changed ? -AGAINST * weight : weight), 0);
    if (!detector->score)
        extend_change(detector, interval, weight);
    bool settled = detector->end - detector->start >= NEW_LEVEL_AFTER;
    bool over = detector->score >= BACK_MIN || settled;
    tell(detector, over, over, sink);
    if (settled) {
        detector->usual = detector->changed;
        detector->usual.seconds = USUAL_MEMORY;
    }
    if (over)
        forget_change(detector);
}

static void seek_change(struct delay_detector *detector, const struct delay_interval *interval,
                        nanos weight, struct incident_sink *sink)
{
    struct delay_level *usual = &detector->usual;
    if (!detector->score)
        detector->rose = (double)interval->least > usual->least;
    if (usual->seconds < USUAL_SECONDS_MIN || !is_beyond(usual, interval, detector->rose)) {
        detector->score -= AGAINST * weight;
        if (detector->score > 0)
            return;
        forget_change(detector);
        level_add(usual, interval, weight, USUAL_MEMORY);
        return;
    }
    if (!detector->score) {
        detector->start = interval->start;
        detector->began_with_load = interval->start - detector->last_unfilled < LENGTH_MIN;
        weight = CLAMP(interval->end - interval->start, MILLISECOND, weight);
    }
    detector->score += weight;
    extend_change(detector, interval, weight);
    if (detector->score < LENGTH_MIN)
        return;
    detector->score = 0;
    tell(detector, false, false, sink);
}

void delay_detector_add(struct delay_detector *detector, const struct delay_interval *interval,
                        struct incident_sink *sink)
{
    /* Where samples are rare, each stands for the time since the last, up to a second. */
    nanos since = detector->last_end ? MIN(detector->last_end, interval->start) : interval->start;
    nanos weight = CLAMP(interval->end - since, MILLISECOND, SECOND);
    detector->last_end = interval->end;
    if (!interval->filled)
        detector->last_unfilled = interval->end;
    if (detector->incident.id)
        seek_end(detector, interval, weight, sink);
    else
        seek_change(detector, interval, weight, sink);
}

void delay_detector_add_bucket(struct delay_detector *detector, const struct bucket *bucket,
                               nanos start, bool at_an_end, struct incident_sink *sink)
{
    unsigned flags = bucket_flags(bucket);
    if (!bucket->rtts.count || flags & BUCKET_HOST_STALLED)
        return;
    nanos began = start - MIN((nanos)bucket->rtts.least, SECOND);
    struct delay_interval interval = {.start = began,
                                      .end = began + BUCKET_LENGTH,
                                      .least = (nanos)bucket->rtts.least,
                                      .mean = (nanos)(bucket->rtts.sum / (float)bucket->rtts.count),
                                      .sides = {(nanos)bucket->sides[0], (nanos)bucket->sides[1]},
                                      .is_evidence = at_an_end && !flags_explain_delay(flags),
                                      .filled = flags & BUCKET_FILLED};
    delay_detector_add(detector, &interval, sink);
}

void delay_detector_close(struct delay_detector *detector, bool over, struct incident_sink *sink)
{
    /* No more evidence will come, so less of it must do. */
    if (detector->incident.id)
        tell(detector, over || detector->score >= BACK_MIN / 4, true, sink);
    *detector = (struct delay_detector){.span = detector->span};
}
