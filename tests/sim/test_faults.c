/* Restarts, outages, roaming, and paths that change under a flow. */
#include "tests/unit/testing.h"

#include "proxy/transport/tunnel_state.h"
#include "tests/sim/scene.h"

static void set_down(struct world *world, bool down)
{
    struct leg_settings leg = scene_leg;
    leg.down = down;
    world_set_legs(world, 1, &leg);
}

static void restart(enum role role, enum role opener, uint32_t probe_rate, nanos down_for)
{
    struct world *world = scene_create((uint64_t)down_for);
    world->sites[CLIENT].settings.probe_rate = probe_rate;
    world->sites[CLIENT].settings.has_targets = opener == SERVER;
    scene_start(world);
    struct transfer *old = world_add_transfer(world, CLIENT, 100, 100);
    old->ends[CLIENT].hold_open = old->ends[SERVER].hold_open = true;
    world_run(world, SECOND);

    world_kill_site(world, role);
    world_run(world, down_for);
    world->sites[role].clock_offset = -86400 * SECOND;
    if (role == CLIENT)
        world->sites[CLIENT].port++;
    world_start_site(world, role);
    /* A connection that the survivor opens before it knows is reset, and its user tries again. */
    nanos began = world->now;
    const struct transfer *first = world_add_transfer(world, opener, 1, 1);
    while (!first->ends[opener].done_at && world->now - began < 3 * SECOND)
        world_run(world, 10 * MILLISECOND);
    assert_true(transfer_is_complete(first) || (opener != role && first->ends[opener].reset));
    scene_expect_service(world, opener, began + 3 * SECOND - world->now);
    assert_int_equal(old->ends[!role].reset, STREAM_RESET_FLOW_ENDED);
    assert_false(old->ends[!role].ended);
    world_destroy(world);
}

static void new_connections_work_soon_after_a_restart(void **state)
{
    (void)state;
    const nanos downtimes[] = {0, 700 * MILLISECOND, 5 * SECOND, 200 * SECOND};
    for (unsigned i = 0; i < 8 * COUNT_OF(downtimes); i++)
        restart((enum role)(i & 1), (enum role)(i >> 1 & 1), i & 4 ? 20 : 0, downtimes[i / 8]);
}

static void bytes_that_a_dead_server_may_have_delivered_are_not_sent_again(void **state)
{
    (void)state;
    struct world *world = scene_create(1);
    scene_start(world);
    struct transfer *transfer = world_add_transfer(world, CLIENT, 100, 100);
    world_run(world, 21 * MILLISECOND);
    assert_int_equal(transfer->ends[SERVER].read, 100);
    world_kill_site(world, SERVER);
    world->sites[CLIENT].port++; /* so that its answer is lost too */
    world_start_site(world, SERVER);
    world_run(world, 3 * SECOND);
    assert_true(world_is_up(world));
    assert_int_equal(transfer->ends[CLIENT].reset, STREAM_RESET_FLOW_ENDED);
    assert_int_equal(transfer->ends[SERVER].read, 100);
    assert_false(transfer->damaged);
    world_destroy(world);
}

static void streams_go_on_after_an_outage(void **state)
{
    (void)state;
    const nanos outages[] = {300 * MILLISECOND, 4 * SECOND, 31 * SECOND, 59900 * MILLISECOND};
    for (size_t i = 0; i < 2 * COUNT_OF(outages); i++) {
        struct world *world = scene_create(i);
        world->sites[CLIENT].settings.probe_rate = i % 2 ? 0 : 20;
        scene_start(world);
        struct transfer *transfer = scene_add_bulk(world);
        set_down(world, true);
        world_run(world, outages[i / 2]);
        set_down(world, false);
        scene_expect_progress(world, transfer, 2 * SECOND);
        assert_int_equal(world_status(world, CLIENT).mtu, MTU_DEFAULT);
        world_destroy(world);
    }
}

