#include "observer-lite/join/trace/survey.h"

#include <math.h>

#define WATCH_MARGIN (500 * MILLISECOND)  /* a packet may be this much slower than the last */
#define RECOVERY_MAX (1500 * MILLISECOND) /* for the spin bit to turn again after an outage */
#define SAMPLED_SHARE 0.2

enum {
    EPISODE_PACKETS_MIN = 4,
    SAMPLED_EPISODES = 4,
    WITNESS_PACKETS = 8, /* fewer cannot show that a capture is complete */
    WINDOW = 256,        /* packets over which the share of misses is taken */
};

static bool has_gone_on(const struct packet_record *packet, int position)
{
    return packet->seen & positions_after(position) || packet->flags & PACKET_ARRIVED;
}

bool survey_is_last(const struct survey *survey, const struct packet_record *packet)
{
    return !(survey->table->present & positions_after(survey->position) & ~packet->absent);
}

/* Only by its times can a capture show that it ran before or after its packets of this table. And
 * just inside its ends, a packet that it lacks may only have been early or late. */
static void find_range(struct survey *survey)
{
    struct packet_table *table = survey->table;
    const struct table_point *position = &table->position[survey->position];
    uint16_t bit = position_bit(survey->position);
    nanos period = header_period(packet_table_at(table, 0)->period_index);
    nanos margin = MIN(WATCH_MARGIN, period / 2) + MIN(position->coverage->resolution, 60 * SECOND);
    uint64_t first = 0;
    uint64_t last = packet_table_count(table) - 1;
    while (first < last && !(packet_table_at(table, first)->seen & bit))
        first++;
    while (first < last && !(packet_table_at(table, last)->seen & bit))
        last--;
    survey->begin = survey->first_seen = first;
    survey->end = last + 1;
    const struct packet_record *packet = packet_table_at(table, first);
    if (packet->at[survey->position] && !position->saw_first) {
        nanos since =
            packet->time - (packet->at[survey->position] - position->coverage->since) + margin;
        survey->begin = 0;
        while (survey->begin < last && packet_table_at(table, survey->begin)->time < since)
            survey->begin++;
    }
    packet = packet_table_at(table, last);
    if (packet->at[survey->position]) {
        nanos until =
            packet->time + (position->coverage->until - packet->at[survey->position]) - margin;
        survey->end = packet_table_count(table);
        while (survey->end > survey->begin + 1 &&
               packet_table_at(table, survey->end - 1)->time > until)
            survey->end--;
    }
}

struct gap survey_read_gap(const struct survey *survey, uint64_t begin)
{
    struct packet_table *table = survey->table;
    struct gap gap = {.begin = begin, .start = packet_table_at(table, begin ? begin - 1 : 0)->time};
    for (gap.end = begin; gap.end < survey->end; gap.end++) {
        const struct packet_record *packet = packet_table_at(table, gap.end);
        if (packet->seen & position_bit(survey->position))
            break;
        gap.packets += packet->count;
        gap.edges += packet->flags & PACKET_EDGE;
        if (has_gone_on(packet, survey->position)) {
            gap.gone_on++;
            if (packet->count == 1)
                continue;
        }
        bool own = last_position(packet->seen) == survey->previous;
        gap.reported += packet->reported;
        gap.suspects += own ? packet->count : 0;
        if (packet->flags & PACKET_SETTLED) {
            gap.all.due += packet->count;
            gap.all.reported += packet->reported;
        }
        /* Only a point that no later one checks needs the marks. */
        if (packet->flags & PACKET_SETTLED && survey_is_last(survey, packet) &&
            (own || survey->sees_more)) {
            gap.own.due += packet->count;
            gap.own.reported += packet->reported;
        }
    }
    gap.finish = packet_table_at(table, MIN(gap.end, packet_table_count(table) - 1))->time;
    gap.leeway = fmin(sqrt(table->variance), gap.all.due / 4);
    gap.is_episode = gap.packets >= EPISODE_PACKETS ||
                     (gap.packets >= EPISODE_PACKETS_MIN && gap.finish - gap.start >= EPISODE_MIN);
    return gap;
}

bool gap_is_disproved(const struct gap *gap)
{
    return gap->gone_on || gap->edges >= 2 ||
           (gap->is_episode && gap->all.reported + gap->leeway < REPORTED_SHARE * gap->all.due);
}

bool gap_has_mostly_gone_on(const struct gap *gap)
{
    return 2 * ((double)gap->gone_on + gap->all.due - gap->all.reported) > (double)gap->packets ||
           gap->edges >= EPISODE_PACKETS_MIN;
}

/* Whether the path was dead further on as this packet passed. */
static bool is_dark(const struct survey *survey, uint64_t index)
{
    const struct packet_record *packet = packet_table_at(survey->table, index);
    if (survey_is_last(survey, packet))
        return packet->flags & PACKET_STALLED;
    return !has_gone_on(packet, survey->position);
}

/* One packet that was lost further on, between a episode and another that was not, is chance. */
static bool is_chance(const struct survey *survey, const struct gap *gap, uint64_t beyond)
{
    if (!gap->is_episode || beyond < survey->begin || beyond >= survey->end)
        return false;
    const struct packet_record *packet = packet_table_at(survey->table, beyond);
    return packet->seen & position_bit(survey->position) &&
           packet->seen & positions_after(survey->position);
}

static bool stays_dark(const struct survey *survey, const struct gap *gap)
{
    struct packet_table *table = survey->table;
    if (!survey_is_last(survey, packet_table_at(table, gap->end)))
        return is_dark(survey, gap->end) && !is_chance(survey, gap, gap->end + 1);
    for (uint64_t i = gap->end; i < packet_table_count(table); i++) {
        const struct packet_record *packet = packet_table_at(table, i);
        if (!(packet->flags & PACKET_UNANSWERED))
            return false;
        if (!gap->is_episode || packet->time - gap->finish > RECOVERY_MAX)
            break;
    }
    return true;
}

