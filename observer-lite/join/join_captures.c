/* What the captures add to a flow besides their blocks: its times, and the loss beyond them. */
#include <math.h>
#include <stdlib.h>
#include <string.h>

#include "observer-lite/join/join_work.h"
#include "observer-lite/signals/figure_of.h"

#define UNANSWERED_MAX (2 * SECOND)  /* of a path that can be called clean */
#define ONE_WAY_MAX (3 * SECOND)     /* every packet is answered and reported sooner */
#define LEAD_MIN (500 * MILLISECOND) /* a smaller lead may be the path's delay */

static void take_point(struct flow_work *work, const struct packet_table *table,
                       enum direction direction, int position)
{
    const struct table_point *tap = &table->position[position];
    unsigned point = join_point_at(work, direction, position);
    struct point_work *state = &work->points[point];
    work->flow.points[point].saw[direction] = true;
    state->lead = !state->captured && llabs(tap->lead) >= LEAD_MIN ? tap->lead : state->lead;
    bool exact = tap->exact || (state->captured && !state->resolution);
    state->resolution = exact ? 0 : tap->coverage->resolution;
    state->since = tap->coverage->since;
    state->captured = true;
    /* A capture without times cannot show that packets stopped coming. */
    work->has_gaps |= tap->coverage->resolution == NEVER;
}

void join_captures_begin(struct flow_work *work, struct packet_store *store)
{
    struct join_flow *flow = &work->flow;
    nanos firsts[2] = {0};
    nanos lasts[2] = {0};
    for (enum direction way = DIRECTION_C2S; way <= DIRECTION_S2C; way++) {
        struct packet_table *table = &store->tables[way];
        FOR_EACH_POSITION (position, table->present)
            take_point(work, table, way, position);
        if (!packet_table_count(table))
            continue;
        firsts[way] = packet_table_at(table, 0)->time;
        lasts[way] = packet_table_at(table, packet_table_count(table) - 1)->time;
        work->has_l_marks |= table->enabled & MARK_L;
        work->has_gaps |= table->longest_unanswered >= UNANSWERED_MAX;
        if (table->unanswered >= UNANSWERED_MAX)
            work->silent_from = lasts[way] - table->unanswered;
        nanos start = firsts[way] - firsts[way] % SECOND;
        flow->start = flow->end ? MIN(flow->start, start) : start;
        flow->end = MAX(flow->end, lasts[way] - lasts[way] % SECOND + SECOND);
    }
    for (size_t way = 0; way < DIRECTION_BOTH && lasts[0] && lasts[1]; way++) {
        if (lasts[!way] - lasts[way] > ONE_WAY_MAX)
            work->unseen_after[way] = lasts[way];
        work->has_gaps |= work->unseen_after[way] || firsts[way] - firsts[!way] > ONE_WAY_MAX;
    }
}

static void note_range(struct flow_work *work, struct packet_table *table, enum direction direction,
                       int position)
{
    const struct table_point *tap = &table->position[position];
    struct blind_episodes *blind =
        &work->flow.points[join_point_at(work, direction, position)].blind[direction];
    uint64_t count = packet_table_count(table);
    if (tap->begin)
        blind_add(blind, (struct blind_episode){BLIND_EARLY, packet_table_at(table, 0)->time,
                                                packet_table_at(table, tap->begin)->time});
    if (tap->end < count)
        blind_add(blind,
                  (struct blind_episode){BLIND_LATE, packet_table_at(table, tap->end - 1)->time,
                                         packet_table_at(table, count - 1)->time});
}

void join_captures_tabulate(struct flow_work *work, struct packet_store *store,
                            struct block_table tables[2])
{
    for (enum direction way = DIRECTION_C2S; way <= DIRECTION_S2C; way++) {
        struct packet_table *table = &store->tables[way];
        uint16_t both_ways = 0;
        FOR_EACH_POSITION (position, table->present) {
            const bool *saw = work->flow.points[join_point_at(work, way, position)].saw;
            both_ways |= saw[DIRECTION_C2S] && saw[DIRECTION_S2C] ? position_bit(position) : 0;
            note_range(work, table, way, position);
        }
        packet_table_cut_blocks(table, both_ways, &tables[way]);
        if (!tables[way].has_l)
            continue;
        /* The path is not clean if the sender reported loss, if it had no time to, or if its marks
         * went unseen in a run of packets. */
        nanos last = packet_table_at(table, packet_table_count(table) - 1)->time;
        work->has_reports |= table->reports >= 1;
        work->has_gaps |= table->reports >= 1 || !table->reported_until ||
                          last - table->reported_until > 2 * ONE_WAY_MAX ||
                          table->longest_unseen >= SILENCE_PACKETS_MIN;
    }
}

