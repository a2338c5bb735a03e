/* More stalled readers than memory can hold: some are cut off, and everyone else goes on. */
#include "tests/unit/testing.h"

#include <stdio.h>
#include <stdlib.h>

#include "tests/sim/scene.h"

enum { STALLED_MAX = 10000, CHECKS = 20 };

#define RTT (10 * MILLISECOND)

static struct transfer *stalled[STALLED_MAX];

static struct world *start(size_t limit)
{
    struct world *world = scene_create(1);
    world_set_legs(world, 1,
                   &(struct leg_settings){.delay = RTT / 2, .rate = 1000000000, .queue = RTT});
    world->sites[CLIENT].pool.limit = world->sites[SERVER].pool.limit = limit;
    scene_start(world);
    return world;
}

static struct transfer *add_endless(struct world *world, enum role reader)
{
    return world_add_transfer(world, CLIENT, reader == SERVER ? ENDLESS : 0,
                              reader == CLIENT ? ENDLESS : 0);
}

/* Returns how many were cut off. The others must go on where they stopped. */
static size_t check_stalled(struct world *world, size_t count, enum role reader)
{
    size_t cut = 0;
    for (size_t i = 0; i < count; i++) {
        struct transfer_end *ends = stalled[i]->ends;
        assert_int_equal(ends[CLIENT].reset, ends[SERVER].reset);
        assert_true(!ends[reader].reset || ends[reader].reset == STREAM_RESET_STALLED);
        cut += ends[reader].reset != STREAM_NOT_RESET;
        ends[reader].stalled = false;
        ends[!reader].size = ends[!reader].written;
        transfer_resume(world, stalled[i]);
    }
    world_run(world, 2 * SECOND);
    for (size_t i = 0; i < count; i++)
        assert_true(stalled[i]->ends[reader].reset || transfer_is_complete(stalled[i]));
    return cut;
}

/* Each reader takes what arrives while the next `reads_for` come, as a socket's buffer would. */
static size_t arrive_one_by_one(size_t limit, size_t count, enum role reader, size_t reads_for)
{
    struct world *world = start(limit);
    nanos interval = 10 * SECOND / (nanos)count;
    for (size_t i = 0; i < count + reads_for; i++) {
        if (i < count)
            stalled[i] = add_endless(world, reader);
        if (i >= reads_for)
            stalled[i - reads_for]->ends[reader].stalled = true;
        world_run(world, interval);
        if (i % (count / CHECKS) == 0)
            scene_expect_service(world, CLIENT, 2 * RTT);
        assert_true(pool_used(&world->sites[reader].pool) <= limit);
    }
    for (int i = 0; i < 3; i++) {
        scene_expect_service(world, (enum role)(i % 2), 2 * RTT);
        world_run(world, 6 * SECOND);
    }
    world_add_transfer(world, CLIENT, MIB, MIB);
    world_run(world, 2 * SECOND);
    assert_true(
        transfer_is_complete(CONTAINER_OF(world->transfers.previous, struct transfer, link)));
    assert_int_equal(world_status(world, reader).counters.memory_drops, 0);
    size_t cut = check_stalled(world, count, reader);
    printf("%zu of %zu cut off under %zu MiB\n", cut, count, limit / MIB);
    world_destroy(world);
    return cut;
}

static void ten_thousand_stop_nobody(void **state)
{
    (void)state;
    size_t part = getenv("MARKTUN_SOAK") ? 1 : 8;
    size_t count = STALLED_MAX / part;
    /* One that never reads holds the first window, so a quarter of them fit. */
    assert_true(arrive_one_by_one(POOL_LIMIT_DEFAULT / part, count, CLIENT, 0) < count * 4 / 5);
    assert_true(arrive_one_by_one(POOL_LIMIT_DEFAULT / part, count, SERVER, 0) < count * 4 / 5);
    assert_true(arrive_one_by_one(POOL_LIMIT_DEFAULT / part, count, CLIENT, 25 / part) < count / 2);
}

static void a_crowd_that_comes_at_once_holds_others_up_only_briefly(void **state)
{
    (void)state;
    size_t part = getenv("MARKTUN_SOAK") ? 1 : 8;
    for (enum role reader = CLIENT; reader <= SERVER; reader++) {
        struct world *world = start(POOL_LIMIT_DEFAULT / part);
        for (size_t i = 0; i < STALLED_MAX / part; i++)
            add_endless(world, reader)->ends[reader].stalled = true;
        world_run(world, 2 * SECOND);
        scene_expect_service(world, CLIENT, 3 * SECOND);
        world_run(world, SECOND);
        scene_expect_service(world, CLIENT, 2 * RTT);
        world_destroy(world);
    }
}

static void nobody_is_cut_off_while_memory_lasts(void **state)
{
    (void)state;
    assert_int_equal(arrive_one_by_one(POOL_LIMIT_DEFAULT / 8, 125, CLIENT, 0), 0);
}

/* With no new connection to make way for, the stalled get some time, but not for ever. */
static void a_reader_that_goes_on_is_not_held_up_for_good(void **state)
{
    (void)state;
    struct world *world = start(POOL_LIMIT_MIN);
    struct transfer *healthy = world_add_transfer(world, CLIENT, 0, 0);
    healthy->ends[SERVER].hold_open = true;
    for (size_t i = 0; i < 100; i++) {
        stalled[i] = add_endless(world, CLIENT);
        stalled[i]->ends[CLIENT].stalled = true;
    }
    world_run(world, 5 * SECOND);
    assert_int_equal(world_status(world, CLIENT).streams, 101);
    healthy->ends[SERVER].size = MIB;
    healthy->ends[SERVER].hold_open = false;
    transfer_resume(world, healthy);
    world_run(world, 10 * SECOND);
    assert_true(transfer_is_complete(healthy));
    assert_in_range(check_stalled(world, 100, CLIENT), 1, 70);
    world_destroy(world);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(ten_thousand_stop_nobody),
        cmocka_unit_test(a_crowd_that_comes_at_once_holds_others_up_only_briefly),
        cmocka_unit_test(nobody_is_cut_off_while_memory_lasts),
        cmocka_unit_test(a_reader_that_goes_on_is_not_held_up_for_good),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
