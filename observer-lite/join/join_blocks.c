#include <stdlib.h>

#include "observer-lite/join/join_work.h"

static bool is_whole(const struct block *block)
{
    return block->period && !block->partial;
}

static const struct block *block_at(const struct flow_work *work, unsigned stop,
                                    enum direction direction)
{
    return &work->stops[stop].blocks[direction];
}

/* No path makes packets, so a point that counted fewer than a later one was not keeping up, or not
 * watching. Its count in the other direction would then show false loss. */
static bool missed_packets(const struct flow_work *work, unsigned stop)
{
    for (unsigned other = 1; other < JOIN_SERVER; other++) {
        enum direction direction = other > stop ? DIRECTION_C2S : DIRECTION_S2C;
        const struct block *block = block_at(work, stop, direction);
        if (work->flow.stops[stop].saw[direction] && is_whole(block) &&
            block->packets < block_at(work, other, direction)->packets)
            return true;
    }
    return false;
}

/* Clocks that differ by whole pairs of periods give the same number to different blocks. */
static bool are_unrelated(const struct block *up, const struct block *down)
{
    int64_t distance = llabs((int32_t)(down->first_number - up->first_number));
    return up->first && down->first && 2 * (uint64_t)distance > 3 * MAX(up->packets, down->packets);
}

static void compare_one_way(struct flow_work *work, size_t index, const bool doubted[JOIN_STOPS])
{
    struct join_leg *leg = &work->flow.legs[index];
    struct leg_work *state = &work->legs[index];
    const struct block *up = block_at(work, leg->from, leg->direction);
    const struct block *down = block_at(work, leg->to, leg->direction);
    if (!up->packets && !down->packets)
        return;
    bool whole = is_whole(up) && is_whole(down);
    state->lossy += whole && down->packets < up->packets;
    state->grown += whole && down->packets > up->packets;
    if (whole && up->packets && down->packets) {
        state->filled++;
        state->unrelated += are_unrelated(up, down);
    }
    state->missed_since += !whole && state->compared;
    if (!whole || doubted[leg->from] || doubted[leg->to] || !segment_add(&state->segment, up, down))
        return;
    state->compared = true;
    state->missed += state->missed_since;
    state->missed_since = 0;
    timeline_add(&leg->timeline, work->block_start - work->flow.start,
                 (double)(up->packets - down->packets) / (double)up->packets, (double)up->packets);
}

/* The offset between the two clocks enters the two delays with opposite signs. */
static void compare_both_ways(struct flow_work *work, size_t index)
{
    struct join_leg *leg = &work->flow.legs[index];
    const struct block *near = work->stops[leg->from].blocks;
    const struct block *far = work->stops[leg->to].blocks;
    for (size_t direction = 0; direction < DIRECTION_BOTH; direction++) {
        if (near[direction].partial || !near[direction].double_marked || far[direction].partial ||
            !far[direction].double_marked)
            return;
    }
    nanos sum = (far[DIRECTION_C2S].double_marked - near[DIRECTION_C2S].double_marked) +
                (near[DIRECTION_S2C].double_marked - far[DIRECTION_S2C].double_marked);
    spread_add(&work->legs[index].two_way, sum);
    timeline_add(&leg->timeline, work->block_start - work->flow.start, nanos_to_seconds(sum), 1);
}

void join_blocks_flush(struct flow_work *work)
{
    if (!work->block_period)
        return;
    bool doubted[JOIN_STOPS] = {false};
    for (unsigned stop = 1; stop < JOIN_SERVER; stop++) {
        doubted[stop] = missed_packets(work, stop);
        work->stops[stop].short_of += doubted[stop];
    }
    for (size_t i = 0; i < work->flow.leg_count; i++) {
        if (work->flow.legs[i].kind != LEG_SEGMENT)
            continue;
        if (work->flow.legs[i].direction == DIRECTION_BOTH)
            compare_both_ways(work, i);
        else
            compare_one_way(work, i, doubted);
    }
    for (unsigned stop = 1; stop < JOIN_SERVER; stop++) {
        work->stops[stop].blocks[DIRECTION_C2S] = (struct block){0};
        work->stops[stop].blocks[DIRECTION_S2C] = (struct block){0};
    }
    work->block_period = 0;
}

/* An observer gives a block the packets from half a period before its start. Packets right at that
 * edge belong to another block, and show that its clock is too far from the sender's. */
static bool starts_at_edge(const struct block *block, nanos start)
{
    nanos early = start - block->first;
    return block->first && early <= block->period / 2 && early > block->period / 20 * 9;
}

void join_blocks_add(struct flow_work *work, const struct spool_entry *entry)
{
    const struct block *block = &entry->block;
    if (entry->time != work->block_start || block->period != work->block_period)
        join_blocks_flush(work);
    work->block_start = entry->time;
    work->block_period = block->period;

    struct stop_work *stop = &work->stops[entry->stop];
    struct block *held = &stop->blocks[block->direction];
    stop->filled += block->packets > 0;
    stop->at_edge += starts_at_edge(block, entry->time);
    if (!is_whole(held)) {
        *held = *block;
    } else if (!block->partial && block->packets != held->packets) {
        held->partial = true;
        stop->conflicts++;
    }
}
