#include "tests/sim/routes.h"

#include <math.h>
#include <stdlib.h>

#include "tests/unit/testing.h"

enum { MESSAGE_SIZE = 100 };

unsigned routes_for_seeds(unsigned slice, unsigned all, void (*run)(uint64_t seed))
{
    const char *chosen = getenv("SEED");
    uint64_t first = chosen ? strtoull(chosen, NULL, 10) : 1;
    const char *given = getenv("SEEDS");
    unsigned count = getenv("MARKTUN_SOAK") ? all : chosen ? 1 : slice;
    if (given)
        count = (unsigned)strtoul(given, NULL, 10);
    for (uint64_t seed = first; seed < first + count; seed++)
        run(seed);
    return count;
}

struct routes routes_create(uint64_t seed, unsigned paths)
{
    struct routes routes = {
        .world = world_create(seed, 1), .seed = seed, .prng = prng_seeded(seed)};
    routes.fabric = fabric_create(routes.world, seed);
    routes.count = 4 + (unsigned)prng_below(&routes.prng, 13);
    routes.rtt = (nanos)(2 * MILLISECOND * pow(100, prng_unit(&routes.prng)));
    fabric_make_parallel(routes.fabric, routes.count, routes.rtt);
    routes.world->sites[CLIENT].settings.paths = paths;
    return routes;
}

static bool all_paths_are_up(const struct world *world)
{
    struct tunnel_status client = world_status(world, CLIENT);
    return world_is_up(world) && client.paths_up == client.paths &&
           world_status(world, SERVER).paths_up == client.paths;
}

void routes_start(struct routes *routes)
{
    world_start(routes->world);
    assert_true(world_run_until(routes->world, all_paths_are_up, 5 * SECOND));
}

void routes_destroy(struct routes *routes)
{
    if (routes->transfer) {
        assert_false(routes->transfer->damaged);
        assert_int_equal(routes->transfer->ends[CLIENT].reset, STREAM_NOT_RESET);
        assert_int_equal(routes->transfer->ends[SERVER].reset, STREAM_NOT_RESET);
    }
    for (size_t i = 0; i < 2 && routes->sources[i]; i++)
        assert_int_equal(routes->sources[i]->faults, 0);
    world_destroy(routes->world);
    fabric_destroy(routes->fabric);
}

void routes_add_load(struct routes *routes, enum routes_load load)
{
    routes->load = load;
    if (load == ROUTES_DATAGRAMS) {
        for (enum role role = CLIENT; role <= SERVER; role++)
            routes->sources[role] = world_add_source(
                routes->world,
                &(struct source_settings){.from = role, .interval = MILLISECOND, .size = 100});
    } else if (load == ROUTES_REQUESTS) {
        routes->transfer = world_add_transfer(routes->world, CLIENT, MESSAGE_SIZE, 0);
    } else if (load != ROUTES_IDLE) {
        routes->transfer =
            world_add_transfer(routes->world, CLIENT, load == ROUTES_UPLOAD ? ENDLESS : 0,
                               load == ROUTES_DOWNLOAD ? ENDLESS : 0);
        for (unsigned i = 0; i < 2 * routes->count; i++) {
            struct fabric_link *link = fabric_own_link(routes->fabric, i % 2, i / 2);
            link->rate = 12000000; /* 1,000 packets a second */
            link->queue = MAX(routes->rtt, 10 * MILLISECOND);
        }
    }
    if (routes->transfer)
        routes->transfer->ends[CLIENT].hold_open = routes->transfer->ends[SERVER].hold_open = true;
}

static void converse(struct routes *routes)
{
    struct transfer_end *ends = routes->transfer->ends;
    if (ends[SERVER].read > ends[SERVER].size)
        ends[SERVER].size = ends[SERVER].read;
    else if (ends[CLIENT].read == ends[CLIENT].size)
        ends[CLIENT].size += MESSAGE_SIZE;
    else
        return;
    transfer_resume(routes->world, routes->transfer);
}

static uint64_t received(const struct routes *routes, enum role role)
{
    if (routes->load == ROUTES_DATAGRAMS)
        return routes->sources[!role]->received;
    return routes->transfer->ends[routes->load == ROUTES_UPLOAD ? SERVER : CLIENT].read;
}

nanos routes_run(struct routes *routes, nanos duration)
{
    struct world *world = routes->world;
    if (routes->load == ROUTES_IDLE) {
        world_run(world, duration);
        return 0;
    }
    uint64_t counts[] = {received(routes, CLIENT), received(routes, SERVER)};
    nanos since[] = {world->now, world->now};
    nanos longest = 0;
    for (nanos end = world->now + duration; world->now < end;) {
        world_run(world, MILLISECOND);
        if (routes->load == ROUTES_REQUESTS)
            converse(routes);
        for (enum role role = CLIENT; role <= SERVER; role++) {
            longest = MAX(longest, world->now - since[role]);
            if (received(routes, role) != counts[role])
                since[role] = world->now;
            counts[role] = received(routes, role);
        }
    }
    return longest;
}

unsigned routes_of_slot(const struct routes *routes, unsigned slot, enum direction direction)
{
    struct path_status path;
    assert_true(tunnel_get_path(routes->world->sites[CLIENT].tunnel, slot, &path));
    return fabric_route_of(routes->fabric, direction, fabric_tag(&path.route, direction));
}

unsigned routes_in_use(const struct routes *routes, enum direction direction)
{
    return routes_of_slot(routes, world_status(routes->world, CLIENT).slot, direction);
}

void routes_set_loss(struct routes *routes, enum direction direction, unsigned route, double loss)
{
    fabric_own_link(routes->fabric, direction, route)->fault.loss = loss;
}
