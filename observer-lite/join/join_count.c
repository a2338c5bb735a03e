/* The joiner. It counts each packet that vanished on the segment from the last point that saw it to
 * the next point that is trusted. Where that is not the next point, the segments are merged. */
#include <math.h>
#include <stdlib.h>
#include <string.h>

#include "observer-lite/join/join_work.h"

#define SLICE (100 * MILLISECOND) /* of captures, which dates their incidents */
#define RAGGED_END (2 * SECOND)   /* beyond two periods: points never start and stop together */

enum { RUN_PARTS_MAX = 4096, NO_LEG = -1 };

/* Some packets that passed the same trusted points. Arrays are by position + 1, the sender first.
 */
struct slice {
    nanos start, end;
    uint16_t used;    /* the points that take part */
    uint16_t trusted; /* of those */
    uint16_t awake;   /* likewise, those that were watching and not silent */
    uint64_t seen[POSITIONS_MAX + 1];
    uint64_t ended[POSITIONS_MAX + 1];  /* it was the last to see them */
    uint64_t bursts[POSITIONS_MAX + 1]; /* runs of those */
};

struct leg_tally {
    int from, to;   /* positions */
    bool is_merged; /* and ends at a point */
    struct fate slice, second, block;
    uint64_t bursts; /* in the slice */
};

struct joiner {
    struct flow_work *work;
    struct block_table *table;
    enum direction direction;
    struct block_row *row;
    struct slice slice;
    int last_ended; /* the position after which the previous packet vanished */
    nanos second;
    uint64_t vanished[POSITIONS_MAX + 1]; /* in this row, after each position and no trusted one */
    struct leg_tally tallies[JOIN_LEGS_MAX];
};

/* NO_LEG if the other table serves that leg, or there is no room. */
static int leg_between(struct joiner *joiner, int from, int to)
{
    struct flow_work *work = joiner->work;
    unsigned one = join_point_at(work, joiner->direction, from);
    unsigned other = join_point_at(work, joiner->direction, to);
    if (join_legs_are_captured(work, joiner->direction, one, other) != joiner->table->by_packet)
        return NO_LEG;
    int index = join_legs_between(work, joiner->direction, one, other);
    work->has_gaps |= index == NO_LEG;
    if (index != NO_LEG) {
        joiner->tallies[index].from = from;
        joiner->tallies[index].to = to;
        joiner->tallies[index].is_merged =
            work->flow.legs[index].kind == LEG_MERGED && to != POSITION_RECEIVER;
    }
    return index;
}

static void fate_add(struct fate *sum, struct fate fate)
{
    sum->sent += fate.sent;
    sum->lost += fate.lost;
}

static void charge(struct joiner *joiner, int from)
{
    const struct slice *slice = &joiner->slice;
    struct fate fate = {(double)slice->seen[from + 1], (double)slice->ended[from + 1]};
    int next = next_position(slice->used, from);
    int to = next_position(slice->trusted, from);
    int index = to == POSITION_RECEIVER ? NO_LEG : leg_between(joiner, from, to);
    if (index != NO_LEG) {
        fate_add(&joiner->tallies[index].slice, fate);
        joiner->tallies[index].bursts += slice->bursts[from + 1];
    }
    if (next == to)
        return;
    joiner->vanished[from + 1] += to == POSITION_RECEIVER ? slice->ended[from + 1] : 0;
    /* Those that went on were not lost before the next point, however little it is trusted. */
    bool passed = from != POSITION_SENDER && slice->awake & position_bit(next);
    index = passed ? leg_between(joiner, from, next) : NO_LEG;
    if (index != NO_LEG) {
        joiner->tallies[index].slice.sent += fate.sent - fate.lost;
        joiner->work->legs[index].unplaced += fate.lost;
    }
}

static void plot(struct joiner *joiner, size_t index, nanos time, struct fate fate)
{
    struct join_flow *flow = &joiner->work->flow;
    if (fate.sent > 0)
        timeline_add(&flow->legs[index].timeline, MAX(time - flow->start, 0),
                     fmin(fate.lost / fate.sent, 1), fate.sent);
}

static void close_second(struct joiner *joiner)
{
    for (size_t i = 0; i < joiner->work->flow.leg_count; i++) {
        plot(joiner, i, joiner->second, joiner->tallies[i].second);
        joiner->tallies[i].second = (struct fate){0};
    }
}

