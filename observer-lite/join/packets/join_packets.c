/* Legs between captures. Their blocks are cut from the tables by colour, so that no two clocks have
 * to agree. */
#include <math.h>
#include <stdlib.h>
#include <string.h>

#include "observer-lite/join/packets/join_walk.h"
#include "observer-lite/signals/figure_of.h"

#define SILENCE_MIN (2 * SECOND)
#define ONE_WAY_MAX (3 * SECOND) /* every packet is answered sooner */
#define LEAD_MIN (500 * MILLISECOND)
#define STRAY_MARKS 4
#define STRAY_SHARE 0.3
#define SPARSE_SHARE 0.1 /* of packets missed, from which a point's own round trips are wrong */

static void survey_position(struct flow_work *work, const struct packet_table *table,
                            enum direction direction, int index)
{
    const struct table_point *position = &table->position[index];
    unsigned stop = join_stop_of(table, direction, index);
    struct stop_work *state = &work->stops[stop];
    work->flow.stops[stop].saw[direction] = true;
    work->flow.stops[stop].blind[direction] = position->blind;
    state->lead =
        !state->captured && llabs(position->lead) >= LEAD_MIN ? position->lead : state->lead;
    bool exact = position->exact || (state->captured && !state->resolution);
    state->resolution = exact ? 0 : position->coverage->resolution;
    state->since = position->coverage->since;
    state->captured = true;
    state->drops[direction] = position->drops;
    /* With the points in the wrong order, what it seems to miss is loss, and is reported. */
    state->may_be_later |=
        position->missed && !position->sampled &&
        (!(table->enabled & MARK_L) || 2 * table->surplus >= (double)position->missed);
    state->sampled |=
        position->sampled || (double)position->missed > SPARSE_SHARE * (double)position->seen;
}

static nanos period_of(const struct packet_record *packet)
{
    return packet->enabled & MARK_COLOUR ? header_period(packet->period_index) : SECOND;
}

void join_packets_survey(struct flow_work *work, struct packet_store *store)
{
    struct join_flow *flow = &work->flow;
    nanos spans[2][2] = {{0}};
    for (enum direction direction = DIRECTION_C2S; direction <= DIRECTION_S2C; direction++) {
        struct packet_table *table = &store->tables[direction];
        for (int position = 0; position < (int)table->positions; position++) {
            if (table->position[position].seen)
                survey_position(work, table, direction, position);
        }
        if (!packet_table_count(table))
            continue;
        nanos first = packet_table_at(table, 0)->time;
        nanos last = packet_table_at(table, packet_table_count(table) - 1)->time;
        work->has_l_marks |= table->enabled & MARK_L;
        spans[direction][0] = first;
        spans[direction][1] = last;
        /* Loss that the sender reports is never clean, even if it cannot be placed or dated. */
        work->has_gaps |=
            table->enabled & MARK_L && (!table->has_reports || table->reports >= STRAY_MARKS);
        work->has_gaps |= table->longest_silence >= SILENCE_MIN;
        first -= first % SECOND;
        flow->start = flow->end ? MIN(flow->start, first) : first;
        flow->end = MAX(flow->end, last - last % SECOND + SECOND);
        if (table->silence >= SILENCE_MIN)
            work->silent_from = last - table->silence;
    }
    for (size_t way = 0; way < DIRECTION_BOTH && spans[0][1] && spans[1][1]; way++) {
        if (spans[!way][1] - spans[way][1] > ONE_WAY_MAX)
            work->unseen_after[way] = spans[way][1];
        work->has_gaps |= work->unseen_after[way] || spans[way][0] - spans[!way][0] > ONE_WAY_MAX;
    }
}

/* A block is whole under the same rule as at an observer: from half a period before it until half a
 * period after, unless the capture holds the flow's first packet. */
