/* Replacing keys, two clients with one key, notices and draining. */
#include "tests/unit/testing.h"

#include <sodium.h>
#include <string.h>

#include "proxy/transport/tunnel_state.h"
#include "tests/sim/fabric.h"
#include "tests/sim/scene.h"

enum { SEEDS = 5, RIVAL_PORT = 5555 };

static struct world *start(uint64_t seed, double loss)
{
    struct world *world = scene_create(seed);
    scene_start(world);
    struct leg_settings leg = scene_leg;
    leg.loss = loss;
    world_set_legs(world, 1, &leg);
    return world;
}

static bool configure(struct world *world, enum role role)
{
    struct site *site = &world->sites[role];
    site->stirred = true;
    return tunnel_configure(site->tunnel, &site->settings);
}

static void replace_key(struct world *world, enum role role)
{
    struct tunnel_settings *peer = &world->sites[!role].settings;
    uint8_t fresh[KEY_SIZE];
    randombytes_buf(fresh, sizeof fresh);
    crypto_scalarmult_base(peer->second_peer_key, fresh);
    assert_true(configure(world, !role));
    world_run(world, SECOND);
    assert_memory_equal(world_status(world, !role).peer_public_key, peer->peer_public_key,
                        KEY_SIZE);

    memcpy(world->sites[role].settings.private_key, fresh, KEY_SIZE);
    assert_true(configure(world, role));
    world_run(world, 3 * SECOND);
    assert_memory_equal(world_status(world, !role).peer_public_key, peer->second_peer_key,
                        KEY_SIZE);

    struct tunnel_settings without = *peer;
    memset(without.second_peer_key, 0, KEY_SIZE);
    assert_false(tunnel_accepts(world->sites[!role].tunnel, &without));
    memcpy(peer->peer_public_key, peer->second_peer_key, KEY_SIZE);
    memset(peer->second_peer_key, 0, KEY_SIZE);
    assert_true(configure(world, !role));
}

static void both_keys_are_replaced_within_the_flow(void **state)
{
    (void)state;
    for (uint64_t seed = 1; seed <= SEEDS; seed++) {
        struct world *world = start(seed, 0.03);
        struct transfer *transfer = world_add_transfer(world, CLIENT, 1000, 1000);
        transfer->ends[CLIENT].hold_open = true;
        replace_key(world, CLIENT);
        replace_key(world, SERVER);
        world_run(world, 10 * SECOND);
        assert_int_equal(world_logged("down:"), 0);
        transfer->ends[CLIENT].hold_open = false;
        transfer_resume(world, transfer);
        assert_true(world_run_until(world, world_transfers_complete, 2 * SECOND));
        world_destroy(world);
    }
}

static void a_client_finds_the_server_by_its_second_key(void **state)
{
    (void)state;
    struct world *world = scene_create(1);
    struct tunnel_settings *client = &world->sites[CLIENT].settings;
    memcpy(client->second_peer_key, client->peer_public_key, KEY_SIZE);
    crypto_scalarmult_base(client->peer_public_key, (uint8_t[KEY_SIZE]){42});
    world_start(world);
    assert_true(world_run_until(world, world_is_up, 400 * MILLISECOND));
    world_destroy(world);
}

static void a_key_that_the_peer_does_not_list_ends_the_flow(void **state)
{
    (void)state;
    for (enum role role = CLIENT; role <= SERVER; role++) {
        struct world *world = start(1, 0);
        randombytes_buf(world->sites[role].settings.private_key, KEY_SIZE);
        assert_true(configure(world, role));
        world_run(world, 7 * SECOND);
        assert_int_equal(world_logged("does not take this end's new key"), 1);
        assert_int_equal(world_status(world, !role).state, TUNNEL_DOWN);
        world_destroy(world);
    }
}

static unsigned answers_to_rival;

static bool count_answers(void *context, const struct network_packet *packet)
{
    (void)context;
    answers_to_rival += packet->direction == DIRECTION_S2C && (uint16_t)packet->tag == RIVAL_PORT;
    return true;
}

static void knock(struct world *world, struct tunnel *rival)
{
    uint8_t bytes[PACKET_SIZE_MAX];
    struct departure departure;
    struct instant now = world_instant(world, CLIENT);
    tunnel_tick(rival, now);
    while (tunnel_send(rival, now, bytes, &departure))
        world_inject(world,
                     &(struct network_packet){DIRECTION_C2S, ECN_NOT_ECT,
                                              world_tag(RIVAL_PORT, world->sites[SERVER].port),
                                              bytes, departure.size});
}

