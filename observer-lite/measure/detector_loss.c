/* A loss incident is the stretch with the most losses beyond the usual share, once chance cannot
 * explain them. An outage is a second or more of which nothing arrived. */
#include "observer-lite/measure/detector.h"

#include <math.h>

#define USUAL_SHARE 0.005
#define LEVEL_STEP 5.0 /* a share this many times higher or lower is another incident */

/* Logarithms of the odds against chance. */
#define LOSS_ODDS 11.0
#define OUTAGE_ODDS 9.0

enum {
    LOST_MIN = 8,
    RARE_LOST_MIN = 5, /* of large packets among many small ones */
    DARK_PACKETS_MIN = 4,
    MISSED_BURSTS = 12, /* it is over once so many that were due have not come */
    SURGE_BURSTS_MIN = 15,
    STRAY_AFTER = 3, /* lossy slices that show the few losses before them to be strays */
};

#define AFTERGLOW (4 * SECOND) /* in which a sender finds the rate that fits */
#define CLEAN_MIN (2 * SECOND)
#define QUIET_MIN (8 * SECOND)
#define CLEAN_MAX (60 * SECOND)

/* An incident is announced once there has been time to see how its losses are spread. */
#define CAUSE_WAIT (5 * SECOND / 4)
#define UNKNOWN_WAIT (5 * SECOND / 2)

static void extend(struct loss_slice *sum, const struct loss_slice *part)
{
    if (!part->evidence.sent)
        return;
    if (!sum->evidence.sent)
        sum->start = part->start;
    sum->end = part->end;
    loss_evidence_add(&sum->evidence, &part->evidence);
    sum->evidence.lossy_slices += part->evidence.lost && !part->evidence.lossy_slices;
}

static double share_of(const struct loss_slice *slice)
{
    return MIN((double)slice->evidence.lost / (double)MAX(slice->evidence.sent, 1), 1);
}

/* While only large packets are lost, the small ones say nothing about it. */
static bool counts_large(const struct loss_detector *detector)
{
    const struct loss_evidence *stretch = &detector->stretch.evidence;
    const struct loss_evidence *tail = &detector->tail.evidence;
    return loss_evidence_spares_small(&(struct loss_evidence){
        .lost = stretch->lost + tail->lost, .large_lost = stretch->large_lost + tail->large_lost});
}

static double at_risk(const struct loss_slice *slice, bool large)
{
    const struct loss_evidence *evidence = &slice->evidence;
    return (double)MAX(large ? evidence->large_sent : evidence->sent, evidence->lost);
}

static double level_of(const struct loss_slice *slice, bool large)
{
    return (double)slice->evidence.lost / MAX(at_risk(slice, large), 1);
}

static double excess(const struct loss_slice *slice, double share, bool large)
{
    return (double)slice->evidence.lost - share * at_risk(slice, large);
}

static double bursts_of(const struct loss_slice *slice)
{
    const struct loss_evidence *evidence = &slice->evidence;
    /* Where they are not known, a slice's losses may well be one. */
    return (double)(evidence->bursts ? evidence->bursts
                                     : MIN(evidence->lost, 2 * evidence->lossy_slices));
}

static bool is_clear(const struct loss_slice *slice)
{
    bool large = loss_evidence_spares_small(&slice->evidence);
    double lost = (double)slice->evidence.lost;
    double kept = at_risk(slice, large) - lost;
    double share = level_of(slice, large);
    bool rare = large && slice->evidence.large_sent * 4 < slice->evidence.sent;
    if (lost < (rare ? RARE_LOST_MIN : LOST_MIN) || share <= USUAL_SHARE)
        return false;
    double odds = lost * log(share / USUAL_SHARE);
    return odds + (kept > 0 ? kept * log((1 - share) / (1 - USUAL_SHARE)) : 0) >= LOSS_ODDS;
}

static enum cause cause_of(const struct loss_detector *detector, const struct loss_slice *slice)
{
    enum cause own = cause_of_loss(&slice->evidence);
    enum cause cause = own == CAUSE_HOST || detector->told == CAUSE_UNKNOWN ? own : detector->told;
    if (cause == CAUSE_UNKNOWN && slice->start - detector->own_load_ended < SECOND / 2 &&
        slice->end - slice->start < AFTERGLOW &&
        slice->evidence.queued_lost * 2 >= slice->evidence.lost)
        return CAUSE_OWN_LOAD;
    /* What began as the tunnel's own doing can pass for something else for a few seconds. */
    if (detector->loss.id && detector->loss.cause == CAUSE_OWN_LOAD && cause != CAUSE_HOST &&
        !detector->told && slice->end - slice->start < 5 * SECOND)
        return CAUSE_OWN_LOAD;
    /* Evidence that has named a cause is not undone by some that names none. */
    if (cause != CAUSE_UNKNOWN || !detector->loss.id ||
        (detector->loss.cause == CAUSE_OWN_LOAD && loss_evidence_is_random(&slice->evidence)))
        return cause;
    return detector->loss.cause;
}

