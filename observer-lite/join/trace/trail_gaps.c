/* Judges each gap in what one point saw: did the path lose those packets, or may the point have
 * missed them? Where both are possible they are doubted, and their loss goes to a wider stretch. */
#include <math.h>

#include "observer-lite/join/trace/survey.h"

#define REPORT_WINDOW 0.7 /* seconds in which a mark may pay for a packet */
#define CHANCE_LOG 11.5   /* a chance of 1 in 100,000 */
#define CONFIRMED_LOG 5.0

enum {
    SLIGHT = 20, /* one in this many */
    FLOOD = 4,   /* likewise */
    FEW = 4,
};

/* The most packets that the point may have missed and the path have lost further on. */
static double most_hidden(const struct survey *survey, const struct reference *reference)
{
    double share = survey->missed ? survey->worst_share : reference->worst_share;
    /* Even with no known miss, the first point may have missed just those few that were lost. */
    double later = survey->lost_later / (double)(survey->trail->place[survey->place].seen + 1);
    if (!survey->missed && survey->previous == TRAIL_SENDER && later > 0 &&
        -(double)survey->checked * log(later) < CHANCE_LOG)
        return (double)survey->checked;
    if (!survey->missed && (share <= 0 || later <= 0))
        return 0;
    double odds = share / (1 - share);
    double mean = (survey->lost_later + 1) * odds;
    return mean + SURVEY_DEVIATIONS * sqrt(mean * (1 + odds)) - CHANCE_LOG / log(share);
}

/* Whether the marks would have shown it, had the last point missed the packets that it lacks. They
 * cannot where they also report much loss beyond it. */
static bool is_confirmed(const struct survey *survey)
{
    struct trail *trail = survey->trail;
    double suspects = (double)(survey->clear + survey->shadowed);
    double surplus = fmax(trail->surplus, 0);
    if (!trail->has_reports || survey->edges_arrived * SLIGHT > survey->edges)
        return false;
    if (surplus * SLIGHT <= suspects)
        return true;
    nanos length = trail_at(trail, trail_count(trail) - 1)->time - trail_at(trail, 0)->time;
    double unnoticed = 1 - exp(-surplus * REPORT_WINDOW / nanos_to_seconds(MAX(length, SECOND)));
    double edge_unnoticed = 1 - (double)trail->edges_proven / (double)(trail->edges + 1);
    return -suspects * log(fmax(unnoticed, 1e-9)) - (double)survey->edges * log(edge_unnoticed) >
           CONFIRMED_LOG;
}

/* Where only the marks vouch for the first point, those for other losses may do so by chance: if it
 * lacks few packets, or the marks come in a flood. */
static bool may_be_paid_by_others(const struct survey *survey, double suspects)
{
    const struct trail *trail = survey->trail;
    const struct trail_place *place = &trail->place[survey->place];
    /* A hole hides how many marks were to spare. */
    double others = survey->spells ? 2 * FEW : CLAMP(trail->surplus, 0, 2 * FEW);
    bool flood = FLOOD * place->marked > place->seen && (double)place->marked > 2 * suspects;
    return trail->enabled & MARK_L && (flood || suspects < FEW + others);
}

/* Which suspects of the short gaps are doubted. */
struct policy {
    bool wary;    /* those at the last point that the sender has not reported lost */
    bool at_last; /* all at the last point */
    bool shadowed;
    double share, due; /* of the others */
};

