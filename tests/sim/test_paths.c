/* What 8 paths measure, and that nothing goes wrong as traffic moves between them. MARKTUN_SOAK=1
 * runs 200 seeds of each. */
#include <inttypes.h>
#include <math.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#include "tests/sim/routes.h"
#include "tests/unit/testing.h"
#include "tests/unit/watch.h"

enum { PATHS = 8, SEEDS = 200, KEYSTREAMS = 1 << 14, SEALED_TAIL = 16 + 8 };

/* What really happened. The arrays go by flow id, and then by direction. */
struct ledger {
    uint64_t sent[PATHS_MAX][2], lost[PATHS_MAX][2];
    struct watch *taps[PATHS_MAX];
    struct numbering {
        uint32_t flow;
        uint64_t next;
    } numbers[PATHS_MAX][2][2];
    uint64_t keystreams[KEYSTREAMS];
    size_t keystream_count;
};

static unsigned index_of(const struct network_packet *packet)
{
    return bytes_load32(packet->bytes + 8) % PATHS_MAX;
}

static void on_fate(void *context, const struct network_packet *packet, bool lost)
{
    struct ledger *ledger = context;
    ledger->sent[index_of(packet)][packet->direction]++;
    ledger->lost[index_of(packet)][packet->direction] += lost;
}

static void on_tap(void *context, nanos wall, const struct network_packet *packet)
{
    struct watch **tap = &((struct ledger *)context)->taps[index_of(packet)];
    struct header header;
    if (!header_read(&header, packet->bytes, packet->size))
        return;
    if (!*tap)
        *tap = watch_create((struct observer_settings){.interval = SECOND});
    struct sighting sighting;
    sighting_from_header(&sighting, &header, wall, packet->ecn);
    observer_see((*tap)->observer, &sighting);
}

static double worst[2]; /* relative errors: the ends' RTT, and a tap's */

/* A tap's loss, for the directions that lost packets: of one idle path alone, and of PATHS. */
static struct tap_score {
    unsigned lossy, near; /* those within 10% */
    double error;
} tap_scores[2];

static void expect_near(size_t which, double value, double truth, double bound, uint64_t seed)
{
    double error = fabs(value / truth - 1);
    worst[which] = MAX(worst[which], error);
    if (error > bound)
        fail_msg("seed %" PRIu64 ": figure %zu is %g, and should be %g", seed, which, value, truth);
}

static void check_path(struct routes *routes, struct ledger *ledger, unsigned slot)
{
    struct path_status ends[2];
    nanos rtt = routes->rtt * 3 / 8;
    for (enum role role = CLIENT; role <= SERVER; role++) {
        assert_true(tunnel_get_path(routes->world->sites[role].tunnel, slot, &ends[role]));
        rtt += fabric_own_link(routes->fabric, (enum direction)role,
                               routes_of_slot(routes, slot, (enum direction)role))
                   ->delay;
    }
    unsigned index = ends[CLIENT].flow % PATHS_MAX;
    struct watch *tap = ledger->taps[index];
    observer_finish(tap->observer);
    for (enum direction way = DIRECTION_C2S; way <= DIRECTION_S2C; way++) {
        uint64_t lost = ledger->lost[index][way];
        assert_int_equal(ends[way].counters.packets_lost, lost);
        assert_int_equal(ends[!way].own_missing, lost);
        const struct path_set *paths =
            manager_paths(routes->world->sites[way].manager, routes->world->now);
        expect_near(
            0, nanos_to_seconds(series_total(&paths->by_slot[slot]->series, 0, NEVER).rtt_mean),
            nanos_to_seconds(rtt), 0.01, routes->seed);
        /* A few dozen losses leave an estimate that much scope, and its interval must say so. */
        const struct figure *seen =
            watch_figure(tap, METRIC_LOSS, SPAN_END_TO_END, way, METHOD_BEST);
        double truth = (double)lost / (double)ledger->sent[index][way];
        assert_true(lost > 0 ? seen->low <= truth && truth <= seen->high : seen->value == 0);
        if (lost == 0)
            continue;
        struct tap_score *score = &tap_scores[routes->world->sites[CLIENT].settings.paths > 1];
        score->lossy++;
        score->near += fabs(seen->value / truth - 1) <= 0.10;
        score->error += fabs(seen->value / truth - 1);
    }
    expect_near(1,
                watch_figure(tap, METRIC_RTT, SPAN_ROUND_TRIP, DIRECTION_C2S, METHOD_BEST)->value,
                nanos_to_seconds(rtt), 0.01, routes->seed);
    watch_destroy(tap);
}

