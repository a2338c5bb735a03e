/* When traffic moves between 8 paths, and when it must not. MARKTUN_SOAK=1 runs 200 seeds of each,
 * from SEED if that is set. */
#include <inttypes.h>
#include <stdio.h>
#include <stdlib.h>

#include "tests/sim/routes.h"
#include "tests/unit/testing.h"

enum { PATHS = 8, SEEDS = 200 };

static double worst; /* of the test's figure, as a share of its bound */
static unsigned misses;

static void note(const struct routes *routes, const char *what, double value, double bound)
{
    worst = MAX(worst, value / bound);
    if (value <= bound)
        return;
    misses++;
    printf("seed %" PRIu64 " (%u routes, %.1f ms, load %d): %s %.3f, over %.3f\n", routes->seed,
           routes->count, 1e3 * nanos_to_seconds(routes->rtt), routes->load, what, value, bound);
}

static void note_time(const struct routes *routes, const char *what, nanos time, nanos bound)
{
    note(routes, what, nanos_to_seconds(time), nanos_to_seconds(bound));
}

/* Of the seeds, in per cent. */
enum { MOST = 98, ALL = 100 };

static void hold_for_seeds(unsigned share, unsigned slice, void (*run)(uint64_t seed))
{
    worst = 0;
    misses = 0;
    unsigned seeds = routes_for_seeds(slice, SEEDS, run);
    printf("%u misses in %u seeds; the worst is %.2f of the bound\n", misses, seeds, worst);
    assert_in_range(misses, 0, seeds * (100 - share) / 100);
}

static void warm_up(struct routes *routes, enum routes_load load)
{
    routes_start(routes);
    routes_add_load(routes, load);
    routes_run(routes, 3 * SECOND + (nanos)prng_below(&routes->prng, SECOND));
}

static void darken_the_route_in_use(struct routes *routes)
{
    enum direction dark = (enum direction)(routes->seed / 4 % 3);
    for (enum direction direction = DIRECTION_C2S; direction <= DIRECTION_S2C; direction++) {
        if (dark == direction || dark == DIRECTION_BOTH)
            routes_set_loss(routes, direction, routes_in_use(routes, direction), 1);
    }
}

static void go_dark(uint64_t seed)
{
    struct routes routes = routes_create(seed, PATHS);
    warm_up(&routes, 1 + seed % 4);
    darken_the_route_in_use(&routes);
    note_time(&routes, "pause", routes_run(&routes, 3 * SECOND),
              3 * routes.rtt + 100 * MILLISECOND);
    assert_true(world_is_up(routes.world));
    routes_destroy(&routes);
}

static void a_dark_route_is_left_within_three_round_trips(void **state)
{
    (void)state;
    hold_for_seeds(MOST, 24, go_dark);
}

/* All that the transfer had in flight must be sent again, and the requests must not wait for it. */
static void go_dark_beside_a_transfer(uint64_t seed)
{
    struct routes routes = routes_create(seed, PATHS);
    warm_up(&routes, ROUTES_UPLOAD + seed % 2);
    const struct transfer *bulk = routes.transfer;
    routes_add_load(&routes, ROUTES_REQUESTS);
    routes_run(&routes, SECOND);
    darken_the_route_in_use(&routes);
    note_time(&routes, "pause", routes_run(&routes, 3 * SECOND),
              3 * routes.rtt + 100 * MILLISECOND);
    assert_false(bulk->damaged);
    routes_destroy(&routes);
}

static void requests_beside_a_transfer_pause_no_longer(void **state)
{
    (void)state;
    hold_for_seeds(MOST, 12, go_dark_beside_a_transfer);
}

static void go_dark_alone(uint64_t seed)
{
    struct routes routes = routes_create(seed, 1);
    warm_up(&routes, 1 + seed % 4);
    darken_the_route_in_use(&routes);
    note_time(&routes, "pause", routes_run(&routes, 6 * SECOND), 4 * SECOND);
    assert_true(world_status(routes.world, CLIENT).counters.redraws > 0);
    routes_destroy(&routes);
}

