/* Fills the block tables from block records. Where some points are captures, their own observers'
 * blocks stand in for them. */
#include <string.h>

#include "observer-lite/join/join_work.h"

/* An interval covers a second, and a round trip that ends in it may have begun a second before. */
#define ANSWER_MAX (2 * SECOND)

struct gathering {
    struct flow_work *work;
    struct block_table *tables; /* NULL in the first pass */
    nanos start, period;        /* of the open block; a period of 0 for none */
    struct block blocks[JOIN_POINT_SLOTS][2];
    nanos empty_since[JOIN_POINT_SLOTS][2]; /* 0, or when the point's present silence began */
};

static bool is_whole(const struct block *block)
{
    return block->period && !block->partial;
}

/* A capture has been judged by its packets already. */
static bool was_doubted(const struct gathering *gathering, unsigned point, enum direction direction)
{
    const struct flow_work *work = gathering->work;
    nanos margin = gathering->period / 2;
    return work->points[point].captured &&
           (work->points[point].drops[direction] ||
            blind_missed_in(&work->flow.points[point].blind[direction], gathering->start - margin,
                            gathering->start + gathering->period + margin));
}

/* The most that any of these points counted. Captures have checked each other already. */
static uint64_t most_at(const struct gathering *gathering, enum direction direction, unsigned point,
                        uint16_t positions)
{
    const struct flow_work *work = gathering->work;
    uint64_t most = 0;
    FOR_EACH_POSITION (position, positions & gathering->tables[direction].present) {
        unsigned other = join_point_at(work, direction, position);
        if (!work->points[point].captured || !work->points[other].captured)
            most = MAX(most, gathering->blocks[other][direction].packets);
    }
    return most;
}

/* Counts do not show where a silence began or ended, so it takes in the block on either side. */
static void note_silence(struct gathering *gathering, enum direction direction, int position)
{
    struct block_table *table = &gathering->tables[direction];
    uint64_t index = table->rows.count - 1;
    struct point_count *count = &block_table_at(table, index)->points[position];
    nanos *since =
        &gathering->empty_since[join_point_at(gathering->work, direction, position)][direction];
    bool begins = !*since && !count->seen && count->lacking + count->missed >= SILENCE_PACKETS_MIN;
    if (!begins && !*since)
        return;
    count->silence.from = gathering->start;
    count->silence.until = gathering->start + gathering->period;
    *since = begins ? MAX(gathering->start, 1) : count->seen ? 0 : *since;
    if (begins && index) {
        struct block_row *before = block_table_at(table, index - 1);
        before->points[position].silence.from = before->start;
        before->points[position].silence.until = before->start + before->period;
    }
}

static void count_point(struct gathering *gathering, struct block_row *row,
                        enum direction direction, int position)
{
    unsigned point = join_point_at(gathering->work, direction, position);
    const struct block *block = &gathering->blocks[point][direction];
    struct point_count *count = &row->points[position];
    count->seen = block->packets;
    count->down = *block;
    if (!is_whole(block) || was_doubted(gathering, point, direction))
        return;
    row->watching = row->whole |= position_bit(position);
    uint64_t later = most_at(gathering, direction, point, positions_after(position));
    uint64_t earlier = most_at(gathering, direction, point, (uint16_t)(position_bit(position) - 1));
    /* No path makes packets. */
    count->missed = later - MIN(count->seen, later);
    count->lacking = earlier - MIN(count->seen + count->missed, earlier);
    note_silence(gathering, direction, position);
}

static void compare_neighbours(struct gathering *gathering, struct block_row *row,
                               enum direction way)
{
    struct flow_work *work = gathering->work;
    for (size_t i = 0; i < work->flow.leg_count; i++) {
        const struct join_leg *leg = &work->flow.legs[i];
        struct leg_work *state = &work->legs[i];
        if (leg->kind != LEG_SEGMENT || state->captured)
            continue;
        bool backwards = leg->direction == DIRECTION_BOTH && way == DIRECTION_S2C;
        unsigned to = backwards ? leg->from : leg->to;
        const struct block *up = &gathering->blocks[backwards ? leg->to : leg->from][way];
        const struct block *down = &gathering->blocks[to][way];
        bool whole = is_whole(up) && is_whole(down);
        if (leg->direction == DIRECTION_BOTH && whole && up->double_marked && down->double_marked) {
            nanos delay = down->double_marked - up->double_marked;
            row->points[join_position_of(work, way, to)].delays =
                (struct block_delays){delay, delay, delay, true, true};
        } else if (leg->direction == way && whole) {
            join_legs_match_blocks(state, up, down);
            state->missed += state->missed_since;
            state->missed_since = 0;
            state->compared = true;
        } else if (leg->direction == way) {
            state->missed_since += state->compared && (up->packets || down->packets);
        }
    }
}

