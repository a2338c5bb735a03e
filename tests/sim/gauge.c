#include "tests/sim/gauge.h"

#include "tests/unit/testing.h"

#define STEP (10 * MILLISECOND)

static uint64_t bytes_resent(const struct world *world)
{
    return world_status(world, CLIENT).counters.bytes_retransmitted;
}

struct world *gauge_start(const struct leg_settings *leg)
{
    struct world *world = world_create(1, 1);
    world_set_legs(world, 1, leg);
    world_start(world);
    world_run(world, SECOND);
    return world;
}

struct gauge gauge_run(struct world *world, const struct transfer *transfer, nanos duration)
{
    const struct leg_truth *truth = network_truth(world->network, 0, DIRECTION_C2S);
    const uint64_t *read = &transfer->ends[SERVER].read;
    uint64_t first_read = *read;
    uint64_t lost = truth->lost;
    uint64_t entered = truth->entered;
    uint64_t resent = bytes_resent(world);
    struct gauge gauge = {0};
    nanos waited = 0;
    for (nanos left = duration; left > 0; left -= STEP) {
        uint64_t before = *read;
        world_run(world, MIN(left, STEP));
        waited = *read == before ? waited + STEP : 0;
        gauge.stall = MAX(gauge.stall, waited);
    }
    assert_false(transfer->damaged);
    gauge.goodput = 8 * (double)(*read - first_read) / nanos_to_seconds(duration);
    gauge.drops = truth->lost - lost;
    gauge.loss = (double)gauge.drops / (double)MAX(truth->entered - entered, 1);
    gauge.resent = (double)(bytes_resent(world) - resent) / (double)MAX(*read - first_read, 1);
    return gauge;
}
