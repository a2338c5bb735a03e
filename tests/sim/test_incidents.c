/* What is no incident, and incidents that test_incident_schedules.c does not draw. MARKTUN_SOAK=1
 * makes the healthy day a whole one, and SEED=N another. */
#include "tests/unit/testing.h"

#include <stdio.h>
#include <stdlib.h>

#include "tests/sim/drill.h"

#define RTT (40 * MILLISECOND)

static const struct source_settings chatter = {
    .interval = 10 * MILLISECOND, .size = 100, .echo = true};

static struct drill *start_with(const struct source_settings *source)
{
    struct drill *drill = drill_create(1, RTT);
    drill_start(drill);
    if (source)
        world_add_source(drill->world, source);
    drill_run(drill, 5 * SECOND);
    return drill;
}

static void spoil(struct drill *drill, unsigned segment, enum direction direction,
                  struct leg_settings leg, nanos length)
{
    leg.delay += RTT / 4;
    network_set(drill->world->network, segment, direction, &leg);
    drill_run(drill, length);
    drill_heal(drill);
}

static void expect_nothing(struct drill *drill)
{
    drill_finish(drill);
    drill_print(drill);
    for (unsigned witness = 0; witness < WITNESSES; witness++)
        assert_int_equal(drill->witnesses[witness].count, 0);
    drill_destroy(drill);
}

static void live_a_minute(struct drill *drill, struct prng *prng)
{
    struct world *world = drill->world;
    enum role role = prng_below(prng, 2) ? SERVER : CLIENT;
    struct site *site = &world->sites[role];
    struct source_settings source = chatter;
    source.from = role;
    source.count = 1500;
    uint64_t size = 500000 + prng_below(prng, 8000000);
    switch (prng_below(prng, 8)) {
    case 0:
    case 1:
        world_add_transfer(world, CLIENT, role == CLIENT ? size : 0, role == SERVER ? size : 0);
        break;
    case 2:
        source.poisson = true;
        world_add_source(world, &source);
        break;
    case 3: /* twice what the link takes */
        world_add_source(
            world, &(struct source_settings){
                       .from = role, .interval = 500 * MICROSECOND, .size = 1250, .count = 8000});
        break;
    case 4:
        site->settings.q_log2 = (uint8_t)(6 + prng_below(prng, 3));
        assert_true(tunnel_configure(site->tunnel, &site->settings));
        site->stirred = true;
        break;
    default:
        break;
    }
    drill_run(drill, 50 * SECOND + (nanos)prng_below(prng, 20 * SECOND));
    assert_true(world_sweep_transfers(world));
}

static void a_healthy_day_has_only_its_own_load(void **state)
{
    (void)state;
    uint64_t seed = getenv("SEED") ? strtoull(getenv("SEED"), NULL, 10) : 2;
    struct drill *drill = drill_create(seed, RTT);
    struct prng prng = prng_seeded(seed);
    for (enum direction way = DIRECTION_C2S; way <= DIRECTION_S2C; way++) {
        drill->legs[0][way].jitter = 4 * MILLISECOND;
        drill->legs[0][way].loss = 0.0002;
        drill->legs[1][way].rate = 10000000;
        drill->legs[1][way].queue = 30 * MILLISECOND;
    }
    drill_start(drill);
    size_t own[WITNESSES] = {0};
    size_t others[WITNESSES] = {0};
    for (int minute = 0; minute < (getenv("MARKTUN_SOAK") ? 1440 : 60); minute++) {
        live_a_minute(drill, &prng);
        for (unsigned witness = 0; witness < WITNESSES; witness++) {
            struct testimony *said = &drill->witnesses[witness];
            for (struct statement *one = said->statements; one < said->statements + said->count;
                 one++) {
                assert_true(one->incident.cause == CAUSE_OWN_LOAD ||
                            one->incident.cause == CAUSE_UNKNOWN);
                if (one->superseded || one->counted)
                    continue;
                one->counted = true;
                (one->incident.cause == CAUSE_OWN_LOAD ? own : others)[witness]++;
                if (one->incident.cause != CAUSE_OWN_LOAD && witness != TAP)
                    drill_print_one(witness, one);
                assert_int_not_equal(one->incident.kind, INCIDENT_OUTAGE);
            }
        }
    }
    for (unsigned witness = 0; witness < WITNESSES; witness++)
        printf("own load: %zu, unknown: %zu\n", own[witness], others[witness]);
    assert_true(world_status(drill->world, CLIENT).counters.handshakes > 20);
    /* An end names its own load for 80% of the incidents, and a tap never names a cause. */
    for (enum role role = CLIENT; role <= SERVER; role++)
        assert_in_range(4 * others[role] + 1, 1, own[role] + 1);
    assert_true(own[CLIENT] > 0 && own[SERVER] > 0);
    assert_int_equal(own[TAP], 0);
    drill_destroy(drill);
}