static void a_client_that_answers_keeps_its_tunnel(void **state)
{
    (void)state;
    for (uint64_t seed = 1; seed <= SEEDS; seed++) {
        struct world *world = start(seed, 0.05);
        struct site *client = &world->sites[CLIENT];
        struct tunnel *rival =
            tunnel_create(&client->settings, &(struct tunnel_hooks){0}, &client->pool, world->now);
        struct address server = world_address(SERVER, 0, world->sites[SERVER].port);
        tunnel_set_peers(rival, &server, 1);
        world->leaving = count_answers;
        answers_to_rival = 0;
        for (nanos end = world->now + 55 * SECOND; world->now < end;
             world_run(world, 50 * MILLISECOND))
            knock(world, rival);
        assert_int_equal(answers_to_rival, 0);
        assert_in_range(world_logged("two clients use its key"), 5, 6);
        assert_int_equal(world_logged(":5555 is turned away"),
                         world_logged("two clients use its key"));

        world_kill_site(world, CLIENT);
        for (nanos end = world->now + 4 * SECOND; world->now < end;
             world_run(world, 50 * MILLISECOND))
            knock(world, rival);
        assert_true(answers_to_rival > 0);
        tunnel_destroy(rival);
        world_destroy(world);
    }
}

static void a_client_that_restarts_waits_little(void **state)
{
    (void)state;
    struct world *world = start(1, 0);
    world_run(world, 2 * SECOND);
    world_kill_site(world, CLIENT);
    world->sites[CLIENT].port += 100;
    world_start_site(world, CLIENT);
    assert_true(world_run_until(world, world_is_up, 250 * MILLISECOND));
    assert_int_equal(world_logged("two clients"), 0);
    world_destroy(world);
}

static bool refuse_old_port(void *context, const struct network_packet *packet)
{
    struct world *world = context;
    struct route route = {.remote = world_address(CLIENT, 0, (uint16_t)packet->tag)};
    if (packet->direction == DIRECTION_C2S || (uint16_t)packet->tag == world->sites[CLIENT].port)
        return true;
    struct expiry expiry = {packet->bytes, packet->size, &route, .kind = ICMP_PORT_CLOSED};
    listener_receive_expiry(world->sites[SERVER].listener, &expiry, world->now);
    return false;
}

static void a_closed_port_ends_the_wait(void **state)
{
    (void)state;
    struct world *world = start(1, 0);
    world_kill_site(world, CLIENT);
    world->sites[CLIENT].port += 100;
    world->context = world;
    world->leaving = refuse_old_port;
    world_start_site(world, CLIENT);
    assert_true(world_run_until(world, world_is_up, 70 * MILLISECOND));
    world_destroy(world);
}

static const char *read_notice(const struct world *world, const char *name)
{
    return tunnel_read_notice(world->sites[CLIENT].tunnel, NOTICE_TCP_SERVICE, name);
}

static void the_latest_notice_arrives_through_loss_and_restarts(void **state)
{
    (void)state;
    static const char *const names[] = {"a", "b", "c"};
    for (uint64_t seed = 1; seed <= SEEDS; seed++) {
        struct world *world = start(seed, 0.3);
        for (unsigned i = 0; i < 30; i++) {
            char text[] = {(char)('0' + i / 3), '\0'};
            tunnel_post_notice(world->sites[SERVER].tunnel, NOTICE_TCP_SERVICE, names[i % 3], text);
            world->sites[SERVER].stirred = true;
            world_run(world, 7 * MILLISECOND);
        }
        for (int restarts = 0; restarts < 2; restarts++) {
            world_run(world, 15 * SECOND);
            for (size_t i = 0; i < COUNT_OF(names); i++)
                assert_string_equal(read_notice(world, names[i]), "9");
            assert_null(read_notice(world, "d"));
            world_kill_site(world, CLIENT);
            world_start_site(world, CLIENT);
        }
        world_destroy(world);
    }
}

static void unknown_services_crowd_out_no_other_notice(void **state)
{
    (void)state;
    struct world *world = start(1, 0);
    struct site *server = &world->sites[SERVER];
    char name[NAME_SIZE];
    for (unsigned i = 0; i < 20000; i++) {
        snprintf(name, sizeof name, "unknown %u", i);
        tunnel_post_reply(server->tunnel, NOTICE_TCP_SERVICE, name, "no");
    }
    for (unsigned i = 0; i < SERVICE_NOTICES_MAX; i++) {
        snprintf(name, sizeof name, "ours %u", i);
        tunnel_post_notice(server->tunnel, NOTICE_TCP_SERVICE, name, "yes");
    }
    server->stirred = true;
    world_run(world, 20 * SECOND);
    assert_string_equal(read_notice(world, "unknown 0"), "no");
    assert_null(read_notice(world, "unknown 19999"));
    assert_string_equal(read_notice(world, name), "yes");

    /* The next client starts with none of the last one's mistakes. */
    world_kill_site(world, CLIENT);
    world_start_site(world, CLIENT);
    world_run(world, 20 * SECOND);
    assert_null(read_notice(world, "unknown 0"));
    for (unsigned i = 0; i < 20000; i++) {
        snprintf(name, sizeof name, "other %u", i);
        tunnel_post_reply(server->tunnel, NOTICE_TCP_SERVICE, name, "no");
    }
    tunnel_drain(server->tunnel);
    server->stirred = true;
    world_run(world, 5 * SECOND);
    assert_string_equal(read_notice(world, "other 0"), "no");
    assert_true(tunnel_peer_is_draining(world->sites[CLIENT].tunnel));
    world_destroy(world);
}

