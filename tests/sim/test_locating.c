/* One event on a random network of several tunnels, and every statement that any host makes of it.
 * MARKTUN_SOAK=1 runs 1,000 of them. VERBOSE=1 prints the misses, and SEED=N all about one. */
#include <inttypes.h>
#include <math.h>
#include <stdio.h>
#include <stdlib.h>

#include "proxy/faults/fault_text.h"
#include "tests/sim/internet.h"
#include "tests/sim/known_misses.h"
#include "tests/sim/routes.h"
#include "tests/unit/testing.h"

enum { PLACING_SECONDS = 60, AFTERMATH_SECONDS = 25, ROUTES_SAMPLED = 48, FAULT_IDS = 32 };

enum event_kind { LOSS, BLACK_HOLE, FLAPPING, DELAY, LOOP, REJECTION, EVENT_KINDS };
static const char *const event_names[EVENT_KINDS] = {"loss",  "black hole", "flapping",
                                                     "delay", "loop",       "rejection"};

/* Seeds on which a placed fault leaves out the true link. They count in the figures too. */
static const struct known_miss misses[] = {
    {30139, "loss is placed on a stretch that leaves out its link"},
    {30189, "loss is placed on a stretch that leaves out its link"},
    {30384, "loss is placed on a link to a silent hop"},
    {30431, "a flapping link is placed on a stretch that leaves it out"},
    {30508, "loss on two paths is placed on a link to a silent hop"},
    {30825, "a black hole is placed on links to silent hops"},
    {0}};

struct trial {
    struct internet *net;
    uint64_t seed;
    enum event_kind kind;
    unsigned link;
    enum direction direction; /* may be both */
    unsigned second;          /* of the event */
    bool rehashed;

    unsigned host; /* that is being asked: 0 for the proxy, else a server */
    struct said {
        bool placed, wrong;
        char text[FAULT_TEXT_SIZE];
    } said[1 + NET_TUNNELS_MAX][FAULT_IDS];
    unsigned fault_count;  /* at the proxy */
    unsigned placed_after; /* there, in seconds; 0 for never */
    size_t links;          /* that it names after a minute */
    bool unstable, wrong;
};

static struct {
    unsigned events, single, placed, unstable, placed_faults, wrong;
    unsigned by_kind[EVENT_KINDS], placed_by_kind[EVENT_KINDS], seconds[EVENT_KINDS],
        links[EVENT_KINDS];
    unsigned route_links;
} score;

static bool holds_on(const struct trial *trial, const struct place *place, unsigned tunnel,
                     enum direction direction)
{
    struct internet *net = trial->net;
    struct prng kept = net->fates;
    bool holds = false;
    for (uint64_t flow = 0; flow < ROUTES_SAMPLED && !holds; flow++) {
        struct net_route route = internet_route(net, tunnel, direction, flow);
        for (unsigned position = 1; position <= route.length; position++) {
            for (size_t i = 0; route.links[position - 1] == trial->link && i < place->link_count;
                 i++) {
                holds |= internet_covers(net, place, i, &route, position);
                /* A loop may be known only by the router at which packets expire. */
                struct net_route back = internet_route(net, tunnel, !direction, flow);
                for (unsigned at = 1; place->finding == FINDING_LOOP && at <= back.length; at++)
                    holds |= back.links[at - 1] == trial->link &&
                             hop_equal(&back.hops[at], &place->links[i].to);
            }
        }
    }
    net->fates = kept;
    return holds;
}

static bool holds_the_link(const struct trial *trial, const struct fault *fault)
{
    enum direction outward = trial->host ? DIRECTION_S2C : DIRECTION_C2S;
    bool holds = false;
    for (unsigned tunnel = 0; tunnel < trial->net->tunnel_count; tunnel++) {
        for (enum direction way = DIRECTION_C2S; way <= DIRECTION_S2C; way++) {
            bool claimed = fault->direction == FAULT_BOTH ||
                           (fault->direction == FAULT_OUT) == (way == outward);
            bool true_way = trial->direction == DIRECTION_BOTH || trial->direction == way ||
                            fault->place.detail == DETAIL_EITHER_WAY;
            holds |= claimed && true_way && (!trial->host || trial->host == 1 + tunnel) &&
                     holds_on(trial, &fault->place, tunnel, way);
        }
    }
    return holds;
}