static bool misses_way(void *way, const struct network_packet *packet)
{
    return *(enum direction *)way == DIRECTION_BOTH || packet->direction == *(enum direction *)way;
}

static void another_route_or_a_hole_in_the_capture_is_no_outage(void **state)
{
    (void)state;
    for (enum direction way = DIRECTION_C2S; way <= DIRECTION_BOTH; way++) {
        for (int variant = 0; variant < 4; variant++) {
            struct drill *drill = start_with(variant & 1 ? &chatter : NULL);
            drill->context = &way;
            drill->tap_misses = misses_way;
            drill_run(drill, 10 * SECOND);
            drill->tap_misses = variant & 2 ? NULL : misses_way;
            drill_run(drill, 10 * SECOND);
            expect_nothing(drill);
        }
    }
}

static void a_clock_that_is_set_forward_is_no_outage(void **state)
{
    (void)state;
    struct drill *drill =
        start_with(&(struct source_settings){.interval = MILLISECOND, .size = 100, .echo = true});
    for (int step = 0; step < 8; step++) {
        drill->tap_clock_offset += 5 * SECOND;
        drill_run(drill, 4 * SECOND + 7 * MILLISECOND);
    }
    expect_nothing(drill);
}

static bool misses_some(void *prng, const struct network_packet *packet)
{
    (void)packet;
    return prng_unit(prng) < 0.03;
}

static void drops_by_the_capture_are_no_loss(void **state)
{
    (void)state;
    struct drill *drill = start_with(&chatter);
    struct prng prng = prng_seeded(1);
    drill->context = &prng;
    drill->tap_misses = misses_some;
    drill_run(drill, 300 * SECOND);
    expect_nothing(drill);
}

static void a_quiet_tunnel_and_a_clean_shutdown_are_no_outage(void **state)
{
    (void)state;
    for (unsigned variant = 0; variant < 6; variant++) {
        struct drill *drill = drill_create(1, RTT);
        struct world *world = drill->world;
        world->sites[CLIENT].settings.probe_rate = (uint32_t[]){0, 1, 20}[variant / 2];
        drill->legs[0][0].rate = drill->legs[0][1].rate = 10000000;
        drill_start(drill);
        drill_run(drill, 100 * SECOND);
        world_add_source(world, &chatter);
        drill_run(drill, 3 * SECOND);
        struct site *site = &world->sites[variant % 2];
        tunnel_shutdown(site->tunnel, world_instant(world, variant % 2));
        site->stirred = true;
        drill_run(drill, 30 * SECOND);
        expect_nothing(drill);
    }
}

static void a_tap_finds_an_outage_with_fewer_marks_or_one_direction(void **state)
{
    (void)state;
    static const uint16_t marks[] = {MARK_DELAY | MARK_L, MARK_SPIN, MARKS_ALL};
    for (unsigned variant = 0; variant < 4 * COUNT_OF(marks); variant++) {
        struct drill *drill = drill_create(1, RTT);
        enum direction unseen = DIRECTION_S2C;
        drill->world->sites[CLIENT].settings.marks = marks[variant / 4];
        drill->context = &unseen;
        drill->tap_misses = marks[variant / 4] == MARKS_ALL ? misses_way : NULL;
        drill_start(drill);
        world_add_source(drill->world, &chatter);
        drill_run(drill, 5 * SECOND);
        nanos start = drill->world->now;
        spoil(drill, variant % 2, variant / 2 % 2, (struct leg_settings){.down = true}, 5 * SECOND);
        drill_run(drill, 20 * SECOND);
        drill_finish(drill);
        const struct incident *outage = drill_only(drill, TAP);
        assert_int_equal(outage->kind, INCIDENT_OUTAGE);
        assert_true(outage->direction == DIRECTION_BOTH || outage->direction == variant / 2 % 2);
        assert_in_range(outage->start, start - SECOND, start + SECOND);
        assert_in_range(outage->end, start + 4 * SECOND, start + 6 * SECOND);
        drill_destroy(drill);
    }
}

static void large_packets_alone_are_missed_on_a_quiet_tunnel_too(void **state)
{
    (void)state;
    for (int busy = 0; busy < 2; busy++) {
        struct drill *drill = start_with(busy ? &chatter : NULL);
        spoil(drill, 1, DIRECTION_S2C, (struct leg_settings){.loss = 0.2, .loss_above = 1000},
              90 * SECOND);
        const struct incident *loss = drill_only(drill, SERVER);
        assert_int_equal(loss->cause, CAUSE_PACKET_SIZE);
        assert_in_range(100 * loss->lost / loss->large_sent, 10, 35);
        drill_destroy(drill);
    }
}

