/* A delay incident is a time in which even the quickest round trips are slower than usual, or all
 * are quicker. A queue that drains now and then is none. */
#include "observer-lite/measure/detector.h"

#include <math.h>

#define STEP_SHARE 0.2
/* Above this many bytes a second, a queue of a few packets can appear as suddenly as a step. */
#define QUEUELESS_RATE 250e3
#define JUMP_MIN 8e6 /* nanoseconds */

#define KEPT_SHARE 0.8
#define STEP_MIN 2e6 /* nanoseconds */
#define LENGTH_MIN (3 * SECOND)
#define BACK_MIN (2 * SECOND)
#define NEW_LEVEL_AFTER (900 * SECOND)

#define USUAL_MEMORY 30.0    /* seconds */
#define USUAL_WEIGHT_MIN 0.5 /* before which nothing is unusual */
#define SLICE_WEIGHT_MAX SECOND
#define QUEUE_BYTES_MIN 3000 /* a load that cannot keep two packets waiting made no delay */
#define SETTLING 0.3         /* seconds that a step takes to show in every sample */

enum {
    DOUBT = 3,             /* how much more a slice counts against a change than for it */
    FLOOR_CREEP = 1000000, /* the floor rises by a microsecond each second */
};

static void blend(double *value, nanos sample, double share)
{
    if (sample > 0)
        *value += ((double)sample - *value) * (*value > 0 ? share : 1);
}

static void level_add(struct delay_level *level, const struct delay_slice *slice, nanos weight,
                      double memory)
{
    level->weight = MIN(level->weight + nanos_to_seconds(weight), memory);
    double share = nanos_to_seconds(weight) / level->weight;
    level->floor =
        level->floor ? MIN(level->floor + weight / FLOOR_CREEP, slice->least) : slice->least;
    blend(&level->least, slice->least, share);
    blend(&level->mean, slice->mean, share);
    blend(&level->sides[0], slice->sides[0], share);
    blend(&level->sides[1], slice->sides[1], share);
    level->rate += (slice->load.rate - level->rate) * share;
}

static double step_of(const struct delay_level *usual)
{
    return MAX(usual->least * STEP_SHARE, STEP_MIN);
}

/* Whether the slice lies this share of a step above the usual level, or below it. */
static bool is_beyond(const struct delay_level *usual, const struct delay_slice *slice, bool above,
                      double share)
{
    double step = step_of(usual) * share;
    if (above)
        return (double)slice->least >= usual->least + step &&
               (double)slice->mean >= usual->mean + step / 4;
    /* What is usual may include a queue, whose draining is no incident. */
    return (double)(usual->floor - slice->mean) >=
           share * MAX((double)usual->floor * STEP_SHARE, STEP_MIN);
}

static enum span span_of(const struct delay_detector *detector)
{
    const struct delay_level *usual = &detector->usual;
    const struct delay_level *moved = &detector->moved;
    double whole = moved->least - usual->least;
    for (size_t side = 0; side < 2; side++) {
        if (usual->sides[side] <= 0 || moved->sides[side] <= 0 || usual->sides[!side] <= 0 ||
            moved->sides[!side] <= 0)
            break;
        if ((moved->sides[side] - usual->sides[side]) / whole > 0.6 &&
            (moved->sides[!side] - usual->sides[!side]) / whole < 0.3)
            return side ? SPAN_SERVER_SIDE : SPAN_CLIENT_SIDE;
    }
    return detector->span;
}

static void tell(struct delay_detector *detector, bool over, bool last, struct incident_sink *sink)
{
    double change = detector->moved.least - detector->usual.least;
    /* Two senders that delay each other's ACKs make their queues jump too. */
    double slack =
        fabs(change) / (2 * detector->evidence.two_way > detector->evidence.seconds ? 24 : 4);
    detector->evidence.sudden =
        (fabs(change) >= JUMP_MIN || detector->moved.rate < QUEUELESS_RATE) &&
        fabs((double)detector->first_least - detector->moved.least) < slack &&
        fabs((double)detector->last_least - detector->usual.least) < slack &&
        detector->moved.least - (double)detector->moved.floor < slack &&
        detector->usual.least - (double)detector->usual.floor < slack;
    detector->evidence.load_outlasted = over && detector->back.rate > 0.7 * detector->moved.rate;
    struct incident latest = {.kind = INCIDENT_DELAY,
                              .direction = DIRECTION_BOTH,
                              .span = span_of(detector),
                              .cause = cause_of_delay(&detector->evidence),
                              .start = detector->start,
                              .end = over ? detector->end : 0,
                              .seen = detector->end,
                              .rtt_before = llround(detector->usual.mean),
                              .rtt = llround(detector->moved.mean)};
    if (latest.cause == CAUSE_UNKNOWN && detector->incident.id &&
        detector->incident.cause == CAUSE_PATH)
        latest.cause = CAUSE_PATH;
    incident_update(&detector->incident, &latest, last, sink);
}

static void forget_change(struct delay_detector *detector)
{
    detector->moved = detector->back = (struct delay_level){0};
    detector->evidence = (struct delay_evidence){0};
    detector->score = 0;
    detector->left = false;
    detector->incident.id = 0;
}

