/* A suspect says no more than the paths know. Four routes of four links each way, and 16 paths. */
#include <string.h>

#include "proxy/monitor/suspect_text.h"
#include "tests/sim/routes.h"
#include "tests/unit/testing.h"

static struct routes create(void)
{
    struct routes routes = {
        .world = world_create(1, 1), .seed = 1, .count = 4, .rtt = 16 * MILLISECOND};
    routes.fabric = fabric_create(routes.world, 1);
    fabric_make_parallel(routes.fabric, routes.count, routes.rtt);
    routes.world->sites[CLIENT].settings.paths = 16;
    routes.world->sites[CLIENT].settings.trace = routes.world->sites[SERVER].settings.trace = true;
    return routes;
}

static void start(struct routes *routes)
{
    routes_start(routes);
    world_run(routes->world, 30 * SECOND);
}

/* After a minute, both ends have one suspect, whose text holds this. */
static const struct suspect *expect(struct routes *routes, const char *words)
{
    const struct suspect *suspect = NULL;
    world_run(routes->world, 60 * SECOND);
    for (enum role role = CLIENT; role <= SERVER; role++) {
        char text[SUSPECT_TEXT_SIZE];
        assert_int_equal(manager_get_suspects(routes->world->sites[role].manager, &suspect), 1);
        if (!strstr(suspect_text(suspect, text), words))
            fail_msg("%s", text);
    }
    return suspect;
}

static void links_that_the_same_paths_pass_are_one_stretch(void **state)
{
    (void)state;
    struct routes routes = create();
    start(&routes);
    routes_set_loss(&routes, DIRECTION_C2S, routes_in_use(&routes, DIRECTION_C2S), 0.05);
    const struct suspect *suspect =
        expect(&routes, "; the paths cannot tell these links apart. Traffic left them after");
    assert_int_equal(suspect->where.links, 1 << 2 | 1 << 3);
    assert_true(suspect->where.alone && !suspect->where.hidden);
    assert_in_range(suspect->since, WORLD_EPOCH + 31 * SECOND, WORLD_EPOCH + 35 * SECOND);

    routes_set_loss(&routes, DIRECTION_C2S, routes_of_slot(&routes, suspect->slot, DIRECTION_C2S),
                    0);
    world_run(routes.world, 65 * SECOND); /* loss ends after a clean minute at the latest */
    assert_int_equal(manager_get_suspects(routes.world->sites[CLIENT].manager, &suspect), 0);
    routes_destroy(&routes);
}

static void where_all_suffer_it_is_their_common_part(void **state)
{
    (void)state;
    struct routes routes = create();
    start(&routes);
    routes.fabric->sides[DIRECTION_S2C].links[0].fault.delay = 10 * MILLISECOND;
    const struct suspect *suspect =
        expect(&routes, "All 16 paths take 10.0 ms longer toward the client");
    assert_int_equal(suspect->where.links, 1 << 1 | 1 << 4);
    expect(&routes, "in the part that they have in common");
    routes_destroy(&routes);
}

static void equal_hops_with_unequal_loss_mean_a_hidden_member(void **state)
{
    (void)state;
    struct routes routes = create();
    start(&routes);
    routes.fabric->sides[DIRECTION_C2S].links[0].members = 2;
    routes.fabric->sides[DIRECTION_C2S].links[0].fault.loss = 0.05;
    assert_true(expect(&routes, "hidden member")->where.links & 1 << 1);
    routes_destroy(&routes);
}

static void silent_routers_are_named_as_such(void **state)
{
    (void)state;
    struct routes routes = create();
    for (unsigned route = 0; route < routes.count; route++)
        routes.fabric->sides[DIRECTION_C2S]
            .routers[fabric_own_link(routes.fabric, DIRECTION_C2S, route)->to]
            .silent = true;
    start(&routes);
    routes_set_loss(&routes, DIRECTION_C2S, routes_in_use(&routes, DIRECTION_C2S), 1);
    expect(&routes, "Traces end at 198.18.0.1 → * → 198.18.0.2; the paths cannot tell these links "
                    "apart. A router there does not answer traces.");
    routes_destroy(&routes);
}

static void without_traces_no_link_is_named(void **state)
{
    (void)state;
    struct routes routes = create();
    routes.world->sites[CLIENT].settings.trace = false;
    start(&routes);
    routes_set_loss(&routes, DIRECTION_C2S, routes_in_use(&routes, DIRECTION_C2S), 0.05);
    assert_int_equal(suspect_stretch(expect(&routes, "no link can be named")), 0);
    routes_destroy(&routes);
}

static void a_change_of_route_is_logged_with_both_rtts(void **state)
{
    (void)state;
    struct routes routes = create();
    start(&routes);
    struct fabric_side *side = &routes.fabric->sides[DIRECTION_C2S];
    struct fabric_route *route = &side->routes[routes_in_use(&routes, DIRECTION_C2S)];
    route->links[1] = fabric_add_link(side, side->links[0].to, FABRIC_NEW_ROUTER, 15 * MILLISECOND);
    route->links[2] =
        fabric_add_link(side, side->links[route->links[1]].to, side->links[1].from, MILLISECOND);
    world_run(routes.world, 20 * SECOND);
    assert_true(world_logged("to the server changed at hop 2, from 198.18.0.") > 0);
    assert_true(world_logged("to 198.18.0.7; RTT 16.0 ms before, 26.0 ms after") > 0);
    assert_int_equal(world_logged("to the client changed"), 0);
    routes_destroy(&routes);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(links_that_the_same_paths_pass_are_one_stretch),
        cmocka_unit_test(where_all_suffer_it_is_their_common_part),
        cmocka_unit_test(equal_hops_with_unequal_loss_mean_a_hidden_member),
        cmocka_unit_test(silent_routers_are_named_as_such),
        cmocka_unit_test(without_traces_no_link_is_named),
        cmocka_unit_test(a_change_of_route_is_logged_with_both_rtts),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
