/* Loss is found by CUSUM: the running sum of the packets lost beyond a reference share. An episode
 * reaches from where that sum left zero to where it was highest, and is an incident once a
 * likelihood ratio rules out chance. A second sum, against a multiple of the episode's own share,
 * finds where the loss became far worse. */
#include "observer-lite/incidents/detector.h"

#include <math.h>

#define HEALTHY_SHARE 0.005
#define LEVEL_STEP 5.0 /* a share this many times higher or lower is another incident */

/* Against chance, even at the worst healthy share: 3,000 to 1. Where two shares are both estimates
 * and every interval is a new try, it takes 60,000 to 1. */
#define LOG_ODDS 8.0
#define SURGE_LOG_ODDS 11.0

enum {
    LOST_MIN = 8,       /* fewer can be one mishap, whatever the odds */
    MISSED_EVENTS = 12, /* it is over once so many losses that were due have not come */
};

#define CLEAN_MIN (2 * SECOND)
#define CLEAN_MAX (60 * SECOND) /* with few packets, time must stand in for them */

static void add_counts(struct loss_counts *sum, const struct loss_counts *part)
{
    sum->sent += part->sent;
    sum->lost += part->lost;
    sum->bursts += part->bursts;
    sum->large_sent += part->large_sent;
    sum->large_lost += part->large_lost;
}

void loss_interval_extend(struct loss_interval *sum, const struct loss_interval *part)
{
    if (!part->all.sent)
        return;
    if (!sum->all.sent)
        sum->start = part->start;
    sum->end = part->end;
    add_counts(&sum->all, &part->all);
    add_counts(&sum->evidence, &part->evidence);
    sum->overload_lost += part->overload_lost;
    sum->host_lost += part->host_lost;
    sum->events += part->events;
}

struct loss_interval loss_interval_of(const struct bucket_packets *packets, nanos start,
                                      bool sender)
{
    uint64_t lost = packets->lost - packets->outage_lost;
    uint64_t sent = MAX(packets->sent, packets->lost) - packets->outage_lost;
    struct loss_interval interval = {
        .start = start,
        .end = start + BUCKET_LENGTH,
        .all = {sent, lost, packets->bursts, MIN(packets->large_sent, sent), packets->large_lost}};
    if (sender && !flags_explain_loss(packets->flags))
        interval.evidence = interval.all;
    if (sender && packets->flags & BUCKET_OVERLOADED)
        interval.overload_lost = lost;
    return interval;
}

/* While nearly all lost packets are large, the small ones say nothing about the loss. */
static bool hits_only_large(uint64_t lost, uint64_t large_lost)
{
    return large_lost && large_lost * 10 >= lost * 9;
}

static double at_risk(const struct loss_counts *counts, bool large)
{
    return (double)MAX(large ? counts->large_sent : counts->sent, counts->lost);
}

static double share_of(const struct loss_counts *counts, bool large)
{
    return (double)counts->lost / MAX(at_risk(counts, large), 1);
}

/* What these packets add to a CUSUM. */
static double excess(const struct loss_counts *counts, double reference, bool large)
{
    return (double)counts->lost - reference * at_risk(counts, large);
}

/* The logarithm of how much likelier the counts are at their own share than at a lower one. */
static double log_odds(const struct loss_counts *counts, double reference, bool large)
{
    double share = share_of(counts, large);
    double kept = at_risk(counts, large) - (double)counts->lost;
    if (share <= reference)
        return 0;
    return (double)counts->lost * log(share / reference) +
           (kept > 0 ? kept * log((1 - share) / (1 - reference)) : 0);
}

bool loss_is_high(const struct loss_counts *counts)
{
    bool large = hits_only_large(counts->lost, counts->large_lost);
    return counts->lost >= LOST_MIN && log_odds(counts, HEALTHY_SHARE, large) >= LOG_ODDS;
}

double loss_detector_share(const struct loss_detector *detector)
{
    const struct loss_counts *episode = &detector->episode.all;
    return (double)episode->lost / (double)(episode->sent + detector->tail.all.sent + LOST_MIN);
}

static void tell(struct loss_detector *detector, bool over, bool last, struct incident_sink *sink)
{
    const struct loss_interval *episode = &detector->episode;
    enum cause cause = cause_of_loss(episode);
    struct incident latest = {.kind = INCIDENT_LOSS,
                              .direction = detector->direction,
                              .span = detector->span,
                              .cause = cause == CAUSE_UNKNOWN ? detector->told : cause,
                              .start = episode->start,
                              .end = over ? episode->end : 0,
                              .seen = episode->end,
                              .sent = episode->all.sent,
                              .large_sent = episode->all.large_sent,
                              .lost = episode->all.lost,
                              .bursts = episode->all.bursts};
    incident_update(&detector->loss, &latest, last, sink);
}

