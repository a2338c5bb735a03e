/* Whatever the path does, streams arrive byte for byte and datagrams whole or not at all. */
#include "tests/unit/testing.h"

#include <stdlib.h>

#include "tests/sim/traffic.h"

enum { SEEDS = 200, SEGMENTS = 2, TRANSFERS = 6 };

/* The longest that an open path may go without any stream gaining a byte. */
#define STALL (8 * SECOND)

static void impair(struct world *world, uint64_t seed)
{
    struct prng *prng = &world->prng;
    /* Every fourth seed has the worst: 20% from end to end in each direction. */
    double loss = seed % 4 == 0 ? 0.1056 : 0.1056 * prng_unit(prng);
    nanos delay = 50 * MICROSECOND << prng_below(prng, 11);
    for (unsigned i = 0; i < 2 * SEGMENTS; i++) {
        bool bursts = prng_below(prng, 4) == 0;
        struct leg_settings leg = {.delay = delay,
                                   .loss = bursts ? loss / 2 : loss,
                                   .burst_loss = bursts ? loss / 2 : 0,
                                   .burst_length = 5,
                                   .queue = 20 * MILLISECOND};
        leg.jitter = (nanos)prng_below(prng, (uint64_t)delay / 2);
        leg.jitter_reorders = prng_below(prng, 4) == 0;
        leg.reorder = 0.1 * prng_unit(prng);
        leg.reorder_depth = (unsigned)prng_below(prng, 100);
        leg.duplicate = 0.05 * prng_unit(prng);
        leg.ce = prng_below(prng, 4) == 0 ? 0.02 : 0;
        leg.rate = prng_below(prng, 3) == 0 ? 20000000 : 0;
        network_set(world->network, i / 2, (enum direction)(i % 2), &leg);
    }
}

static void outage(struct world *world)
{
    enum direction direction = (enum direction)prng_below(&world->prng, 2);
    bool both = prng_below(&world->prng, 2);
    struct leg_settings saved[2];
    for (enum direction each = DIRECTION_C2S; each <= DIRECTION_S2C; each++) {
        saved[each] = *network_settings(world->network, 0, each);
        struct leg_settings leg = saved[each];
        leg.down = both || each == direction;
        network_set(world->network, 0, each, &leg);
    }
    world_run(world, (nanos)prng_below(&world->prng, 10 * SECOND));
    network_set(world->network, 0, DIRECTION_C2S, &saved[DIRECTION_C2S]);
    network_set(world->network, 0, DIRECTION_S2C, &saved[DIRECTION_S2C]);
}

static uint64_t progress(struct transfer *const transfers[TRANSFERS])
{
    uint64_t sum = 0;
    for (size_t i = 0; i < TRANSFERS; i++) {
        for (enum role role = CLIENT; role <= SERVER; role++)
            sum += transfers[i]->ends[role].read + transfers[i]->ends[role].ended;
    }
    return sum;
}

static bool no_streams_left(const struct world *world)
{
    return world_status(world, CLIENT).streams == 0 && world_status(world, SERVER).streams == 0;
}

static void run_seed(uint64_t seed)
{
    struct world *world = world_create(seed, SEGMENTS);
    struct prng *prng = &world->prng;
    impair(world, seed);
    world->sites[CLIENT].settings.cipher = seed % 8 == 1 ? CIPHER_CHACHA20POLY1305 : CIPHER_AUTO;
    world->sites[CLIENT].settings.rekey_after = seed % 2 ? 2 * SECOND : 120 * SECOND;
    world->sites[SERVER].settings.probe_rate = seed % 3 ? 20 : 0;
    world_start(world);
    assert_true(world_run_until(world, world_is_up, 60 * SECOND));

    struct transfer *transfers[TRANSFERS];
    for (size_t i = 0; i < TRANSFERS; i++) {
        uint64_t c2s = prng_below(prng, UINT64_C(1) << 4 * i);
        uint64_t s2c = prng_below(prng, UINT64_C(1) << (20 - 4 * i));
        transfers[i] = world_add_transfer(world, (enum role)(i % 2), c2s, s2c);
    }
    struct source *source =
        world_add_source(world, &(struct source_settings){.from = (enum role)(seed % 2),
                                                          .interval = 5 * MILLISECOND,
                                                          .size_max = 4000,
                                                          .count = 100,
                                                          .echo = true});
    for (int i = 0; i < 2; i++) {
        world_run(world, (nanos)prng_below(prng, 8 * (uint64_t)world_status(world, CLIENT).rtt));
        outage(world);
    }
    for (uint64_t before = progress(transfers);
         !world_run_until(world, world_transfers_complete, STALL); before = progress(transfers)) {
        if (progress(transfers) == before)
            fail_msg("seed %llu: the streams stalled or were damaged", (unsigned long long)seed);
    }
    assert_int_equal(source->faults, 0);
    assert_true(world_run_until(world, no_streams_left, STALL));
    for (enum role role = CLIENT; role <= SERVER; role++) {
        struct tunnel_counters counters = world_status(world, role).counters;
        assert_int_equal(counters.flows, 1);
        assert_int_equal(counters.mtu_fallbacks, 0);
        assert_int_equal(counters.memory_drops, 0);
        assert_int_equal(world->sites[role].pool.used[POOL_SEND], 0);
        assert_int_equal(world->sites[role].pool.used[POOL_RECEIVE], 0);
    }
    world_destroy(world);
}