/* Routes differ in delay, and half of them in loss. Traffic moves as it will. */
static void measure(uint64_t seed, unsigned paths)
{
    struct routes routes = routes_create(seed, paths);
    struct ledger *ledger = calloc(1, sizeof *ledger);
    assert_non_null(ledger);
    routes.fabric->context = ledger;
    routes.fabric->fate = on_fate;
    routes.fabric->tap = on_tap;
    for (unsigned i = 0; i < 2 * routes.count; i++)
        fabric_own_link(routes.fabric, i % 2, i / 2)->delay +=
            (nanos)prng_below(&routes.prng, (uint64_t)routes.rtt / 4);
    routes_start(&routes);
    for (unsigned i = 0; i < 2 * routes.count; i++)
        routes_set_loss(&routes, i % 2, i / 2,
                        prng_below(&routes.prng, 2) ? 0.02 + 0.03 * prng_unit(&routes.prng) : 0);
    if (paths > 1)
        routes.sources[0] = world_add_source(
            routes.world,
            &(struct source_settings){
                .interval = 20 * MILLISECOND, .poisson = true, .size = 200, .echo = true});
    world_run(routes.world, 60 * SECOND);
    for (unsigned i = 0; i < 2 * routes.count; i++)
        routes_set_loss(&routes, i % 2, i / 2, 0);
    world_run(routes.world, 5 * SECOND);
    for (unsigned slot = 0; slot < paths; slot++)
        check_path(&routes, ledger, slot);
    routes_destroy(&routes);
    free(ledger);
}

/* A spare is as idle as the single paths that it is compared with. */
static void measure_both_ways(uint64_t seed)
{
    measure(seed, PATHS);
    for (unsigned i = 0; i < PATHS; i++)
        measure(seed * PATHS + i, 1);
}

static void each_path_is_measured_like_one_flow(void **state)
{
    (void)state;
    routes_for_seeds(6, SEEDS, measure_both_ways);
    printf("worst errors: RTT at an end %.2f%%, at a tap %.2f%%\n", 100 * worst[0], 100 * worst[1]);
    for (struct tap_score *score = tap_scores; score < tap_scores + 2; score++) {
        score->error /= score->lossy;
        printf("loss at a tap, %s: %.2f%% off on average, within 10%% for %u of %u\n",
               score == tap_scores ? "one path" : "several", 100 * score->error, score->near,
               score->lossy);
    }
    /* The mean of so many errors is itself uncertain by about this share. */
    double chance = 3 / sqrt(tap_scores[0].lossy);
    assert_true(tap_scores[1].error <= tap_scores[0].error * (1 + chance));
    assert_true(tap_scores[1].near >= 0.95 * tap_scores[1].lossy);
}

/* A flow's numbers only rise. And a large probe ends in zeros, so its ciphertext shows the
 * keystream, which would be the same if two paths shared a nonce. */
static bool check_nonce(void *context, const struct network_packet *packet)
{
    struct ledger *ledger = context;
    bool side = packet->bytes[0] == HEADER_TYPE_DATA + 1;
    if (packet->bytes[0] != HEADER_TYPE_DATA && !side)
        return true;
    struct numbering *numbering = &ledger->numbers[index_of(packet)][packet->direction][side];
    uint32_t flow = bytes_load32(packet->bytes + 8);
    assert_true(numbering->flow != flow || bytes_load32(packet->bytes + 12) >= numbering->next);
    *numbering = (struct numbering){flow, bytes_load32(packet->bytes + 12) + UINT64_C(1)};
    if (!side || packet->size < 1000 || ledger->keystream_count == KEYSTREAMS)
        return true;
    uint64_t keystream = bytes_load64(packet->bytes + packet->size - SEALED_TAIL);
    for (size_t i = 0; i < ledger->keystream_count; i++)
        assert_true(ledger->keystreams[i] != keystream);
    ledger->keystreams[ledger->keystream_count++] = keystream;
    return true;
}

