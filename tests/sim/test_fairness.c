/* Streams, services and senders share a cap or a full link, and the excess is shed at the proxy. */
#include "tests/unit/testing.h"

#include <stdio.h>
#include <stdlib.h>

#include "tests/sim/scene.h"

enum { SIZE = 1200 };

#define MBIT 1e6
#define QUIET_WAIT_MAX (100 * MILLISECOND)

static struct world *start(const struct leg_settings *leg, double max_rate)
{
    struct world *world = scene_create(1);
    world_set_legs(world, 1, leg);
    world->sites[CLIENT].settings.max_rate = (uint64_t)max_rate;
    scene_start(world);
    return world;
}

/* Sender 0 is a new one for each datagram. */
static struct source *add_sender(struct world *world, uint32_t service, uint32_t sender,
                                 double rate, size_t size)
{
    struct source_settings settings = {.interval = (nanos)(8e9 * (double)size / rate),
                                       .size = size,
                                       .sender = sender,
                                       .group = service};
    return world_add_source(world, &settings);
}

static struct source *add_quiet_sender(struct world *world, uint32_t service)
{
    return add_sender(world, service, 4000, 16000, 100);
}

static double rate_of(uint64_t bytes, nanos duration)
{
    return 8 * (double)bytes / nanos_to_seconds(duration);
}

static void expect(const char *what, double value, double low, double high)
{
    printf("  %s: %.3f\n", what, value);
    if (value < low || value > high)
        fail_msg("%s is not between %g and %g", what, low, high);
}

static void expect_prompt(struct world *world, struct source *quiet)
{
    quiet->next = NEVER;
    world_run(world, SECOND);
    assert_int_equal(quiet->received, quiet->sent);
    expect("a quiet sender's longest wait", nanos_to_seconds(quiet->slowest - scene_leg.delay), 0,
           nanos_to_seconds(QUIET_WAIT_MAX));
}

static void a_heavy_sender_takes_half_of_max_rate(void **state)
{
    (void)state;
    const struct {
        double rate;
        size_t size;
    } cases[] = {{6 * MBIT, SIZE}, {6 * MBIT, 3000}, {6 * MBIT, 65000}, {200 * MBIT, SIZE}};
    for (size_t i = 0; i < COUNT_OF(cases); i++) {
        struct world *world = start(&scene_leg, 5 * MBIT);
        struct source *heavy = add_sender(world, 1, 1, cases[i].rate, cases[i].size);
        struct source *quiet[] = {add_quiet_sender(world, 1), add_quiet_sender(world, 2)};
        struct transfer *transfer = world_add_transfer(world, CLIENT, ENDLESS, 0);
        world_run(world, 6 * SECOND);
        expect("stream", rate_of(transfer->ends[SERVER].read, 6 * SECOND) / MBIT, 2, 2.6);
        expect("sender", rate_of(heavy->received * cases[i].size, 6 * SECOND) / MBIT, 2, 2.6);
        heavy->slowest = 0;
        expect_prompt(world, quiet[0]);
        expect_prompt(world, quiet[1]);
        expect("its own wait", nanos_to_seconds(heavy->slowest), 0, 0.4);
        assert_int_equal(heavy->faults, 0);
        world_destroy(world);
    }
}

static void services_share_and_then_their_senders(void **state)
{
    (void)state;
    struct world *world = start(&scene_leg, 6 * MBIT);
    struct source *alone = add_sender(world, 1, 1, 5 * MBIT, SIZE);
    struct source *many[40];
    for (uint32_t i = 0; i < COUNT_OF(many); i++)
        many[i] = add_sender(world, 2, 2 + i, (1 + i % 4) * 0.1 * MBIT, i % 2 ? SIZE : 2 * SIZE);
    struct source *passing = add_sender(world, 3, 0, 4 * MBIT, SIZE);
    world_run(world, SECOND);
    struct source *quiet = add_quiet_sender(world, 2);
    world_run(world, 9 * SECOND);
    expect("one sender", rate_of(alone->received * SIZE, 10 * SECOND) / MBIT, 1.7, 2);
    expect("ever new senders", rate_of(passing->received * SIZE, 10 * SECOND) / MBIT, 1.7, 2);
    for (size_t i = 0; i < COUNT_OF(many); i++)
        assert_in_range(many[i]->received * many[i]->settings.size, 50000, 65000);
    expect_prompt(world, quiet);
    world_destroy(world);
}

