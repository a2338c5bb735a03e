/* Compares points of which only block counts are known. The first pass finds where a point's counts
 * cannot be believed, and the second compares the nearest two whose counts can. */
#include <stdlib.h>

#include "observer-lite/join/join_work.h"

enum {
    THIN_BLOCKS = 5,  /* so many that lack only some packets are no hole's edges */
    EDGE_BLOCKS = 4,  /* may go uncompared as points start and stop */
    EMPTY_BLOCKS = 2, /* in a row, before round trips tell of another route */
};

#define ANSWER_MAX SECOND /* from a packet to the round trip that it completes */

struct comparison {
    struct flow_work *work;
    bool fitting;
    nanos start, period; /* being gathered; a period of 0 for none */
    uint64_t thin[JOIN_STOPS][2];
    /* Blocks in a row that it found empty, and that an earlier point did not. */
    struct empty_run {
        nanos start, end;
        uint64_t blocks;
        bool bypassed;
    } empty[JOIN_STOPS][2];
    uint64_t uncovered[2]; /* blocks in a row for which the legs did not span all points */
    bool covered[2];
};

static bool is_whole(const struct block *block)
{
    return block->period && !block->partial;
}

static const struct block *block_at(const struct flow_work *work, unsigned stop,
                                    enum direction direction)
{
    return &work->stops[stop].blocks[direction];
}

static unsigned stop_at(unsigned step, enum direction direction)
{
    return direction == DIRECTION_S2C ? JOIN_SERVER - step : step;
}

/* The most that a later point, or else an earlier one, counted. Captures check each other. */
static uint64_t most_elsewhere(const struct flow_work *work, unsigned stop,
                               enum direction direction, bool later)
{
    uint64_t most = 0;
    for (unsigned other = 1; other < JOIN_SERVER; other++) {
        if (other != stop && ((other > stop) == (direction == DIRECTION_C2S)) == later &&
            !(work->stops[stop].captured && work->stops[other].captured))
            most = MAX(most, block_at(work, other, direction)->packets);
    }
    return most;
}

static void blind_now(struct comparison *comparison, unsigned stop, enum direction direction,
                      nanos since, nanos until)
{
    blind_add(&comparison->work->flow.stops[stop].blind[direction],
              (struct blind_spell){BLIND_MISSED, since, until});
}

/* No path makes packets, so a point that counted fewer than a later one was not keeping up, or not
 * watching. Its count in the other direction would then show false loss. */
static void survey_stop(struct comparison *comparison, unsigned stop)
{
    struct flow_work *work = comparison->work;
    nanos end = comparison->start + comparison->period;
    bool short_of = false;
    for (enum direction way = DIRECTION_C2S; way <= DIRECTION_S2C; way++) {
        const struct block *block = block_at(work, stop, way);
        struct empty_run *run = &comparison->empty[stop][way];
        if (!work->flow.stops[stop].saw[way] || !is_whole(block))
            continue;
        bool lacks = block->packets < most_elsewhere(work, stop, way, true);
        short_of |= lacks;
        comparison->thin[stop][way] += lacks && block->packets;
        work->stops[stop].drops[way] |= comparison->thin[stop][way] >= THIN_BLOCKS;
        if (block->packets)
            *run = (struct empty_run){0};
        else if (most_elsewhere(work, stop, way, false) && !run->blocks++)
            run->start = comparison->start;
        run->end = end;
        if (run->bypassed)
            blind_now(comparison, stop, way, run->start - comparison->period,
                      end + comparison->period);
    }
    work->stops[stop].short_of += short_of;
    for (enum direction way = DIRECTION_C2S; short_of && way <= DIRECTION_S2C; way++)
        blind_now(comparison, stop, way, comparison->start, end);
}

/* A round trip that was completed while a point saw nothing went another way. */
static void survey_interval(struct comparison *comparison, const struct join_entry *entry)
{
    struct figure_key key = entry->figure.key;
    if (key.metric != METRIC_RTT || key.span != SPAN_ROUND_TRIP || !entry->figure.n)
        return;
    for (unsigned stop = 1; stop < JOIN_SERVER; stop++) {
        for (enum direction way = DIRECTION_C2S; way <= DIRECTION_S2C; way++) {
            struct empty_run *run = &comparison->empty[stop][way];
            if (run->blocks < EMPTY_BLOCKS || entry->time - SECOND < run->start + ANSWER_MAX ||
                entry->time > run->end)
                continue;
            run->bypassed = comparison->work->stops[stop].rerouted[way] = true;
            blind_now(comparison, stop, way, run->start - comparison->period,
                      run->end + comparison->period);
        }
    }
}