static void judge(void *context, const struct fault *fault)
{
    struct trial *trial = context;
    struct said *said = &trial->said[trial->host][fault->id % FAULT_IDS];
    char text[FAULT_TEXT_SIZE];
    bool placed = fault->place.link_count > 0;
    bool wrong = placed && !holds_the_link(trial, fault);
    fault_text(fault, NULL, text);
    const char *where = strstr(text, "UTC");
    if ((getenv("SEED") && !getenv("SEEDS") && strcmp(where, said->text) != 0) ||
        (wrong && !said->wrong && getenv("VERBOSE")))
        printf("seed %" PRIu64 ", %u s, host %u, fault %" PRIu64 "%s: %s\n", trial->seed,
               trial->second, trial->host, fault->id, wrong ? ", WRONG" : "", text);
    snprintf(said->text, sizeof said->text, "%s", where);
    said->placed |= placed;
    said->wrong |= wrong;
    trial->wrong |= wrong;
    if (trial->host > 0)
        return;
    trial->fault_count = MAX(trial->fault_count, (unsigned)fault->id);
    if (trial->second > PLACING_SECONDS)
        return;
    trial->unstable |= fault->place.finding == FINDING_UNSTABLE_ROUTES;
    if (placed && !wrong && !trial->placed_after)
        trial->placed_after = trial->second;
    trial->links = placed ? fault->place.link_count - fault->place.inbound_count : trial->links;
}

static void set_trouble(const struct trial *trial, bool on)
{
    static const enum net_trouble troubles[EVENT_KINDS] = {NET_LOSS,  NET_LOSS, NET_LOSS,
                                                           NET_DELAY, NET_LOOP, NET_REJECT};
    for (enum direction way = DIRECTION_C2S; way <= DIRECTION_S2C; way++) {
        bool hit = on && (trial->direction == DIRECTION_BOTH || trial->direction == way);
        trial->net->links[trial->link].troubles[way] = hit ? troubles[trial->kind] : NET_FINE;
    }
}

/* On any link that a path crosses. Loops and filters are between routers that speak for
 * themselves. */
static void draw_event(struct trial *trial)
{
    static const enum event_kind kinds[] = {LOSS,       LOSS,       LOSS,       LOSS,
                                            BLACK_HOLE, BLACK_HOLE, BLACK_HOLE, FLAPPING,
                                            DELAY,      DELAY,      LOOP,       REJECTION};
    struct internet *net = trial->net;
    struct net_link *link;
    bool fits;
    do {
        trial->kind = kinds[internet_pick(net, 0, COUNT_OF(kinds) - 1)];
        trial->link = internet_pick(net, 0, net->link_count - 1);
        trial->direction = internet_pick(net, 0, trial->kind < LOOP ? 2 : 1);
        link = &net->links[trial->link];
        fits = link->crossed_at[trial->direction % 2] > net->now - 2 * SECOND;
        for (size_t end = 0; trial->kind >= LOOP && end < 2; end++) {
            const struct net_router *router = &net->routers[link->ends[end]];
            fits &= link->ends[end] && !router->silent && !router->labelled && !router->behind_nat;
        }
    } while (!fits);
    double size = prng_unit(&net->prng);
    link->loss = trial->kind == LOSS ? 0.02 * pow(10, size * size) : 1;
    link->added_delay = (nanos)((double)MAX(net->rtt / 2, 3 * MILLISECOND) * pow(4, size));
}

static void print_event(const struct trial *trial)
{
    const struct net_link *link = &trial->net->links[trial->link];
    printf("seed %" PRIu64 ": %s %s (%.3f) on link %u (198.18.%u.%u/30) from router %u to %u, %u "
           "members, RTT %.0f ms%s: %u "
           "faults, placed after %u s\n",
           trial->seed, event_names[trial->kind], direction_name(trial->direction), link->loss,
           trial->link, trial->link / 64, trial->link % 64 * 4, link->ends[1], link->ends[0],
           link->members, 1e3 * nanos_to_seconds(trial->net->rtt),
           trial->rehashed ? ", rehashed" : "", trial->fault_count, trial->placed_after);
}

/* The event comes 20 to 60 s after the start, when traces may not be complete, and in one case of
 * six just after ECMP has rehashed. Every host is asked every second. */
static struct trial *run_trial(uint64_t seed)
{
    struct trial *trial = calloc(1, sizeof *trial);
    struct internet *net = trial->net = internet_create(seed);
    trial->seed = seed;
    for (unsigned seconds = internet_pick(net, 17, 57); seconds > 0; seconds--)
        internet_run_second(net);
    trial->rehashed = internet_pick(net, 1, 6) == 1;
    net->salt ^= trial->rehashed;
    for (unsigned i = 0; i < 3; i++)
        internet_run_second(net);
    draw_event(trial);
    if (getenv("SEED") && !getenv("SEEDS"))
        printf("the event begins at %.0f s\n", nanos_to_seconds(net->now));
    unsigned half_period = internet_pick(net, 3, 12);
    while (trial->second < PLACING_SECONDS + AFTERMATH_SECONDS) {
        set_trouble(trial, trial->second < PLACING_SECONDS &&
                               (trial->kind != FLAPPING || trial->second / half_period % 2 == 0));
        internet_run_second(net);
        trial->second++;
        for (trial->host = 0; trial->host <= net->tunnel_count; trial->host++)
            faults_visit(net->faults[trial->host], judge, trial);
    }
    bool missed =
        trial->fault_count != 1 || (!trial->placed_after && !trial->unstable) || trial->wrong;
    if ((getenv("SEED") && !getenv("SEEDS")) || (missed && getenv("VERBOSE")))
        print_event(trial);
    return trial;
}

