#include "proxy/marking/arrivals.h"

#include <stdlib.h>

/* Two blocks of one colour are a period apart when they leave, so half of it is a sure pause. */
static bool continues(const struct arrival_run *run, const struct arrival_run *other_colour,
                      nanos wall, uint64_t number, nanos period)
{
    if (!run || llabs(wall - run->last) > period / 2)
        return false;
    return !other_colour || (other_colour->lowest > run->lowest) == (other_colour->lowest > number);
}

static struct arrival_run *start_run(struct arrivals *arrivals, nanos wall, uint64_t number)
{
    struct arrival_run *run = &arrivals->runs[arrivals->next++ % ARRIVAL_RUNS_MAX];
    if (run->packets)
        arrivals->forgotten_below = MAX(arrivals->forgotten_below, run->highest + 1);
    for (size_t colour = 0; colour < COUNT_OF(arrivals->open); colour++) {
        if (arrivals->open[colour] == run)
            arrivals->open[colour] = NULL;
    }
    *run = (struct arrival_run){.lowest = number, .first = wall, .first_number = (uint32_t)number};
    return run;
}

void arrivals_add(struct arrivals *arrivals, nanos wall, uint16_t marks, uint64_t number,
                  nanos period)
{
    bool colour = marks & MARK_COLOUR;
    struct arrival_run *run = arrivals->open[colour];
    if (!continues(run, arrivals->open[!colour], wall, number, period)) {
        run = start_run(arrivals, wall, number);
        arrivals->open[colour] = run;
    }
    run->lowest = MIN(run->lowest, number);
    run->highest = MAX(run->highest, number);
    run->packets++;
    run->last = wall;
    run->time_sum += (double)(wall - run->first);
    if (marks & MARK_DOUBLE)
        run->double_marked = wall;
}

void arrivals_count(const struct arrivals *arrivals, uint64_t first, uint64_t end,
                    struct block *block)
{
    struct block sum = *block;
    nanos origin = 0;
    double time_sum = 0;
    block->partial = first < arrivals->forgotten_below;
    for (size_t i = 0; i < ARRIVAL_RUNS_MAX; i++) {
        const struct arrival_run *run = &arrivals->runs[i];
        if (!run->packets || run->highest < first || run->lowest >= end)
            continue;
        block->partial |= run->lowest < first || run->highest >= end;
        if (!sum.packets)
            origin = run->first;
        if (!sum.packets || run->first < sum.first) {
            sum.first = run->first;
            sum.first_number = run->first_number;
        }
        if (run->double_marked)
            sum.double_marked = run->double_marked;
        sum.packets += run->packets;
        time_sum += run->time_sum + (double)(run->first - origin) * (double)run->packets;
    }
    if (block->partial || !sum.packets)
        return;
    sum.mean = origin + (nanos)(time_sum / (double)sum.packets);
    *block = sum;
}