static void close_slice(struct joiner *joiner)
{
    struct flow_work *work = joiner->work;
    struct slice *slice = &joiner->slice;
    nanos second = slice->start - (joiner->table->by_packet ? slice->start % SECOND : 0);
    if (second != joiner->second)
        close_second(joiner);
    joiner->second = second;
    for (int from = POSITION_SENDER; from < (int)joiner->table->positions; from++) {
        if (slice->seen[from + 1])
            charge(joiner, from);
    }
    for (size_t i = 0; i < work->flow.leg_count; i++) {
        struct leg_tally *tally = &joiner->tallies[i];
        /* An incident on a merged segment ends only if it hears of the times that need none. */
        if (tally->slice.sent <= 0 && tally->is_merged && slice->seen[tally->from + 1] &&
            next_position(slice->trusted, tally->from) < tally->to)
            join_incidents_add_loss(&work->legs[i], slice->start, slice->end,
                                    (struct fate){(double)slice->seen[tally->from + 1], 0}, 0);
        if (tally->slice.sent <= 0)
            continue;
        join_incidents_add_loss(&work->legs[i], slice->start, slice->end, tally->slice,
                                tally->bursts);
        fate_add(&tally->second, tally->slice);
        fate_add(&tally->block, tally->slice);
        tally->slice = (struct fate){0};
        tally->bursts = 0;
    }
    *slice = (struct slice){0};
}

static void open_slice(struct joiner *joiner, nanos time, uint16_t watching)
{
    const struct block_row *row = joiner->row;
    struct slice *slice = &joiner->slice;
    /* Between two points that saw the whole block, one that saw a part would only split it. */
    uint16_t inside = row->whole ? positions_after(first_position(row->whole)) &
                                       (uint16_t)~positions_after(last_position(row->whole))
                                 : 0;
    uint16_t used = joiner->table->present & (uint16_t) ~(inside & ~row->whole);
    uint16_t awake = used & watching;
    FOR_EACH_POSITION (position, used) {
        if (row->points[position].silence.until)
            awake &= (uint16_t)~position_bit(position);
    }
    uint16_t trusted = row->trusted & used & watching;
    if (slice->end && time < slice->end && trusted == slice->trusted && awake == slice->awake)
        return;
    if (slice->end) {
        slice->end = CLAMP(time, slice->start + 1, slice->end);
        close_slice(joiner);
    }
    slice->start = time;
    slice->end = time - time % SLICE + SLICE;
    slice->used = used;
    slice->trusted = trusted;
    slice->awake = awake;
}

static void add_packets(struct joiner *joiner, uint16_t seen, uint64_t count)
{
    struct slice *slice = &joiner->slice;
    /* What only a point that takes no part saw has passed the one before it too. */
    uint16_t up_to_last = (uint16_t)~positions_after(last_position(seen));
    int last = last_position(slice->used & up_to_last);
    seen |= position_bit(last);
    slice->seen[0] += count;
    FOR_EACH_POSITION (position, seen & slice->used)
        slice->seen[position + 1] += count;
    slice->ended[last + 1] += count;
    slice->bursts[last + 1] += last != joiner->last_ended;
    joiner->last_ended = last;
}

/* A run that no point saw is spread over the time until the next packet. */
static void slice_packets(struct joiner *joiner, struct packet_table *packets)
{
    for (uint64_t i = joiner->row->first_packet; i < joiner->row->end_packet; i++) {
        nanos next = packet_table_at(packets, MIN(i + 1, packet_table_count(packets) - 1))->time;
        const struct packet_record *packet = packet_table_at(packets, i);
        nanos length = MAX(next - packet->time, 0);
        int64_t parts = CLAMP(MIN(2 * length / SLICE, packet->count), 1, RUN_PARTS_MAX);
        for (int64_t part = 0; part < parts; part++) {
            int64_t count = packet->count * (part + 1) / parts - packet->count * part / parts;
            open_slice(joiner, packet->time + length / parts * part,
                       packet_table_watching(packets, i));
            add_packets(joiner, packet->seen, (uint64_t)count);
        }
    }
    if (joiner->row->end_packet < packet_table_count(packets))
        joiner->slice.end = CLAMP(packet_table_at(packets, joiner->row->end_packet)->time,
                                  joiner->slice.start + 1, joiner->slice.end);
}

/* Counts do not say which packets a point saw, so only the trusted ones take part. */
static void slice_counts(struct joiner *joiner)
{
    const struct block_row *row = joiner->row;
    struct slice *slice = &joiner->slice;
    *slice = (struct slice){.start = row->start,
                            .end = row->start + row->period,
                            .used = row->trusted,
                            .trusted = row->trusted};
    uint64_t most = 0;
    FOR_EACH_POSITION (position, row->trusted) {
        int next = next_position(row->trusted, position);
        uint64_t seen = row->points[position].seen;
        slice->seen[position + 1] = seen;
        if (next != POSITION_RECEIVER)
            slice->ended[position + 1] = seen - MIN(row->points[next].seen, seen);
    }
    FOR_EACH_POSITION (position, joiner->table->present)
        most = MAX(most, row->points[position].seen);
    joiner->work->packets[joiner->direction] += (double)most;
}