/* Clocks that differ by whole pairs of periods give the same number to different blocks. */
static void survey_leg(struct leg_work *state, const struct block *up, const struct block *down)
{
    if (!is_whole(up) || !is_whole(down))
        return;
    state->lossy += down->packets < up->packets;
    state->grown += down->packets > up->packets;
    if (!up->packets || !down->packets)
        return;
    int64_t distance = llabs((int32_t)(down->first_number - up->first_number));
    state->filled++;
    state->unrelated +=
        up->first && down->first && 2 * (uint64_t)distance > 3 * MAX(up->packets, down->packets);
}

static bool is_believed(const struct comparison *comparison, unsigned stop,
                        enum direction direction)
{
    const struct flow_work *work = comparison->work;
    nanos margin = work->stops[stop].captured ? comparison->period / 2 : -1;
    nanos end = comparison->start + comparison->period;
    const struct blind_spells *blind = &work->flow.stops[stop].blind[direction];
    for (const struct blind_spell *at = blind->list; at < blind->list + blind->count; at++) {
        if (at->kind >= BLIND_MISSED && at->start <= end + margin &&
            at->end >= comparison->start - margin)
            return false;
    }
    return is_whole(block_at(work, stop, direction)) && !work->stops[stop].drops[direction];
}

/* False if the two blocks cannot be compared. */
static bool compare(struct comparison *comparison, enum direction direction, unsigned from,
                    unsigned to)
{
    struct flow_work *work = comparison->work;
    const struct block *up = block_at(work, from, direction);
    const struct block *down = block_at(work, to, direction);
    if (join_legs_are_captured(work, direction, from, to) || (!up->packets && !down->packets))
        return true;
    int index = join_legs_between(work, direction, from, to);
    if (index < 0)
        return false;
    struct leg_work *state = &work->legs[index];
    if (work->flow.legs[index].kind == LEG_BRIDGE)
        survey_leg(state, up, down);
    if (!segment_add(&state->segment, up, down))
        return false;
    state->compared = true;
    state->missed += state->missed_since;
    state->missed_since = 0;
    struct loss_slice slice = {
        .start = comparison->start,
        .end = comparison->start + comparison->period,
        .evidence = {.sent = up->packets, .lost = up->packets - down->packets}};
    state->in_filled.sent += down->packets ? (double)up->packets : 0;
    state->in_filled.lost += down->packets ? (double)slice.evidence.lost : 0;
    loss_detector_add(&state->losses, &slice, &state->sink);
    timeline_add(&work->flow.legs[index].timeline, MAX(comparison->start - work->flow.start, 0),
                 (double)slice.evidence.lost / (double)up->packets, (double)up->packets);
    return true;
}

static void compare_one_way(struct comparison *comparison, enum direction direction)
{
    struct flow_work *work = comparison->work;
    unsigned from = 0;
    unsigned last = 0;
    bool covered = true;
    uint64_t packets = 0;
    for (unsigned step = 1; step < JOIN_SERVER; step++) {
        unsigned stop = stop_at(step, direction);
        if (!work->flow.stops[stop].saw[direction])
            continue;
        packets = MAX(packets, block_at(work, stop, direction)->packets);
        bool believed = is_believed(comparison, stop, direction);
        covered &= believed || last;
        last = stop;
        if (believed && from)
            covered &= compare(comparison, direction, from, stop);
        from = believed ? stop : from;
    }
    if (!packets)
        return;
    work->packets[direction] += (double)packets;
    covered &= from == last;
    work->has_gaps |= covered && comparison->covered[direction] && comparison->uncovered[direction];
    comparison->covered[direction] |= covered;
    comparison->uncovered[direction] = covered ? 0 : comparison->uncovered[direction] + 1;
    work->has_gaps |= comparison->uncovered[direction] > EDGE_BLOCKS;
}