static void add_applications(struct routes *routes)
{
    routes->transfer = world_add_transfer(routes->world, CLIENT, 0, 0);
    routes->transfer->ends[CLIENT].hold_open = routes->transfer->ends[SERVER].hold_open = true;
}

static void mend_all(struct routes *routes)
{
    for (unsigned i = 0; i < 2 * routes->count; i++)
        routes_set_loss(routes, i % 2, i / 2, 0);
}

static void restart(struct routes *routes, enum role role)
{
    assert_false(routes->transfer->damaged);
    assert_int_equal(routes->transfer->ends[CLIENT].reset | routes->transfer->ends[SERVER].reset,
                     STREAM_NOT_RESET);
    mend_all(routes);
    world_kill_site(routes->world, role);
    if (role == CLIENT)
        routes->world->sites[CLIENT].port++;
    world_start_site(routes->world, role);
    world_run(routes->world, 5 * SECOND);
    assert_true(world_is_up(routes->world));
    add_applications(routes);
}

static void upset(struct routes *routes)
{
    struct world *world = routes->world;
    enum role role = (enum role)prng_below(&routes->prng, 2);
    struct site *site = &world->sites[role];
    uint64_t event = prng_below(&routes->prng, 20);
    if (event < 10) {
        if (event < 6)
            mend_all(routes);
        routes_set_loss(routes, (enum direction)role, routes_in_use(routes, (enum direction)role),
                        event % 3 ? 1 : 0.05);
    } else if (event < 14) {
        site->settings.paths = 1 + (uint32_t)prng_below(&routes->prng, PATHS);
        assert_true(tunnel_configure(site->tunnel, &site->settings));
        site->stirred = true;
    } else if (event < 18) {
        world->sites[CLIENT].port++; /* a NAT gives every socket another port */
    } else {
        restart(routes, role);
    }
}

static uint64_t moves_seen;

static void churn(uint64_t seed)
{
    struct routes routes = routes_create(seed, PATHS);
    struct world *world = routes.world;
    struct ledger *ledger = calloc(1, sizeof *ledger);
    assert_non_null(ledger);
    world->context = ledger;
    world->leaving = check_nonce;
    world->sites[CLIENT].settings.rekey_after =
        (nanos)(500 + prng_below(&routes.prng, 3000)) * MILLISECOND;
    routes_start(&routes);
    add_applications(&routes);
    for (enum role role = CLIENT; role <= SERVER; role++)
        routes.sources[role] = world_add_source(
            world, &(struct source_settings){
                       .from = role, .interval = 20 * MILLISECOND, .size = 100, .size_max = 3000});
    for (int step = 0; step < 30; step++) {
        upset(&routes);
        routes.transfer->ends[CLIENT].size += 50000;
        routes.transfer->ends[SERVER].size += 50000;
        transfer_resume(world, routes.transfer);
        world_run(world, (nanos)prng_below(&routes.prng, 2 * SECOND));
    }
    mend_all(&routes);
    world_run(world, 10 * SECOND);
    for (enum role role = CLIENT; role <= SERVER; role++) {
        assert_int_equal(routes.transfer->ends[role].read, routes.transfer->ends[!role].size);
        assert_int_equal(world_status(world, role).counters.protocol_errors, 0);
        assert_int_equal(world_status(world, role).paths_up, world_status(world, role).paths);
    }
    assert_int_equal(world_status(world, CLIENT).slot, world_status(world, SERVER).slot);
    assert_true(ledger->keystream_count > PATHS);
    moves_seen += routes_moves(&routes);
    routes_destroy(&routes);
    free(ledger);
}