/* The marks are a count too, but some were on packets that no point saw. */
static void finish_estimate(struct flow_work *work, const struct packet_table *table, size_t index)
{
    struct join_leg *leg = &work->flow.legs[index];
    struct fate fate = work->legs[index].outside;
    bool by_marks = join_is_end(leg->to);
    /* Wrong guesses leave marks over at one time and debts at another. */
    if (by_marks && leg->kind == LEG_OUTER)
        fate.lost -= fmin(work->unreported[leg->direction], table->variance);
    fate.lost = CLAMP(fate.lost, 0, fate.sent);
    if (fate.sent < TALLY_PACKETS_MIN || (by_marks && !table->reported_until)) {
        memset(&leg->timeline, 0, sizeof leg->timeline);
        return;
    }
    double variance = by_marks && fate.lost > 0 ? 1 + 2 * table->variance : 0;
    struct ratio ratio = {fate.lost / fate.sent, llround(fate.sent), 1,
                          variance / (fate.sent * fate.sent)};
    enum span span = by_marks ? SPAN_DOWNSTREAM : SPAN_UPSTREAM;
    struct figure_key key = {METRIC_LOSS, span, leg->direction, by_marks ? METHOD_L : METHOD_SEQ};
    leg->result.figures[leg->result.figure_count++] = figure_of_ratio(key, &ratio);
    work->has_gaps |= fate.lost >= 1;
}

static double lost_from(const struct flow_work *work, enum direction direction, unsigned from)
{
    double lost = 0;
    for (size_t i = 0; i < work->flow.leg_count; i++) {
        const struct join_leg *leg = &work->flow.legs[i];
        if (leg->direction == direction && leg->from == from)
            lost += work->legs[i].outside.lost +
                    (double)work->legs[i].segment.tallies[REPORT_SUMMARY].lost;
    }
    return lost;
}

/* "None lost" would mislead if merged segments took more from this one than was lost after it. */
static bool would_mislead(const struct flow_work *work, size_t index)
{
    const struct join_leg *leg = &work->flow.legs[index];
    double unplaced = work->legs[index].unplaced;
    if (work->has_l_marks)
        unplaced = fmin(unplaced, lost_from(work, leg->direction, leg->from));
    return !leg->result.lost && unplaced >= 1 + lost_from(work, leg->direction, leg->to);
}

/* Blocks that are cut by a capture's start or end count only where the others would say "none". */
static void finish_count(struct flow_work *work, const struct packet_table *table, size_t index)
{
    struct join_leg *leg = &work->flow.legs[index];
    struct leg_work *state = &work->legs[index];
    segment_get(&state->segment, REPORT_SUMMARY, &leg->result);
    if (!leg->result.lost && state->outside.sent > 0 &&
        (state->outside.lost > 0 || !leg->result.sent)) {
        struct block up = {.direction = leg->direction,
                           .period = MAX(state->segment.period, leg->result.sent ? 0 : SECOND),
                           .packets = (uint64_t)llround(state->outside.sent)};
        struct block down = {.packets = up.packets - (uint64_t)llround(state->outside.lost)};
        segment_add(&state->segment, &up, &down);
        segment_get(&state->segment, REPORT_SUMMARY, &leg->result);
        state->outside = (struct fate){0};
    }
    struct point_work *to = &work->points[leg->to];
    bool misleads = would_mislead(work, index);
    to->hides_loss[leg->direction] |= misleads;
    if (misleads || to->samples[leg->direction])
        join_leg_drop_figures(leg, true, false);
    leg->unchecked =
        leg->to == join_point_at(work, leg->direction, last_position(table->present)) &&
        !(table->enabled & MARK_L);
}

void join_captures_finish(struct flow_work *work, const struct packet_store *store)
{
    for (size_t i = 0; i < work->flow.leg_count; i++) {
        const struct join_leg *leg = &work->flow.legs[i];
        if (!work->legs[i].captured || leg->direction == DIRECTION_BOTH)
            continue;
        const struct packet_table *table = &store->tables[leg->direction];
        FOR_EACH_POSITION (position, table->present)
            work->packets[leg->direction] =
                fmax(work->packets[leg->direction], (double)table->position[position].seen);
        if (!table->present)
            continue;
        if (join_leg_is_inside(leg))
            finish_count(work, table, i);
        else
            finish_estimate(work, table, i);
    }
}