static uint16_t whole_positions(const struct walk *walk, const nanos *leads)
{
    uint16_t whole = 0;
    for (int index = 0; index < (int)walk->table->positions; index++) {
        const struct table_point *position = &walk->table->position[index];
        nanos start = walk->start + (llabs(leads[index]) > walk->period / 2 ? leads[index] : 0);
        if (position->seen &&
            (position->coverage->resolution == NEVER ||
             ((position->saw_first || start - walk->period / 2 >= position->coverage->earliest) &&
              start + walk->period + walk->period / 2 <= position->coverage->latest)))
            whole |= position_bit(index);
    }
    return whole;
}

/* The start of the nearest block of the packet's colour. */
static nanos block_of(const struct packet_record *packet, nanos previous, bool colour_changed)
{
    nanos period = period_of(packet);
    int64_t number = packet->time / period;
    if (packet->enabled & MARK_COLOUR && (number & 1) != !!(packet->marks & MARK_COLOUR))
        number += packet->time % period < period / 2 ? -1 : 1;
    /* On a clock that is a period off, the nearest is a toss-up. */
    return colour_changed && number * period <= previous ? previous + period : number * period;
}

static void time_pair(struct timed_pair *pair, const struct packet_record *packet, int from, int to)
{
    const nanos times[] = {packet->at[from], packet->at[to]};
    bool both = times[0] && times[1];
    for (size_t i = 0; i < COUNT_OF(times); i++) {
        struct block *block = &pair->blocks[i];
        if (times[i] && (!block->first || times[i] < block->first)) {
            block->first = times[i];
            block->first_number = packet->number;
        }
        if (packet->marks & MARK_DOUBLE && !pair->blocks[1].double_marked)
            block->double_marked = times[0] ? times[i] : 0;
        pair->bases[i] = pair->count ? pair->bases[i] : times[i];
        pair->sums[i] += both ? (double)(times[i] - pair->bases[i]) : 0;
    }
    if (both)
        pair->least = pair->count++ ? MIN(pair->least, times[1] - times[0]) : times[1] - times[0];
    for (size_t i = 0; both && i < COUNT_OF(times); i++)
        pair->blocks[i].mean = pair->bases[i] + (nanos)(pair->sums[i] / (double)pair->count + 0.5);
}

static void time_track(struct timed_pair *pairs, uint16_t positions,
                       const struct packet_record *packet)
{
    for (int from = first_position(positions), to; positions & positions_after(from); from = to) {
        to = first_position(positions & positions_after(from));
        time_pair(&pairs[from], packet, from, to);
    }
}

struct walker {
    struct walk walk;
    uint16_t both_ways;         /* the positions that saw both directions */
    nanos leads[POSITIONS_MAX]; /* as of the latest packet */
};

static bool starts_block(const struct packet_record *packet, const struct packet_record *first)
{
    nanos period = period_of(first);
    if (!packet->enabled)
        return false;
    if (period_of(packet) != period || (packet->marks ^ first->marks) & MARK_COLOUR)
        return true;
    return packet->enabled & MARK_COLOUR ? packet->time - first->time > period + period / 10 * 4
                                         : packet->time / period != first->time / period;
}

static void take_block(struct walker *walker, bool fitting)
{
    struct walk *walk = &walker->walk;
    struct packet_table *table = walk->table;
    if (walk->next == packet_table_count(table)) {
        walk->period = 0;
        return;
    }
    struct packet_record first = *packet_table_at(table, walk->next);
    walk->start = block_of(&first, walk->start, walk->period == period_of(&first));
    walk->period = period_of(&first);
    walk->whole = whole_positions(walk, walker->leads);
    memset(walk->one_way, 0, table->positions * sizeof walk->one_way[0]);
    memset(walk->both_ways, 0, table->positions * sizeof walk->both_ways[0]);
    for (; walk->next < packet_table_count(table); walk->next++) {
        nanos next =
            packet_table_at(table, MIN(walk->next + 1, packet_table_count(table) - 1))->time;
        const struct packet_record *packet = packet_table_at(table, walk->next);
        if (starts_block(packet, &first))
            break;
        for (size_t position = 0; position < table->positions; position++)
            walker->leads[position] = packet->at[position] ? packet->at[position] - packet->time
                                                           : walker->leads[position];
        time_track(walk->both_ways, walker->both_ways, packet);
        if (fitting)
            continue;
        time_track(walk->one_way, table->present, packet);
        walk_count(walk, packet, MAX(next, packet->time));
    }
    if (!fitting)
        walk_end_block(walk);
}

