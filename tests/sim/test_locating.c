/* Names the faulty link on random topologies. MARKTUN_SOAK=1 runs 500 of them. */
#include <inttypes.h>
#include <math.h>
#include <stdio.h>
#include <stdlib.h>

#include "proxy/monitor/suspect_text.h"
#include "tests/sim/routes.h"
#include "tests/unit/testing.h"

enum { PATHS = 16, FAULTS_MAX = 2 };

struct fault {
    enum incident_kind kind;
    enum direction direction;
    unsigned link;
    bool found[2]; /* by role, when last asked */
};

struct trial {
    struct routes routes;
    struct fault faults[FAULTS_MAX];
    size_t fault_count;
};

static struct {
    unsigned faults, found, suspects, wrong, links, route_links;
} score;

static unsigned pick(struct trial *trial, unsigned low, unsigned high)
{
    return low + (unsigned)prng_below(&trial->routes.prng, high - low + 1);
}

static unsigned add_router(struct trial *trial, struct fabric_side *side)
{
    static const nanos limits[] = {0, SECOND, SECOND, 2 * SECOND};
    side->routers[++side->router_count] =
        (struct fabric_router){.silent = pick(trial, 1, 100) <= 15,
                               .terse = pick(trial, 1, 100) <= 10,
                               .icmp_interval = limits[pick(trial, 0, 3)]};
    return side->router_count;
}

/* Takes the route on to a router, by a link that others may have made already. */
static void go_to(struct trial *trial, struct fabric_side *side, struct fabric_route *route,
                  unsigned router, nanos delay)
{
    unsigned from = route->length ? side->links[route->links[route->length - 1]].to : 0;
    unsigned link = 0;
    while (link < side->link_count &&
           (side->links[link].from != from || side->links[link].to != router))
        link++;
    if (link == side->link_count) {
        fabric_add_link(side, from, router, delay);
        side->links[link].jitter = delay / 20;
        side->links[link].members =
            from && router && pick(trial, 1, 100) <= 15 ? pick(trial, 2, 4) : 0;
    }
    route->links[route->length++] = link;
}

/* Routes share their first and last hops, and groups of them some more. One in four is a hop
 * longer. */
static void draw_side(struct trial *trial, struct fabric_side *side)
{
    enum { GROUPS_MAX = 4 };
    unsigned hops = pick(trial, 4, 12);
    unsigned head = pick(trial, 1, hops / 3);
    unsigned tail = pick(trial, 1, hops / 3);
    unsigned groups = pick(trial, 1, GROUPS_MAX);
    unsigned grouped = groups > 1 ? pick(trial, 0, (hops - head - tail - 1) / 2) : 0;
    unsigned shared[FABRIC_HOPS_MAX][GROUPS_MAX] = {{0}};
    nanos delay = trial->routes.rtt / 2 / (hops + 1);
    side->route_count = pick(trial, 2, 16);
    for (unsigned i = 0; i < side->route_count; i++) {
        struct fabric_route *route = &side->routes[i];
        unsigned group = pick(trial, 0, groups - 1);
        for (unsigned hop = 0; hop < hops; hop++) {
            bool common = hop < head || hop >= hops - tail;
            bool own = !common && hop >= head + grouped && hop < hops - tail - grouped;
            unsigned *router = &shared[hop][common ? 0 : group];
            if (own || !*router)
                *router = add_router(trial, side);
            go_to(trial, side, route, *router, delay);
            if (own && hop == head + grouped && hops < 12 && pick(trial, 0, 3) == 0)
                go_to(trial, side, route, add_router(trial, side), 0);
        }
        go_to(trial, side, route, 0, delay);
    }
}

static struct trial draw_network(uint64_t seed)
{
    struct trial trial = {
        .routes = {.world = world_create(seed, 1), .seed = seed, .prng = prng_seeded(seed)}};
    struct routes *routes = &trial.routes;
    routes->fabric = fabric_create(routes->world, seed);
    routes->fabric->inbound_addresses = seed % 2;
    routes->rtt = (nanos)(2 * MILLISECOND * pow(100, prng_unit(&routes->prng)));
    draw_side(&trial, &routes->fabric->sides[0]);
    draw_side(&trial, &routes->fabric->sides[1]);
    routes->world->sites[CLIENT].settings.paths = PATHS;
    routes->world->sites[CLIENT].settings.trace = routes->world->sites[SERVER].settings.trace =
        true;
    return trial;
}

