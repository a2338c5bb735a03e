/* A day in virtual time on one flow, with faults, rekeys and packet numbers that pass 2^32. */
#include "tests/unit/testing.h"

#include <malloc.h>
#include <stdio.h>

#include "tests/sim/scene.h"

enum { HOURS = 24, MINUTES = 60 };

#define WRAP (UINT64_C(1) << 32)
#define FIRST_NUMBER (WRAP - 100000)

static void spell_of_trouble(struct world *world)
{
    struct leg_settings leg = scene_leg;
    switch (prng_below(&world->prng, 8)) {
    case 0:
        leg.down = true;
        break;
    case 1:
        leg.loss = 0.2;
        break;
    case 2:
        leg.reorder = leg.duplicate = 0.2;
        leg.reorder_depth = 100;
        break;
    case 3:
        leg.mtu = 1280 - 28;
        break;
    case 4:
        leg.drop_ect = true;
        break;
    case 5:
        leg.delay = 150 * MILLISECOND;
        leg.ce = 0.1;
        break;
    case 6:
        world->sites[CLIENT].port ^= 1;
        break;
    default:
        world->sites[SERVER].clock_offset = (nanos)prng_below(&world->prng, 100 * SECOND);
        break;
    }
    world_set_legs(world, 1, &leg);
}

static void run_minute(struct world *world, struct transfer *lasting)
{
    struct prng *prng = &world->prng;
    struct transfer *brief =
        world_add_transfer(world, (enum role)prng_below(prng, 2), 50000, 50000);
    struct transfer *doomed = world_add_transfer(world, CLIENT, ENDLESS, 0);
    lasting->ends[CLIENT].size += 20000;
    lasting->ends[SERVER].size += 20000;
    transfer_resume(world, lasting);
    world_run(world, (nanos)prng_below(prng, 100 * MILLISECOND));
    spell_of_trouble(world);
    transfer_abort(world, doomed, CLIENT);
    nanos trouble = (nanos)prng_below(prng, 40 * SECOND);
    world_run(world, trouble);
    world_set_legs(world, 1, &scene_leg);
    world_run(world, 60 * SECOND - trouble);

    assert_true(transfer_is_complete(brief));
    assert_int_equal(lasting->ends[CLIENT].read, lasting->ends[SERVER].size);
    assert_int_equal(lasting->ends[SERVER].read, lasting->ends[CLIENT].size);
    assert_true(world_sweep_transfers(world));
    for (enum role role = CLIENT; role <= SERVER; role++) {
        assert_int_equal(world_status(world, role).streams, 1);
        pool_clear(&world->sites[role].pool);
    }
}

static void a_day_loses_no_byte_and_gains_no_memory(void **state)
{
    (void)state;
    struct world *world = scene_create(1);
    world->sites[CLIENT].settings.first_number = FIRST_NUMBER;
    world->sites[SERVER].settings.first_number = FIRST_NUMBER;
    scene_start(world);
    struct transfer *lasting = world_add_transfer(world, CLIENT, 0, 0);
    lasting->ends[CLIENT].hold_open = lasting->ends[SERVER].hold_open = true;
    struct source *source = world_add_source(
        world, &(struct source_settings){.interval = SECOND, .size_max = 3000, .echo = true});
    size_t early = 0;
    for (int minute = 0; minute < HOURS * MINUTES; minute++) {
        run_minute(world, lasting);
        if (minute == 4 * MINUTES)
            early = mallinfo2().uordblks;
    }
    size_t late = mallinfo2().uordblks;
    printf("heap after 4 hours: %zu bytes, after 24: %zu\n", early, late);
    assert_true(late <= early + early / 10);
    assert_int_equal(source->faults, 0);
    assert_true(source->echoed > source->sent / 2);
    for (enum role role = CLIENT; role <= SERVER; role++) {
        struct tunnel_counters counters = world_status(world, role).counters;
        assert_int_equal(counters.flows, 1);
        assert_true(counters.handshakes >= HOURS * MINUTES / 2);
        assert_true(FIRST_NUMBER + counters.packets_sent > WRAP);
    }
    world_destroy(world);
}

int main(void)
{
    const struct CMUnitTest tests[] = {cmocka_unit_test(a_day_loses_no_byte_and_gains_no_memory)};
    return cmocka_run_group_tests(tests, NULL, NULL);
}
