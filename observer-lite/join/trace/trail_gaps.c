/* Judges each gap in what one point saw: did the path lose those packets, or may the point have
 * missed them? Where both are possible they are doubted, and their loss goes to a wider stretch. */
#include <math.h>

#include "observer-lite/join/trace/trail.h"

#define SPELL_MIN (500 * MILLISECOND)
#define WATCH_MARGIN (500 * MILLISECOND)  /* a packet may be this much slower than the last */
#define RECOVERY_MAX (1500 * MILLISECOND) /* for the spin bit to turn again after an outage */
#define REPORT_WINDOW 0.7                 /* seconds in which a mark may pay for a packet */
#define REPORTED_SHARE 0.8 /* of a real loss, at the least, as some marks are lost too */
#define SAMPLED_SHARE 0.2
#define CHANCE_LOG 11.5 /* a chance of 1 in 100,000 */
#define CONFIRMED_LOG 5.0

enum {
    SPELL_PACKETS_MIN = 4,
    SPELL_PACKETS = 32, /* however short a time they took */
    SAMPLED_SPELLS = 4,
    WINDOW = 256, /* packets over which the share of misses is taken */
    DEVIATIONS = 5,
    SLIGHT = 20, /* one in this many */
};

/* Of packets whose reports are due, how many the sender reported lost. */
struct accounts {
    double due, reported;
};

/* Tracks in a row that the place did not see, while its capture was running. Counts are packets. */
struct gap {
    uint64_t begin, end;
    nanos start, finish; /* the times of its neighbours */
    uint64_t packets;
    uint64_t gone_on;  /* are known to have */
    uint64_t suspects; /* would be lost just before this place */
    uint64_t edges;
    double reported, leeway;  /* for marks that were lost themselves */
    struct accounts all, own; /* of those not known to have gone on, and of the suspects */
    bool is_spell;
};

struct survey {
    struct trail *trail;
    int place, previous;
    bool sees_more;      /* than the previous, by far, so that all it lacks may be its own fault */
    uint64_t begin, end; /* the tracks that passed while its capture was running */
    uint64_t gaps, lacking, scattered; /* all, their packets, and those of the short ones */
    uint64_t missed, spell_missed, spells;
    uint64_t clear, shadowed;      /* suspects in short gaps */
    uint64_t edges, edges_arrived; /* likewise */
    struct accounts own;
    double squares; /* of the lengths of those gaps */
    uint64_t unreported;
    double lost_later; /* packets that it saw */
    double worst_share;
};

static bool has_gone_on(const struct track *track, int place)
{
    return track->seen & places_after(place) || track->flags & TRACK_ARRIVED;
}

/* Whether no later point can check this one. */
static bool is_last(const struct survey *survey, const struct track *track)
{
    return !(survey->trail->present & places_after(survey->place) & ~track->absent);
}

/* Only by its times can a capture show that it ran before or after its packets of this trail. And
 * just inside its ends, a packet that it lacks may only have been early or late. */
static void find_range(struct survey *survey)
{
    struct trail *trail = survey->trail;
    const struct trail_place *place = &trail->place[survey->place];
    uint16_t bit = place_bit(survey->place);
    nanos margin = WATCH_MARGIN + MIN(place->coverage->resolution, 60 * SECOND);
    uint64_t first = 0;
    uint64_t last = trail_count(trail) - 1;
    while (first < last && !(trail_at(trail, first)->seen & bit))
        first++;
    while (first < last && !(trail_at(trail, last)->seen & bit))
        last--;
    survey->begin = first;
    survey->end = last + 1;
    const struct track *track = trail_at(trail, first);
    if (track->at[survey->place] && !place->saw_first) {
        nanos since = track->time - (track->at[survey->place] - place->coverage->since) + margin;
        survey->begin = 0;
        while (survey->begin < last && trail_at(trail, survey->begin)->time < since)
            survey->begin++;
    }
    track = trail_at(trail, last);
    if (track->at[survey->place]) {
        nanos until = track->time + (place->coverage->until - track->at[survey->place]) - margin;
        survey->end = trail_count(trail);
        while (survey->end > survey->begin + 1 && trail_at(trail, survey->end - 1)->time > until)
            survey->end--;
    }
}