static struct fabric_link *link_of(const struct trial *trial, const struct fault *fault)
{
    return &trial->routes.fabric->sides[fault->direction].links[fault->link];
}

static void add_fault(struct trial *trial)
{
    struct fault *fault = &trial->faults[trial->fault_count++];
    *fault = (struct fault){.kind = pick(trial, 0, 2), .direction = pick(trial, 0, 1)};
    do
        fault->link = pick(trial, 0, trial->routes.fabric->sides[fault->direction].link_count - 1);
    while (link_of(trial, fault)->fault.loss > 0 || link_of(trial, fault)->fault.delay > 0);
    double size = prng_unit(&trial->routes.prng);
    if (fault->kind == INCIDENT_DELAY)
        link_of(trial, fault)->fault.delay =
            (nanos)((double)MAX(trial->routes.rtt / 4, 3 * MILLISECOND) * pow(4, size));
    else
        link_of(trial, fault)->fault.loss =
            fault->kind == INCIDENT_OUTAGE ? 1 : 0.02 * pow(10, size * size);
}

/* The number that the fault's link has on the slot's path, if its packets meet the fault; else 0.
 */
static unsigned position_of(const struct trial *trial, const struct fault *fault, unsigned slot)
{
    const struct fabric *fabric = trial->routes.fabric;
    struct path_status path;
    if (!tunnel_get_path(trial->routes.world->sites[CLIENT].tunnel, slot, &path))
        return 0;
    uint64_t tag = fabric_tag(&path.route, fault->direction);
    const struct fabric_route *route =
        &fabric->sides[fault->direction].routes[fabric_route_of(fabric, fault->direction, tag)];
    for (unsigned i = 0; i < route->length; i++) {
        if (route->links[i] == fault->link &&
            fabric_meets_fault(fabric, link_of(trial, fault), tag))
            return i + 1;
    }
    return 0;
}

static const struct fabric_route *route_of(const struct trial *trial, const struct fault *fault,
                                           unsigned slot)
{
    return &trial->routes.fabric->sides[fault->direction]
                .routes[routes_of_slot(&trial->routes, slot, fault->direction)];
}

/* A path that the other fault has made dark carries nothing that could cross this one. */
static bool is_crossed(const struct trial *trial, const struct fault *fault)
{
    const struct fault *other =
        trial->fault_count > 1 ? &trial->faults[fault == trial->faults] : NULL;
    for (unsigned slot = 0; slot < PATHS; slot++) {
        unsigned here = position_of(trial, fault, slot);
        unsigned there =
            other && other->kind == INCIDENT_OUTAGE ? position_of(trial, other, slot) : 0;
        bool first = there && fault->kind == INCIDENT_OUTAGE &&
                     (other->direction != fault->direction || here < there);
        if (here && (!there || first))
            return true;
    }
    return false;
}

/* The suspect must name the link on a path that meets the fault, by its true address if by any. */
static bool holds(const struct trial *trial, const struct suspect *suspect,
                  const struct fault *fault, enum role role)
{
    enum direction direction =
        suspect->direction == DIRECTION_BOTH ? (enum direction)role : suspect->direction;
    unsigned position = position_of(trial, fault, suspect->slot);
    /* Where all is dark, an end cannot tell the directions apart, and names the place on its own.
     */
    if (position && suspect->direction == DIRECTION_BOTH && direction != fault->direction &&
        suspect->kind == fault->kind) {
        unsigned depth = MIN(route_of(trial, fault, suspect->slot)->length + 1 - position,
                             suspect->hops.count + 1U);
        return (suspect->where.links | suspect->where.routers) >> depth & 1;
    }
    if (!position || direction != fault->direction || suspect->kind != fault->kind ||
        !suspect_stretch(suspect))
        return false;
    /* The last link of an unfinished trace stands for all that follow. */
    unsigned number = suspect->hops.reached ? position : MIN(position, suspect->hops.count + 1U);
    struct address address = fabric_router_address(trial->routes.fabric, direction, fault->link);
    struct hop truth = hop_of(&address);
    struct hop named = suspect_hop(suspect, number);
    return (suspect->where.links | suspect->where.routers) >> number & 1 &&
           (!named.size || !link_of(trial, fault)->to || hop_equal(&named, &truth));
}