static void a_single_path_takes_a_fresh_port(void **state)
{
    (void)state;
    hold_for_seeds(MOST, 12, go_dark_alone);
}

static void lose_packets(uint64_t seed)
{
    struct routes routes = routes_create(seed, PATHS);
    enum direction direction = (enum direction)(seed % 2);
    warm_up(&routes, seed / 2 % 2 ? ROUTES_DATAGRAMS : ROUTES_UPLOAD + direction);
    unsigned bad = routes_in_use(&routes, direction);
    routes_set_loss(&routes, direction, bad, 0.02);
    nanos start = routes.world->now;
    nanos last_on_it = start;
    /* The load ends early, since an idle tunnel has the least evidence against going back. */
    while (routes.world->now < start + 90 * SECOND) {
        world_run(routes.world, 20 * MILLISECOND);
        if (routes_in_use(&routes, direction) == bad)
            last_on_it = routes.world->now;
        if (routes.world->now - start == 8 * SECOND) {
            fabric_own_link(routes.fabric, direction, bad)->delay /= 2; /* and now it tempts */
            for (enum role role = CLIENT; role <= SERVER; role++) {
                if (routes.transfer)
                    routes.transfer->ends[role].size = routes.transfer->ends[role].written;
                else
                    routes.sources[role]->next = NEVER;
            }
        }
    }
    note_time(&routes, "last on the lossy route at", last_on_it - start, 3 * SECOND);
    routes_destroy(&routes);
}

static void a_lossy_route_is_left_for_good(void **state)
{
    (void)state;
    hold_for_seeds(MOST, 8, lose_packets);
}

/* Twice what the link takes, be it one that all routes share or each route's own. */
static struct source *start_flood(struct routes *routes, enum direction direction)
{
    bool shared = prng_below(&routes->prng, 2);
    nanos queue = (prng_below(&routes->prng, 2) ? 8 : 50) * MILLISECOND; /* 6 packets or more */
    for (unsigned route = 0; route < routes->count; route++) {
        struct fabric_link *link = shared ? &routes->fabric->sides[direction].links[0]
                                          : fabric_own_link(routes->fabric, direction, route);
        link->rate = 6000000;
        link->queue = queue;
    }
    return world_add_source(routes->world,
                            &(struct source_settings){.from = (enum role)direction,
                                                      .interval = 2 * MILLISECOND / 3,
                                                      .size = 1000});
}

static void trouble_the_route_in_use(struct routes *routes, double loss, nanos duration)
{
    unsigned route = routes_in_use(routes, DIRECTION_C2S);
    routes_set_loss(routes, DIRECTION_C2S, route, loss);
    routes_run(routes, duration);
    routes_set_loss(routes, DIRECTION_C2S, route, 0);
    routes_run(routes, (nanos)prng_below(&routes->prng, 3 * SECOND));
}

enum past { QUIET, BLIPS, FAULTS, OVERLOAD, PAST_COUNT };

static void live_through(struct routes *routes, enum past past, enum direction direction)
{
    for (unsigned i = 0; i < 5 && (past == BLIPS || past == FAULTS); i++) {
        if (past == BLIPS)
            trouble_the_route_in_use(routes, 1, 150 * MILLISECOND + 2 * routes->rtt);
        else
            trouble_the_route_in_use(routes, 0.3, 4 * SECOND);
    }
    if (past == OVERLOAD) {
        struct source *flood = start_flood(routes, direction);
        routes_run(routes, 20 * SECOND);
        flood->next = NEVER;
    }
}

static bool has_another_route(const struct routes *routes, enum direction direction)
{
    for (unsigned slot = 0; slot < PATHS; slot++) {
        if (routes_of_slot(routes, slot, direction) != routes_in_use(routes, direction))
            return true;
    }
    return false;
}