/* The gap that starts at this track. */
static struct gap read_gap(const struct survey *survey, uint64_t begin)
{
    struct trail *trail = survey->trail;
    struct gap gap = {.begin = begin, .start = trail_at(trail, begin ? begin - 1 : 0)->time};
    for (gap.end = begin; gap.end < survey->end; gap.end++) {
        const struct track *track = trail_at(trail, gap.end);
        if (track->seen & place_bit(survey->place))
            break;
        gap.packets += track->count;
        gap.edges += track->flags & TRACK_EDGE;
        if (has_gone_on(track, survey->place)) {
            gap.gone_on++;
            if (track->count == 1)
                continue;
        }
        bool own = last_place(track->seen) == survey->previous;
        gap.reported += track->reported;
        gap.suspects += own ? track->count : 0;
        if (track->flags & TRACK_SETTLED) {
            gap.all.due += track->count;
            gap.all.reported += track->reported;
        }
        /* Only a point that no later one checks needs the marks. */
        if (track->flags & TRACK_SETTLED && is_last(survey, track) && (own || survey->sees_more)) {
            gap.own.due += track->count;
            gap.own.reported += track->reported;
        }
    }
    gap.finish = trail_at(trail, MIN(gap.end, trail_count(trail) - 1))->time;
    gap.leeway = fmin(sqrt(trail->variance), gap.all.due / 4);
    gap.is_spell = gap.packets >= SPELL_PACKETS ||
                   (gap.packets >= SPELL_PACKETS_MIN && gap.finish - gap.start >= SPELL_MIN);
    return gap;
}

/* Between two edges some packet arrived. And a sender reports all that it lost. */
static bool is_disproved(const struct gap *gap)
{
    return gap->gone_on || gap->edges >= 2 ||
           (gap->is_spell && gap->all.reported + gap->leeway < REPORTED_SHARE * gap->all.due);
}

/* Whether most of its packets went on, rather than only some. */
static bool has_mostly_gone_on(const struct gap *gap)
{
    return 2 * ((double)gap->gone_on + gap->all.due - gap->all.reported) > (double)gap->packets ||
           gap->edges >= SPELL_PACKETS_MIN;
}

/* Whether the path was dead further on as this packet passed. */
static bool is_dark(const struct survey *survey, uint64_t index)
{
    const struct track *track = trail_at(survey->trail, index);
    if (is_last(survey, track))
        return track->flags & TRACK_STALLED;
    return !has_gone_on(track, survey->place);
}

static bool stays_dark(const struct survey *survey, const struct gap *gap)
{
    struct trail *trail = survey->trail;
    if (!is_last(survey, trail_at(trail, gap->end)))
        return is_dark(survey, gap->end);
    for (uint64_t i = gap->end; i < trail_count(trail); i++) {
        const struct track *track = trail_at(trail, i);
        if (!(track->flags & TRACK_STALLED))
            return false;
        if (!gap->is_spell || track->time - gap->finish > RECOVERY_MAX)
            break;
    }
    return true;
}

/* While nothing gets through further on, nothing can show that the point missed packets. */
static bool is_shadowed(const struct survey *survey, const struct gap *gap)
{
    bool has_before = gap->begin > survey->begin;
    bool has_after = gap->end < survey->end;
    bool before = has_before && is_dark(survey, gap->begin - 1);
    bool after = has_after && stays_dark(survey, gap);
    /* Marks that were already coming before a lone point's gap say nothing of that gap. */
    bool lone = survey->trail->present == place_bit(survey->place);
    if (gap->is_spell && lone && has_before && gap->finish - gap->start >= SPELL_MIN)
        before |= trail_at(survey->trail, gap->begin - 1)->marks & MARK_L;
    if (gap->is_spell)
        return before || after;
    return (before || !has_before) && (after || !has_after);
}

static void note_short_gap(struct survey *survey, const struct gap *gap)
{
    survey->missed += MAX(gap->gone_on, gap->edges >= 2);
    *(is_shadowed(survey, gap) ? &survey->shadowed : &survey->clear) += gap->suspects;
    survey->scattered += gap->packets;
    survey->squares += gap->own.due * gap->own.due;
    survey->own.due += gap->own.due;
    survey->own.reported += gap->own.reported;
    for (uint64_t i = gap->begin; gap->edges && i < gap->end; i++) {
        const struct track *track = trail_at(survey->trail, i);
        if (track->flags & TRACK_EDGE && last_place(track->seen) == survey->previous) {
            survey->edges++;
            survey->edges_arrived += has_gone_on(track, survey->place);
        }
    }
}

