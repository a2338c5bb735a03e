/* An observer must not be able to average the hidden delay away over the client's restarts. */
#include "tests/unit/testing.h"

#include <math.h>

#include "tests/sim/world.h"

#define BOUND (400 * MILLISECOND)
#define CLOSE (100 * MICROSECOND)

struct stopwatch {
    const struct world *world;
    nanos returned, held; /* when the server last sent the sample; the client's latest wait */
};

static bool time_sample(void *context, const struct network_packet *packet)
{
    struct stopwatch *watch = context;
    struct header header;
    if (!header_read(&header, packet->bytes, packet->size) || !(header.marks & MARK_DELAY))
        return true;
    if (packet->direction == DIRECTION_S2C)
        watch->returned = watch->world->now;
    else
        watch->held = watch->world->now - watch->returned;
    return true;
}

/* Starts the client afresh, and gives the share of the bound for which it holds samples. */
static double share_after_restart(struct world *world, nanos bound)
{
    struct stopwatch watch = {.world = world};
    world_kill_site(world, CLIENT);
    world->sites[CLIENT].settings.marks = MARK_DELAY;
    world->sites[CLIENT].settings.probe_rate = world->sites[SERVER].settings.probe_rate;
    world->sites[CLIENT].settings.hidden_delay = bound;
    world_start_site(world, CLIENT);
    world->context = &watch;
    world->leaving = time_sample;
    world_run(world, 10 * SECOND);
    world->leaving = NULL;
    assert_in_range(watch.held, 1, bound + CLOSE);
    return (double)watch.held / (double)bound;
}

static void it_outlasts_restarts_and_differs_by_key_and_bound(void **state)
{
    (void)state;
    const double close = (double)CLOSE / (double)BOUND;
    double of_other_key = 0;
    for (uint64_t seed = 1; seed <= 3; seed++) {
        struct world *world = world_create(seed, 1);
        world->sites[SERVER].settings.probe_rate = 10000; /* so that no sample waits for a token */
        world_start(world);
        double share = share_after_restart(world, BOUND);
        assert_true(fabs(share_after_restart(world, BOUND) - share) <= close);
        assert_true(fabs(share_after_restart(world, BOUND / 2) - share) > 2 * close);
        assert_true(fabs(of_other_key - share) > close);
        of_other_key = share;
        world_destroy(world);
    }
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(it_outlasts_restarts_and_differs_by_key_and_bound),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