static void lose_much(uint64_t seed)
{
    struct routes routes = routes_create(seed, PATHS);
    enum direction direction = (enum direction)prng_below(&routes.prng, 2);
    unsigned load = (unsigned)(seed % (ROUTES_LOAD_COUNT + 1));
    warm_up(&routes, load % ROUTES_LOAD_COUNT);
    live_through(&routes, seed / (ROUTES_LOAD_COUNT + 1) % PAST_COUNT, direction);
    if (load == ROUTES_LOAD_COUNT) {
        start_flood(&routes, direction);
        routes_run(&routes, (nanos)prng_below(&routes.prng, 10 * SECOND));
    }
    unsigned bad = routes_in_use(&routes, direction);
    bool can_leave = has_another_route(&routes, direction);
    routes_set_loss(&routes, direction, bad, prng_below(&routes.prng, 3) ? 0.05 : 0.2);
    nanos start = routes.world->now;
    while (can_leave && routes_in_use(&routes, direction) == bad &&
           routes.world->now < start + 60 * SECOND)
        routes_run(&routes, 100 * MILLISECOND);
    note_time(&routes, "left after", routes.world->now - start, 30 * SECOND);
    routes_destroy(&routes);
}

static void heavy_loss_is_left_under_any_load_and_after_any_history(void **state)
{
    (void)state;
    hold_for_seeds(ALL, 24, lose_much);
}

static nanos rtt_of_slot(struct routes *routes, unsigned slot)
{
    nanos rtt = routes->rtt * 3 / 8;
    for (enum direction direction = DIRECTION_C2S; direction <= DIRECTION_S2C; direction++)
        rtt += fabric_own_link(routes->fabric, direction, routes_of_slot(routes, slot, direction))
                   ->delay;
    return rtt;
}

static void fall_behind(uint64_t seed)
{
    struct routes routes = routes_create(seed, PATHS);
    warm_up(&routes, seed % ROUTES_LOAD_COUNT);
    enum direction direction = (enum direction)(seed / ROUTES_LOAD_COUNT % 2);
    fabric_own_link(routes.fabric, direction, routes_in_use(&routes, direction))->delay +=
        MAX(routes.rtt / 9, MILLISECOND);
    nanos start = routes.world->now;
    nanos slow = rtt_of_slot(&routes, world_status(routes.world, CLIENT).slot);
    while (rtt_of_slot(&routes, world_status(routes.world, CLIENT).slot) == slow &&
           routes.world->now < start + 40 * SECOND)
        routes_run(&routes, 100 * MILLISECOND);
    note_time(&routes, "moved after", routes.world->now - start, 30 * SECOND);
    routes_destroy(&routes);
}

static void a_faster_path_is_used(void **state)
{
    (void)state;
    hold_for_seeds(MOST, 5, fall_behind);
}

enum sameness { EQUALLY_GOOD, EQUALLY_LOSSY, SHARED_BOTTLENECK, OWN_LOAD, SAMENESS_COUNT };

static void make_alike(struct routes *routes, enum sameness sameness)
{
    double loss = 0.005 + 0.025 * prng_unit(&routes->prng);
    bool overload = routes->seed / SAMENESS_COUNT % 2;
    for (unsigned i = 0; i < 2 * routes->count; i++) {
        struct fabric_link *link = fabric_own_link(routes->fabric, i % 2, i / 2);
        link->jitter = routes->rtt / 20;
        link->fault.loss = sameness == EQUALLY_LOSSY ? loss : 0;
        if (sameness == SHARED_BOTTLENECK)
            link = &routes->fabric->sides[i % 2].links[0];
        link->rate = sameness >= SHARED_BOTTLENECK ? 600000 : 0;
        link->queue = routes->seed / 8 % 2 ? 50 * MILLISECOND : 400 * MILLISECOND;
    }
    /* The rates are low, so that an hour is soon over. */
    struct source_settings flood = {
        .from = routes->seed / 16 % 2, .interval = 12 * MILLISECOND, .poisson = true, .size = 1000};
    struct source_settings sparse = {
        .interval = 100 * MILLISECOND, .poisson = true, .size = 100, .echo = true};
    if (sameness < SHARED_BOTTLENECK || overload)
        routes->sources[0] = world_add_source(routes->world, overload ? &flood : &sparse);
    else
        routes->transfer = world_add_transfer(routes->world, CLIENT, flood.from ? 0 : ENDLESS,
                                              flood.from ? ENDLESS : 0);
}