static void a_burst_that_passes_in_time_is_not_shed(void **state)
{
    (void)state;
    struct world *world = start(&scene_leg, 5 * MBIT);
    struct source *source = world_add_source(
        world, &(struct source_settings){
                   .interval = 2 * SECOND, .burst = 700, .count = 2800, .size = SIZE, .sender = 1});
    world_run(world, 9 * SECOND);
    assert_int_equal(source->received, 2800);
    world_destroy(world);
}

/* Shares are of the link, over 8 s that begin once the overload has lasted a while. */
static void overload(const struct leg_settings *leg, double link, double times, bool with_stream)
{
    printf("%g times %g Mbit/s, RTT %d ms, queue %d ms, loss %g\n", times, link / MBIT,
           (int)(2 * leg->delay / MILLISECOND), (int)(leg->queue / MILLISECOND), leg->loss);
    struct world *world = start(leg, 0);
    struct transfer *transfer = world_add_transfer(world, CLIENT, with_stream ? ENDLESS : 0, 0);
    struct source *source = add_sender(world, 1, 1, times * link, SIZE);
    world_run(world, 6 * SECOND + 60 * leg->delay + 2 * leg->queue);

    const struct leg_truth *truth = network_truth(world->network, 0, DIRECTION_C2S);
    uint64_t entered = truth->entered;
    uint64_t lost = truth->lost;
    uint64_t read = transfer->ends[SERVER].read;
    uint64_t received = source->received;
    world_run(world, 8 * SECOND);
    if (with_stream)
        expect("stream", rate_of(transfer->ends[SERVER].read - read, 8 * SECOND) / link, 0.25, 0.6);
    expect("datagrams", rate_of((source->received - received) * SIZE, 8 * SECOND) / link,
           with_stream ? 0.3 : 0.7, 1);
    /* Probing overflows a queue of a packet or two, with streams alone as well. */
    bool tiny_queue = leg->rate && link * nanos_to_seconds(leg->queue) < 8 * 3 * SIZE;
    expect("lost on the path", (double)(truth->lost - lost) / (double)(truth->entered - entered), 0,
           leg->loss + (tiny_queue ? 0.1 : 0.05));

    /* What was not counted as shed was sent. */
    source->next = NEVER;
    world_run(world, 3 * SECOND);
    struct tunnel_counters counters = world_status(world, CLIENT).counters;
    assert_int_equal(counters.datagrams_sent + counters.datagrams_dropped, source->sent);
    assert_true(counters.datagrams_dropped > 0);
    assert_int_equal(world_status(world, CLIENT).mtu, MTU_DEFAULT);
    assert_true(world_logged("datagrams overload the path") > 0);
    world_destroy(world);
}

static void streams_keep_their_share_of_an_overloaded_link(void **state)
{
    (void)state;
    const double link = (double)scene_leg.rate;
    overload(&scene_leg, link, 2, true);
    overload(&scene_leg, link, 2, false);
    overload(&scene_leg, link, 0.9, true);
    struct leg_settings leg = scene_leg;
    leg.queue = 2 * SECOND;
    overload(&leg, link, 2, true);
    leg.queue = 3 * MILLISECOND;
    leg.loss = 0.02;
    overload(&leg, link, 2, true);
    leg = (struct leg_settings){
        .delay = 5 * MILLISECOND, .police_rate = 10000000, .police_burst = 64 * KIB};
    overload(&leg, (double)leg.police_rate, 2, true);
    overload(&leg, (double)leg.police_rate, 1.2, false);
}

