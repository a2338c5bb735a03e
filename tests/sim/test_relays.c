/* Someone on the path has no keys, but can copy authentic packets to other places and send them on
 * from other addresses. */
#include "tests/unit/testing.h"

#include "proxy/transport/handshake/handshake.h"
#include "tests/sim/scene.h"

enum { RELAY_PORT = 6666 };

static struct relay {
    struct world *world;
    struct listener *standby; /* has the server's keys, and not its session */
    uint16_t answers_from;    /* the port that the client sees */
    bool keeps_original;      /* off the path */
    unsigned relayed, data_received;
    uint64_t client_tag;
} relay;

static void send_to_client(const uint8_t *bytes, size_t size)
{
    uint64_t tag = world_tag(relay.answers_from, (uint16_t)(relay.client_tag >> 16));
    relay.relayed++;
    world_inject(relay.world,
                 &(struct network_packet){DIRECTION_S2C, ECN_NOT_ECT, tag, bytes, size});
}

/* The standby is nearer, so its answer comes first. */
static bool copy_to_standby(void *context, const struct network_packet *packet)
{
    (void)context;
    if (packet->bytes[0] != PACKET_INITIATION)
        return true;
    struct route route = {.remote = world_address(CLIENT, 0, RELAY_PORT)};
    struct arrival arrival = {
        packet->bytes, packet->size, ECN_NOT_ECT, &route, world_instant(relay.world, SERVER), 0};
    struct listener_reply reply;
    listener_receive(relay.standby, &arrival, &reply);
    assert_true(reply.size > 0);
    relay.client_tag = packet->tag;
    send_to_client(reply.bytes, reply.size);
    return !relay.keeps_original;
}

static struct tunnel *start_standby(struct world *world, struct pool *pool)
{
    *pool = (struct pool){.limit = POOL_LIMIT_MIN};
    struct tunnel *tunnel =
        tunnel_create(&world->sites[SERVER].settings, &(struct tunnel_hooks){0}, pool, world->now);
    relay = (struct relay){.world = world, .standby = listener_create()};
    assert_true(tunnel && relay.standby && listener_add(relay.standby, tunnel));
    world->leaving = copy_to_standby;
    return tunnel;
}

static void stop_standby(struct tunnel *tunnel, struct pool *pool)
{
    tunnel_destroy(tunnel);
    listener_destroy(relay.standby);
    pool_clear(pool);
}

static void a_standbys_answer_to_a_rekey_ends_nothing(void **state)
{
    (void)state;
    for (unsigned variant = 0; variant < 8; variant++) {
        struct world *world = scene_create(variant);
        world->sites[CLIENT].settings.rekey_after = 5 * SECOND;
        world->sites[CLIENT].settings.paths = variant & 1 ? 4 : 1;
        scene_start(world);
        struct transfer *transfer = world_add_transfer(world, CLIENT, 1000, 1000);
        transfer->ends[CLIENT].hold_open = true;
        struct pool pool;
        struct tunnel *standby = start_standby(world, &pool);
        relay.answers_from = variant & 2 ? RELAY_PORT : world->sites[SERVER].port;
        relay.keeps_original = variant & 4;
        world_run(world, 12 * SECOND);

        struct tunnel_status client = world_status(world, CLIENT);
        assert_true(relay.relayed >= 2);
        assert_int_equal(client.counters.flows, 1);
        assert_int_equal(client.counters.handshakes, relay.keeps_original ? 1 : 3);
        assert_int_equal(transfer->ends[CLIENT].reset, STREAM_NOT_RESET);
        scene_expect_service(world, CLIENT, SECOND);
        stop_standby(standby, &pool);
        world_destroy(world);
    }
}

static void an_answer_from_elsewhere_starts_no_session(void **state)
{
    (void)state;
    struct world *world = scene_create(1);
    struct pool pool;
    struct tunnel *standby = start_standby(world, &pool);
    relay.answers_from = RELAY_PORT;
    world_start(world);
    assert_true(world_run_until(world, world_is_up, 200 * MILLISECOND));
    assert_int_equal(relay.relayed, 1);
    assert_int_equal(world_status(world, CLIENT).counters.flows, 1);
    stop_standby(standby, &pool);
    world_destroy(world);
}

/* With no keepalive due, only the answer to the rekey shows that something is wrong. */
static void a_server_that_restarts_just_before_a_rekey_is_taken(void **state)
{
    (void)state;
    for (uint8_t paths = 1; paths <= 8; paths += 7) {
        struct world *world = scene_create(1);
        struct site *client = &world->sites[CLIENT];
        client->settings.paths = paths;
        client->settings.probe_rate = 0;
        world_start(world);
        world_run(world, 4 * SECOND);
        world_kill_site(world, SERVER);
        world_start_site(world, SERVER);
        client->settings.rekey_after /= 2;
        assert_true(tunnel_configure(client->tunnel, &client->settings));
        client->stirred = true;
        assert_true(world_run_until(world, world_is_up, SECOND));
        assert_int_equal(world_logged("does not take up"), 0);
        world_destroy(world);
    }
}

/* Each of the client's data packets arrives first from the relay, which passes on what it gets. */
static bool race_and_relay(void *context, const struct network_packet *packet)
{
    (void)context;
    if (packet->direction == DIRECTION_C2S && packet->bytes[0] == HEADER_TYPE_DATA) {
        struct network_packet copy = *packet;
        relay.client_tag = packet->tag;
        copy.tag = world_tag(RELAY_PORT, (uint16_t)packet->tag);
        world_inject(relay.world, &copy);
    } else if ((uint16_t)packet->tag == RELAY_PORT) {
        relay.data_received += packet->bytes[0] == HEADER_TYPE_DATA;
        send_to_client(packet->bytes, packet->size);
        return false;
    }
    return true;
}

static void a_relayed_challenge_moves_no_path(void **state)
{
    (void)state;
    struct world *world = scene_create(1);
    scene_start(world);
    relay = (struct relay){.world = world, .answers_from = RELAY_PORT};
    world->leaving = race_and_relay;
    scene_expect_service(world, SERVER, SECOND);
    world_run(world, 3 * SECOND);
    assert_true(relay.relayed > 0);
    assert_int_equal(relay.data_received, 0);
    assert_int_equal(world_status(world, SERVER).counters.migrations, 0);
    world_destroy(world);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(a_standbys_answer_to_a_rekey_ends_nothing),
        cmocka_unit_test(an_answer_from_elsewhere_starts_no_session),
        cmocka_unit_test(a_server_that_restarts_just_before_a_rekey_is_taken),
        cmocka_unit_test(a_relayed_challenge_moves_no_path),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