static struct survey take_survey(struct trail *trail, int place)
{
    uint16_t earlier = trail->present & (uint16_t)(place_bit(place) - 1);
    struct survey survey = {.trail = trail, .place = place, .previous = last_place(earlier)};
    survey.sees_more = earlier && 2 * trail->place[survey.previous].seen < trail->place[place].seen;
    find_range(&survey);
    uint64_t passed = 0;
    uint64_t missed_before = 0;
    for (uint64_t i = survey.begin; i < survey.end;) {
        const struct track *track = trail_at(trail, i);
        if (track->seen & place_bit(place)) {
            passed += has_gone_on(track, place) || is_last(&survey, track);
            survey.lost_later += !has_gone_on(track, place) && !is_last(&survey, track);
            i++;
        } else {
            struct gap gap = read_gap(&survey, i);
            survey.gaps++;
            survey.lacking += gap.packets;
            if (!gap.is_spell) {
                note_short_gap(&survey, &gap);
            } else if (is_disproved(&gap)) {
                survey.spells++;
                survey.spell_missed += gap.packets;
            }
            i = gap.end;
        }
        if (passed == WINDOW || i == survey.end) {
            double missed = (double)(survey.missed - missed_before);
            survey.worst_share =
                fmax(survey.worst_share, missed / (missed + (double)MAX(passed, WINDOW / 8)));
            missed_before = survey.missed;
            passed = 0;
        }
    }
    /* Some marks were guessed, so a shortfall must be more than chance. */
    const struct trail_place *own = &trail->place[place];
    double variance =
        fmin(trail->variance, 2 * survey.squares * (double)own->marked / (double)own->seen);
    double shortfall = survey.own.due - survey.own.reported;
    if (shortfall > survey.own.due / 8 + DEVIATIONS * sqrt(variance) / 2 + 0.5)
        survey.unreported = (uint64_t)llround(shortfall);
    return survey;
}

static bool is_sampled(const struct survey *survey)
{
    const struct trail_place *place = &survey->trail->place[survey->place];
    double missed = (double)(survey->missed + survey->unreported);
    double seen = (double)place->seen;
    /* Had the path lost so many, as large a share of the others would carry an L mark. */
    double lacking =
        (double)(2 * survey->gaps >= place->seen ? survey->lacking : survey->scattered);
    double share = lacking / (lacking + seen);
    if (survey->trail->enabled & MARK_L && survey->gaps >= MIN(place->seen, SAMPLED_SPELLS) &&
        share > SAMPLED_SHARE && 2 * (double)place->marked < share * seen)
        return true;
    if (survey->spells >= SAMPLED_SPELLS && place->seen < survey->spells * WINDOW / 8)
        missed += (double)survey->spell_missed;
    return missed >= SPELL_PACKETS_MIN && missed > SAMPLED_SHARE * (missed + seen);
}

enum repute trail_repute(struct trail *trail, int place)
{
    if (!trail->place[place].seen)
        return REPUTE_GOOD;
    struct survey survey = take_survey(trail, place);
    if (is_sampled(&survey))
        return REPUTE_SAMPLES;
    return survey.missed || survey.unreported ? REPUTE_DROPS : REPUTE_GOOD;
}

/* The most packets that the point may have missed and the path have lost further on. */
static double most_hidden(const struct survey *survey)
{
    if (!survey->missed)
        return 0;
    double odds = survey->worst_share / (1 - survey->worst_share);
    double mean = (survey->lost_later + 1) * odds;
    return mean + DEVIATIONS * sqrt(mean * (1 + odds)) - CHANCE_LOG / log(survey->worst_share);
}

/* Whether the marks would have shown it, had the last point missed the packets that it lacks. They
 * cannot where they also report much loss beyond it. */
static bool is_confirmed(const struct survey *survey)
{
    struct trail *trail = survey->trail;
    double suspects = (double)(survey->clear + survey->shadowed);
    double surplus = fmax(trail->surplus, 0);
    if (!trail->has_reports || survey->unreported || survey->edges_arrived * SLIGHT > survey->edges)
        return false;
    if ((surplus + (double)survey->missed) * SLIGHT <= suspects)
        return true;
    nanos length = trail_at(trail, trail_count(trail) - 1)->time - trail_at(trail, 0)->time;
    double unnoticed = 1 - exp(-surplus * REPORT_WINDOW / nanos_to_seconds(MAX(length, SECOND)));
    double edge_unnoticed = 1 - (double)trail->edges_proven / (double)(trail->edges + 1);
    return !survey->missed &&
           -suspects * log(fmax(unnoticed, 1e-9)) - (double)survey->edges * log(edge_unnoticed) >
               CONFIRMED_LOG;
}

/* Which suspects of the short gaps are doubted. */
struct policy {
    bool wary;    /* those at the last point that the sender has not reported lost */
    bool at_last; /* all at the last point */
    bool shadowed;
    double share, due; /* of the others */
};

