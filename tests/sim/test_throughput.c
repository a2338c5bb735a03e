/* How well streams use a path and share it, in virtual time. */
#include "tests/unit/testing.h"

#include <stdio.h>

#include "tests/sim/gauge.h"

#define MBIT UINT64_C(1000000)

static const struct leg_settings wan = {
    .delay = 20 * MILLISECOND, .rate = 200 * MBIT, .queue = 40 * MILLISECOND};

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
    struct world *world = gauge_start(&leg);
    struct transfer *transfer = world_add_transfer(world, CLIENT, ENDLESS, 0);
    world_run(world, 3 * SECOND);
    /* Long enough to hold one probe of the RTT. */
    assert_between("utilisation", share(world, transfer, leg.rate, 11 * SECOND), 0.9, 1);
    world_destroy(world);
}

static void a_small_socket_does_not_slow_the_start_on_a_long_path(void **state)
{
    (void)state;
    double shares[2];
    for (size_t small = 0; small < 2; small++) {
        struct world *world = gauge_start(&wan);
        tunnel_set_socket_buffer(world->sites[SERVER].tunnel, small * 212992);
        struct transfer *transfer = world_add_transfer(world, CLIENT, ENDLESS, 0);
        shares[small] = share(world, transfer, wan.rate, SECOND);
        world_destroy(world);
    }
    assert_between("with a small socket", shares[1] / shares[0], 0.95, 1.05);
}

static void random_loss_costs_little(void **state)
{
    (void)state;
    const double cases[][2] = {{0, 0.9}, {0.01, 0.87}, {0.1, 0.6}};
    for (size_t i = 0; i < COUNT_OF(cases); i++) {
        struct leg_settings leg = wan;
        leg.loss = cases[i][0];
        struct world *world = gauge_start(&leg);
        struct transfer *transfer = world_add_transfer(world, CLIENT, ENDLESS, 0);
        assert_between("share with loss", share(world, transfer, leg.rate, 8 * SECOND), cases[i][1],
                       1);
        world_destroy(world);
    }
}

static void expect_little_loss(const struct leg_settings *leg, nanos duration, double least_share)
{
    struct world *world = gauge_start(leg);
    struct transfer *transfer = world_add_transfer(world, CLIENT, ENDLESS, 0);
    world_run(world, duration);
    const struct leg_truth *truth = network_truth(world->network, 0, DIRECTION_C2S);
    uint64_t lost = truth->lost;
    uint64_t entered = truth->entered;
    assert_between("share of a tight path", share(world, transfer, leg->rate, 2 * duration),
                   least_share, 1);
    assert_between("its loss", (double)(truth->lost - lost) / (double)(truth->entered - entered), 0,
                   0.05);
    world_destroy(world);
}

static void a_shallow_queue_is_not_flooded(void **state)
{
    (void)state;
    struct leg_settings leg = wan;
    leg.queue = 2 * MILLISECOND;
    expect_little_loss(&leg, 2 * SECOND, 0.88);
    leg = (struct leg_settings){
        .delay = 200 * MILLISECOND, .rate = 50 * MBIT, .queue = 40 * MILLISECOND, .loss = 0.001};
    expect_little_loss(&leg, 8 * SECOND, 0.85);
}

static void small_requests_pass_a_bulk_transfer(void **state)
{
    (void)state;
    struct world *world = gauge_start(&wan);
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
    struct world *world = gauge_start(&wan);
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
    struct world *world = gauge_start(&leg);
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
    struct world *world = gauge_start(&wan);
    struct site *client = &world->sites[CLIENT];
    client->settings.max_rate = 10 * MBIT;
    assert_true(tunnel_configure(client->tunnel, &client->settings));
    struct transfer *transfer = world_add_transfer(world, CLIENT, ENDLESS, 0);
    assert_between("stream under max_rate", share(world, transfer, 10 * MBIT, 4 * SECOND), 0.9, 1);
    transfer_abort(world, transfer, CLIENT);
    struct source *source = world_add_source(
        world, &(struct source_settings){.interval = 100 * MICROSECOND, .size = 1250});
    world_run(world, 4 * SECOND);
    assert_between("datagrams under max_rate", (double)source->received / 4000, 0.9, 1);
    world_destroy(world);
}