static void add_two_way(struct flow_work *work, const struct walker walkers[2], size_t index,
                        bool fitting)
{
    const struct join_leg *leg = &work->flow.legs[index];
    const struct walk *there = &walkers[DIRECTION_C2S].walk;
    struct two_way_sample sample = {.start = MAX(there->start, 0),
                                    .end = MAX(there->start, 0) + there->period};
    for (enum direction way = DIRECTION_C2S; way <= DIRECTION_S2C; way++) {
        const struct walk *walk = &walkers[way].walk;
        int near = join_position_of(walk->table, way, leg->from);
        int far = join_position_of(walk->table, way, leg->to);
        const struct timed_pair *pair = &walk->both_ways[MIN(near, far)];
        if (!pair->count)
            return;
        bool whole = walk->whole & position_bit(near) && walk->whole & position_bit(far);
        sample.least[way] = pair->least;
        sample.mean[way] = pair->blocks[1].mean - pair->blocks[0].mean;
        sample.doubled[way] = pair->blocks[1].double_marked - pair->blocks[0].double_marked;
        sample.has_doubled[way] = whole && pair->blocks[1].double_marked;
    }
    join_legs_add_times(work, index, &sample, fitting);
}

static void start_walker(struct walker *walker, struct flow_work *work, struct packet_table *table,
                         enum direction direction)
{
    *walker = (struct walker){.walk = {.work = work, .table = table, .direction = direction}};
    for (int position = 0; position < (int)table->positions; position++) {
        const bool *saw = work->flow.stops[join_stop_of(table, direction, position)].saw;
        if (table->position[position].seen && saw[DIRECTION_C2S] && saw[DIRECTION_S2C])
            walker->both_ways |= position_bit(position);
        walker->leads[position] = table->position[position].lead;
    }
}

void join_packets_count(struct flow_work *work, struct packet_store *store, bool fitting)
{
    struct walker walkers[2];
    for (enum direction way = DIRECTION_C2S; way <= DIRECTION_S2C; way++) {
        start_walker(&walkers[way], work, &store->tables[way], way);
        take_block(&walkers[way], fitting);
    }
    const struct walk *there = &walkers[DIRECTION_C2S].walk;
    const struct walk *back = &walkers[DIRECTION_S2C].walk;
    bool in_step = true;
    while (there->period || back->period) {
        /* The two senders' clocks may be a period apart, and so give the other colour. */
        bool together = there->period && back->period &&
                        llabs(there->start - back->start) <= (in_step ? 0 : there->period);
        in_step = there->start == back->start;
        for (size_t i = 0; together && i < work->flow.leg_count; i++) {
            const struct join_leg *leg = &work->flow.legs[i];
            if (leg->kind == LEG_SEGMENT && leg->direction == DIRECTION_BOTH &&
                work->legs[i].captured)
                add_two_way(work, walkers, i, fitting);
        }
        bool there_first = there->period && (!back->period || there->start < back->start);
        if (together || there_first)
            take_block(&walkers[DIRECTION_C2S], fitting);
        if (together || !there_first)
            take_block(&walkers[DIRECTION_S2C], fitting);
    }
    for (enum direction way = DIRECTION_C2S; !fitting && way <= DIRECTION_S2C; way++)
        walk_end(&walkers[way].walk);
}

static bool is_flawed(const struct packet_table *table)
{
    for (const struct table_point *at = table->position; at < table->position + table->positions;
         at++) {
        bool missed = at->drops;
        for (size_t i = 0; i < at->blind.count; i++)
            missed |= at->blind.list[i].kind >= BLIND_MISSED;
        if (missed || blind_overlap(&at->blind, 0, NEVER) > SILENCE_MIN)
            return true;
    }
    return false;
}