static void a_move_to_another_uplink_starts_the_rtt_afresh(void **state)
{
    (void)state;
    struct world *world = scene_create(1);
    scene_start(world);
    struct leg_settings far = scene_leg;
    far.delay = 150 * MILLISECOND;
    world_set_legs(world, 1, &far);
    struct path *path = world->sites[CLIENT].tunnel->session->active;
    struct route route = path->route;
    route.uplink = 1;
    tunnel_set_uplinks(world->sites[CLIENT].tunnel, 2, world->now);
    path_move(path, &route, world->now);
    world->sites[CLIENT].stirred = true;
    world_run(world, 2500 * MILLISECOND);
    for (enum role role = CLIENT; role <= SERVER; role++) {
        const struct rtt *rtt = &world->sites[role].tunnel->session->active->recovery.rtt;
        assert_in_range(rtt->least, 2 * far.delay, 2 * far.delay + 10 * MILLISECOND);
        assert_in_range(rtt->floor, 2 * far.delay, 2 * far.delay + 10 * MILLISECOND);
        assert_in_range(rtt->smoothed, 2 * far.delay, 2 * far.delay + 10 * MILLISECOND);
    }
    world_destroy(world);
}

static void routers_that_quote_nothing_are_named_by_both_ends(void **state)
{
    (void)state;
    struct world *world = world_create(1, 1);
    struct fabric *fabric = fabric_create(world, 1);
    fabric_make_parallel(fabric, 1, 20 * MILLISECOND);
    for (enum role role = CLIENT; role <= SERVER; role++) {
        world->sites[role].settings.trace = true;
        for (size_t i = 0; i < FABRIC_LINKS_MAX; i++)
            fabric->sides[role].routers[i].terse = true;
    }
    world_start(world);
    world_run(world, 30 * SECOND);
    for (enum role role = CLIENT; role <= SERVER; role++) {
        struct hops hops[2];
        manager_get_hops(world->sites[role].manager, hops);
        assert_int_equal(hops[role].count, 3);
        for (size_t i = 0; i < 3; i++)
            assert_int_equal(hops[role].routers[i].size, 4);
    }
    world_destroy(world);
    fabric_destroy(fabric);
}

static bool server_is_drained(const struct world *world)
{
    return tunnel_is_drained(world->sites[SERVER].tunnel);
}

static void a_drain_waits_until_the_peer_has_read_everything(void **state)
{
    (void)state;
    struct world *world = start(1, 0.05);
    struct transfer *transfer = world_add_transfer(world, CLIENT, 10, 20000);
    transfer->ends[CLIENT].stalled = true;
    world_run(world, SECOND);
    tunnel_drain(world->sites[SERVER].tunnel);
    world->sites[SERVER].stirred = true;
    assert_false(world_run_until(world, server_is_drained, 5 * SECOND));
    assert_int_equal(world_status(world, SERVER).streams, 0);
    assert_true(world_status(world, CLIENT).peer_draining);
    assert_true(tunnel_is_closed_to_peer(world->sites[SERVER].tunnel));
    transfer->ends[CLIENT].stalled = false;
    transfer_resume(world, transfer);
    assert_true(world_run_until(world, server_is_drained, SECOND));
    assert_true(transfer_is_complete(transfer));
    world_destroy(world);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(both_keys_are_replaced_within_the_flow),
        cmocka_unit_test(a_client_finds_the_server_by_its_second_key),
        cmocka_unit_test(a_key_that_the_peer_does_not_list_ends_the_flow),
        cmocka_unit_test(a_client_that_answers_keeps_its_tunnel),
        cmocka_unit_test(a_client_that_restarts_waits_little),
        cmocka_unit_test(a_closed_port_ends_the_wait),
        cmocka_unit_test(a_move_to_another_uplink_starts_the_rtt_afresh),
        cmocka_unit_test(routers_that_quote_nothing_are_named_by_both_ends),
        cmocka_unit_test(unknown_services_crowd_out_no_other_notice),
        cmocka_unit_test(the_latest_notice_arrives_through_loss_and_restarts),
        cmocka_unit_test(a_drain_waits_until_the_peer_has_read_everything),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