static void ask(struct trial *trial, enum role role)
{
    const struct suspect *suspects;
    size_t count = manager_get_suspects(trial->routes.world->sites[role].manager, &suspects);
    for (size_t i = 0; i < trial->fault_count; i++)
        trial->faults[i].found[role] = false;
    for (const struct suspect *suspect = suspects; suspect < suspects + count; suspect++) {
        char text[SUSPECT_TEXT_SIZE];
        bool right = false;
        for (struct fault *fault = trial->faults; fault < trial->faults + trial->fault_count;
             fault++) {
            right |= holds(trial, suspect, fault, role);
            fault->found[role] |= holds(trial, suspect, fault, role);
        }
        bool names = suspect_stretch(suspect) != 0;
        score.suspects += names;
        score.wrong += names && !right;
        score.links +=
            right ? (unsigned)__builtin_popcount(suspect->where.links | suspect->where.routers) : 0;
        score.route_links += right ? suspect->hops.count + 1U : 0;
        if ((names && !right && getenv("WRONG")) || getenv("SEED"))
            printf("seed %" PRIu64 " at %.0f s, %s, %s: %s\n", trial->routes.seed,
                   nanos_to_seconds(trial->routes.world->now), role ? "server" : "client",
                   right ? "right" : "WRONG", suspect_text(suspect, text));
    }
}

static void print_routes(const struct trial *trial, const struct fault *fault)
{
    for (unsigned slot = 0; slot < PATHS; slot++) {
        const struct fabric_route *route = route_of(trial, fault, slot);
        struct path_findings findings;
        manager_get_findings(trial->routes.world->sites[CLIENT].manager, slot, &findings);
        printf("%2u%s", slot, position_of(trial, fault, slot) ? "!" : " ");
        for (unsigned i = 0; i < route->length; i++) {
            const struct hops *hops = &findings.hops[fault->direction];
            printf(" %u%s", trial->routes.fabric->sides[fault->direction].links[route->links[i]].to,
                   i < hops->count && !hops->routers[i].size ? "*" : "");
        }
        printf(", traced %u\n", findings.hops[fault->direction].count);
    }
}

static void tally(const struct trial *trial, const struct fault *fault)
{
    bool crossed = is_crossed(trial, fault);
    if (getenv("SEED"))
        print_routes(trial, fault);
    score.faults += crossed ? 2 : 0;
    score.found += crossed ? (unsigned)(fault->found[CLIENT] + fault->found[SERVER]) : 0;
    if ((crossed && !(fault->found[CLIENT] && fault->found[SERVER]) && getenv("WRONG")) ||
        getenv("SEED")) {
        unsigned paths = 0;
        for (unsigned slot = 0; slot < PATHS; slot++)
            paths += position_of(trial, fault, slot) > 0;
        printf("seed %" PRIu64 " (%.0f ms, %zu faults): %s %s on link %u to router %u (%u members, "
               "%.3f), %u paths: found %d %d\n",
               trial->routes.seed, 1e3 * nanos_to_seconds(trial->routes.rtt), trial->fault_count,
               incident_kind_name(fault->kind), direction_name(fault->direction), fault->link,
               link_of(trial, fault)->to, link_of(trial, fault)->members,
               link_of(trial, fault)->fault.loss, paths, fault->found[CLIENT],
               fault->found[SERVER]);
    }
}

/* The faults come 10 to 40 s after the start, when traces may not be complete. Both ends are asked
 * every 10 s, and each answer counts if it is wrong; only the last counts as found. */