static void an_idle_tunnel_costs_what_the_manual_says(void **state)
{
    (void)state;
    struct drill *drill = start_with(NULL);
    struct tunnel_counters before = world_status(drill->world, CLIENT).counters;
    drill_run(drill, 100 * SECOND);
    struct tunnel_counters after = world_status(drill->world, CLIENT).counters;
    uint64_t bytes =
        after.bytes_sent - before.bytes_sent + 28 * (after.packets_sent - before.packets_sent);
    printf("%.2f GB in 30 days, each way\n", (double)bytes / 100 * 86400 * 30 / 1e9);
    assert_in_range(bytes / 100 * 86400 * 30, 6000000000, 8000000000);
    expect_nothing(drill);
}

static void datagrams_that_meet_a_policer_are_their_own_cause(void **state)
{
    (void)state;
    struct drill *drill = drill_create(1, RTT);
    drill->legs[1][DIRECTION_C2S].police_rate = 4000000;
    drill->legs[1][DIRECTION_C2S].police_burst = 30000;
    drill_start(drill);
    drill_run(drill, 5 * SECOND);
    world_add_source(
        drill->world,
        &(struct source_settings){.interval = 1500 * MICROSECOND, .size = 1200, .count = 6000});
    drill_run(drill, 30 * SECOND);
    for (enum role role = CLIENT; role <= SERVER; role++) {
        const struct testimony *said = &drill->witnesses[role];
        assert_true(said->count > 0);
        for (size_t i = 0; i < said->count; i++)
            assert_true(said->statements[i].incident.cause == CAUSE_OWN_LOAD ||
                        (said->statements[i].superseded &&
                         said->statements[i].incident.cause == CAUSE_UNKNOWN));
    }
    drill_destroy(drill);
}

static struct recent_figures recent_of(const struct drill *drill, enum recent_window window)
{
    struct recent_figures figures[RECENT_WINDOWS];
    manager_get_recent(drill->world->sites[CLIENT].manager, drill->world->now, figures);
    return figures[window];
}

static void recent_figures_follow_the_path(void **state)
{
    (void)state;
    struct drill *drill = start_with(&chatter);
    drill_run(drill, 60 * SECOND);
    spoil(drill, 1, DIRECTION_C2S, (struct leg_settings){.delay = 260 * MILLISECOND}, 10 * SECOND);
    assert_in_range(recent_of(drill, RECENT_10_SECONDS).rtt, 295 * MILLISECOND, 305 * MILLISECOND);
    drill_run(drill, 20 * SECOND);

    spoil(drill, 1, DIRECTION_BOTH, (struct leg_settings){.down = true}, 4 * SECOND);
    assert_int_equal(recent_of(drill, RECENT_10_SECONDS).sent[DIRECTION_C2S], 0);
    drill_run(drill, 3 * SECOND);
    struct recent_figures after = recent_of(drill, RECENT_10_SECONDS);
    assert_in_range(100 * after.lost[DIRECTION_C2S] / after.sent[DIRECTION_C2S], 30, 50);
    drill_run(drill, 9 * SECOND);
    assert_int_equal(recent_of(drill, RECENT_10_SECONDS).lost[DIRECTION_C2S], 0);
    assert_in_range(recent_of(drill, RECENT_15_MINUTES).lost[DIRECTION_C2S],
                    drill_lost(drill, DIRECTION_C2S) - 2, drill_lost(drill, DIRECTION_C2S));
    drill_destroy(drill);
}

int main(int count, char **arguments)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(a_healthy_day_has_only_its_own_load),
        cmocka_unit_test(another_route_or_a_hole_in_the_capture_is_no_outage),
        cmocka_unit_test(a_clock_that_is_set_forward_is_no_outage),
        cmocka_unit_test(drops_by_the_capture_are_no_loss),
        cmocka_unit_test(a_quiet_tunnel_and_a_clean_shutdown_are_no_outage),
        cmocka_unit_test(a_tap_finds_an_outage_with_fewer_marks_or_one_direction),
        cmocka_unit_test(large_packets_alone_are_missed_on_a_quiet_tunnel_too),
        cmocka_unit_test(an_idle_tunnel_costs_what_the_manual_says),
        cmocka_unit_test(datagrams_that_meet_a_policer_are_their_own_cause),
        cmocka_unit_test(recent_figures_follow_the_path),
    };
    if (count > 1)
        cmocka_set_test_filter(arguments[1]);
    return cmocka_run_group_tests(tests, NULL, NULL);
}