static void streams_arrive_intact_over_bad_paths(void **state)
{
    (void)state;
    const char *more = getenv("MARKTUN_SEEDS");
    uint64_t seeds = more ? strtoull(more, NULL, 10) : SEEDS;
    for (uint64_t seed = 0; seed < seeds; seed++)
        run_seed(seed);
}

static void datagrams_of_every_size_arrive_whole(void **state)
{
    (void)state;
    struct world *world = world_create(1, 1);
    world_set_legs(
        world, 1,
        &(struct leg_settings){
            .delay = MILLISECOND, .reorder = 0.2, .reorder_depth = 30, .duplicate = 0.2});
    world_start(world);
    const size_t sizes[][2] = {{0, 0}, {1100, 1500}, {0, 65507}, {65507, 0}};
    for (size_t i = 0; i < COUNT_OF(sizes); i++) {
        struct source *source =
            world_add_source(world, &(struct source_settings){.interval = MILLISECOND,
                                                              .size = sizes[i][0],
                                                              .size_max = sizes[i][1],
                                                              .count = 200,
                                                              .echo = true});
        world_run(world, SECOND);
        assert_int_equal(source->received, 200);
        assert_int_equal(source->echoed, 200);
        assert_int_equal(source->faults, 0);
    }
    world_destroy(world);
}

static void datagrams_are_never_sent_again(void **state)
{
    (void)state;
    struct world *world = world_create(2, 1);
    world_start(world);
    assert_true(world_run_until(world, world_is_up, SECOND));
    world_set_legs(world, 1, &(struct leg_settings){.delay = MILLISECOND, .loss = 0.1});
    struct source *source = world_add_source(
        world, &(struct source_settings){.interval = MILLISECOND, .size = 2000, .count = 5000});
    world_run(world, 10 * SECOND);
    /* Two packets each, so 81% arrive; the bounds are four standard deviations. */
    assert_in_range(source->received, 4050 - 111, 4050 + 111);
    assert_int_equal(source->faults, 0);
    assert_int_equal(world->sites[SERVER].pool.used[POOL_DATAGRAM], 0);
    world_destroy(world);
}

static void a_new_stream_costs_no_extra_round_trip(void **state)
{
    (void)state;
    struct world *world = world_create(3, 1);
    world_set_legs(world, 1, &(struct leg_settings){.delay = 50 * MILLISECOND});
    world_start(world);
    world_run(world, SECOND);
    for (enum role opener = CLIENT; opener <= SERVER; opener++) {
        /* The opener says nothing: the far end must still hear of it, and speak first. */
        struct transfer *transfer = world_add_transfer(world, opener, 0, 0);
        transfer->ends[opener].hold_open = true;
        transfer->ends[!opener].size = 100;
        world_run(world, 100 * MILLISECOND);
        assert_int_equal(transfer->ends[opener].read, 100);
        assert_true(transfer->ends[opener].ended);
        assert_false(transfer->ends[!opener].ended);
    }
    world_destroy(world);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(a_new_stream_costs_no_extra_round_trip),
        cmocka_unit_test(datagrams_of_every_size_arrive_whole),
        cmocka_unit_test(datagrams_are_never_sent_again),
        cmocka_unit_test(streams_arrive_intact_over_bad_paths),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