static struct incident describe(const struct loss_detector *detector, enum incident_kind kind,
                                const struct loss_slice *slice, bool over)
{
    return (struct incident){.kind = kind,
                             .direction = detector->direction,
                             .span = detector->span,
                             .cause = cause_of(detector, slice),
                             .start = slice->start,
                             .end = over ? slice->end : 0,
                             .seen = slice->end,
                             .sent = MAX(slice->evidence.sent, slice->evidence.lost),
                             .large_sent = slice->evidence.large_sent,
                             .lost = slice->evidence.lost,
                             .bursts = slice->evidence.bursts};
}

/* The losses came with a new load and its queue, and stopped while that load went on. */
static bool was_onset(const struct loss_detector *detector)
{
    const struct loss_evidence *evidence = &detector->stretch.evidence;
    const struct loss_slice *tail = &detector->tail;
    return evidence->fresh_lost * 3 >= evidence->lost * 2 &&
           evidence->queued_lost * 2 >= evidence->lost &&
           tail->evidence.sent * 4 >= evidence->sent &&
           tail->end - detector->stretch.end < AFTERGLOW;
}

/* Reports the stretch for the last time, if it is an incident, and goes on with `next`. */
static void close_stretch(struct loss_detector *detector, bool over, struct loss_slice next,
                          struct incident_sink *sink)
{
    if (detector->loss.id || is_clear(&detector->stretch)) {
        struct incident latest = describe(detector, INCIDENT_LOSS, &detector->stretch, over);
        if (over && latest.cause == CAUSE_UNKNOWN && was_onset(detector))
            latest.cause = CAUSE_OWN_LOAD;
        incident_update(&detector->loss, &latest, true, sink);
        if (latest.cause == CAUSE_OWN_LOAD && excess(&next, USUAL_SHARE, false) > 0 &&
            share_of(&next) < share_of(&detector->stretch))
            detector->own_load_ended = next.start;
    }
    detector->loss.id = 0;
    detector->stretch = excess(&next, USUAL_SHARE, false) > 0 ? next : (struct loss_slice){0};
    detector->tail = detector->surge = (struct loss_slice){0};
}

static bool has_ended(const struct loss_detector *detector, nanos clean_min, double missed_min)
{
    const struct loss_slice *stretch = &detector->stretch;
    const struct loss_slice *tail = &detector->tail;
    nanos clean = tail->end - stretch->end;
    bool large = counts_large(detector);
    double due = bursts_of(stretch) * at_risk(tail, large) / at_risk(stretch, large);
    /* Where the traffic has dwindled, time must stand in for packets. */
    double spacing = (double)(stretch->end - stretch->start) / MAX(bursts_of(stretch), 1);
    bool dwindled =
        (double)tail->evidence.sent * (double)(stretch->end - stretch->start) * LEVEL_STEP <
        (double)stretch->evidence.sent * (double)clean;
    if (dwindled && !tail->evidence.lost && clean >= QUIET_MIN &&
        (double)clean >= MISSED_BURSTS * spacing)
        return tail->evidence.sent > 0;
    return tail->evidence.sent && (clean >= CLEAN_MAX || (clean >= clean_min && due >= missed_min));
}

/* A severe stretch is not part of a mild one before it, be that an incident or stray losses. */
static void follow_surge(struct loss_detector *detector, const struct loss_slice *slice,
                         struct incident_sink *sink)
{
    struct loss_slice *surge = &detector->surge;
    struct loss_slice before = detector->stretch;
    extend(surge, slice);
    extend(&before, &detector->tail);
    loss_evidence_remove(&before.evidence, &surge->evidence);
    bool large = counts_large(detector);
    double level = LEVEL_STEP * level_of(&before, large);
    if (!before.evidence.lost || excess(surge, level, large) <= 0) {
        *surge = (struct loss_slice){0};
        return;
    }
    if (detector->tail.evidence.sent || excess(slice, level, large) <= 0 || !is_clear(surge))
        return;
    bool few = before.evidence.lost < LOST_MIN ||
               (before.evidence.lossy_slices <= 1 && !detector->loss.id);
    if (few && surge->evidence.lossy_slices >= STRAY_AFTER) {
        detector->stretch = *surge;
        *surge = (struct loss_slice){0};
    } else if (bursts_of(surge) >= SURGE_BURSTS_MIN && surge->end - surge->start >= SECOND) {
        before.end = surge->start;
        detector->stretch = before;
        close_stretch(detector, true, *surge, sink);
    }
}

