/* Paths that carry less than the size at which packets start. */
#include "tests/unit/testing.h"

#include <stdio.h>

#include "tests/sim/scene.h"

static const unsigned mtus[] = {1227, 1100, 800, 577, 576};

static void narrow(struct world *world, enum direction direction, unsigned mtu, double loss)
{
    struct leg_settings leg = scene_leg;
    leg.mtu = mtu - 28;
    leg.loss = loss;
    network_set(world->network, 0, direction, &leg);
}

static size_t times_named(const char *end, unsigned mtu)
{
    char text[100];
    snprintf(text, sizeof text, "tunnel %s: the path's MTU is %u", end, mtu);
    return world_logged(text);
}

static void an_idle_tunnel_finds_the_mtu_and_names_it_once(void **state)
{
    (void)state;
    for (size_t i = 0; i < COUNT_OF(mtus); i++) {
        struct world *world = scene_create(i);
        narrow(world, DIRECTION_C2S, mtus[i], 0);
        scene_start(world);
        world_run(world, SECOND);
        assert_int_equal(world_status(world, CLIENT).mtu, mtus[i]);
        assert_int_equal(world_status(world, SERVER).mtu, MTU_DEFAULT);
        world_run(world, 300 * SECOND);
        assert_int_equal(times_named("client", mtus[i]), 1);
        assert_int_equal(world_logged("MTU"), 1);
        assert_int_equal(world_status(world, CLIENT).counters.packets_lost, 0);
        world_destroy(world);
    }
}

static void streams_and_datagrams_work_from_the_start(void **state)
{
    (void)state;
    for (size_t i = 0; i < 12 * COUNT_OF(mtus); i++) {
        struct world *world = scene_create(i);
        unsigned mtu = mtus[i / 2 % COUNT_OF(mtus)];
        narrow(world, DIRECTION_BOTH, mtu, i % 2 ? 0.03 : 0);
        world_start(world);
        scene_expect_service(world, CLIENT, 2 * SECOND);
        world_add_transfer(world, SERVER, MIB, MIB);
        assert_true(world_run_until(world, world_transfers_complete, 5 * SECOND));
        narrow(world, DIRECTION_BOTH, mtu, 0);
        struct source *source =
            world_add_source(world, &(struct source_settings){.interval = 50 * MILLISECOND,
                                                              .size_max = DATAGRAM_SIZE_MAX,
                                                              .count = 20,
                                                              .echo = true});
        world_run(world, 2 * SECOND);
        assert_int_equal(source->echoed, 20);
        assert_int_equal(source->faults, 0);
        world_destroy(world);
    }
}

static void a_transfer_follows_the_mtu_down_and_up(void **state)
{
    (void)state;
    struct world *world = scene_create(1);
    scene_start(world);
    struct transfer *transfer = scene_add_bulk(world);
    for (size_t i = 0; i < COUNT_OF(mtus); i++) {
        narrow(world, DIRECTION_BOTH, mtus[i], 0);
        scene_expect_progress(world, transfer, 4 * SECOND);
        world_run(world, 5 * SECOND);
        assert_int_equal(world_status(world, CLIENT).mtu, mtus[i]);
        assert_int_equal(times_named("server", mtus[i]), 1);
    }
    transfer_abort(world, transfer, CLIENT);
    narrow(world, DIRECTION_BOTH, 1300, 0);
    world_run(world, 20 * SECOND);
    assert_int_equal(world_status(world, CLIENT).mtu, 1300);
    narrow(world, DIRECTION_BOTH, MTU_DEFAULT, 0);
    world_run(world, 70 * SECOND);
    assert_int_equal(times_named("client", MTU_DEFAULT), 1);
    world_destroy(world);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(an_idle_tunnel_finds_the_mtu_and_names_it_once),
        cmocka_unit_test(streams_and_datagrams_work_from_the_start),
        cmocka_unit_test(a_transfer_follows_the_mtu_down_and_up),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