/* Those charged to narrower legs to the receiver, which lie on this leg whoever they belong to. */
static double marks_within(const struct flow_work *work, const struct packet_table *table,
                           const struct join_leg *leg)
{
    double marks = 0;
    for (size_t i = 0; i < work->flow.leg_count; i++) {
        const struct join_leg *other = &work->flow.legs[i];
        if (other->direction == leg->direction && other->to == leg->to &&
            !join_is_end(other->from) &&
            join_position_of(table, leg->direction, other->from) >
                join_position_of(table, leg->direction, leg->from))
            marks += work->legs[i].outside.lost;
    }
    return marks;
}

/* The marks are a count too, but some were on packets that no point saw. */
static void finish_estimate(struct flow_work *work, const struct packet_table *table, size_t index)
{
    struct join_leg *leg = &work->flow.legs[index];
    struct fate fate = work->legs[index].outside;
    bool by_marks = join_is_end(leg->to);
    if (by_marks && leg->kind == LEG_OUTER)
        fate.lost = fmax(fate.lost - table->unreported, 0);
    const struct table_point *first = &table->position[first_position(table->present)];
    if (fate.sent < TALLY_PACKETS_MIN || (by_marks && !table->has_reports) ||
        (!by_marks && leg->kind == LEG_OUTER && first->sampled)) {
        memset(&leg->timeline, 0, sizeof leg->timeline);
        return;
    }
    double variance = by_marks && fate.lost > 0 ? 1 + 2 * table->variance : 0;
    /* Around a flaw, marks that stand for loss elsewhere land on the wrong packets. */
    double others = fmax(table->reports - fate.lost - marks_within(work, table, leg), 0);
    if (variance > 0 && is_flawed(table) && !join_is_end(leg->from))
        variance += fmin(others, STRAY_MARKS) + pow(STRAY_SHARE * others, 2);
    struct ratio ratio = {fate.lost / fate.sent, llround(fate.sent), 1,
                          variance / (fate.sent * fate.sent)};
    enum span span = by_marks ? SPAN_DOWNSTREAM : SPAN_UPSTREAM;
    struct figure_key key = {METRIC_LOSS, span, leg->direction, by_marks ? METHOD_L : METHOD_SEQ};
    leg->result.figures[leg->result.figure_count++] = figure_of_ratio(key, &ratio);
    work->has_gaps |= fate.lost >= (leg->kind == LEG_BRIDGE ? 1 : 2);
}

static bool would_mislead(struct flow_work *work, const struct packet_table *table,
                          const struct join_leg *leg)
{
    const struct table_point *position =
        &table->position[join_position_of(table, leg->direction, leg->to)];
    if (position->sampled || !position->hides_loss || leg->result.lost)
        return position->sampled;
    bool misleads = !(table->enabled & MARK_L);
    for (size_t i = 0; i < work->flow.leg_count; i++) {
        const struct join_leg *other = &work->flow.legs[i];
        misleads |= other->kind == LEG_BRIDGE && other->direction == leg->direction &&
                    other->from == leg->from && work->legs[i].outside.lost >= 1;
    }
    return misleads;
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
    }
    if (would_mislead(work, table, leg))
        join_leg_drop_figures(leg, true, false);
    leg->unchecked =
        join_position_of(table, leg->direction, leg->to) == last_position(table->present) &&
        !(table->enabled & MARK_L);
}

void join_packets_finish(struct flow_work *work, struct packet_store *store)
{
    for (size_t i = 0; i < work->flow.leg_count; i++) {
        const struct join_leg *leg = &work->flow.legs[i];
        if (!work->legs[i].captured || leg->direction == DIRECTION_BOTH)
            continue;
        const struct packet_table *table = &store->tables[leg->direction];
        for (size_t position = 0; position < table->positions; position++)
            work->packets[leg->direction] =
                fmax(work->packets[leg->direction], (double)table->position[position].seen);
        if (!table->present)
            continue;
        if (join_is_end(leg->from) || join_is_end(leg->to))
            finish_estimate(work, table, i);
        else
            finish_count(work, table, i);
    }
}
