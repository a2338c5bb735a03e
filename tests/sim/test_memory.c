/* Readers that stall and transfers that are aborted cost others nothing, and memory has a cap. */
#include "tests/unit/testing.h"

#include "tests/sim/scene.h"

enum { STALLED_MAX = 2000 };

static const struct leg_settings fast = {
    .delay = 5 * MILLISECOND, .rate = 400000000, .queue = 10 * MILLISECOND};

static struct world *start(size_t limit)
{
    struct world *world = scene_create(1);
    world_set_legs(world, 1, &fast);
    world->sites[CLIENT].pool.limit = world->sites[SERVER].pool.limit = limit;
    scene_start(world);
    return world;
}

/* What a new download gains in its second half second. */
static uint64_t speed(struct world *world)
{
    struct transfer *transfer = world_add_transfer(world, CLIENT, 0, ENDLESS);
    world_run(world, SECOND / 2);
    uint64_t before = transfer->ends[CLIENT].read;
    world_run(world, SECOND / 2);
    transfer_abort(world, transfer, CLIENT);
    assert_false(transfer->damaged);
    return transfer->ends[CLIENT].read - before;
}

/* Each reads this much first, and so earns a window, before it stalls. Returns the share of its
 * speed that another download keeps. */
static double stall_readers(size_t count, uint64_t read_first)
{
    struct world *world = start(POOL_LIMIT_DEFAULT);
    uint64_t alone = speed(world);
    struct transfer *stalled[STALLED_MAX];
    for (size_t i = 0; i < count; i++) {
        stalled[i] = world_add_transfer(world, CLIENT, 0, read_first);
        stalled[i]->ends[SERVER].hold_open = true;
    }
    world_run(world, 3 * SECOND);
    for (size_t i = 0; i < count; i++) {
        assert_int_equal(stalled[i]->ends[CLIENT].read, read_first);
        stalled[i]->ends[CLIENT].stalled = true;
        stalled[i]->ends[SERVER].size = ENDLESS;
        transfer_resume(world, stalled[i]);
    }
    world_run(world, 3 * SECOND);
    assert_int_equal(world->sites[SERVER].pool.used[POOL_SEND], 0);
    double kept = (double)speed(world) / (double)alone;
    assert_int_equal(world_status(world, CLIENT).counters.memory_drops, 0);
    world_destroy(world);
    return kept;
}

static void stalled_readers_slow_nobody(void **state)
{
    (void)state;
    assert_true(stall_readers(200, 0) > 0.9);
    assert_true(stall_readers(200, 500 * KIB) > 0.9);
}

static void ten_times_as_many_shrink_the_windows_but_stop_nobody(void **state)
{
    (void)state;
    assert_true(stall_readers(STALLED_MAX, 40 * KIB) > 0.01);
}

static void an_abort_frees_its_queues_at_once(void **state)
{
    (void)state;
    struct world *world = start(POOL_LIMIT_DEFAULT);
    uint64_t before = speed(world);
    for (int i = 0; i < 300; i++) {
        struct transfer *transfer = world_add_transfer(world, CLIENT, 0, ENDLESS);
        transfer->ends[CLIENT].stalled = i % 2;
        world_run(world, 11 * MILLISECOND + (nanos)prng_below(&world->prng, 15 * MILLISECOND));
        transfer_abort(world, transfer, CLIENT);
        assert_int_equal(pool_used(&world->sites[CLIENT].pool), 0);
        world_run(world, 6 * MILLISECOND);
        assert_int_equal(pool_used(&world->sites[SERVER].pool), 0);
        assert_int_equal(transfer->ends[SERVER].reset, STREAM_RESET_ABORTED);
    }
    assert_true(speed(world) > before * 9 / 10);
    world_run(world, SECOND);
    assert_int_equal(world_status(world, CLIENT).streams, 0);
    assert_int_equal(world_status(world, SERVER).streams, 0);
    world_destroy(world);
}

static void the_least_memory_is_enough_to_finish(void **state)
{
    (void)state;
    struct world *world = start(POOL_LIMIT_MIN);
    struct leg_settings leg = fast;
    leg.loss = 0.05;
    world_set_legs(world, 1, &leg);
    struct transfer *transfers[500];
    for (size_t i = 0; i < COUNT_OF(transfers); i++) {
        transfers[i] = world_add_transfer(world, (enum role)(i % 2), 60000, 60000);
        transfers[i]->ends[CLIENT].stalled = true;
    }
    for (int i = 0; i < 200; i++) {
        world_run(world, 10 * MILLISECOND);
        assert_true(pool_used(&world->sites[CLIENT].pool) <= POOL_LIMIT_MIN);
        assert_true(pool_used(&world->sites[SERVER].pool) <= POOL_LIMIT_MIN);
    }
    for (size_t i = 0; i < COUNT_OF(transfers); i++) {
        transfers[i]->ends[CLIENT].stalled = false;
        transfer_resume(world, transfers[i]);
    }
    assert_true(world_run_until(world, world_transfers_complete, 60 * SECOND));
    world_destroy(world);
}

static void ten_thousand_streams_run_at_once(void **state)
{
    (void)state;
    static struct transfer *transfers[10000];
    struct world *world = start(POOL_LIMIT_DEFAULT);
    for (size_t i = 0; i < COUNT_OF(transfers); i++) {
        transfers[i] = world_add_transfer(world, CLIENT, 100, 100);
        transfers[i]->ends[CLIENT].hold_open = true;
    }
    world_run(world, SECOND);
    assert_int_equal(world_status(world, SERVER).streams, COUNT_OF(transfers));
    assert_int_equal(pool_used(&world->sites[SERVER].pool), 0);
    for (size_t i = 0; i < COUNT_OF(transfers); i++) {
        transfers[i]->ends[CLIENT].hold_open = false;
        transfer_resume(world, transfers[i]);
    }
    world_run(world, SECOND);
    assert_true(world_transfers_complete(world));
    assert_int_equal(world_status(world, SERVER).streams, 0);
    world_destroy(world);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(stalled_readers_slow_nobody),
        cmocka_unit_test(ten_times_as_many_shrink_the_windows_but_stop_nobody),
        cmocka_unit_test(an_abort_frees_its_queues_at_once),
        cmocka_unit_test(the_least_memory_is_enough_to_finish),
        cmocka_unit_test(ten_thousand_streams_run_at_once),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