static void take_moved(struct delay_detector *detector, const struct delay_slice *slice,
                       nanos weight)
{
    const struct load *load = &slice->load;
    struct delay_evidence *evidence = &detector->evidence;
    double seconds = nanos_to_seconds(weight);
    double before = detector->rate_before;
    if (evidence->seconds < SETTLING) {
        evidence->began_with_load |= load->fresh && detector->rose;
        detector->first_least = slice->least;
    }
    evidence->seconds += seconds;
    evidence->two_way += load->two_way ? seconds : 0;
    evidence->light += load->light ? seconds : 0;
    evidence->own += load->own && detector->rose ? seconds : 0;
    double queue = load->rate * fabs((double)slice->least - detector->usual.least) * 1e-9;
    evidence->loaded += load->rate > 1.5 * before && queue >= QUEUE_BYTES_MIN ? seconds : 0;
    evidence->steady += !load->lossy && fabs(load->rate - before) < 0.3 * before ? seconds : 0;
    nanos floor = evidence->seconds < 2 * SETTLING ? 0 : detector->moved.floor;
    level_add(&detector->moved, slice, weight, INFINITY);
    /* The level of a rise is that of its first seconds, once it has shown in every sample. */
    if (!floor || detector->incident.id)
        detector->moved.floor = floor ? floor : slice->least;
    detector->back = (struct delay_level){0};
    detector->end = slice->end;
}

static void follow_incident(struct delay_detector *detector, const struct delay_slice *slice,
                            nanos weight, struct incident_sink *sink)
{
    /* If part of a rise goes, what is left is another incident. */
    double kept = detector->usual.least +
                  KEPT_SHARE * ((double)detector->moved.floor - detector->usual.least);
    /* No queue makes a round trip quicker, so one that follows is not the same delay. */
    detector->left |= detector->rose && detector->evidence.sudden && (double)slice->least < kept &&
                      (double)(detector->moved.floor - slice->least) > STEP_MIN;
    if (!detector->left && is_beyond(&detector->usual, slice, detector->rose, 0.75) &&
        (!detector->rose || (double)slice->least >= kept)) {
        detector->score = MAX(detector->score - DOUBT * weight, 0);
        if (!detector->score)
            take_moved(detector, slice, weight);
    } else {
        detector->score += weight;
        level_add(&detector->back, slice, weight, SETTLING);
    }
    bool settled = detector->end - detector->start >= NEW_LEVEL_AFTER;
    bool over = detector->score >= BACK_MIN || settled;
    tell(detector, over, over, sink);
    if (settled) {
        detector->usual = detector->moved;
        detector->usual.weight = USUAL_MEMORY;
    }
    if (over)
        forget_change(detector);
}

/* What a slice that is not beyond the usual level takes off the score. A small step leaves some
 * close to that level, but none close to the floor; a queue that drains does. */
static nanos doubt_of(const struct delay_detector *detector, const struct delay_slice *slice,
                      nanos weight)
{
    const struct delay_level *usual = &detector->usual;
    double step = step_of(usual);
    if (detector->rose && (double)(slice->least - usual->floor) < step)
        return (slice->load.deep ? 3 : 1) * DOUBT * weight;
    return detector->rose && (double)slice->least >= usual->least + step / 4 ? weight / 2
                                                                             : DOUBT * weight;
}

void delay_detector_add(struct delay_detector *detector, const struct delay_slice *slice,
                        struct incident_sink *sink)
{
    nanos since = detector->last_end ? MIN(detector->last_end, slice->start) : slice->start;
    nanos weight = CLAMP(slice->end - since, MILLISECOND, SLICE_WEIGHT_MAX);
    nanos last_least = detector->previous_least;
    detector->last_end = slice->end;
    detector->previous_least = slice->least;
    if (detector->incident.id) {
        follow_incident(detector, slice, weight, sink);
        return;
    }
    struct delay_level *usual = &detector->usual;
    bool above = is_beyond(usual, slice, true, 1);
    bool beyond = usual->weight >= USUAL_WEIGHT_MIN && (above || is_beyond(usual, slice, false, 1));
    if (!beyond || (detector->score && above != detector->rose)) {
        detector->score -= doubt_of(detector, slice, weight);
        if (detector->score <= 0)
            forget_change(detector);
        if (!beyond && !detector->score)
            level_add(usual, slice, slice->load.fresh ? weight / 8 : weight, USUAL_MEMORY);
        if (!beyond && !detector->score && !slice->load.fresh)
            detector->rate_before = slice->load.rate;
        return;
    }
    if (!detector->score) {
        detector->start = slice->start;
        detector->last_least = last_least;
        detector->rose = above;
        weight = CLAMP(slice->end - slice->start, MILLISECOND, SLICE_WEIGHT_MAX);
    }
    detector->score += weight;
    take_moved(detector, slice, weight);
    /* The first and last samples of a change lie inside it. */
    if (detector->score >= LENGTH_MIN - LENGTH_MIN / 8) {
        detector->score = 0;
        if (detector->rose || detector->moved.rate >= usual->rate / 2) {
            tell(detector, false, false, sink);
            return;
        }
        /* What seemed usual included a queue of the tunnel's own. */
        *usual = detector->moved;
        forget_change(detector);
    }
}

void delay_detector_finish(struct delay_detector *detector, struct incident_sink *sink)
{
    if (detector->incident.id)
        tell(detector, detector->score >= BACK_MIN / 4, true, sink);
    *detector = (struct delay_detector){.span = detector->span};
}