static struct policy choose_policy(const struct survey *survey, enum repute repute)
{
    struct trail *trail = survey->trail;
    struct trail_place *place = &trail->place[survey->place];
    bool first = survey->previous == TRAIL_SENDER;
    double suspects = (double)(survey->clear + survey->shadowed);
    double hidden = most_hidden(survey);
    place->missed = survey->missed + survey->unreported;
    place->sampled =
        is_sampled(survey) || (repute == REPUTE_SAMPLES && 4 * survey->gaps >= place->seen);
    place->drops = place->missed || place->sampled;
    bool wary = repute != REPUTE_GOOD || place->drops;
    struct policy policy = {.wary = wary,
                            .at_last = wary || (trail->enabled & MARK_L && !trail->has_reports),
                            .shadowed = wary || survey->shadowed > 4 * survey->clear};
    if (hidden > 0 || survey->unreported)
        policy.share = survey->unreported || suspects <= 2 * hidden ? 1 : hidden / suspects;
    if (survey->place == last_place(trail->present) && !first) {
        bool confirmed = is_confirmed(survey);
        place->unconfirmed = !wary && !confirmed && trail->surplus > suspects;
        policy.at_last = place->unconfirmed || (wary && !confirmed);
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
    if (survey->previous == TRAIL_SENDER)
        return survey->trail->enabled & MARK_L &&
               (is_last(survey, track) || gap->finish - gap->start >= SPELL_MIN) &&
               gap->reported + gap->leeway < REPORTED_SHARE * (double)gap->packets;
    if (!is_last(survey, track) || gap->finish - gap->start < SPELL_MIN)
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
    bool last = is_last(survey, track);
    bool needs_report = policy->wary || (!track->seen && !(track->flags & TRACK_SETTLED));
    if (last && (policy->at_last || (needs_report && !is_reported(survey->trail, track))))
        return true;
    /* This matters only if the points before it are doubted too. */
    if (last_place(track->seen) != survey->previous)
        return policy->wary || (!track->seen && !is_reported(survey->trail, track));
    if (last && survey->previous != TRAIL_SENDER)
        return false;
    policy->due += policy->share * track->count;
    bool doubted = policy->due > 0;
    policy->due -= doubted ? track->count : 0;
    return doubted;
}

static void judge_gap(struct survey *survey, const struct gap *gap, struct policy *policy)
{
    struct trail_place *place = &survey->trail->place[survey->place];
    bool disproved = is_disproved(gap);
    bool shadowed = is_shadowed(survey, gap);
    if (place->sampled ||
        (gap->is_spell && (disproved || shadowed || is_unprovable(survey, gap)))) {
        set_absent(survey, gap->begin, gap->end);
        enum blind_kind kind = has_mostly_gone_on(gap) ? BLIND_MISSED : BLIND_UNSURE;
        /* A burst of drops is no spell to tell of. */
        bool lasts = !place->drops || gap->finish - gap->start >= SPELL_MIN;
        if (!place->sampled && (disproved || gap->suspects) && lasts)
            blind_add(&place->blind, (struct blind_spell){kind, gap->start, gap->finish});
        return;
    }
    /* Drops do not come in such runs. */
    bool outage = gap->finish - gap->start >= SPELL_MIN && gap->packets >= SPELL_PACKETS;
    for (uint64_t i = gap->begin; i < gap->end; i++) {
        struct track *track = trail_at(survey->trail, i);
        bool own = last_place(track->seen) == survey->previous;
        if (outage && (own ? gap->suspects >= SPELL_PACKETS || !policy->wary
                           : (track->seen ? !policy->wary : is_reported(survey->trail, track))))
            continue;
        if (disproved || (shadowed && policy->shadowed) || is_doubted(survey, track, policy))
            track->doubted |= place_bit(survey->place);
    }
}

void trail_judge_place(struct trail *trail, int place, enum repute repute)
{
    struct survey survey = take_survey(trail, place);
    struct policy policy = choose_policy(&survey, repute);
    uint64_t count = trail_count(trail);
    struct blind_spells *blind = &trail->place[place].blind;
    set_absent(&survey, 0, survey.begin);
    if (survey.begin)
        blind_add(blind, (struct blind_spell){BLIND_EARLY, trail_at(trail, 0)->time,
                                              trail_at(trail, survey.begin)->time});
    for (uint64_t i = survey.begin; i < survey.end; i++) {
        if (trail_at(trail, i)->seen & place_bit(place))
            continue;
        struct gap gap = read_gap(&survey, i);
        judge_gap(&survey, &gap, &policy);
        i = gap.end;
    }
    set_absent(&survey, survey.end, count);
    if (survey.end < count)
        blind_add(blind, (struct blind_spell){BLIND_LATE, trail_at(trail, survey.end - 1)->time,
                                              trail_at(trail, count - 1)->time});
}
