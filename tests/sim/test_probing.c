/* What the probes of an idle tunnel of 8 paths cost, and what they still find. MARKTUN_SOAK=1 runs
 * 400 seeds, from SEED if that is set. */
#include <stdio.h>

#include "proxy/paths/incidents/detection.h"
#include "proxy/transport/path_commands.h"
#include "tests/sim/routes.h"
#include "tests/unit/testing.h"

enum {
    PATHS = 8,
    IP_AND_UDP = 28,
    RELEASED_BYTES_A_SECOND = 13400, /* each way, of version 0.2.0 */
};

static struct {
    double packets, bytes;
} sent[2];

static bool count_packet(void *context, const struct network_packet *packet)
{
    (void)context;
    sent[packet->direction].packets++;
    sent[packet->direction].bytes += (double)packet->size + IP_AND_UDP;
    return true;
}

/* Leaves the rates of a second in `sent`. */
static void measure(struct routes *routes, int seconds)
{
    sent[0].packets = sent[0].bytes = sent[1].packets = sent[1].bytes = 0;
    routes->world->leaving = count_packet;
    world_run(routes->world, seconds * SECOND);
    routes->world->leaving = NULL;
    for (size_t i = 0; i < COUNT_OF(sent); i++) {
        sent[i].packets /= seconds;
        sent[i].bytes /= seconds;
    }
    printf("%.1f and %.1f packets, %.0f and %.0f bytes a second\n", sent[0].packets,
           sent[1].packets, sent[0].bytes, sent[1].bytes);
}

static struct routes start_idle(uint64_t seed)
{
    struct routes routes = routes_create(seed, PATHS);
    routes_start(&routes);
    world_run(routes.world, 20 * SECOND + (nanos)prng_below(&routes.prng, SECOND));
    return routes;
}

static void an_idle_tunnel_sends_half_of_what_it_did(void **state)
{
    (void)state;
    for (uint64_t seed = 1; seed <= 3; seed++) {
        struct routes routes = start_idle(seed);
        measure(&routes, 600);
        assert_true(MAX(sent[0].bytes, sent[1].bytes) <= RELEASED_BYTES_A_SECOND / 2.0);
        routes_destroy(&routes);
    }
}

static void set_overload(struct routes *routes, unsigned halvings)
{
    struct site *server = &routes->world->sites[SERVER];
    server->stirred |= manager_set_overload(server->manager, halvings);
    world_run(routes->world, 2 * SECOND);
}

static void a_client_probes_less_while_its_server_asks(void **state)
{
    (void)state;
    struct routes routes = start_idle(1);
    measure(&routes, 30);
    double usual = sent[DIRECTION_C2S].packets;
    set_overload(&routes, 2);
    measure(&routes, 60);
    assert_true(MAX(sent[0].packets, sent[1].packets) < usual / 2);
    assert_int_equal(world_status(routes.world, CLIENT).paths_up, PATHS);
    assert_int_equal(world_status(routes.world, SERVER).paths_up, PATHS);
    set_overload(&routes, 0);
    measure(&routes, 30);
    assert_true(sent[DIRECTION_C2S].packets > 0.9 * usual);
    routes_destroy(&routes);
}

static bool has_loss_incident(const struct world *world)
{
    PATH_SET_FOR_EACH (path, manager_paths(world->sites[CLIENT].manager, world->now)) {
        if (detection_open_incident(path, INCIDENT_LOSS, DIRECTION_C2S) ||
            detection_open_incident(path, INCIDENT_LOSS, DIRECTION_S2C))
            return true;
    }
    return false;
}

static unsigned misses;
static nanos total_time;

/* The hardest case: the route of the fewest paths, mostly one, and loss in one direction. */
static void lose_on_a_spare_route(uint64_t seed)
{
    struct routes routes = start_idle(seed);
    enum direction direction = (enum direction)(seed % 2);
    unsigned paths[FABRIC_ROUTES_MAX] = {0};
    for (unsigned slot = 0; slot < PATHS; slot++)
        paths[routes_of_slot(&routes, slot, direction)]++;
    paths[routes_in_use(&routes, direction)] = 0;
    unsigned route = 0;
    for (unsigned i = 0; i < routes.count; i++)
        if (paths[i] && (!paths[route] || paths[i] < paths[route]))
            route = i;
    routes_set_loss(&routes, direction, route, 0.03);
    nanos start = routes.world->now;
    while (!has_loss_incident(routes.world) && routes.world->now - start < 60 * SECOND)
        world_run(routes.world, SECOND / 2);
    misses += !has_loss_incident(routes.world);
    total_time += routes.world->now - start;
    routes_destroy(&routes);
}

static void three_percent_on_a_spare_route_is_found_within_a_minute(void **state)
{
    (void)state;
    unsigned seeds = routes_for_seeds(50, 400, lose_on_a_spare_route);
    printf("%u misses in %u seeds; %.1f s on average\n", misses, seeds,
           nanos_to_seconds(total_time) / seeds);
    /* A minute holds so few packets that about one run in a hundred loses too few of them. */
    assert_in_range(misses, 0, 2 + seeds / 100);
}

static void fewer_paths_lower_no_counter(void **state)
{
    (void)state;
    struct routes routes = start_idle(1);
    struct site *client = &routes.world->sites[CLIENT];
    tunnel_send_failed(client->tunnel, PATHS - 1, 1, true);
    assert_int_equal(world_status(routes.world, CLIENT).counters.mtu_fallbacks, 1);
    client->settings.paths = 2;
    assert_true(tunnel_configure(client->tunnel, &client->settings));
    client->stirred = true;
    world_run(routes.world, 3 * SECOND);
    assert_int_equal(world_status(routes.world, CLIENT).paths, 2);
    assert_int_equal(world_status(routes.world, CLIENT).counters.mtu_fallbacks, 1);
    routes_destroy(&routes);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(an_idle_tunnel_sends_half_of_what_it_did),
        cmocka_unit_test(a_client_probes_less_while_its_server_asks),
        cmocka_unit_test(three_percent_on_a_spare_route_is_found_within_a_minute),
        cmocka_unit_test(fewer_paths_lower_no_counter),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