void loss_detector_weigh(struct loss_detector *detector, const struct loss_slice *slice,
                         struct incident_sink *sink)
{
    struct loss_slice *stretch = &detector->stretch;
    struct loss_slice *tail = &detector->tail;
    if (!slice->evidence.sent || (!slice->evidence.lost && !stretch->evidence.lost))
        return;
    bool clear = detector->loss.id || is_clear(stretch);
    bool long_known = clear && stretch->end - stretch->start >= SECOND;
    extend(tail, slice);
    bool large = counts_large(detector);
    double level = long_known ? level_of(stretch, large) / LEVEL_STEP : 0;
    if (slice->evidence.lost && excess(tail, MAX(USUAL_SHARE, level), large) > 0) {
        extend(stretch, tail);
        *tail = (struct loss_slice){0};
    }
    if (!clear && (excess(stretch, USUAL_SHARE, large) + excess(tail, USUAL_SHARE, large) <= 0 ||
                   slice->end - stretch->end >= CLEAN_MAX)) {
        *stretch = *tail = detector->surge = (struct loss_slice){0};
        return;
    }
    if (clear && has_ended(detector, CLEAN_MIN, MISSED_BURSTS)) {
        close_stretch(detector, true, *tail, sink);
        return;
    }
    follow_surge(detector, slice, sink);
    if (!detector->loss.id && !is_clear(stretch))
        return;
    struct incident latest = describe(detector, INCIDENT_LOSS, stretch, false);
    nanos wait = latest.cause == CAUSE_UNKNOWN ? UNKNOWN_WAIT : CAUSE_WAIT;
    if (detector->loss.id || slice->end - stretch->start >= wait)
        incident_update(&detector->loss, &latest, false, sink);
}

double loss_detector_share(const struct loss_detector *detector)
{
    const struct loss_evidence *stretch = &detector->stretch.evidence;
    return (double)stretch->lost /
           (double)(MAX(stretch->sent, stretch->lost) + detector->tail.evidence.sent + 10);
}

bool detector_is_outage(nanos length, uint64_t lost, double share)
{
    return length >= INCIDENT_OUTAGE_MIN && lost >= DARK_PACKETS_MIN &&
           -log(MAX(share, USUAL_SHARE)) * (double)lost >= OUTAGE_ODDS;
}

static bool is_outage(const struct loss_detector *detector)
{
    const struct loss_slice *dark = &detector->dark;
    return detector_is_outage(dark->end - dark->start, dark->evidence.lost,
                              loss_detector_share(detector));
}

/* Gives the outage the losses of the slice before or after it, and as much of that slice's time. */
static void take_edge(struct loss_detector *detector, struct loss_slice *edge)
{
    struct loss_slice *dark = &detector->dark;
    nanos part = (nanos)(share_of(edge) * (double)(edge->end - edge->start));
    if (edge->evidence.lost && edge->start < dark->start)
        dark->start = edge->end - part;
    else if (edge->evidence.lost)
        dark->end = edge->start + part;
    dark->evidence.sent += edge->evidence.lost;
    dark->evidence.lost += edge->evidence.lost;
    edge->evidence = (struct loss_evidence){.sent = edge->evidence.sent - edge->evidence.lost};
}

static void tell_outage(struct loss_detector *detector, bool over, bool last,
                        struct incident_sink *sink)
{
    struct incident latest = describe(detector, INCIDENT_OUTAGE, &detector->dark, over);
    incident_update(&detector->outage, &latest, last, sink);
}

static void release(struct loss_detector *detector, struct loss_slice *slice,
                    struct incident_sink *sink)
{
    if (!slice->evidence.sent)
        return;
    loss_detector_weigh(detector, slice, sink);
    *slice = (struct loss_slice){0};
}

void loss_detector_add(struct loss_detector *detector, const struct loss_slice *slice,
                       struct incident_sink *sink)
{
    if (!slice->evidence.sent || (!slice->evidence.lost && !loss_detector_is_busy(detector)))
        return;
    struct loss_slice next = *slice;
    next.evidence.lost = MIN(next.evidence.lost, next.evidence.sent);
    if (next.evidence.lost == next.evidence.sent) {
        extend(&detector->dark, &next);
        if (!detector->outage.id && !is_outage(detector))
            return;
        take_edge(detector, &detector->held);
        release(detector, &detector->held, sink);
        tell_outage(detector, false, false, sink);
        return;
    }
    if (detector->outage.id) {
        take_edge(detector, &next);
        tell_outage(detector, true, true, sink);
        detector->outage.id = 0;
        detector->dark = (struct loss_slice){0};
    }
    release(detector, &detector->held, sink);
    release(detector, &detector->dark, sink);
    if (next.evidence.lost)
        detector->held = next;
    else
        loss_detector_weigh(detector, &next, sink);
}

void loss_detector_finish(struct loss_detector *detector, struct incident_sink *sink)
{
    /* Most have never been used, and their memory not even touched. */
    if (!loss_detector_is_busy(detector) && !detector->own_load_ended && !detector->told)
        return;
    release(detector, &detector->held, sink);
    if (detector->outage.id)
        tell_outage(detector, false, true, sink);
    else
        release(detector, &detector->dark, sink);
    /* No more evidence will come, so less of it must do. */
    bool over = detector->stretch.evidence.lost && has_ended(detector, 0, MISSED_BURSTS / 2.0);
    close_stretch(detector, over, (struct loss_slice){0}, sink);
    *detector = (struct loss_detector){.direction = detector->direction, .span = detector->span};
}
