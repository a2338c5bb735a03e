#include <math.h>
#include <stdlib.h>
#include <string.h>

#include "observer-lite/join/join_work.h"

/* A merged segment that lost nothing is worth a line only if it stands in for this much. */
#define MERGED_SHARE_MIN 0.25
enum { MERGED_BLOCKS_MIN = 5 };

static bool saw(const struct flow_point *point, enum direction direction)
{
    return direction == DIRECTION_BOTH ? point->saw[DIRECTION_C2S] && point->saw[DIRECTION_S2C]
                                       : point->saw[direction];
}

bool join_legs_are_captured(const struct flow_work *work, enum direction direction, unsigned one,
                            unsigned other)
{
    bool any = false;
    for (unsigned point = MIN(one, other); point <= MAX(one, other); point++) {
        if (saw(&work->flow.points[point], direction) && !work->points[point].captured)
            return false;
        any |= work->points[point].captured;
    }
    return any;
}

static int add_leg(struct flow_work *work, enum leg_kind kind, enum direction direction,
                   unsigned from, unsigned to)
{
    size_t index = work->flow.leg_count++;
    struct join_leg *leg = &work->flow.legs[index];
    leg->kind = kind;
    leg->direction = direction;
    leg->from = from;
    leg->to = to;
    leg->corrected = NAN;
    leg->weight = 1;
    struct leg_work *state = &work->legs[index];
    state->work = work;
    state->captured = kind != LEG_WHOLE && join_legs_are_captured(work, direction, from, to);
    state->source = join_is_end(from) ? to : from;
    state->sink = (struct incident_sink){.context = state, .news = join_incidents_found};
    state->losses.direction = direction;
    state->losses.span = state->delays.span = SPAN_SEGMENT;
    return (int)index;
}

void join_legs_lay_out(struct flow_work *work)
{
    for (enum direction direction = DIRECTION_C2S; direction <= DIRECTION_BOTH; direction++) {
        unsigned sender = direction == DIRECTION_S2C ? JOIN_SERVER : JOIN_CLIENT;
        unsigned from = sender;
        for (unsigned step = 1; step < JOIN_SERVER; step++) {
            unsigned point = direction == DIRECTION_S2C ? JOIN_SERVER - step : step;
            if (saw(&work->flow.points[point], direction)) {
                add_leg(work, from == sender ? LEG_OUTER : LEG_SEGMENT, direction, from, point);
                from = point;
            }
        }
        if (from != sender)
            add_leg(work, LEG_OUTER, direction, from, JOIN_SERVER - sender);
        add_leg(work, LEG_WHOLE, direction, sender, JOIN_SERVER - sender);
    }
}

int join_legs_between(struct flow_work *work, enum direction direction, unsigned from, unsigned to)
{
    for (size_t i = 0; i < work->flow.leg_count; i++) {
        const struct join_leg *leg = &work->flow.legs[i];
        if (leg->kind != LEG_WHOLE && leg->direction == direction && leg->from == from &&
            leg->to == to)
            return (int)i;
    }
    return work->flow.leg_count < JOIN_LEGS_MAX ? add_leg(work, LEG_MERGED, direction, from, to)
                                                : -1;
}

int join_legs_both_ways(const struct flow_work *work, unsigned one, unsigned other)
{
    for (size_t i = 0; i < work->flow.leg_count; i++) {
        const struct join_leg *leg = &work->flow.legs[i];
        if (leg->kind == LEG_SEGMENT && leg->direction == DIRECTION_BOTH &&
            leg->from == MIN(one, other) && leg->to == MAX(one, other))
            return (int)i;
    }
    return -1;
}

/* Clocks that differ by whole pairs of periods give the same number to different blocks. */
void join_legs_match_blocks(struct leg_work *state, const struct block *up,
                            const struct block *down)
{
    state->lossy += down->packets < up->packets;
    state->grown += down->packets > up->packets;
    if (!up->packets || !down->packets)
        return;
    int64_t distance = llabs((int32_t)(down->first_number - up->first_number));
    state->filled++;
    state->unrelated +=
        up->first && down->first && 2 * (uint64_t)distance > 3 * MAX(up->packets, down->packets);
}

static bool has_nothing_to_say(const struct flow_work *work, const struct join_leg *leg)
{
    if (leg->kind != LEG_MERGED || join_leg_surely_loses(leg))
        return false;
    return leg->result.blocks < MERGED_BLOCKS_MIN ||
           (double)leg->result.sent < MERGED_SHARE_MIN * work->packets[leg->direction];
}

void join_legs_sort(struct flow_work *work)
{
    struct join_flow *flow = &work->flow;
    size_t count = 0;
    for (size_t i = 0; i < flow->leg_count; i++) {
        struct join_leg leg = flow->legs[i];
        if (has_nothing_to_say(work, &leg))
            continue;
        const struct figure *loss = join_leg_figure(&leg, METRIC_LOSS);
        if (leg.kind == LEG_MERGED && loss)
            leg.weight = fmin((double)loss->n / fmax(work->packets[leg.direction], 1), 1);
        size_t at = count++;
        while (at && flow->legs[at - 1].direction > leg.direction)
            at--;
        memmove(&flow->legs[at + 1], &flow->legs[at], (count - 1 - at) * sizeof leg);
        flow->legs[at] = leg;
    }
    flow->leg_count = count;
}