static void count_event(uint64_t seed)
{
    struct trial *trial = run_trial(seed);
    score.events++;
    score.single += trial->fault_count == 1;
    score.placed += trial->placed_after > 0;
    score.unstable += trial->unstable && !trial->placed_after;
    score.by_kind[trial->kind]++;
    score.placed_by_kind[trial->kind] += trial->placed_after > 0;
    score.seconds[trial->kind] += trial->placed_after;
    score.links[trial->kind] += trial->placed_after ? (unsigned)trial->links : 0;
    score.route_links += internet_route(trial->net, 0, DIRECTION_C2S, 0).length;
    for (size_t i = 0; i < (1 + NET_TUNNELS_MAX) * FAULT_IDS; i++) {
        score.placed_faults += trial->said[i / FAULT_IDS][i % FAULT_IDS].placed;
        score.wrong += trial->said[i / FAULT_IDS][i % FAULT_IDS].wrong;
    }
    internet_destroy(trial->net);
    free(trial);
}

/* The bounds are for the full run. A slice can show only that nothing is badly amiss. */
static void one_event_is_one_fault_in_the_right_place(void **state)
{
    (void)state;
    routes_for_seeds(12, 1000, count_event);
    printf("%u events: %u are one fault, %u placed within %u s, %u on unstable routes; %u of %u "
           "placed faults "
           "ever leave out the link; a route has %.1f links\n",
           score.events, score.single, score.placed, PLACING_SECONDS, score.unstable, score.wrong,
           score.placed_faults, (double)score.route_links / score.events);
    for (size_t kind = 0; kind < EVENT_KINDS; kind++) {
        double placed = MAX(score.placed_by_kind[kind], 1);
        printf("%-10s %u of %u placed, after %.0f s, on %.1f links\n", event_names[kind],
               score.placed_by_kind[kind], score.by_kind[kind], score.seconds[kind] / placed,
               score.links[kind] / placed);
    }
    bool full = score.events >= 1000;
    assert_true(score.single >= (full ? 0.95 : 0.75) * score.events);
    assert_true(score.placed >= (full ? 0.90 : 0.75) * score.events);
    assert_true(score.wrong < 0.005 * score.placed_faults);
}

static bool never_leaves_out_the_link(uint64_t seed, void *context)
{
    (void)context;
    struct trial *trial = run_trial(seed);
    bool right = !trial->wrong;
    internet_destroy(trial->net);
    free(trial);
    return right;
}

static void the_known_misses_still_miss(void **state)
{
    (void)state;
    if (!getenv("MARKTUN_SOAK"))
        skip();
    known_misses_run(misses, never_leaves_out_the_link, NULL);
}

static void refuse(void *seed, const struct fault *fault)
{
    char text[FAULT_TEXT_SIZE];
    fail_msg("seed %" PRIu64 ": %s", *(uint64_t *)seed, fault_text(fault, NULL, text));
}

/* With one packet in a thousand lost, and a rehash onto routes that are slower or faster. */
static void stay_healthy(uint64_t seed)
{
    struct internet *net = internet_create(seed);
    net->links[0].loss = 0.001;
    net->links[0].troubles[seed % 2] = NET_LOSS;
    for (const struct net_stage *stage = net->stages; stage < net->stages + net->stage_count;
         stage++) {
        const struct net_link *link = &net->links[stage->branches[0].links[0]];
        /* Traces cannot show a change between routers that are silent. */
        bool visible = !net->routers[link->ends[DIRECTION_C2S]].silent;
        if (stage->count > 1 && !stage->by_packet && visible)
            net->links[stage->branches[0].links[0]].delay += net->rtt / 2;
    }
    for (unsigned second = 0; second < 110; second++) {
        net->salt ^= second == 60;
        internet_run_second(net);
    }
    for (unsigned host = 0; host <= net->tunnel_count; host++)
        faults_visit(net->faults[host], refuse, &seed);
    internet_destroy(net);
}

static void a_healthy_network_has_no_fault(void **state)
{
    (void)state;
    routes_for_seeds(3, 100, stay_healthy);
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
    assert_int_equal(world_logged("to the server changed at hop 2"), 1);
    assert_int_equal(world_logged("to the client changed at hop 2"), 1);
    assert_int_equal(world_logged("ms before, "), world_logged("changed at hop"));
    assert_int_equal(world_logged("ms after"), world_logged("changed at hop"));
    routes_destroy(&routes);
}

int main(int count, char **arguments)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(one_event_is_one_fault_in_the_right_place),
        cmocka_unit_test(the_known_misses_still_miss),
        cmocka_unit_test(a_healthy_network_has_no_fault),
        cmocka_unit_test(a_change_of_route_is_logged_with_both_rtts),
    };
    if (count > 1)
        cmocka_set_test_filter(arguments[1]);
    return cmocka_run_group_tests(tests, NULL, NULL);
}
