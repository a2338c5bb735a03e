/* How well streams use a path and share it, in virtual time. */
#include "tests/unit/testing.h"

#include <stdio.h>

#include "tests/sim/traffic.h"

#define MBIT UINT64_C(1000000)

static const struct leg_settings wan = {
    .delay = 20 * MILLISECOND, .rate = 200 * MBIT, .queue = 40 * MILLISECOND};

static struct world *start(const struct leg_settings *leg)
{
    struct world *world = world_create(1, 1);
    world_set_legs(world, 1, leg);
    world_start(world);
    world_run(world, SECOND);
    return world;
}

/* The share of `rate` that reaches the server's reader over the next `duration`. */
static double share(struct world *world, const struct transfer *transfer, uint64_t rate,
                    nanos duration)
{
    uint64_t before = transfer->ends[SERVER].read;
    world_run(world, duration);
    assert_false(transfer->damaged);
    double bits = 8 * (double)(transfer->ends[SERVER].read - before);
    return bits / nanos_to_seconds(duration) / (double)rate;
}

static void assert_between(const char *what, double value, double low, double high)
{
    printf("%s: %.3f\n", what, value);
    if (value < low || value > high)
        fail_msg("%s is not between %g and %g", what, low, high);
}

static void one_stream_fills_a_long_fat_path(void **state)
{
    (void)state;
    struct leg_settings leg = {
        .delay = 75 * MILLISECOND, .rate = 1000 * MBIT, .queue = 150 * MILLISECOND};
    struct world *world = start(&leg);
    struct transfer *transfer = world_add_transfer(world, CLIENT, ENDLESS, 0);
    world_run(world, 3 * SECOND);
    /* Long enough to hold one probe of the RTT. */
    assert_between("utilisation", share(world, transfer, leg.rate, 11 * SECOND), 0.9, 1);
    world_destroy(world);
}

static void random_loss_costs_little(void **state)
{
    (void)state;
    const double cases[][2] = {{0, 0.9}, {0.01, 0.87}, {0.1, 0.6}};
    for (size_t i = 0; i < COUNT_OF(cases); i++) {
        struct leg_settings leg = wan;
        leg.loss = cases[i][0];
        struct world *world = start(&leg);
        struct transfer *transfer = world_add_transfer(world, CLIENT, ENDLESS, 0);
        assert_between("share with loss", share(world, transfer, leg.rate, 8 * SECOND), cases[i][1],
                       1);
        world_destroy(world);
    }
}

static void a_shallow_queue_is_not_flooded(void **state)
{
    (void)state;
    struct leg_settings leg = wan;
    leg.queue = 2 * MILLISECOND;
    struct world *world = start(&leg);
    struct transfer *transfer = world_add_transfer(world, CLIENT, ENDLESS, 0);
    world_run(world, 2 * SECOND);
    const struct leg_truth *truth = path_truth(world->path, 0, DIRECTION_C2S);
    uint64_t lost = truth->lost;
    uint64_t entered = truth->entered;
    assert_between("share of a shallow path", share(world, transfer, leg.rate, 4 * SECOND), 0.88,
                   1);
    assert_between("its loss", (double)(truth->lost - lost) / (double)(truth->entered - entered), 0,
                   0.05);
    world_destroy(world);
}

static void small_requests_pass_a_bulk_transfer(void **state)
{
    (void)state;
    struct world *world = start(&wan);
    world_add_transfer(world, CLIENT, ENDLESS, 0);
    world_run(world, SECOND);
    struct histogram times = {0};
    for (int i = 0; i < 40; i++) {
        nanos asked = world->now;
        struct transfer *request = world_add_transfer(world, CLIENT, 100, 100);
        world_run(world, 107 * MILLISECOND);
        assert_true(transfer_is_complete(request));
        histogram_add(&times, request->ends[CLIENT].done_at - asked);
    }
    assert_between("request time over the RTT",
                   (double)histogram_median(&times) / (double)(2 * wan.delay), 1, 1.25);
    histogram_clear(&times);
    world_destroy(world);
}

static void streams_share_fairly(void **state)
{
    (void)state;
    struct world *world = start(&wan);
    struct transfer *transfers[64];
    for (size_t i = 0; i < COUNT_OF(transfers); i++)
        transfers[i] = world_add_transfer(world, CLIENT, ENDLESS, 0);
    world_run(world, 4 * SECOND);
    uint64_t least = ENDLESS;
    uint64_t most = 0;
    for (size_t i = 0; i < COUNT_OF(transfers); i++) {
        least = MIN(least, transfers[i]->ends[SERVER].read);
        most = MAX(most, transfers[i]->ends[SERVER].read);
    }
    assert_between("slowest stream over the fastest", (double)least / (double)most, 0.9, 1);
    world_destroy(world);
}

static void streams_slow_down_for_ce(void **state)
{
    (void)state;
    struct leg_settings leg = wan;
    leg.ce_threshold = 5 * MILLISECOND;
    struct world *world = start(&leg);
    struct transfer *transfer = world_add_transfer(world, CLIENT, ENDLESS, 0);
    world_run(world, SECOND);
    assert_between("share of a marking queue", share(world, transfer, leg.rate, 2 * SECOND), 0.8,
                   1);
    leg.ce = 0.6;
    world_set_legs(world, 1, &leg);
    world_run(world, 2 * SECOND);
    assert_between("share under heavy CE", share(world, transfer, leg.rate, SECOND), 0.001, 0.4);
    world_destroy(world);
}

static void max_rate_caps_streams_and_datagrams(void **state)
{
    (void)state;
    struct world *world = start(&wan);
    struct site *client = &world->sites[CLIENT];
    client->settings.max_rate = 10 * MBIT;
    assert_true(tunnel_configure(client->tunnel, &client->settings));
    struct transfer *transfer = world_add_transfer(world, CLIENT, ENDLESS, 0);
    assert_between("stream under max_rate", share(world, transfer, 10 * MBIT, 4 * SECOND), 0.9, 1);
    struct source *source = world_add_source(
        world, &(struct source_settings){.interval = 100 * MICROSECOND, .size = 1250});
    world_run(world, 4 * SECOND);
    assert_between("datagrams under max_rate", (double)source->received / 4000, 0.9, 1);
    world_destroy(world);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(one_stream_fills_a_long_fat_path),
        cmocka_unit_test(random_loss_costs_little),
        cmocka_unit_test(a_shallow_queue_is_not_flooded),
        cmocka_unit_test(small_requests_pass_a_bulk_transfer),
        cmocka_unit_test(streams_share_fairly),
        cmocka_unit_test(streams_slow_down_for_ce),
        cmocka_unit_test(max_rate_caps_streams_and_datagrams),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
