#include "observer-lite/measure/cells.h"

#define PEAK_PERIOD SECOND
#define FRESH_TIME (3 * SECOND / 2)
#define NEW_TIME (10 * SECOND)

/* Bytes a second. An idle tunnel stays below the first, and its busiest cell below the second. */
#define LIGHT_RATE 8000.0F
#define LOAD_RATE 32000.0F

enum { ACK_SIZE_MAX = 220 }; /* bytes of a packet that holds one with many ranges */

#define QUEUE_MIN 1e6F /* nanoseconds */
#define QUEUE_BYTES_MIN 500.0F
#define DEEP_QUEUE_BYTES 24000.0F

void cell_add_rtt(struct cell *cell, nanos rtt)
{
    float value = (float)rtt;
    cell->rtt_least = cell->rtt_count++ ? MIN(cell->rtt_least, value) : value;
    cell->rtt_most = MAX(cell->rtt_most, value);
    cell->rtt_sum += value;
}

static float peak_of(const struct recent_peak *peak)
{
    return MAX(peak->now, peak->before);
}

static void next_period(struct cells *cells, nanos start)
{
    bool adjoins = start < cells->period_end + PEAK_PERIOD;
    cells->rate = (struct recent_peak){0, adjoins ? cells->rate.now : 0};
    cells->rtt = (struct recent_peak){0, adjoins ? cells->rtt.now : 0};
    cells->period_end = start + PEAK_PERIOD;
    /* So that it follows a route that has grown longer. */
    cells->rtt_floor *= 1.002F;
}

/* It is remembered, since not every cell has a sample, and a tap learns of losses late: a round
 * trip late, and later still while every packet is marked. */
static void follow_deep_queue(struct cells *cells, const struct ripe_cell *ripe, float queue)
{
    bool deep = ripe->start - cells->load_rose < NEW_TIME && queue >= cells->rtt_floor / 2 &&
                queue * 1e-9F * peak_of(&cells->rate) >= DEEP_QUEUE_BYTES;
    for (const struct cell_way *way = ripe->cell.ways; way < ripe->cell.ways + 2; way++)
        deep |= ripe->start < cells->deep_until && way->marks && way->marks == way->arrived;
    if (deep)
        cells->deep_until = ripe->start + (nanos)peak_of(&cells->rtt) + 4 * CELL_LENGTH;
}

static struct load judge_load(struct cells *cells, const struct ripe_cell *ripe, int64_t skipped)
{
    const struct cell *cell = &ripe->cell;
    if (ripe->start >= cells->period_end)
        next_period(cells, ripe->start);
    float rate = (float)(cell->ways[0].bytes + cell->ways[1].bytes) * (1e9F / (float)CELL_LENGTH);
    if (rate >= LOAD_RATE && rate >= 1.8F * peak_of(&cells->rate))
        cells->load_rose = ripe->start;
    cells->rate.now = MAX(cells->rate.now, rate);
    cells->mean_rate += (rate / (float)(skipped + 1) - cells->mean_rate) * (float)(skipped + 1) /
                        (float)(skipped + 4);

