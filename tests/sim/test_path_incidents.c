/* Incidents and counters of a tunnel with several paths. */
#include "tests/unit/testing.h"

#include <stdio.h>

#include "tests/sim/routes.h"

enum { PATHS = 4 };

static const struct journal *journal_of(const struct routes *routes, enum role role)
{
    return manager_journal(routes->world->sites[role].manager);
}

static const struct incident *loss_on(const struct routes *routes, unsigned slot)
{
    const struct journal *journal = journal_of(routes, CLIENT);
    for (size_t i = journal->count; i-- > 0;) {
        if (journal->entries[i].slot == slot && journal->entries[i].incident.kind == INCIDENT_LOSS)
            return &journal->entries[i].incident;
    }
    return NULL;
}

static struct routes start(uint64_t seed)
{
    struct routes routes = routes_create(seed, PATHS);
    routes.world->sites[CLIENT].settings.dead_after = 30 * SECOND;
    routes.world->sites[SERVER].settings.dead_after = 30 * SECOND;
    routes_start(&routes);
    world_run(routes.world, 10 * SECOND);
    return routes;
}

static void set_all(struct routes *routes, double loss)
{
    for (unsigned route = 0; route < routes->count; route++) {
        routes_set_loss(routes, DIRECTION_C2S, route, loss);
        routes_set_loss(routes, DIRECTION_S2C, route, loss);
    }
}

static unsigned tried, found_in_a_minute;

static void lose_on_a_spare(uint64_t seed)
{
    struct routes routes = start(seed);
    enum direction direction = (enum direction)(seed % 2);
    unsigned slot = 1;
    while (slot < PATHS &&
           routes_of_slot(&routes, slot, direction) == routes_in_use(&routes, direction))
        slot++;
    if (slot < PATHS) {
        routes_set_loss(&routes, direction, routes_of_slot(&routes, slot, direction), 0.03);
        int seconds = 0;
        for (; seconds < 300 && !loss_on(&routes, slot); seconds++)
            world_run(routes.world, SECOND);
        assert_non_null(loss_on(&routes, slot));
        assert_int_equal(loss_on(&routes, slot)->direction, direction);
        tried++;
        found_in_a_minute += seconds <= 60;
    }
    routes_destroy(&routes);
}

static void slight_loss_on_a_spare_is_found_within_a_minute(void **state)
{
    (void)state;
    routes_for_seeds(10, 400, lose_on_a_spare);
    printf("%u of %u within a minute\n", found_in_a_minute, tried);
    assert_in_range(tried - found_in_a_minute, 0, (tried + 19) / 20);
}

static void outlast_the_session(uint64_t seed)
{
    struct routes routes = start(seed);
    set_all(&routes, 0.2);
    world_run(routes.world, 15 * SECOND);
    set_all(&routes, 1);
    world_run(routes.world, 45 * SECOND);
    assert_int_equal(world_status(routes.world, CLIENT).state, TUNNEL_DOWN);
    set_all(&routes, 0);
    assert_true(world_run_until(routes.world, world_is_up, 60 * SECOND));
    world_run(routes.world, 5 * SECOND);
    for (enum role role = CLIENT; role <= SERVER; role++) {
        const struct journal *journal = journal_of(&routes, role);
        assert_true(journal->count >= PATHS);
        for (size_t i = 0; i < journal->count; i++)
            assert_true(journal->entries[i].incident.end);
    }
    routes_destroy(&routes);
}

static void all_incidents_end_after_an_outage_that_outlasts_the_session(void **state)
{
    (void)state;
    routes_for_seeds(4, 100, outlast_the_session);
}

/* The traffic comes back on another path than the one on which it was lost. */
static void move_in_an_outage(uint64_t seed)
{
    struct routes routes = start(seed);
    world_add_source(routes.world,
                     &(struct source_settings){.interval = 10 * MILLISECOND, .size = 100});
    world_run(routes.world, 2 * SECOND);
    unsigned left = routes_in_use(&routes, DIRECTION_C2S);
    set_all(&routes, 1);
    world_run(routes.world, 21 * SECOND);
    set_all(&routes, 0);
    routes_set_loss(&routes, DIRECTION_C2S, left, 1);
    world_run(routes.world, 3 * SECOND);
    set_all(&routes, 0);
    world_run(routes.world, 5 * SECOND);
    struct tunnel_counters counters = world_status(routes.world, CLIENT).counters;
    assert_in_range(counters.packets_lost, 2000, 3200);
    assert_in_range(counters.packets_settled, counters.packets_sent - 100,
                    counters.packets_sent + 100);
    routes_destroy(&routes);
}

static void packets_that_the_traffic_leaves_behind_count_as_lost(void **state)
{
    (void)state;
    routes_for_seeds(4, 100, move_in_an_outage);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(slight_loss_on_a_spare_is_found_within_a_minute),
        cmocka_unit_test(all_incidents_end_after_an_outage_that_outlasts_the_session),
        cmocka_unit_test(packets_that_the_traffic_leaves_behind_count_as_lost),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