static void acknowledgements_run_up_no_lasting_debt_against_max_rate(void **state)
{
    (void)state;
    struct world *world = gauge_start(&wan);
    struct site *client = &world->sites[CLIENT];
    client->settings.max_rate = MBIT;
    assert_true(tunnel_configure(client->tunnel, &client->settings));
    struct transfer *download = world_add_transfer(world, CLIENT, 0, ENDLESS);
    world_run(world, 2 * SECOND);
    transfer_abort(world, download, CLIENT);
    world_run(world, SECOND / 5);
    struct transfer *upload = world_add_transfer(world, CLIENT, ENDLESS, 0);
    assert_between("upload after a download", share(world, upload, MBIT, 2 * SECOND), 0.85, 1);
    world_destroy(world);
}

static void a_slow_link_is_not_flooded(void **state)
{
    (void)state;
    for (int i = 0; i < 4; i++) {
        struct leg_settings leg = {.delay = (i & 1 ? 20 : 2) * MILLISECOND,
                                   .rate = MBIT,
                                   .queue = (i & 2 ? 60 : 30) * MILLISECOND};
        expect_little_loss(&leg, 10 * SECOND, 0.8);
    }
}

static void jitter_with_loss_or_ce_does_not_starve_a_stream(void **state)
{
    (void)state;
    for (int i = 0; i < 2; i++) {
        struct leg_settings leg = {.delay = 10 * MILLISECOND,
                                   .jitter = 10 * MILLISECOND,
                                   .loss = i ? 0.03 : 0,
                                   .ce = i ? 0 : 0.02,
                                   .rate = 100 * MBIT,
                                   .queue = 40 * MILLISECOND};
        struct world *world = gauge_start(&leg);
        struct transfer *transfer = world_add_transfer(world, CLIENT, ENDLESS, 0);
        world_run(world, 4 * SECOND);
        assert_between("share with jitter", share(world, transfer, leg.rate, 8 * SECOND), 0.7, 1);
        world_destroy(world);
    }
}

static void a_stream_adapts_to_a_longer_route(void **state)
{
    (void)state;
    struct leg_settings leg = {
        .delay = 2 * MILLISECOND, .rate = 50 * MBIT, .queue = 40 * MILLISECOND};
    struct world *world = gauge_start(&leg);
    struct transfer *transfer = world_add_transfer(world, CLIENT, ENDLESS, 0);
    world_run(world, SECOND);
    leg.delay = 30 * MILLISECOND;
    world_set_legs(world, 1, &leg);
    world_run(world, 4 * SECOND);
    assert_between("share of the new route", share(world, transfer, leg.rate, 2 * SECOND), 0.85, 1);
    world_destroy(world);
}

static void speed_returns_after_the_path_has_held_packets_for_long(void **state)
{
    (void)state;
    struct leg_settings leg = {.delay = 20 * MILLISECOND, .rate = 20 * MBIT};
    struct world *world = gauge_start(&leg);
    struct transfer *transfer = world_add_transfer(world, CLIENT, ENDLESS, 0);
    world_run(world, 2 * SECOND);
    for (nanos left = 15 * SECOND; left > 0; left -= 10 * MILLISECOND) {
        network_set(world->network, 0, DIRECTION_C2S,
                    &(struct leg_settings){.delay = leg.delay + left});
        world_run(world, 10 * MILLISECOND);
    }
    world_set_legs(world, 1, &leg);
    world_run(world, 2 * SECOND);
    assert_between("share after a stall", share(world, transfer, leg.rate, 2 * SECOND), 0.85, 1);
    world_destroy(world);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(one_stream_fills_a_long_fat_path),
        cmocka_unit_test(a_small_socket_does_not_slow_the_start_on_a_long_path),
        cmocka_unit_test(random_loss_costs_little),
        cmocka_unit_test(a_shallow_queue_is_not_flooded),
        cmocka_unit_test(small_requests_pass_a_bulk_transfer),
        cmocka_unit_test(streams_share_fairly),
        cmocka_unit_test(streams_slow_down_for_ce),
        cmocka_unit_test(max_rate_caps_streams_and_datagrams),
        cmocka_unit_test(acknowledgements_run_up_no_lasting_debt_against_max_rate),
        cmocka_unit_test(a_slow_link_is_not_flooded),
        cmocka_unit_test(jitter_with_loss_or_ce_does_not_starve_a_stream),
        cmocka_unit_test(a_stream_adapts_to_a_longer_route),
        cmocka_unit_test(speed_returns_after_the_path_has_held_packets_for_long),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