static struct policy choose_policy(const struct survey *survey, const struct reference *reference)
{
    enum repute repute = reference->repute;
    struct trail *trail = survey->trail;
    struct trail_place *place = &trail->place[survey->place];
    bool first = survey->previous == TRAIL_SENDER;
    double suspects = (double)(survey->clear + survey->shadowed);
    double checked = (double)survey->checked;
    double hidden = most_hidden(survey, reference);
    place->missed = survey->missed + survey->unreported;
    place->sampled =
        survey_is_sampled(survey) || (repute == REPUTE_SAMPLES && 4 * survey->gaps >= place->seen);
    place->drops = place->missed || place->sampled;
    bool wary = repute != REPUTE_GOOD || place->drops || survey->spells > 1;
    struct policy policy = {.wary = wary,
                            .at_last = wary || (trail->enabled & MARK_L && !trail->has_reports),
                            .shadowed = wary || first || survey->shadowed > 4 * survey->clear};
    policy.at_last |= first && may_be_paid_by_others(survey, suspects);
    if (hidden > 0 || survey->unreported)
        policy.share = survey->unreported || checked <= 2 * hidden ? 1 : hidden / checked;
    if (survey->place == last_place(trail->present) && !first) {
        place->unconfirmed = !wary && !is_confirmed(survey) && trail->surplus > suspects;
        policy.at_last = place->unconfirmed || wary;
        policy.share = 0;
        place->hides_loss = policy.at_last && suspects > 0;
    }
    return policy;
}

static void set_absent(struct survey *survey, uint64_t begin, uint64_t end)
{
    for (uint64_t i = begin; i < end; i++) {
        struct track *track = trail_at(survey->trail, i);
        track->absent |= place_bit(survey->place) & (uint16_t)~track->seen;
        track->doubted |= place_bit(survey->place) & (uint16_t)~track->seen;
    }
}

/* At the first or last point, only the marks tell an outage from a route that has left it. */
static bool is_unprovable(const struct survey *survey, const struct gap *gap)
{
    const struct track *track = trail_at(survey->trail, gap->end - 1);
    /* The trail may end before the sender has reported all of a long outage. */
    double since = (double)(trail_count(survey->trail) - gap->end);
    bool reporting =
        gap->all.due <= 0 && gap->reported > fmax(since * REPORTED_SHARE, SPELL_PACKETS);
    if (survey->previous == TRAIL_SENDER)
        return survey->trail->enabled & MARK_L && !reporting &&
               (survey_is_last(survey, track) || gap->finish - gap->start >= SPELL_MIN) &&
               gap->reported + gap->leeway < REPORTED_SHARE * (double)gap->packets;
    if (!survey_is_last(survey, track) || gap->finish - gap->start < SPELL_MIN)
        return false;
    return !(survey->trail->enabled & MARK_SPIN) && !(track->flags & TRACK_SETTLED);
}

static bool is_reported(const struct trail *trail, const struct track *track)
{
    return !(trail->enabled & MARK_L) || track->reported >= REPORTED_SHARE * track->count;
}

static bool is_doubted(const struct survey *survey, const struct track *track,
                       struct policy *policy)
{
    bool last = survey_is_last(survey, track);
    bool needs_report = policy->wary || !(track->flags & TRACK_SETTLED);
    if (last && (policy->at_last || (needs_report && !is_reported(survey->trail, track))))
        return true;
    /* This matters only if the points before it are doubted too. */
    if (last_place(track->seen) != survey->previous)
        return policy->wary || ((last || !track->seen) && !is_reported(survey->trail, track));
    if (last && survey->previous != TRAIL_SENDER)
        return false;
    policy->due += policy->share * track->count;
    bool doubted = policy->due > 0;
    policy->due -= doubted ? track->count : 0;
    return doubted;
}

/* An outage on one side of a point leaves the packets from the other side passing it. So a gap in
 * both directions at once is the capture's own. */
static bool is_hole(const struct survey *survey, const struct gap *gap,
                    const struct reference *reference)
{
    nanos lead = survey->trail->place[survey->place].lead;
    return blind_overlap(&reference->gaps, gap->start + lead, gap->finish + lead) > 0;
}

/* Round trips show in the other direction too, even while no point saw this one. Gaps must come in
 * order. */