static void a_quiet_flow_outlives_an_outage_that_began_long_after_its_last_packet(void **state)
{
    (void)state;
    for (nanos idle = 0; idle < 10 * SECOND; idle += 1100 * MILLISECOND) {
        struct world *world = scene_create(2);
        world->sites[CLIENT].settings.probe_rate = 0;
        scene_start(world);
        world_run(world, idle);
        set_down(world, true);
        world_run(world, 59900 * MILLISECOND);
        set_down(world, false);
        world_run(world, 2 * SECOND);
        assert_true(world_is_up(world));
        assert_int_equal(world_status(world, CLIENT).counters.flows, 1);
        world_destroy(world);
    }
}

static void a_longer_outage_resets_streams_and_then_heals(void **state)
{
    (void)state;
    struct world *world = scene_create(3);
    scene_start(world);
    struct transfer *transfer = scene_add_bulk(world);
    set_down(world, true);
    world_run(world, 63 * SECOND);
    struct transfer *waiting = world_add_transfer(world, CLIENT, 1, 1);
    for (enum role role = CLIENT; role <= SERVER; role++) {
        assert_int_equal(transfer->ends[role].reset, STREAM_RESET_FLOW_ENDED);
        assert_int_equal(world_status(world, role).state, TUNNEL_DOWN);
    }
    world_run(world, 12 * SECOND);
    assert_int_equal(waiting->ends[CLIENT].reset, STREAM_RESET_FLOW_ENDED);
    set_down(world, false);
    scene_expect_service(world, CLIENT, 3 * SECOND);
    world_destroy(world);
}

static void a_shutdown_reaches_the_peer_at_once(void **state)
{
    (void)state;
    for (enum role role = CLIENT; role <= SERVER; role++) {
        struct world *world = scene_create(4);
        scene_start(world);
        struct transfer *transfer = world_add_transfer(world, CLIENT, 10, 10);
        transfer->ends[role].hold_open = true;
        world_run(world, SECOND);
        tunnel_shutdown(world->sites[role].tunnel, world_instant(world, role));
        world->sites[role].stirred = true;
        world_run(world, 21 * MILLISECOND);
        assert_int_equal(transfer->ends[!role].reset, STREAM_RESET_FLOW_ENDED);
        assert_false(transfer->ends[!role].ended);
        assert_string_equal(world_status(world, !role).reason, "the peer shut down");
        world_destroy(world);
    }
}

static void streams_follow_a_client_that_moves(void **state)
{
    (void)state;
    struct world *world = scene_create(5);
    scene_start(world);
    struct transfer *transfer = scene_add_bulk(world);
    for (uint64_t moves = 1; moves <= 5; moves++) {
        world->sites[CLIENT].port++;
        scene_expect_progress(world, transfer, SECOND);
        struct tunnel_status status = world_status(world, SERVER);
        assert_int_equal(address_port(&status.route.remote), world->sites[CLIENT].port);
        assert_int_equal(status.counters.migrations, moves);
    }
    world_destroy(world);
}

static void the_mtu_follows_the_path_down_and_up(void **state)
{
    (void)state;
    const size_t mtus[] = {1280, 1400, 1492};
    for (size_t i = 0; i < COUNT_OF(mtus); i++) {
        struct world *world = scene_create(i);
        scene_start(world);
        assert_int_equal(world_status(world, CLIENT).mtu, MTU_DEFAULT);
        struct transfer *transfer = scene_add_bulk(world);
        struct leg_settings leg = scene_leg;
        leg.mtu = mtus[i] - 28;
        world_set_legs(world, 1, &leg);
        scene_expect_progress(world, transfer, 3 * SECOND);
        world_run(world, 3 * SECOND);
        for (enum role role = CLIENT; role <= SERVER; role++)
            assert_in_range(world_status(world, role).mtu, mtus[i] - 8, mtus[i]);
        transfer_abort(world, transfer, CLIENT);
        world_set_legs(world, 1, &scene_leg);
        world_run(world, 20 * SECOND);
        assert_int_equal(world_status(world, CLIENT).mtu, MTU_DEFAULT);
        world_destroy(world);
    }
}

