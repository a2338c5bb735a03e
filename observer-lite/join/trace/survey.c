#include "observer-lite/join/trace/survey.h"

#include <math.h>

#define WATCH_MARGIN (500 * MILLISECOND)  /* a packet may be this much slower than the last */
#define RECOVERY_MAX (1500 * MILLISECOND) /* for the spin bit to turn again after an outage */
#define SAMPLED_SHARE 0.2

enum {
    SPELL_PACKETS_MIN = 4,
    SAMPLED_SPELLS = 4,
    WITNESS_PACKETS = 8, /* fewer cannot show that a capture is complete */
    WINDOW = 256,        /* packets over which the share of misses is taken */
};

static bool has_gone_on(const struct track *track, int place)
{
    return track->seen & places_after(place) || track->flags & TRACK_ARRIVED;
}

bool survey_is_last(const struct survey *survey, const struct track *track)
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
    nanos period = header_period(trail_at(trail, 0)->period_index);
    nanos margin = MIN(WATCH_MARGIN, period / 2) + MIN(place->coverage->resolution, 60 * SECOND);
    uint64_t first = 0;
    uint64_t last = trail_count(trail) - 1;
    while (first < last && !(trail_at(trail, first)->seen & bit))
        first++;
    while (first < last && !(trail_at(trail, last)->seen & bit))
        last--;
    survey->begin = survey->first_seen = first;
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

struct gap survey_read_gap(const struct survey *survey, uint64_t begin)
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
        if (track->flags & TRACK_SETTLED && survey_is_last(survey, track) &&
            (own || survey->sees_more)) {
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

bool gap_is_disproved(const struct gap *gap)
{
    return gap->gone_on || gap->edges >= 2 ||
           (gap->is_spell && gap->all.reported + gap->leeway < REPORTED_SHARE * gap->all.due);
}

bool gap_has_mostly_gone_on(const struct gap *gap)
{
    return 2 * ((double)gap->gone_on + gap->all.due - gap->all.reported) > (double)gap->packets ||
           gap->edges >= SPELL_PACKETS_MIN;
}

/* Whether the path was dead further on as this packet passed. */
static bool is_dark(const struct survey *survey, uint64_t index)
{
    const struct track *track = trail_at(survey->trail, index);
    if (survey_is_last(survey, track))
        return track->flags & TRACK_STALLED;
    return !has_gone_on(track, survey->place);
}

/* One packet that was lost further on, between a spell and another that was not, is chance. */
static bool is_chance(const struct survey *survey, const struct gap *gap, uint64_t beyond)
{
    if (!gap->is_spell || beyond < survey->begin || beyond >= survey->end)
        return false;
    const struct track *track = trail_at(survey->trail, beyond);
    return track->seen & place_bit(survey->place) && track->seen & places_after(survey->place);
}

static bool stays_dark(const struct survey *survey, const struct gap *gap)
{
    struct trail *trail = survey->trail;
    if (!survey_is_last(survey, trail_at(trail, gap->end)))
        return is_dark(survey, gap->end) && !is_chance(survey, gap, gap->end + 1);
    for (uint64_t i = gap->end; i < trail_count(trail); i++) {
        const struct track *track = trail_at(trail, i);
        if (!(track->flags & TRACK_UNANSWERED))
            return false;
        if (!gap->is_spell || track->time - gap->finish > RECOVERY_MAX)
            break;
    }
    return true;
}

/* For a spell that reaches into the margin at a capture's end. */
static bool ends_dark(const struct survey *survey, const struct gap *gap)
{
    for (uint64_t i = gap->end; gap->is_spell && i < trail_count(survey->trail); i++) {
        const struct track *track = trail_at(survey->trail, i);
        if (track->seen & place_bit(survey->place))
            return track->flags & TRACK_UNANSWERED;
    }
    return false;
}

bool survey_is_shadowed(const struct survey *survey, const struct gap *gap)
{
    bool has_before = gap->begin > survey->begin;
    bool has_after = gap->end < survey->end;
    bool before =
        has_before && is_dark(survey, gap->begin - 1) && !is_chance(survey, gap, gap->begin - 2);
    bool after = has_after ? stays_dark(survey, gap) : ends_dark(survey, gap);
    /* Marks that were already coming before a lone point's gap say nothing of that gap. */
    bool lone = survey->trail->present == place_bit(survey->place);
    if (gap->is_spell && lone && has_before && gap->finish - gap->start >= SPELL_MIN)
        before |= trail_at(survey->trail, gap->begin - 1)->marks & MARK_L;
    /* A point that joins a dead path has not seen on which side it died. */
    if (gap->is_spell && !has_before)
        before = trail_at(survey->trail, gap->begin)->flags & TRACK_UNANSWERED;
    /* Without times, a short gap may have lasted long. */
    bool untimed = survey->trail->place[survey->place].coverage->resolution == NEVER;
    if (gap->is_spell || (untimed && gap->packets >= SPELL_PACKETS_MIN))
        return before || after;
    return (before || !has_before) && (after || !has_after);
}

static void note_short_gap(struct survey *survey, const struct gap *gap)
{
    survey->missed += MAX(gap->gone_on, gap->edges >= 2);
    *(survey_is_shadowed(survey, gap) ? &survey->shadowed : &survey->clear) += gap->suspects;
    if (!survey_is_last(survey, trail_at(survey->trail, gap->begin)))
        survey->checked += gap->suspects;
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

struct survey survey_take(struct trail *trail, int place)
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
            passed += has_gone_on(track, place) || survey_is_last(&survey, track);
            survey.lost_later += !has_gone_on(track, place) && !survey_is_last(&survey, track);
            i++;
        } else {
            struct gap gap = survey_read_gap(&survey, i);
            survey.gaps++;
            survey.lacking += gap.packets;
            nanos lead = trail->place[place].lead;
            if (gap.is_spell && gap.finish - gap.start >= SPELL_MIN)
                blind_add(&survey.long_gaps,
                          (struct blind_spell){BLIND_UNSURE, gap.start + lead, gap.finish + lead});
            if (!gap.is_spell) {
                note_short_gap(&survey, &gap);
            } else if (gap_is_disproved(&gap)) {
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
    if (shortfall > survey.own.due / 8 + SURVEY_DEVIATIONS * sqrt(variance) / 2 + 0.5)
        survey.unreported = (uint64_t)llround(shortfall);
    return survey;
}

bool survey_is_sampled(const struct survey *survey)
{
    const struct trail_place *place = &survey->trail->place[survey->place];
    double missed = (double)(survey->missed + survey->unreported);
    double seen = (double)place->seen;
    if (place->seen < WITNESS_PACKETS && survey->lacking > place->seen)
        return true;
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

struct reference trail_reference(struct trail *trail, int place)
{
    if (!trail->place[place].seen)
        return (struct reference){.repute = REPUTE_GOOD};
    struct survey survey = survey_take(trail, place);
    enum repute repute = survey.missed || survey.unreported ? REPUTE_DROPS : REPUTE_GOOD;
    return (struct reference){.repute = survey_is_sampled(&survey) ? REPUTE_SAMPLES : repute,
                              .worst_share = survey.worst_share,
                              .gaps = survey.long_gaps,
                              .trail = trail,
                              .lead = trail->place[place].lead};
}