static void compare_both_ways(struct comparison *comparison, size_t index)
{
    struct flow_work *work = comparison->work;
    const struct join_leg *leg = &work->flow.legs[index];
    struct two_way_sample sample = {.start = comparison->start,
                                    .end = comparison->start + comparison->period};
    for (enum direction way = DIRECTION_C2S; way <= DIRECTION_S2C; way++) {
        const struct block *up = block_at(work, way == DIRECTION_C2S ? leg->from : leg->to, way);
        const struct block *down = block_at(work, way == DIRECTION_C2S ? leg->to : leg->from, way);
        if (up->partial || !up->double_marked || down->partial || !down->double_marked)
            return;
        sample.least[way] = sample.mean[way] = sample.doubled[way] =
            down->double_marked - up->double_marked;
        sample.has_doubled[way] = true;
    }
    join_legs_add_times(work, index, &sample, comparison->fitting);
}

static void end_period(struct comparison *comparison)
{
    struct flow_work *work = comparison->work;
    if (!comparison->period)
        return;
    for (size_t i = 0; i < work->flow.leg_count; i++) {
        const struct join_leg *leg = &work->flow.legs[i];
        struct leg_work *state = &work->legs[i];
        if (leg->kind != LEG_SEGMENT || state->captured)
            continue;
        if (leg->direction == DIRECTION_BOTH) {
            compare_both_ways(comparison, i);
            continue;
        }
        const struct block *up = block_at(work, leg->from, leg->direction);
        const struct block *down = block_at(work, leg->to, leg->direction);
        if (comparison->fitting)
            survey_leg(state, up, down);
        else if (up->packets || down->packets)
            state->missed_since += state->compared && !(is_whole(up) && is_whole(down));
    }
    for (unsigned stop = 1; comparison->fitting && stop < JOIN_SERVER; stop++)
        survey_stop(comparison, stop);
    for (enum direction way = DIRECTION_C2S; !comparison->fitting && way <= DIRECTION_S2C; way++)
        compare_one_way(comparison, way);
    for (unsigned stop = 1; stop < JOIN_SERVER; stop++) {
        work->stops[stop].blocks[DIRECTION_C2S] = (struct block){0};
        work->stops[stop].blocks[DIRECTION_S2C] = (struct block){0};
    }
    comparison->period = 0;
}

/* An observer gives a block the packets from half a period before its start. Packets right at that
 * edge belong to another block, and show that its clock is too far from the sender's. */
static bool starts_at_edge(const struct block *block, nanos start)
{
    nanos early = start - block->first;
    return block->first && early <= block->period / 2 && early > block->period / 20 * 9;
}

static void gather(struct comparison *comparison, const struct join_entry *entry)
{
    const struct block *block = &entry->block;
    comparison->start = entry->time;
    comparison->period = block->period;
    struct stop_work *stop = &comparison->work->stops[entry->stop];
    struct block *held = &stop->blocks[block->direction];
    if (comparison->fitting) {
        stop->filled += block->packets > 0;
        stop->at_edge += starts_at_edge(block, entry->time);
        stop->last_block = entry->time + block->period;
        stop->period = block->period;
    }
    if (!is_whole(held)) {
        *held = *block;
    } else if (!block->partial && block->packets != held->packets) {
        held->partial = true;
        stop->conflicts += comparison->fitting;
    }
}

void join_blocks_count(struct flow_work *work, struct paged_array *entries, bool fitting)
{
    struct comparison comparison = {.work = work, .fitting = fitting};
    nanos period = 0;
    for (uint64_t i = 0; i < entries->count; i++) {
        const struct join_entry *entry = paged_array_at(entries, i);
        bool is_block = entry->kind == ENTRY_BLOCK;
        if (!is_block || entry->time != comparison.start || entry->block.period != period)
            end_period(&comparison);
        if (is_block) {
            period = entry->block.period;
            gather(&comparison, entry);
        } else if (fitting && entry->kind == ENTRY_INTERVAL) {
            comparison.period = period;
            survey_interval(&comparison, entry);
            comparison.period = 0;
        }
    }
    end_period(&comparison);
}