static void datagrams_alone_find_a_smaller_mtu(void **state)
{
    (void)state;
    struct world *world = scene_create(6);
    scene_start(world);
    struct leg_settings leg = scene_leg;
    leg.mtu = 1280 - 28;
    world_set_legs(world, 1, &leg);
    struct source *source = world_add_source(
        world, &(struct source_settings){.interval = 100 * MILLISECOND, .size = 1400});
    world_run(world, 2050 * MILLISECOND);
    uint64_t received = source->received;
    world_run(world, SECOND);
    assert_int_equal(source->received, received + 10);
    world_destroy(world);
}

static void ordinary_loss_leaves_the_mtu_alone(void **state)
{
    (void)state;
    struct world *world = scene_create(7);
    scene_start(world);
    struct leg_settings leg = scene_leg;
    leg.loss = leg.burst_loss = 0.1;
    leg.burst_length = 8;
    world_set_legs(world, 1, &leg);
    for (int i = 0; i < 600; i++) {
        world_add_transfer(world, CLIENT, 6000, 6000);
        world_run(world, SECOND);
    }
    for (enum role role = CLIENT; role <= SERVER; role++)
        assert_int_equal(world_status(world, role).counters.mtu_fallbacks, 0);
    world_destroy(world);
}

static void ect_stops_on_a_path_that_drops_or_mangles_it(void **state)
{
    (void)state;
    for (unsigned i = 0; i < 6; i++) {
        struct world *world = scene_create(i);
        struct leg_settings leg = scene_leg;
        leg.drop_ect = i / 2 == 0;
        leg.bleach = i / 2 == 1;
        leg.ce = i / 2 == 2;
        if (i % 2)
            world_set_legs(world, 1, &leg);
        scene_start(world);
        struct transfer *transfer = scene_add_bulk(world);
        assert_true(i % 2 || world_status(world, CLIENT).ecn);
        world_set_legs(world, 1, &leg);
        world_run(world, 10 * SECOND);
        assert_false(world_status(world, CLIENT).ecn);
        assert_false(world_status(world, SERVER).ecn);
        scene_expect_progress(world, transfer, SECOND);
        world_destroy(world);
    }
}

static void settings_change_under_a_running_stream(void **state)
{
    (void)state;
    for (enum role role = CLIENT; role <= SERVER; role++) {
        struct world *world = scene_create(8);
        /* Room for the handshake: two streams can overflow the usual queue. */
        struct leg_settings leg = scene_leg;
        leg.queue *= 4;
        world_set_legs(world, 1, &leg);
        scene_start(world);
        struct transfer *transfer = scene_add_bulk(world);
        struct site *site = &world->sites[role];
        site->settings.marks = MARK_SPIN | MARK_Q;
        site->settings.q_log2 = 9;
        site->settings.mtu = 1300;
        site->settings.cipher = CIPHER_CHACHA20POLY1305;
        assert_true(tunnel_configure(site->tunnel, &site->settings));
        site->stirred = true;
        world_run(world, SECOND);
        struct tunnel_status status = world_status(world, !role);
        assert_int_equal(status.marks, MARK_SPIN | MARK_Q);
        assert_int_equal(status.q_log2, 9);
        assert_int_equal(status.mtu, 1300);
        assert_int_equal(status.cipher, CIPHER_CHACHA20POLY1305);
        assert_int_equal(world_logged("wants and the peer does not: vec, delay, t, l, r,"), 1);
        assert_int_equal(world_logged("the peer wants and this end does not: vec,"), 1);
        scene_expect_progress(world, transfer, SECOND);
        site->settings.preshared_key[0]++;
        assert_false(tunnel_configure(site->tunnel, &site->settings));
        world_destroy(world);
    }
}

static void rekeying_loses_no_packet(void **state)
{
    (void)state;
    struct world *world = scene_create(9);
    world_set_legs(
        world, 1,
        &(struct leg_settings){.delay = 20 * MILLISECOND, .reorder = 0.2, .reorder_depth = 10});
    world->sites[SERVER].settings.rekey_after = 500 * MILLISECOND;
    scene_start(world);
    struct source *source = world_add_source(
        world, &(struct source_settings){.interval = MILLISECOND, .count = 20000, .echo = true});
    world_run(world, 21 * SECOND);
    assert_int_equal(source->echoed, 20000);
    assert_in_range(world_status(world, SERVER).counters.handshakes, 40, 46);
    assert_int_equal(world_status(world, SERVER).counters.flows, 1);
    world_destroy(world);
}

