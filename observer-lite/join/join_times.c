/* Round trips between neighbouring points, and how their clocks run against each other. */
#include <stdlib.h>

#include "observer-lite/join/join_work.h"

/* The delays of one block, by direction. */
struct two_way_sample {
    nanos start, end;
    struct block_delays ways[2];
};

static void correct_delays(struct flow_work *work, const struct join_leg *both,
                           const struct two_way_sample *sample)
{
    nanos offset = clock_fit_offset(&both->clock, sample->start);
    for (size_t i = 0; both->clock.known && !both->clock.erratic && i < work->flow.leg_count; i++) {
        const struct join_leg *leg = &work->flow.legs[i];
        if (leg->kind == LEG_SEGMENT && leg->direction != DIRECTION_BOTH &&
            MIN(leg->from, leg->to) == both->from && MAX(leg->from, leg->to) == both->to &&
            sample->ways[leg->direction].has_doubled)
            histogram_add_offset(&work->legs[i].corrected,
                                 sample->ways[leg->direction].doubled +
                                     (leg->direction == DIRECTION_C2S ? -offset : offset));
    }
}

/* The offset between the two clocks enters the two delays with opposite signs. */
static void add_times(struct flow_work *work, size_t index, const struct two_way_sample *sample,
                      bool fitting)
{
    struct join_leg *leg = &work->flow.legs[index];
    struct leg_work *state = &work->legs[index];
    if (fitting) {
        clock_samples_add(&work->clocks[leg->to], sample->start, sample->ways[DIRECTION_C2S].least,
                          sample->ways[DIRECTION_S2C].least);
        return;
    }
    if (clock_fit_is_stepping(&leg->clock, sample->start))
        return;
    correct_delays(work, leg, sample);
    struct delay_interval slice = {.start = sample->start,
                                   .end = sample->end,
                                   .least = sample->ways[0].least + sample->ways[1].least,
                                   .mean = sample->ways[0].mean + sample->ways[1].mean};
    /* A step in the first period leaves no usual one before it to show it. */
    nanos early = leg->clock.time - sample->start;
    bool may_step = early > 0 && early <= 2 * (sample->end - sample->start);
    if (slice.least > 0 && slice.mean < 3600 * SECOND && !may_step)
        delay_detector_add(&state->delays, &slice, &state->sink);
    if (!sample->ways[DIRECTION_C2S].has_doubled || !sample->ways[DIRECTION_S2C].has_doubled)
        return;
    nanos sum = sample->ways[DIRECTION_C2S].doubled + sample->ways[DIRECTION_S2C].doubled;
    histogram_add_offset(&state->two_way, sum);
    timeline_add(&leg->timeline, MAX(sample->start - work->flow.start, 0), nanos_to_seconds(sum),
                 1);
}

static bool is_served(const struct flow_work *work, size_t index, const struct block_table *table)
{
    const struct join_leg *leg = &work->flow.legs[index];
    return leg->kind == LEG_SEGMENT && leg->direction == DIRECTION_BOTH &&
           work->legs[index].captured == table->by_packet;
}

static void add_rows(struct flow_work *work, const struct block_table *table,
                     const struct block_row *there, const struct block_row *back, bool fitting)
{
    for (size_t i = 0; i < work->flow.leg_count; i++) {
        const struct join_leg *leg = &work->flow.legs[i];
        if (!is_served(work, i, table))
            continue;
        struct two_way_sample sample = {
            MAX(there->start, 0),
            MAX(there->start, 0) + there->period,
            {there->points[join_position_of(work, DIRECTION_C2S, leg->to)].delays,
             back->points[join_position_of(work, DIRECTION_S2C, leg->from)].delays}};
        if (sample.ways[DIRECTION_C2S].known && sample.ways[DIRECTION_S2C].known)
            add_times(work, i, &sample, fitting);
    }
}

static void pair_rows(struct flow_work *work, struct block_table tables[2], bool fitting)
{
    uint64_t next[2] = {0};
    bool in_step = true;
    while (next[0] < tables[0].rows.count && next[1] < tables[1].rows.count) {
        const struct block_row *there = block_table_at(&tables[DIRECTION_C2S], next[0]);
        const struct block_row *back = block_table_at(&tables[DIRECTION_S2C], next[1]);
        /* The two senders' clocks may be a period apart, and so give the other colour. */
        bool together = llabs(there->start - back->start) <= (in_step ? 0 : there->period);
        in_step = there->start == back->start;
        if (together)
            add_rows(work, tables, there, back, fitting);
        next[0] += together || there->start < back->start;
        next[1] += together || there->start > back->start;
    }
}

void join_times(struct flow_work *work, struct block_table tables[2])
{
    pair_rows(work, tables, true);
    for (size_t i = 0; i < work->flow.leg_count; i++) {
        if (is_served(work, i, tables))
            work->flow.legs[i].clock = clock_fit_of(&work->clocks[work->flow.legs[i].to]);
    }
    pair_rows(work, tables, false);
}