/* For a episode that reaches into the margin at a capture's end. */
static bool ends_dark(const struct survey *survey, const struct gap *gap)
{
    for (uint64_t i = gap->end; gap->is_episode && i < packet_table_count(survey->table); i++) {
        const struct packet_record *packet = packet_table_at(survey->table, i);
        if (packet->seen & position_bit(survey->position))
            return packet->flags & PACKET_UNANSWERED;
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
    bool lone = survey->table->present == position_bit(survey->position);
    if (gap->is_episode && lone && has_before && gap->finish - gap->start >= EPISODE_MIN)
        before |= packet_table_at(survey->table, gap->begin - 1)->marks & MARK_L;
    /* A point that joins a dead path has not seen on which side it died. */
    if (gap->is_episode && !has_before)
        before = packet_table_at(survey->table, gap->begin)->flags & PACKET_UNANSWERED;
    /* Without times, a short gap may have lasted long. */
    bool untimed = survey->table->position[survey->position].coverage->resolution == NEVER;
    if (gap->is_episode || (untimed && gap->packets >= EPISODE_PACKETS_MIN))
        return before || after;
    return (before || !has_before) && (after || !has_after);
}

static void note_short_gap(struct survey *survey, const struct gap *gap)
{
    survey->missed += MAX(gap->gone_on, gap->edges >= 2);
    *(survey_is_shadowed(survey, gap) ? &survey->shadowed : &survey->clear) += gap->suspects;
    if (!survey_is_last(survey, packet_table_at(survey->table, gap->begin)))
        survey->checked += gap->suspects;
    survey->scattered += gap->packets;
    survey->squares += gap->own.due * gap->own.due;
    survey->own.due += gap->own.due;
    survey->own.reported += gap->own.reported;
    for (uint64_t i = gap->begin; gap->edges && i < gap->end; i++) {
        const struct packet_record *packet = packet_table_at(survey->table, i);
        if (packet->flags & PACKET_EDGE && last_position(packet->seen) == survey->previous) {
            survey->edges++;
            survey->edges_arrived += has_gone_on(packet, survey->position);
        }
    }
}

struct survey survey_take(struct packet_table *table, int position)
{
    uint16_t earlier = table->present & (uint16_t)(position_bit(position) - 1);
    struct survey survey = {
        .table = table, .position = position, .previous = last_position(earlier)};
    survey.sees_more =
        earlier && 2 * table->position[survey.previous].seen < table->position[position].seen;
    find_range(&survey);
    uint64_t passed = 0;
    uint64_t missed_before = 0;
    for (uint64_t i = survey.begin; i < survey.end;) {
        const struct packet_record *packet = packet_table_at(table, i);
        if (packet->seen & position_bit(position)) {
            passed += has_gone_on(packet, position) || survey_is_last(&survey, packet);
            survey.lost_later += !has_gone_on(packet, position) && !survey_is_last(&survey, packet);
            i++;
        } else {
            struct gap gap = survey_read_gap(&survey, i);
            survey.gaps++;
            survey.lacking += gap.packets;
            nanos lead = table->position[position].lead;
            if (gap.is_episode && gap.finish - gap.start >= EPISODE_MIN)
                blind_add(&survey.long_gaps,
                          (struct blind_spell){BLIND_UNSURE, gap.start + lead, gap.finish + lead});
            if (!gap.is_episode) {
                note_short_gap(&survey, &gap);
            } else if (gap_is_disproved(&gap)) {
                survey.episodes++;
                survey.episode_missed += gap.packets;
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
    const struct table_point *own = &table->position[position];
    double variance =
        fmin(table->variance, 2 * survey.squares * (double)own->marked / (double)own->seen);
    double shortfall = survey.own.due - survey.own.reported;
    if (shortfall > survey.own.due / 8 + SURVEY_DEVIATIONS * sqrt(variance) / 2 + 0.5)
        survey.unreported = (uint64_t)llround(shortfall);
    return survey;
}

bool survey_is_sampled(const struct survey *survey)
{
    const struct table_point *position = &survey->table->position[survey->position];
    double missed = (double)(survey->missed + survey->unreported);
    double seen = (double)position->seen;
    if (position->seen < WITNESS_PACKETS && survey->lacking > position->seen)
        return true;
    /* Had the path lost so many, as large a share of the others would carry an L mark. */
    double lacking =
        (double)(2 * survey->gaps >= position->seen ? survey->lacking : survey->scattered);
    double share = lacking / (lacking + seen);
    if (survey->table->enabled & MARK_L && survey->gaps >= MIN(position->seen, SAMPLED_EPISODES) &&
        share > SAMPLED_SHARE && 2 * (double)position->marked < share * seen)
        return true;
    if (survey->episodes >= SAMPLED_EPISODES && position->seen < survey->episodes * WINDOW / 8)
        missed += (double)survey->episode_missed;
    return missed >= EPISODE_PACKETS_MIN && missed > SAMPLED_SHARE * (missed + seen);
}

struct reference trail_reference(struct packet_table *table, int position)
{
    if (!table->position[position].seen)
        return (struct reference){.repute = REPUTE_GOOD};
    struct survey survey = survey_take(table, position);
    enum repute repute = survey.missed || survey.unreported ? REPUTE_DROPS : REPUTE_GOOD;
    return (struct reference){.repute = survey_is_sampled(&survey) ? REPUTE_SAMPLES : repute,
                              .worst_share = survey.worst_share,
                              .gaps = survey.long_gaps,
                              .table = table,
                              .lead = table->position[position].lead};
}