    /* The packets that saw the queue come back up to a cell later. */
    float most = MAX(cell->rtt_most, cells->ring[cells->first & (CELL_COUNT - 1)].rtt_most);
    if (cell->rtt_count && (cells->rtt_floor <= 0 || cell->rtt_least < cells->rtt_floor))
        cells->rtt_floor = cell->rtt_least;
    cells->rtt.now = MAX(cells->rtt.now, most);
    float queue = most - cells->rtt_floor;
    bool light = cells->mean_rate < LIGHT_RATE && peak_of(&cells->rate) < LOAD_RATE;
    float full = 0.6F * (peak_of(&cells->rtt) - cells->rtt_floor);
    bool heavy = cells->mean_rate >= LOAD_RATE;
    const struct cell_way *lesser = &cell->ways[cell->ways[1].bytes < cell->ways[0].bytes];
    bool two_way = heavy && lesser->bytes > ACK_SIZE_MAX * (uint64_t)lesser->arrived &&
                   16 * lesser->bytes > cell->ways[0].bytes + cell->ways[1].bytes;
    float standing = MAX(two_way ? 0 : full, MAX(QUEUE_MIN, cells->rtt_floor / 4));
    follow_deep_queue(cells, ripe, two_way ? 0 : queue);
    return (struct load){.rate = (double)cells->mean_rate,
                         .light = light,
                         .fresh = cells->load_rose && ripe->start - cells->load_rose < FRESH_TIME,
                         .standing = heavy && cell->rtt_least - cells->rtt_floor >= standing,
                         .deep = ripe->start < cells->deep_until,
                         .two_way = two_way,
                         .queued = heavy && queue >= MAX(QUEUE_MIN, cells->rtt_floor / 25) &&
                                   queue >= full &&
                                   queue * 1e-9F * peak_of(&cells->rate) >= QUEUE_BYTES_MIN,
                         .lossy = cell->ways[0].lost > 0 || cell->ways[1].lost > 0 ||
                                  cell->ways[0].marks || cell->ways[1].marks};
}

bool cells_take(struct cells *cells, nanos before, struct ripe_cell *ripe)
{
    int64_t due = (before >> CELL_SHIFT) - cells->first;
    int64_t age = cells->used ? __builtin_ctz(cells->used) : INT64_MAX;
    if (age >= due) {
        if (due > 0) {
            cells->used = cells->used ? cells->used >> due : 0;
            cells->first += due;
        }
        return false;
    }
    int64_t number = cells->first + age;
    struct cell *cell = &cells->ring[number & (CELL_COUNT - 1)];
    ripe->start = number << CELL_SHIFT;
    ripe->cell = *cell;
    *cell = (struct cell){0};
    cells->used = cells->used >> age >> 1;
    cells->first = number + 1;
    ripe->load = judge_load(cells, ripe, CLAMP(number - cells->last_taken - 1, 0, CELL_COUNT));
    cells->last_taken = number;
    return true;
}

void cells_take_back(struct cells *cells, enum direction direction)
{
    for (uint32_t used = cells->used; used;) {
        int age = CELL_COUNT - 1 - __builtin_clz(used);
        struct cell_way *way =
            &cells->ring[(cells->first + age) & (CELL_COUNT - 1)].ways[direction];
        if (way->lost) {
            way->lost--;
            way->bursts = MIN(way->bursts, way->lost);
            return;
        }
        used &= ~(1U << age);
    }
}

struct loss_slice ripe_cell_loss(const struct ripe_cell *ripe, uint64_t sent, uint64_t lost,
                                 bool queued)
{
    return (struct loss_slice){.start = ripe->start,
                               .end = ripe->start + CELL_LENGTH,
                               .evidence = {.sent = sent,
                                            .lost = lost,
                                            .queued_sent = queued ? sent : 0,
                                            .queued_lost = queued ? lost : 0,
                                            .standing_lost = ripe->load.standing ? lost : 0,
                                            .deep_lost = ripe->load.deep ? lost : 0,
                                            .two_way_lost = ripe->load.two_way ? lost : 0,
                                            .fresh_lost = ripe->load.fresh ? lost : 0,
                                            .light_lost = ripe->load.light ? lost : 0}};
}

void ripe_cell_feed_delay(const struct ripe_cell *ripe, struct delay_detector *detector,
                          struct incident_sink *sink)
{
    const struct cell *cell = &ripe->cell;
    if (!cell->rtt_count)
        return;
    nanos least =
        (nanos)(cell->rtt_bound > 0 ? MIN(cell->rtt_least, cell->rtt_bound) : cell->rtt_least);
    /* When the round trips began. */
    nanos start = ripe->start - MIN(least, SECOND);
    struct delay_slice slice = {.start = start,
                                .end = start + CELL_LENGTH,
                                .least = least,
                                .mean = (nanos)(cell->rtt_sum / (float)cell->rtt_count),
                                .sides = {(nanos)cell->sides[0], (nanos)cell->sides[1]},
                                .load = ripe->load};
    delay_detector_add(detector, &slice, sink);
}