static void the_count_of_losses_is_exact(void **state)
{
    (void)state;
    for (uint64_t seed = 0; seed < 8; seed++) {
        struct world *world = scene_create(seed);
        scene_start(world);
        struct leg_settings leg = scene_leg;
        leg.loss = leg.burst_loss = leg.duplicate = leg.reorder = 0.05;
        leg.burst_length = 200;
        leg.reorder_depth = 300;
        world_set_legs(world, 1, &leg);
        struct transfer *transfer = scene_add_bulk(world);
        world_run(world, 5 * SECOND);
        transfer_abort(world, transfer, CLIENT);
        world_set_legs(world, 1, &scene_leg);
        world_run(world, 3 * SECOND);
        for (enum role role = CLIENT; role <= SERVER; role++) {
            uint64_t lost = network_truth(world->network, 0, (enum direction)role)->lost;
            assert_true(lost > 0);
            assert_int_equal(world_status(world, role).counters.packets_lost, lost);
        }
        world_destroy(world);
    }
}

static bool pass_only_handshakes(void *context, const struct network_packet *packet)
{
    (void)context;
    return packet->bytes[0] != HEADER_TYPE_DATA;
}

static void handshakes_alone_do_not_keep_a_flow_alive(void **state)
{
    (void)state;
    struct world *world = scene_create(10);
    world->leaving = pass_only_handshakes;
    world_start(world);
    struct transfer *transfer = world_add_transfer(world, CLIENT, 100, 100);
    world_run(world, 30 * SECOND);
    assert_int_equal(world_status(world, CLIENT).state, TUNNEL_SILENT);
    world_run(world, 35 * SECOND);
    assert_int_equal(transfer->ends[CLIENT].reset, STREAM_RESET_FLOW_ENDED);
    world_destroy(world);
}

static void a_longer_route_does_not_pass_for_a_queue_for_ever(void **state)
{
    (void)state;
    struct world *world = scene_create(1);
    scene_start(world);
    struct leg_settings leg = scene_leg;
    leg.delay *= 2;
    world_set_legs(world, 1, &leg);
    const struct rtt *rtt = &world->sites[CLIENT].tunnel->session->active->recovery.rtt;
    world_run(world, 30 * SECOND);
    assert_in_range(rtt->floor, 40 * MILLISECOND, 41 * MILLISECOND);
    world_run(world, 40 * SECOND);
    assert_in_range(rtt->floor, 80 * MILLISECOND, 81 * MILLISECOND);
    world_destroy(world);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(new_connections_work_soon_after_a_restart),
        cmocka_unit_test(bytes_that_a_dead_server_may_have_delivered_are_not_sent_again),
        cmocka_unit_test(streams_go_on_after_an_outage),
        cmocka_unit_test(a_quiet_flow_outlives_an_outage_that_began_long_after_its_last_packet),
        cmocka_unit_test(a_longer_outage_resets_streams_and_then_heals),
        cmocka_unit_test(a_shutdown_reaches_the_peer_at_once),
        cmocka_unit_test(streams_follow_a_client_that_moves),
        cmocka_unit_test(the_mtu_follows_the_path_down_and_up),
        cmocka_unit_test(datagrams_alone_find_a_smaller_mtu),
        cmocka_unit_test(ordinary_loss_leaves_the_mtu_alone),
        cmocka_unit_test(ect_stops_on_a_path_that_drops_or_mangles_it),
        cmocka_unit_test(settings_change_under_a_running_stream),
        cmocka_unit_test(rekeying_loses_no_packet),
        cmocka_unit_test(the_count_of_losses_is_exact),
        cmocka_unit_test(handshakes_alone_do_not_keep_a_flow_alive),
        cmocka_unit_test(a_longer_route_does_not_pass_for_a_queue_for_ever),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