static void moves_among_rekeys_reloads_rebinding_and_restarts_harm_nothing(void **state)
{
    (void)state;
    routes_for_seeds(12, SEEDS, churn);
    assert_true(moves_seen > 0);
}

static void move_for_speed(uint64_t seed)
{
    struct routes routes = routes_create(seed, PATHS);
    routes_start(&routes);
    routes_add_load(&routes, ROUTES_DATAGRAMS);
    routes_run(&routes, 2 * SECOND);
    fabric_own_link(routes.fabric, DIRECTION_C2S, routes_in_use(&routes, DIRECTION_C2S))->delay +=
        routes.rtt;
    for (int seconds = 0; seconds < 30 && routes_moves(&routes) == 0; seconds++)
        routes_run(&routes, SECOND);
    assert_true(routes_moves(&routes) > 0);
    routes.sources[CLIENT]->next = routes.sources[SERVER]->next = NEVER;
    world_run(routes.world, 3 * SECOND);
    for (unsigned i = 0; i < 2 * PATHS; i++) {
        struct path_status path;
        assert_true(tunnel_get_path(routes.world->sites[i % 2].tunnel, i / 2, &path));
        assert_int_equal(path.own_missing + path.counters.packets_lost, 0);
        assert_int_equal(routes.sources[i % 2]->received, routes.sources[i % 2]->sent);
    }
    routes_destroy(&routes);
}

static void a_move_is_no_loss(void **state)
{
    (void)state;
    routes_for_seeds(4, SEEDS, move_for_speed);
}

/* An idle path's ACKs are rare, so the one that names a late packet may be long in coming. */
static void reorder_while_idle(uint64_t seed)
{
    struct world *world = world_create(seed, 1);
    world->sites[CLIENT].settings.paths = PATHS;
    world_set_legs(world, 1,
                   &(struct leg_settings){.delay = (nanos)(1 + seed % 40) * MILLISECOND,
                                          .jitter = 20 * MICROSECOND,
                                          .jitter_reorders = true});
    world_start(world);
    world_run(world, 50 * SECOND);
    for (enum role role = CLIENT; role <= SERVER; role++) {
        PATH_SET_FOR_EACH (path, manager_paths(world->sites[role].manager, world->now))
            assert_int_equal(series_total(&path->series, 0, world->now - SECOND).lost[role], 0);
    }
    world_destroy(world);
}

static void a_packet_that_is_overtaken_is_no_loss(void **state)
{
    (void)state;
    routes_for_seeds(8, SEEDS, reorder_while_idle);
}

/* The first packets on a new path have less room, as each tells of the move. */
static void move_with_full_datagrams(uint64_t seed)
{
    struct routes routes = routes_create(seed, PATHS);
    routes_start(&routes);
    world_run(routes.world, 3 * SECOND);
    struct source *source = routes.sources[0] = world_add_source(
        routes.world,
        &(struct source_settings){.interval = MILLISECOND / 2, .size = 1415, .size_max = 1435});
    routes_set_loss(&routes, DIRECTION_C2S, routes_in_use(&routes, DIRECTION_C2S), 1);
    world_run(routes.world, 2 * SECOND);
    assert_true(routes_moves(&routes) > 0);
    assert_true(source->received > source->sent / 2);
    assert_true(world_status(routes.world, CLIENT).counters.packets_sent < 3 * source->sent);
    routes_destroy(&routes);
}

static void datagrams_that_just_fill_a_packet_survive_a_move(void **state)
{
    (void)state;
    routes_for_seeds(6, SEEDS, move_with_full_datagrams);
}

int main(int count, char **arguments)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(each_path_is_measured_like_one_flow),
        cmocka_unit_test(moves_among_rekeys_reloads_rebinding_and_restarts_harm_nothing),
        cmocka_unit_test(a_move_is_no_loss),
        cmocka_unit_test(a_packet_that_is_overtaken_is_no_loss),
        cmocka_unit_test(datagrams_that_just_fill_a_packet_survive_a_move),
    };
    if (count > 1)
        cmocka_set_test_filter(arguments[1]);
    return cmocka_run_group_tests(tests, NULL, NULL);
}