/* Reports the episode for the last time if it is an incident, and goes on with `next`. */
static void end_episode(struct loss_detector *detector, bool over, struct loss_interval next,
                        struct incident_sink *sink)
{
    if (detector->loss.id || loss_is_high(&detector->episode.all))
        tell(detector, over, true, sink);
    detector->loss.id = 0;
    detector->tail = detector->surge = (struct loss_interval){0};
    detector->episode = excess(&next.all, HEALTHY_SHARE, false) > 0 ? next : detector->tail;
}

/* How many losses the tail would have had if the episode had gone on. */
static double missed_events(const struct loss_detector *detector, bool large)
{
    const struct loss_interval *episode = &detector->episode;
    return (double)episode->events * at_risk(&detector->tail.all, large) /
           MAX(at_risk(&episode->all, large), 1);
}

/* Call it before the interval joins the tail. */
static void extend_surge(struct loss_detector *detector, const struct loss_interval *interval,
                         bool large)
{
    if (!detector->surge.all.sent) {
        struct loss_counts so_far = detector->episode.all;
        add_counts(&so_far, &detector->tail.all);
        detector->before_surge = detector->episode;
        detector->surge_level = so_far.lost ? LEVEL_STEP * share_of(&so_far, large) : 1;
    }
    loss_interval_extend(&detector->surge, interval);
    if (excess(&detector->surge.all, detector->surge_level, large) <= 0)
        detector->surge = (struct loss_interval){0};
}

/* Severe loss is not part of the mild incident or the stray losses before it. */
static void split_at_surge(struct loss_detector *detector, bool large, struct incident_sink *sink)
{
    struct loss_interval surge = detector->surge;
    double independent = (double)surge.events / (double)MAX(surge.all.lost, 1);
    if (surge.events < LOST_MIN ||
        independent * log_odds(&surge.all, detector->surge_level / 2, large) < SURGE_LOG_ODDS)
        return;
    if (loss_is_high(&detector->before_surge.all)) {
        detector->episode = detector->before_surge;
        end_episode(detector, true, surge, sink);
    }
    detector->episode = surge;
    detector->surge = (struct loss_interval){0};
}

void loss_detector_weigh(struct loss_detector *detector, const struct loss_interval *interval,
                         struct incident_sink *sink)
{
    struct loss_interval *episode = &detector->episode;
    struct loss_interval *tail = &detector->tail;
    if (!interval->all.sent || (!interval->all.lost && !episode->all.lost))
        return;
    struct loss_interval next = *interval;
    next.all.lost = MIN(next.all.lost, next.all.sent);
    /* Where the runs are not known, an interval's losses may well be only a few. */
    next.events = MIN(next.all.bursts ? next.all.bursts : 2, next.all.lost);
    bool large =
        hits_only_large(episode->all.lost + tail->all.lost + next.all.lost,
                        episode->all.large_lost + tail->all.large_lost + next.all.large_lost);
    bool high = detector->loss.id || loss_is_high(&episode->all);
    double reference = MAX(HEALTHY_SHARE, high ? share_of(&episode->all, large) / LEVEL_STEP : 0);

    extend_surge(detector, &next, large);
    loss_interval_extend(tail, &next);
    if (next.all.lost && excess(&tail->all, reference, large) > 0) {
        loss_interval_extend(episode, tail);
        *tail = (struct loss_interval){0};
        split_at_surge(detector, large, sink);
    }

    nanos clean = next.end - episode->end;
    bool over =
        high ? clean >= CLEAN_MIN && missed_events(detector, large) >= MISSED_EVENTS
             : excess(&episode->all, reference, large) + excess(&tail->all, reference, large) <= 0;
    if (over || clean >= CLEAN_MAX)
        end_episode(detector, true, *tail, sink);
    /* Its first moments say too little of its share and its cause. */
    else if (detector->loss.id ||
             (next.end - episode->start >= CLEAN_MIN && loss_is_high(&episode->all)))
        tell(detector, false, false, sink);
}

void loss_detector_close(struct loss_detector *detector, bool over, struct incident_sink *sink)
{
    /* Most have never been used, and their memory not even touched. */
    if (!loss_detector_has_doubt(detector))
        return;
    /* No more evidence will come, so half as much must do. */
    bool large = hits_only_large(detector->episode.all.lost, detector->episode.all.large_lost);
    over |= 2 * missed_events(detector, large) >= MISSED_EVENTS;
    end_episode(detector, over, (struct loss_interval){0}, sink);
}