static void overload_of_any_link_is_shed(void **state)
{
    (void)state;
    struct prng prng = prng_seeded(1);
    for (int i = getenv("MARKTUN_SOAK") ? 120 : 4; i > 0; i--) {
        const nanos delays[] = {MILLISECOND, 5 * MILLISECOND, 20 * MILLISECOND, 100 * MILLISECOND};
        const nanos queues[] = {10 * MILLISECOND, 50 * MILLISECOND, 500 * MILLISECOND};
        const double times[] = {1.2, 2, 5};
        struct leg_settings leg = {.delay = delays[prng_below(&prng, COUNT_OF(delays))],
                                   .queue = queues[prng_below(&prng, COUNT_OF(queues))],
                                   .rate = UINT64_C(2000000) << prng_below(&prng, 5)};
        double link = (double)leg.rate;
        if (i % 5 == 0)
            leg = (struct leg_settings){
                .delay = leg.delay, .police_rate = leg.rate, .police_burst = 32 * KIB};
        overload(&leg, link, times[prng_below(&prng, COUNT_OF(times))], i % 4 != 1);
    }
}

static void datagrams_run_free_again_after_an_overload(void **state)
{
    (void)state;
    struct world *world = start(&scene_leg, 0);
    struct source *source = add_sender(world, 1, 1, 40 * MBIT, SIZE);
    world_run(world, 3 * SECOND);
    source->next = NEVER;
    struct leg_settings leg = {.delay = scene_leg.delay};
    world_set_legs(world, 1, &leg);
    add_quiet_sender(world, 1);
    world_run(world, 8 * SECOND);
    source = world_add_source(
        world, &(struct source_settings){.burst = 2000, .count = 2000, .size = SIZE, .sender = 1});
    world_run(world, leg.delay + MILLISECOND);
    assert_int_equal(source->received, 2000);
    world_destroy(world);
}

/* It is what users came to measure. */
static void loss_that_is_not_ours_sheds_nothing(void **state)
{
    (void)state;
    const struct leg_settings faults[] = {{.loss = 0.03},
                                          {.loss = 0.1},
                                          {.loss = 0.3},
                                          {.loss = 0.6},
                                          {.burst_loss = 0.1, .burst_length = 20},
                                          {.jitter = 40 * MILLISECOND, .jitter_reorders = true},
                                          {.delay = 200 * MILLISECOND},
                                          {.down = true}};
    const double rates[] = {0.5 * MBIT, 10 * MBIT};
    size_t seeds = getenv("MARKTUN_SOAK") ? 20 : 1;
    for (size_t i = 0; i < COUNT_OF(faults) * COUNT_OF(rates) * seeds; i++) {
        size_t fault = i / 2 % COUNT_OF(faults);
        struct world *world = scene_create(i);
        scene_start(world);
        struct source *source = add_sender(world, 1, 1, rates[i % 2], SIZE);
        struct leg_settings leg = faults[fault];
        leg.delay += scene_leg.delay;
        for (int times = 0; times < 2; times++) {
            network_set(world->network, 0, DIRECTION_C2S, &leg);
            world_run(world, (times ? 2 : 10) * SECOND);
            network_set(world->network, 0, DIRECTION_C2S, &scene_leg);
            world_run(world, 3 * SECOND);
        }
        printf("fault %zu at %g Mbit/s\n", fault, rates[i % 2] / MBIT);
        expect("longest wait", nanos_to_seconds(source->slowest - leg.delay - leg.jitter), -0.01,
               0.3);
        assert_int_equal(world_status(world, CLIENT).counters.datagrams_dropped, 0);
        assert_int_equal(world_logged("datagrams overload the path"), 0);
        world_destroy(world);
    }
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(a_heavy_sender_takes_half_of_max_rate),
        cmocka_unit_test(services_share_and_then_their_senders),
        cmocka_unit_test(a_burst_that_passes_in_time_is_not_shed),
        cmocka_unit_test(streams_keep_their_share_of_an_overloaded_link),
        cmocka_unit_test(overload_of_any_link_is_shed),
        cmocka_unit_test(datagrams_run_free_again_after_an_overload),
        cmocka_unit_test(loss_that_is_not_ours_sheds_nothing),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
