#include "tests/sim/scene.h"

#include "tests/unit/testing.h"

#define STEP (10 * MILLISECOND)

const struct leg_settings scene_leg = {
    .delay = 20 * MILLISECOND, .rate = 20000000, .queue = 40 * MILLISECOND};

struct world *scene_create(uint64_t seed)
{
    struct world *world = world_create(seed, 1);
    world_set_legs(world, 1, &scene_leg);
    return world;
}

void scene_start(struct world *world)
{
    world_start(world);
    assert_true(world_run_until(world, world_is_up, 10 * SECOND));
    world_run(world, 2 * SECOND);
}

struct transfer *scene_add_bulk(struct world *world)
{
    struct transfer *transfer = world_add_transfer(world, CLIENT, ENDLESS, ENDLESS);
    world_run(world, SECOND);
    return transfer;
}

void scene_expect_progress(struct world *world, struct transfer *transfer, nanos limit)
{
    const struct transfer_end *ends = transfer->ends;
    /* More than may have been written already, so that it is not just the path emptying. */
    uint64_t goals[] = {ends[SERVER].written + 1, ends[CLIENT].written + 1};
    for (nanos waited = 0; ends[CLIENT].read < goals[CLIENT] || ends[SERVER].read < goals[SERVER];
         waited += STEP) {
        assert_true(waited < limit);
        world_run(world, STEP);
    }
    assert_false(transfer->damaged);
    assert_int_equal(ends[CLIENT].reset, STREAM_NOT_RESET);
    assert_int_equal(ends[SERVER].reset, STREAM_NOT_RESET);
}

void scene_expect_service(struct world *world, enum role opener, nanos limit)
{
    const struct transfer *transfer = world_add_transfer(world, opener, 3000, 3000);
    for (nanos waited = 0; !transfer_is_complete(transfer); waited += STEP) {
        assert_true(waited < limit);
        world_run(world, STEP);
    }
}