static bool was_answered(const struct survey *survey, const struct gap *gap,
                         struct reference *reference)
{
    nanos shift = survey->trail->place[survey->place].lead - reference->lead;
    unsigned edges = 0;
    for (; reference->trail && reference->next < trail_count(reference->trail); reference->next++) {
        const struct track *track = trail_at(reference->trail, reference->next);
        if (track->time >= gap->finish + shift - SPELL_MIN)
            break;
        edges += track->flags & TRACK_EDGE && track->time > gap->start + shift + SPELL_MIN;
    }
    return edges >= FEW;
}

/* Until a late capture has seen a packet, nothing shows that the route passes it. */
static bool precedes_first_packet(const struct survey *survey, const struct gap *gap)
{
    return survey->begin && gap->end == survey->first_seen;
}

static void judge_gap(struct survey *survey, const struct gap *gap, bool hole,
                      struct policy *policy)
{
    struct trail_place *place = &survey->trail->place[survey->place];
    bool disproved = gap_is_disproved(gap);
    bool shadowed = survey_is_shadowed(survey, gap);
    if (place->sampled ||
        (gap->is_spell && (disproved || shadowed || hole || is_unprovable(survey, gap)))) {
        set_absent(survey, gap->begin, gap->end);
        enum blind_kind kind = gap_has_mostly_gone_on(gap) ? BLIND_MISSED : BLIND_UNSURE;
        /* A burst of drops is no spell to tell of. */
        bool lasts = !place->drops || gap->finish - gap->start >= SPELL_MIN;
        bool alone = gap->begin &&
                     first_place(trail_at(survey->trail, gap->begin - 1)->seen) == survey->place;
        if (!place->sampled && (disproved || gap->suspects || (shadowed && alone)) && lasts)
            blind_add(&place->blind, (struct blind_spell){kind, gap->start, gap->finish});
        return;
    }
    /* Drops do not come in such runs, but a burst of them may adjoin one. */
    bool outage = gap->finish - gap->start >= SPELL_MIN && gap->packets >= SPELL_PACKETS;
    uint64_t passed = 0;
    for (uint64_t i = gap->begin; i < gap->end; i++) {
        struct track *track = trail_at(survey->trail, i);
        bool own = last_place(track->seen) == survey->previous;
        bool fringe = outage && (policy->wary || survey->spells) && own && track->count == 1 &&
                      (passed < SPELL_PACKETS ||
                       (gap->end < survey->end && gap->packets - passed <= SPELL_PACKETS));
        passed += track->count;
        if (outage && !fringe &&
            (own ? gap->suspects >= SPELL_PACKETS || !policy->wary
                 : (track->seen ? !policy->wary : is_reported(survey->trail, track))))
            continue;
        if (disproved || hole || fringe || (shadowed && policy->shadowed) ||
            is_doubted(survey, track, policy))
            track->doubted |= place_bit(survey->place);
    }
}

void trail_judge_place(struct trail *trail, int place, struct reference *reference)
{
    struct survey survey = survey_take(trail, place);
    struct policy policy = choose_policy(&survey, reference);
    uint64_t count = trail_count(trail);
    struct blind_spells *blind = &trail->place[place].blind;
    set_absent(&survey, 0, survey.begin);
    if (survey.begin)
        blind_add(blind, (struct blind_spell){BLIND_EARLY, trail_at(trail, 0)->time,
                                              trail_at(trail, survey.begin)->time});
    for (uint64_t i = survey.begin; i < survey.end; i++) {
        if (trail_at(trail, i)->seen & place_bit(place))
            continue;
        struct gap gap = survey_read_gap(&survey, i);
        bool hole = was_answered(&survey, &gap, reference) || is_hole(&survey, &gap, reference) ||
                    precedes_first_packet(&survey, &gap);
        judge_gap(&survey, &gap, hole, &policy);
        i = gap.end;
    }
    set_absent(&survey, survey.end, count);
    if (survey.end < count)
        blind_add(blind, (struct blind_spell){BLIND_LATE, trail_at(trail, survey.end - 1)->time,
                                              trail_at(trail, count - 1)->time});
}
