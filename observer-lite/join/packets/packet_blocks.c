/* Cuts a packet table into blocks by colour, so that no two captures' clocks have to agree. */
#include <stdlib.h>

#include "observer-lite/join/packets/packet_table.h"

/* The packets of a block that two points both timed. */
struct timed_pair {
    struct block blocks[2]; /* only their times */
    double sums[2];         /* from `bases` */
    nanos bases[2], least;
    uint64_t count;
};

struct cutter {
    struct packet_table *table;
    uint16_t both_ways;
    nanos leads[POSITIONS_MAX]; /* as of the latest packet */
    /* By the later position: with the one before it, and the one before that saw both ways. */
    struct timed_pair one_way[POSITIONS_MAX], two_way[POSITIONS_MAX];
};

static nanos period_of(const struct packet_record *packet)
{
    return packet->enabled & MARK_COLOUR ? header_period(packet->period_index) : SECOND;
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

static bool starts_block(const struct packet_record *packet, const struct packet_record *first)
{
    nanos period = period_of(first);
    if (!packet->enabled)
        return false;
    if (period_of(packet) != period || (packet->marks ^ first->marks) & MARK_COLOUR)
        return true;
    /* The same colour may come again after a whole block without a packet. */
    return packet->enabled & MARK_COLOUR ? packet->time - first->time > period + period / 10 * 4
                                         : packet->time / period != first->time / period;
}

/* A block is whole under the same rule as at an observer: from half a period before it until half a
 * period after, unless the capture holds the flow's first packet. */
static uint16_t whole_positions(const struct cutter *cutter, nanos start, nanos period)
{
    uint16_t whole = 0;
    FOR_EACH_POSITION (position, cutter->table->present) {
        const struct table_point *point = &cutter->table->position[position];
        nanos lead = cutter->leads[position];
        nanos own_start = start + (llabs(lead) > period / 2 ? lead : 0);
        if (point->coverage->resolution == NEVER ||
            ((point->saw_first || own_start - period / 2 >= point->coverage->earliest) &&
             own_start + period + period / 2 <= point->coverage->latest))
            whole |= position_bit(position);
    }
    return whole;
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

static void time_packet(struct timed_pair *pairs, uint16_t positions,
                        const struct packet_record *packet)
{
    int from = POSITION_SENDER;
    FOR_EACH_POSITION (to, positions) {
        if (from != POSITION_SENDER)
            time_pair(&pairs[to], packet, from, to);
        from = to;
    }
}

static void count_packet(struct cutter *cutter, struct block_row *row,
                         const struct packet_record *packet, uint16_t watching)
{
    row->watching |= watching;
    row->part_time |= cutter->table->present & (uint16_t)~watching;
    FOR_EACH_POSITION (position, cutter->table->present) {
        struct point_count *count = &row->points[position];
        bool went_on = packet->seen & positions_after(position);
        if (packet->seen & position_bit(position)) {
            count->seen++;
            count->went_on += went_on;
        } else if (watching & position_bit(position)) {
            *(went_on ? &count->missed : &count->lacking) += packet->count;
        }
        if (packet->at[position])
            cutter->leads[position] = packet->at[position] - packet->time;
    }
    if (!packet->seen)
        cutter->table->longest_unseen = MAX(cutter->table->longest_unseen, packet->count);
    time_packet(cutter->one_way, cutter->table->present, packet);
    time_packet(cutter->two_way, cutter->both_ways, packet);
}

static void take_times(struct cutter *cutter, struct block_row *row)
{
    int from = POSITION_SENDER; /* the last that saw both ways */
    FOR_EACH_POSITION (position, cutter->table->present) {
        struct point_count *count = &row->points[position];
        count->up = cutter->one_way[position].blocks[0];
        count->down = cutter->one_way[position].blocks[1];
        const struct timed_pair *pair = &cutter->two_way[position];
        bool whole = row->whole & position_bit(from) && row->whole & position_bit(position);
        count->delays = (struct block_delays){
            .known = pair->count > 0,
            .least = pair->least,
            .mean = pair->blocks[1].mean - pair->blocks[0].mean,
            .doubled = pair->blocks[1].double_marked - pair->blocks[0].double_marked,
            .has_doubled = whole && pair->blocks[1].double_marked};
        from = cutter->both_ways & position_bit(position) ? position : from;
        cutter->one_way[position] = cutter->two_way[position] = (struct timed_pair){0};
    }
}

static void cut_rows(struct cutter *cutter, struct block_table *blocks)
{
    struct packet_table *table = cutter->table;
    nanos start = 0;
    nanos period = 0;
    for (uint64_t next = 0; next < packet_table_count(table);) {
        struct packet_record first = *packet_table_at(table, next);
        struct block_row *row = paged_array_append(&blocks->rows);
        row->start = start = block_of(&first, start, period == period_of(&first));
        row->period = period = period_of(&first);
        row->whole = whole_positions(cutter, start, period);
        row->first_packet = next;
        for (; next < packet_table_count(table); next++) {
            struct packet_record *packet = packet_table_at(table, next);
            if (starts_block(packet, &first))
                break;
            packet->row = (uint32_t)(blocks->rows.count - 1);
            count_packet(cutter, row, packet, packet_table_watching(table, next));
        }
        row->end_packet = next;
        take_times(cutter, row);
    }
}

void packet_table_cut_blocks(struct packet_table *table, uint16_t both_ways,
                             struct block_table *blocks)
{
    struct cutter cutter = {.table = table, .both_ways = both_ways};
    block_table_reset(blocks);
    blocks->by_packet = true;
    blocks->present = table->present;
    blocks->has_l = table->enabled & MARK_L;
    blocks->has_spin = table->enabled & MARK_SPIN;
    FOR_EACH_POSITION (position, table->present) {
        cutter.leads[position] = blocks->points[position].lead = table->position[position].lead;
        blocks->points[position].admits_drops = table->position[position].coverage->dropped;
    }
    cut_rows(&cutter, blocks);
    if (blocks->has_l)
        packet_table_keep_ledger(table, POSITION_SENDER, blocks);
    FOR_EACH_POSITION (position, table->present) {
        packet_table_find_silences(table, position, blocks);
        if (blocks->has_l)
            packet_table_keep_ledger(table, position, blocks);
    }
}
