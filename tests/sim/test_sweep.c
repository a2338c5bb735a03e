/* Seeded links of every kind, in virtual time. On each, a stream must get most of the rate, make
 * little loss of its own and never stall. MARKTUN_SOAK=1 runs them all, and SWEEP_CELL=N one.
 * Both together run as many from N on. */
#include "tests/unit/testing.h"

#include <math.h>
#include <stdio.h>
#include <stdlib.h>

#include "tests/sim/gauge.h"

enum {
    CELLS = 24,
    SOAK_CELLS = 1200,
    PACKET_BITS = 12000,
    FIRST_LOSSES = 64,
    DATAGRAM_SIZE = 1000
};

#define MS MILLISECOND
#define LEAST_SHARE 0.7
#define MOST_LOSS 0.05

struct cell {
    double rate; /* of the bottleneck, in bits a second */
    nanos rtt;
    nanos depth; /* of its queue, or of its bucket if it is a policer */
    bool policed;
    double step;      /* the rate is multiplied by this for a while; or 0 */
    nanos jitter;     /* which reorders */
    double loss;      /* at random */
    double datagrams; /* the part of the lower rate that they take */
    bool two_way;     /* a second stream runs the other way */
};

static double log_uniform(struct prng *prng, double low, double high)
{
    return low * pow(high / low, prng_unit(prng));
}

static double lower_rate(const struct cell *cell)
{
    return cell->step > 0 && cell->step < 1 ? cell->rate * cell->step : cell->rate;
}

static struct cell draw_cell(uint64_t seed)
{
    struct prng prng = prng_seeded(seed);
    struct cell cell = {0};
    cell.rate = log_uniform(&prng, 1e6, 100e6);
    cell.rtt = (nanos)log_uniform(&prng, 2 * MS, 300 * MS);
    cell.depth = (nanos)log_uniform(&prng, 5 * MS, 3 * SECOND);
    cell.policed = prng_below(&prng, 4) == 0;
    if (prng_below(&prng, 3) == 0)
        cell.step = log_uniform(&prng, MAX(0.05, 0.5e6 / cell.rate), 4);
    if (prng_below(&prng, 5) == 0)
        cell.jitter = (nanos)log_uniform(&prng, MS, 40 * MS);
    if (prng_below(&prng, 5) == 0)
        cell.loss = log_uniform(&prng, 0.001, 0.02);
    if (prng_below(&prng, 4) == 0)
        cell.datagrams = log_uniform(&prng, 0.05, 0.4);
    cell.two_way = prng_below(&prng, 6) == 0;
    cell.depth = MAX(cell.depth, (nanos)(4.0 * PACKET_BITS / lower_rate(&cell) * SECOND));
    return cell;
}

static void set_rate(struct world *world, const struct cell *cell, double rate)
{
    struct leg_settings leg = {.delay = cell->rtt / 2,
                               .jitter = cell->jitter,
                               .jitter_reorders = true,
                               .loss = cell->loss,
                               .rate = (uint64_t)rate,
                               .queue = cell->depth};
    if (cell->policed) {
        leg.police_rate = leg.rate;
        leg.police_burst = (size_t)(rate / 8 * nanos_to_seconds(cell->depth));
        leg.rate *= 10;
        leg.queue = MAX(cell->rtt, 20 * MS);
    }
    world_set_legs(world, 1, &leg);
}

/* Speed is judged once the sender has had time to find the rate; loss and stalls from the start. */
static bool holds_at(struct world *world, const struct transfer *transfer, const struct cell *cell,
                     double rate)
{
    set_rate(world, cell, rate);
    nanos round = cell->rtt + cell->jitter;
    struct gauge early = gauge_run(world, transfer, 8 * SECOND + 80 * round);
    struct gauge late = gauge_run(world, transfer, 12 * SECOND + 40 * round);
    double share = late.goodput / (rate - cell->datagrams * lower_rate(cell));
    /* What is in flight when the link first pushes back is beyond saving, for a few rounds. */
    double flight = MAX(cell->rate, cell->rate * cell->step) * nanos_to_seconds(round) +
                    (cell->policed ? rate * nanos_to_seconds(cell->depth) / 2 : 0);
    double excused =
        MIN((FIRST_LOSSES + 4 * flight / PACKET_BITS) / (double)MAX(early.drops, 1), 1);
    double early_loss = early.loss * (1 - excused) - cell->loss;
    double loss = late.loss - cell->loss;
    /* A packet that is lost twice crosses the queue three times. */
    nanos longest = SECOND + 3 * (round + (cell->policed ? 0 : cell->depth));
    nanos stall = MAX(early.stall, late.stall);
    bool holds = share >= LEAST_SHARE && loss <= MOST_LOSS && early_loss <= 3 * MOST_LOSS &&
                 late.resent <= late.loss + MOST_LOSS && stall <= longest;
    printf("    at %5.1f: share %.2f, own loss %.3f then %.3f, resent %.3f, stall %.2f s%s\n",
           rate / 1e6, share, early_loss, loss, late.resent, nanos_to_seconds(stall),
           holds ? "" : "  MISSED");
    return holds;
}

static bool cell_holds(uint64_t seed)
{
    struct cell cell = draw_cell(seed);
    printf("%3d: %.1f Mbit/s, RTT %d ms, %s %d ms, jitter %d ms, loss %.3f, datagrams %.2f%s\n",
           (int)seed, cell.rate / 1e6, (int)(cell.rtt / MS), cell.policed ? "bucket" : "queue",
           (int)(cell.depth / MS), (int)(cell.jitter / MS), cell.loss, cell.datagrams,
           cell.two_way ? ", two-way" : "");
    struct world *world = world_create(seed, 1);
    set_rate(world, &cell, cell.rate);
    world_start(world);
    assert_true(world_run_until(world, world_is_up, 10 * SECOND));
    struct transfer *transfer = world_add_transfer(world, CLIENT, ENDLESS, 0);
    if (cell.two_way)
        world_add_transfer(world, CLIENT, 0, ENDLESS);
    if (cell.datagrams > 0) {
        double seconds = 8 * DATAGRAM_SIZE / (cell.datagrams * lower_rate(&cell));
        world_add_source(world, &(struct source_settings){.interval = (nanos)(seconds * SECOND),
                                                          .size = DATAGRAM_SIZE});
    }
    bool holds = holds_at(world, transfer, &cell, cell.rate);
    if (cell.step > 0) {
        holds &= holds_at(world, transfer, &cell, cell.rate * cell.step);
        holds &= holds_at(world, transfer, &cell, cell.rate);
    }
    world_destroy(world);
    return holds;
}

static void every_cell_holds(void **state)
{
    (void)state;
    const char *only = getenv("SWEEP_CELL");
    uint64_t first = only ? strtoull(only, NULL, 10) : 1;
    uint64_t count = getenv("MARKTUN_SOAK") ? SOAK_CELLS : only ? 1 : CELLS;
    unsigned misses = 0;
    for (uint64_t seed = first; seed < first + count; seed++)
        misses += !cell_holds(seed);
    assert_int_equal(misses, 0);
}

int main(void)
{
    const struct CMUnitTest tests[] = {cmocka_unit_test(every_cell_holds)};
    return cmocka_run_group_tests(tests, NULL, NULL);
}