/* An observer gives a block the packets from half a period before its start. Packets right at that
 * edge belong to another block, and show that its clock is too far from the sender's. */
static bool starts_at_edge(const struct block *block, nanos start)
{
    nanos early = start - block->first;
    return block->first && early <= block->period / 2 && early > block->period / 20 * 9;
}

static void note_block(struct point_work *state, const struct block *block, nanos start)
{
    if (!block->period)
        return;
    state->filled += block->packets > 0;
    state->at_edge += starts_at_edge(block, start);
    state->last_block = start + block->period;
    state->period = block->period;
}

static void close_block(struct gathering *gathering)
{
    struct flow_work *work = gathering->work;
    for (enum direction way = DIRECTION_C2S; gathering->period && way <= DIRECTION_S2C; way++) {
        for (unsigned point = 1; point <= work->inputs; point++)
            gathering->blocks[point][way] = links_close_block(&work->points[point].links[way]);
        if (!gathering->tables)
            continue;
        struct block_row *row = paged_array_append(&gathering->tables[way].rows);
        row->start = gathering->start;
        row->period = gathering->period;
        for (unsigned point = 1; point <= work->inputs; point++)
            note_block(&work->points[point], &gathering->blocks[point][way], gathering->start);
        FOR_EACH_POSITION (position, gathering->tables[way].present)
            count_point(gathering, row, way, position);
        compare_neighbours(gathering, row, way);
    }
    gathering->period = 0;
}

/* A round trip that was completed while a point saw nothing went another way. */
static void note_round_trip(struct gathering *gathering, const struct join_entry *entry)
{
    struct figure_key key = entry->figure.key;
    if (key.metric != METRIC_RTT || key.span != SPAN_ROUND_TRIP || !entry->figure.n)
        return;
    for (enum direction way = DIRECTION_C2S; way <= DIRECTION_S2C; way++) {
        struct block_table *table = &gathering->tables[way];
        FOR_EACH_POSITION (position, table->present) {
            nanos since =
                gathering->empty_since[join_point_at(gathering->work, way, position)][way];
            if (!since || entry->time < since + ANSWER_MAX)
                continue;
            struct point_count *count =
                &block_table_at(table, table->rows.count - 1)->points[position];
            count->silence.answered |= entry->time <= count->silence.until;
        }
    }
}

static void gather(struct gathering *gathering, struct paged_array *entries)
{
    for (uint64_t i = 0; i < entries->count; i++) {
        const struct join_entry *entry = paged_array_at(entries, i);
        if (entry->kind != ENTRY_BLOCK || entry->time != gathering->start ||
            entry->block.period != gathering->period)
            close_block(gathering);
        if (entry->kind == ENTRY_BLOCK) {
            gathering->start = entry->time;
            gathering->period = entry->block.period;
            links_add(&gathering->work->points[entry->point].links[entry->block.direction],
                      entry->link, &entry->block);
        } else if (gathering->tables && entry->kind == ENTRY_INTERVAL) {
            note_round_trip(gathering, entry);
        }
    }
    close_block(gathering);
}

void join_records_tabulate(struct flow_work *work, struct paged_array *entries,
                           struct block_table tables[2])
{
    gather(&(struct gathering){.work = work}, entries);
    block_table_reset(&tables[DIRECTION_C2S]);
    block_table_reset(&tables[DIRECTION_S2C]);
    for (unsigned point = 1; point <= work->inputs; point++) {
        struct point_work *state = &work->points[point];
        state->parallel = links_are_parallel(&state->links[DIRECTION_C2S]) ||
                          links_are_parallel(&state->links[DIRECTION_S2C]);
        for (enum direction way = DIRECTION_C2S; way <= DIRECTION_S2C; way++) {
            int position = join_position_of(work, way, point);
            links_begin_second_pass(&state->links[way]);
            tables[way].present |= work->flow.points[point].saw[way] ? position_bit(position) : 0;
            /* The observer of one link takes the packets on the others for drops of its own. */
            tables[way].points[position].admits_drops =
                !state->captured && !state->parallel && state->drops[way];
            state->drops[way] |= state->parallel;
        }
        state->mistimes |= state->parallel;
    }
    gather(&(struct gathering){.work = work, .tables = tables}, entries);
}