static void stay(uint64_t seed)
{
    struct routes routes = routes_create(seed, PATHS);
    routes_start(&routes);
    make_alike(&routes, seed % SAMENESS_COUNT);
    bool soak = getenv("MARKTUN_SOAK");
    world_run(routes.world, soak ? 3600 * SECOND : 180 * SECOND);
    note(&routes, "moves in the first hour", (double)routes_moves(&routes), 6);
    for (unsigned hour = 2; soak && hour <= 3; hour++) {
        uint64_t before = routes_moves(&routes);
        world_run(routes.world, 3600 * SECOND);
        note(&routes, "moves in a later hour", (double)(routes_moves(&routes) - before), 2);
    }
    routes_destroy(&routes);
}

static void alike_routes_cause_few_moves(void **state)
{
    (void)state;
    hold_for_seeds(ALL, 8, stay);
}

static void set_all_losses(struct routes *routes, double loss)
{
    for (unsigned i = 0; i < 2 * routes->count; i++)
        routes_set_loss(routes, i % 2, i / 2, loss);
}

static void come_back(uint64_t seed)
{
    struct routes routes = routes_create(seed, PATHS);
    warm_up(&routes, 1 + seed % 4);
    unsigned slot = (unsigned)prng_below(&routes.prng, PATHS);
    set_all_losses(&routes, 1);
    routes_run(&routes, SECOND + (nanos)prng_below(&routes.prng, 20 * SECOND));
    assert_int_equal(world_status(routes.world, CLIENT).state, TUNNEL_SILENT);
    for (enum direction direction = DIRECTION_C2S; direction <= DIRECTION_S2C; direction++)
        routes_set_loss(&routes, direction, routes_of_slot(&routes, slot, direction), 0);
    note_time(&routes, "pause", routes_run(&routes, 4 * SECOND), 2 * SECOND);
    routes_destroy(&routes);
}

static void traffic_resumes_when_a_paths_route_comes_back(void **state)
{
    (void)state;
    hold_for_seeds(ALL, 8, come_back);
}

/* A NAT has few ports, which other applications need too. */
static void stay_dark(uint64_t seed)
{
    struct routes routes = routes_create(seed, PATHS);
    const struct site *client = &routes.world->sites[CLIENT];
    warm_up(&routes, 1 + seed % 4);
    const struct address servers[] = {world_address(SERVER, 0, routes.world->sites[SERVER].port),
                                      world_address(SERVER, 1, 1)};
    tunnel_set_peers(client->tunnel, servers, 1 + seed / 4 % 2);
    set_all_losses(&routes, 1);
    world_run(routes.world, 20 * SECOND);
    note(&routes, "ports in 20 s", client->sockets, 32);
    world_run(routes.world, 220 * SECOND);
    set_all_losses(&routes, 0);
    world_run(routes.world, 5 * SECOND);
    assert_int_equal(world_status(routes.world, CLIENT).paths_up, PATHS);
    note(&routes, "ports in four minutes", client->sockets, 64);
    routes.transfer = NULL; /* the outage has reset it */
    routes_destroy(&routes);
}

static void an_outage_takes_few_ports(void **state)
{
    (void)state;
    hold_for_seeds(ALL, 8, stay_dark);
}

int main(int count, char **arguments)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(a_dark_route_is_left_within_three_round_trips),
        cmocka_unit_test(requests_beside_a_transfer_pause_no_longer),
        cmocka_unit_test(a_single_path_takes_a_fresh_port),
        cmocka_unit_test(a_lossy_route_is_left_for_good),
        cmocka_unit_test(heavy_loss_is_left_under_any_load_and_after_any_history),
        cmocka_unit_test(a_faster_path_is_used),
        cmocka_unit_test(alike_routes_cause_few_moves),
        cmocka_unit_test(traffic_resumes_when_a_paths_route_comes_back),
        cmocka_unit_test(an_outage_takes_few_ports),
    };
    if (count > 1)
        cmocka_set_test_filter(arguments[1]);
    return cmocka_run_group_tests(tests, NULL, NULL);
}
