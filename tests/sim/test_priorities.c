/* Services of different priorities on one link of 50 Mbit/s and 20 ms. */
#include "tests/unit/testing.h"

#include <stdio.h>

#include "tests/sim/traffic.h"

enum { LINK_RATE = 50000000, BACKUP_STREAMS = 8, REQUEST_SIZE = 32000, REQUESTS = 40 };

static struct world *start(uint64_t max_rate)
{
    struct world *world = world_create(1, 1);
    world_set_legs(world, 1,
                   &(struct leg_settings){
                       .rate = LINK_RATE, .delay = 10 * MILLISECOND, .queue = 100 * MILLISECOND});
    world->sites[CLIENT].settings.max_rate = max_rate;
    world_start(world);
    world_run(world, SECOND);
    return world;
}

static struct transfer *add_bulk(struct world *world, enum priority priority)
{
    struct transfer *transfer = world_add_transfer(world, CLIENT, ENDLESS, 0);
    transfer->priority = priority;
    return transfer;
}

/* In ms: the mean time until a new connection's request has arrived, and its answer is back. */
static double time_requests(struct world *world, enum priority priority)
{
    nanos total = 0;
    for (int i = 0; i < REQUESTS; i++) {
        nanos begun = world->now;
        struct transfer *request = world_add_transfer(world, CLIENT, REQUEST_SIZE, 0);
        request->priority = priority;
        world_run(world, 173 * MILLISECOND);
        assert_true(transfer_is_complete(request));
        total += request->ends[SERVER].done_at - begun + 10 * MILLISECOND;
    }
    return 1000 * nanos_to_seconds(total) / REQUESTS;
}

static double slowdown(enum priority backup, enum priority request)
{
    struct world *world = start(0);
    time_requests(world, request); /* congestion control learns the link */
    double alone = time_requests(world, request);
    for (int i = 0; i < BACKUP_STREAMS; i++)
        add_bulk(world, backup);
    world_run(world, 2 * SECOND);
    double beside = time_requests(world, request);
    printf("%s beside %s: %.1f ms, alone %.1f ms\n", priority_name(request), priority_name(backup),
           beside, alone);
    world_destroy(world);
    return beside / alone;
}

static void a_lower_backup_costs_a_request_under_30_percent(void **state)
{
    (void)state;
    assert_true(slowdown(PRIORITY_NORMAL, PRIORITY_NORMAL) > 2);
    assert_true(slowdown(PRIORITY_LOW, PRIORITY_NORMAL) < 1.3);
    assert_true(slowdown(PRIORITY_NORMAL, PRIORITY_HIGH) < 1.3);
}

/* The share of the link that the transfer gets in the next two seconds. */
static double share(struct world *world, const struct transfer *transfer)
{
    world_run(world, SECOND);
    uint64_t before = transfer->ends[SERVER].read;
    world_run(world, 2 * SECOND);
    return (double)(transfer->ends[SERVER].read - before) * 8 / 2 / LINK_RATE;
}

static void low_fills_an_idle_link_and_never_starves(void **state)
{
    (void)state;
    struct world *world = start(0);
    const struct transfer *low = add_bulk(world, PRIORITY_LOW);
    assert_true(share(world, low) > 0.9);
    for (int i = 0; i < BACKUP_STREAMS; i++)
        add_bulk(world, PRIORITY_NORMAL);
    assert_in_range(1000 * share(world, low), 90, 120);
    add_bulk(world, PRIORITY_HIGH);
    assert_in_range(1000 * share(world, low), 10, 16);
    world_destroy(world);
}

static const struct source *add_flood(struct world *world, enum priority priority)
{
    return world_add_source(world, &(struct source_settings){.interval = 500 * MICROSECOND,
                                                             .size = 1200,
                                                             .sender = 1 + priority,
                                                             .group = priority,
                                                             .priority = priority});
}

static void datagrams_have_priorities_too(void **state)
{
    (void)state;
    struct world *world = start(LINK_RATE / 5);
    const struct source *low = add_flood(world, PRIORITY_LOW);
    const struct source *normal = add_flood(world, PRIORITY_NORMAL);
    world_run(world, 4 * SECOND);
    assert_in_range(10 * normal->received / low->received, 70, 90);
    world_destroy(world);

    world = start(LINK_RATE / 5);
    low = add_flood(world, PRIORITY_LOW);
    assert_in_range(1000 * 5 * share(world, add_bulk(world, PRIORITY_NORMAL)), 780, 890);
    assert_true(low->received > 0);
    world_destroy(world);

    world = start(LINK_RATE / 5);
    add_flood(world, PRIORITY_NORMAL);
    assert_in_range(1000 * 5 * share(world, add_bulk(world, PRIORITY_LOW)), 80, 130);
    world_destroy(world);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(a_lower_backup_costs_a_request_under_30_percent),
        cmocka_unit_test(low_fills_an_idle_link_and_never_starves),
        cmocka_unit_test(datagrams_have_priorities_too),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