/* `is_due`: the sender has had time to report this block, so that no mark means no loss. */
static void charge_marks(struct joiner *joiner, int from, struct fate fate, bool is_due)
{
    int index = fate.sent > 0 ? leg_between(joiner, from, POSITION_RECEIVER) : NO_LEG;
    if (index == NO_LEG)
        return;
    fate_add(&joiner->work->legs[index].outside, fate);
    if (is_due || fate.lost > 0)
        plot(joiner, (size_t)index, joiner->row->start, fate);
}

/* Beyond the last trusted point, only the sender's marks tell of loss. */
static void count_marks(struct joiner *joiner, struct packet_table *packets)
{
    const struct block_row *row = joiner->row;
    int last = last_position(joiner->table->present);
    const struct point_count *count = &row->points[last];
    double beyond = count->seen ? count->spare : 0;
    bool is_due = row->start <= packets->reported_until;
    charge_marks(joiner, last, (struct fate){(double)count->seen, beyond}, is_due);
    int from = last_position(row->trusted);
    if (from == last) {
        joiner->work->unreported[joiner->direction] += count->unreported;
        return;
    }
    double vanished = 0;
    for (int position = from; position < last; position++)
        vanished += (double)joiner->vanished[position + 1];
    struct fate fate = {0, row->reported};
    for (uint64_t i = row->first_packet; from == POSITION_SENDER && i < row->end_packet; i++)
        fate.sent += packet_table_at(packets, i)->count;
    if (from != POSITION_SENDER)
        fate = (struct fate){(double)row->points[from].seen, row->points[from].spare};
    fate.lost = CLAMP(fate.lost - beyond, 0, vanished);
    charge_marks(joiner, from, fate, is_due);
}

static void close_block(struct joiner *joiner, size_t index)
{
    const struct block_row *row = joiner->row;
    struct leg_tally *tally = &joiner->tallies[index];
    struct leg_work *state = &joiner->work->legs[index];
    struct fate fate = tally->block;
    tally->block = (struct fate){0};
    if (!(row->whole & position_bit(tally->from)) || !(row->whole & position_bit(tally->to))) {
        fate_add(&state->outside, fate);
        return;
    }
    bool merged = tally->is_merged;
    struct block up = row->points[tally->to].up;
    struct block down = row->points[tally->to].down;
    if (!joiner->table->by_packet)
        up = row->points[tally->from].down;
    else if (merged)
        up = down = (struct block){0};
    if (!joiner->table->by_packet && merged)
        join_legs_match_blocks(state, &up, &down);
    up.direction = joiner->direction;
    up.period = row->period;
    up.packets = (uint64_t)llround(fate.sent);
    down.packets = (uint64_t)llround(fate.sent - fate.lost);
    segment_add(&state->segment, &up, &down);
    if (down.packets)
        fate_add(&state->in_filled, fate);
}

/* Without marks, nothing accounts for packets before the first trusted point or after the last. */
static void note_gaps(struct joiner *joiner)
{
    const struct join_flow *flow = &joiner->work->flow;
    const struct block_row *row = joiner->row;
    uint16_t present = joiner->table->present;
    uint16_t outermost =
        position_bit(first_position(present)) | position_bit(last_position(present));
    nanos ragged = 2 * row->period + RAGGED_END;
    bool inside =
        row->start >= flow->start + ragged && row->start + row->period <= flow->end - ragged;
    uint64_t seen = 0;
    FOR_EACH_POSITION (position, present)
        seen += row->points[position].seen;
    joiner->work->has_gaps |= !joiner->table->has_l && seen && inside && outermost & ~row->trusted;
}

void join_count(struct flow_work *work, enum direction direction, struct block_table *table,
                struct packet_table *packets)
{
    struct joiner joiner = {.work = work, .table = table, .direction = direction};
    for (uint64_t i = 0; table->present && i < table->rows.count; i++) {
        joiner.row = block_table_at(table, i);
        if (table->by_packet)
            slice_packets(&joiner, packets);
        else
            slice_counts(&joiner);
        close_slice(&joiner);
        for (size_t leg = 0; leg < work->flow.leg_count; leg++) {
            if (joiner.tallies[leg].block.sent > 0)
                close_block(&joiner, leg);
        }
        if (table->has_l)
            count_marks(&joiner, packets);
        note_gaps(&joiner);
        memset(joiner.vanished, 0, sizeof joiner.vanished);
    }
    close_second(&joiner);
}