static void break_links(uint64_t seed)
{
    struct trial trial = draw_network(seed);
    routes_start(&trial.routes);
    if (seed / 2 % 2)
        world_add_source(trial.routes.world, &(struct source_settings){.interval = 20 * MILLISECOND,
                                                                       .poisson = true,
                                                                       .size = 200,
                                                                       .echo = true});
    world_run(trial.routes.world, pick(&trial, 10000, 40000) * MILLISECOND);
    for (unsigned faults = pick(&trial, 1, FAULTS_MAX); faults > 0; faults--)
        add_fault(&trial);
    for (int i = 0; i < 6; i++) {
        world_run(trial.routes.world, i < 5 ? 10 * SECOND : 9 * SECOND);
        ask(&trial, CLIENT);
        ask(&trial, SERVER);
    }
    for (size_t i = 0; i < trial.fault_count; i++)
        tally(&trial, &trial.faults[i]);
    routes_destroy(&trial.routes);
}

static void the_suspect_holds_the_faulty_link(void **state)
{
    (void)state;
    routes_for_seeds(30, 500, break_links);
    printf("found %u of %u; %u of %u suspects wrong; the right ones name %u of %u links\n",
           score.found, score.faults, score.wrong, score.suspects, score.links, score.route_links);
    assert_true(score.found >= 0.95 * score.faults);
    assert_true(score.wrong < 0.01 * score.suspects);
    assert_true(score.links < 0.6 * score.route_links); /* naming every link would hold it too */
}

/* With one packet in a thousand lost, and on some a stream that fills its route. */
static void stay_healthy(uint64_t seed)
{
    struct trial trial = draw_network(seed);
    struct world *world = trial.routes.world;
    for (struct fabric_side *side = trial.routes.fabric->sides;
         side < trial.routes.fabric->sides + 2; side++) {
        side->links[0].fault.loss = seed / 2 % 2 ? 0.001 : 0;
        side->links[0].rate = 2000000;
        side->links[0].queue = 30 * MILLISECOND;
    }
    routes_start(&trial.routes);
    for (int second = 0; second < 120; second++) {
        const struct suspect *suspects;
        if (second == 40 && seed % 3)
            world_add_transfer(world, CLIENT, seed % 3 == 1 ? 8000000 : 0,
                               seed % 3 == 2 ? 8000000 : 0);
        world_run(world, SECOND);
        for (enum role role = CLIENT; role <= SERVER; role++) {
            char text[SUSPECT_TEXT_SIZE];
            if (manager_get_suspects(world->sites[role].manager, &suspects) > 0)
                fail_msg("seed %" PRIu64 ", second %d: %s", seed, second,
                         suspect_text(suspects, text));
        }
    }
    routes_destroy(&trial.routes);
}

static void a_healthy_network_has_no_suspect(void **state)
{
    (void)state;
    routes_for_seeds(6, 200, stay_healthy);
    stay_healthy(7163); /* the overload takes the sender's word of it too */
}

static void a_change_of_route_is_logged_with_both_rtts(void **state)
{
    (void)state;
    struct routes routes = routes_create(1, 8);
    routes.world->sites[CLIENT].settings.trace = routes.world->sites[SERVER].settings.trace = true;
    routes_start(&routes);
    world_run(routes.world, 30 * SECOND);
    assert_int_equal(world_logged("changed at hop"), 0);
    routes.fabric->salt = ~routes.fabric->salt;
    world_run(routes.world, 330 * SECOND);
    assert_true(world_logged("to the server changed at hop 2") > 0);
    assert_true(world_logged("to the client changed at hop 2") > 0);
    assert_int_equal(world_logged("ms before, "), world_logged("changed at hop"));
    assert_int_equal(world_logged("ms after"), world_logged("changed at hop"));
    routes_destroy(&routes);
}

int main(int count, char **arguments)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(the_suspect_holds_the_faulty_link),
        cmocka_unit_test(a_healthy_network_has_no_suspect),
        cmocka_unit_test(a_change_of_route_is_logged_with_both_rtts),
    };
    if (count > 1)
        cmocka_set_test_filter(arguments[1]);
    return cmocka_run_group_tests(tests, NULL, NULL);
}
