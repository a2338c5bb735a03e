/* What someone without the keys can do to a tunnel: nothing. */
#include "tests/unit/testing.h"

#include <sodium.h>
#include <string.h>

#include "proxy/transport/handshake/handshake.h"
#include "tests/sim/scene.h"

enum { KEPT_MAX = 400, STRANGER_PORT = 6666 };

/* What an eavesdropper has seen, and what the test has noticed. */
static struct notebook {
    struct kept {
        struct network_packet packet;
        uint8_t bytes[MTU_DEFAULT];
    } kept[KEPT_MAX];
    size_t count;
    bool hold; /* keep packets off the path */
    uint64_t from_server, taps;
    size_t to_stranger, largest_to_stranger;
} notebook;

static bool eavesdrop(void *context, const struct network_packet *packet)
{
    (void)context;
    notebook.from_server += packet->direction == DIRECTION_S2C;
    if ((uint16_t)packet->tag == STRANGER_PORT) {
        notebook.to_stranger++;
        notebook.largest_to_stranger = MAX(notebook.largest_to_stranger, packet->size);
        return false;
    }
    if (notebook.count < KEPT_MAX) {
        struct kept *kept = &notebook.kept[notebook.count++];
        kept->packet = *packet;
        kept->packet.bytes = memcpy(kept->bytes, packet->bytes, packet->size);
    }
    return !notebook.hold;
}

static void count_tap(void *context, const struct header *header, nanos wall, enum ecn ecn)
{
    (void)context, (void)header, (void)wall, (void)ecn;
    notebook.taps++;
}

static struct world *create(void)
{
    struct world *world = scene_create(1);
    memset(&notebook, 0, sizeof notebook);
    world->leaving = eavesdrop;
    world->sites[CLIENT].hooks.tap = world->sites[SERVER].hooks.tap = count_tap;
    return world;
}

static uint64_t dropped(const struct world *world)
{
    struct listener_counters port = listener_counters(world->sites[SERVER].listener);
    uint64_t sum =
        port.malformed + port.unknown_flow + port.handshakes_refused + port.handshakes_limited;
    for (enum role role = CLIENT; role <= SERVER; role++) {
        struct tunnel_counters counters = world_status(world, role).counters;
        sum += counters.malformed + counters.unauthentic + counters.replayed;
    }
    return sum;
}

static void expect_dropped(struct world *world, const struct network_packet *packet)
{
    uint64_t before = dropped(world);
    uint64_t taps = notebook.taps;
    assert_true(world_inject(world, packet) <= COOKIE_PACKET_SIZE);
    assert_int_equal(dropped(world), before + 1);
    assert_int_equal(notebook.taps, taps);
}

static struct network_packet from_stranger(struct network_packet packet)
{
    packet.tag = world_tag(STRANGER_PORT, (uint16_t)packet.tag);
    return packet;
}

static void a_wrong_key_gets_no_answer_and_both_logs_say_why(void **state)
{
    (void)state;
    const char *hints[] = {"the client's peer_public_key is not this server's",
                           "unknown public key"};
    for (enum role role = CLIENT; role <= SERVER; role++) {
        struct world *world = create();
        uint8_t other[KEY_SIZE] = {42};
        crypto_scalarmult_base(world->sites[role].settings.peer_public_key, other);
        world_start(world);
        world_run(world, 9 * SECOND);
        assert_int_equal(notebook.from_server, 0);
        assert_int_equal(world_logged(hints[role]), 1);
        assert_int_equal(world_logged("or a key is wrong"), 1);
        assert_in_range(notebook.count, 6, 9); /* it backs off */
        world_destroy(world);
    }
}

static void other_mismatches_are_named_at_both_ends(void **state)
{
    (void)state;
    struct world *world = create();
    world->sites[CLIENT].settings.preshared_key[0] = 1;
    world_start(world);
    world_run(world, 9 * SECOND);
    for (enum role role = CLIENT; role <= SERVER; role++)
        assert_non_null(strstr(world_status(world, role).reason, "the preshared key differs"));
    world_destroy(world);

    world = create();
    world->sites[CLIENT].settings.cipher = CIPHER_AES256GCM;
    world->sites[SERVER].settings.cipher = CIPHER_CHACHA20POLY1305;
    world_start(world);
    world_run(world, 9 * SECOND);
    for (enum role role = CLIENT; role <= SERVER; role++)
        assert_non_null(strstr(world_status(world, role).reason, "no cipher in common"));
    world_destroy(world);
}

static void no_bit_of_a_packet_can_be_changed(void **state)
{
    (void)state;
    struct world *world = create();
    scene_start(world);
    struct transfer *transfer = scene_add_bulk(world);
    notebook.count = 0;
    notebook.hold = true; /* so that each would be new */
    world_run(world, 5 * MILLISECOND);
    notebook.hold = false;
    assert_true(notebook.count >= 4);
    for (size_t i = 0, count = notebook.count; i < count; i++) {
        struct kept *kept = &notebook.kept[i];
        struct network_packet packet = from_stranger(kept->packet);
        for (size_t bit = 0; bit < 8 * packet.size; bit += bit < 200 ? 1 : 37) {
            kept->bytes[bit / 8] ^= (uint8_t)(1U << bit % 8);
            expect_dropped(world, &packet);
            kept->bytes[bit / 8] ^= (uint8_t)(1U << bit % 8);
        }
        for (packet.size = 0; packet.size < kept->packet.size; packet.size += 7)
            expect_dropped(world, &packet);
        struct network_packet reflected = kept->packet;
        reflected.direction = !reflected.direction;
        reflected.tag = world_tag(STRANGER_PORT, (uint16_t)(reflected.tag >> 16));
        expect_dropped(world, &reflected);
    }
    scene_expect_progress(world, transfer, SECOND);
    assert_int_equal(notebook.to_stranger, 0);
    assert_in_range(world_logged("dropped"), 1, 3);
    world_destroy(world);
}

static void replays_and_garbage_change_nothing(void **state)
{
    (void)state;
    struct world *world = create();
    world->sites[CLIENT].settings.rekey_after = SECOND;
    scene_start(world);
    struct transfer *transfer = scene_add_bulk(world);
    assert_int_equal(notebook.count, KEPT_MAX);
    world_run(world, SECOND);
    for (size_t i = 0; i < KEPT_MAX; i++) {
        struct network_packet packet = from_stranger(notebook.kept[i].packet);
        expect_dropped(world, &packet);
        /* Random bytes behind a true start get further than those with none. */
        size_t keep = MIN(i % 20, packet.size);
        randombytes_buf(notebook.kept[i].bytes + keep, packet.size - keep);
        expect_dropped(world, &packet);
    }
    scene_expect_progress(world, transfer, SECOND);
    assert_int_equal(notebook.to_stranger, 0);
    assert_int_equal(world_status(world, SERVER).counters.flows, 1);
    world_destroy(world);
}

static void a_copy_that_wins_the_race_draws_no_data(void **state)
{
    (void)state;
    struct world *world = create();
    scene_start(world);
    struct transfer *transfer = scene_add_bulk(world);
    size_t copies = 0;
    for (int i = 0; i < 500; i++) {
        notebook.count = 0;
        world_run(world, MILLISECOND);
        for (size_t k = 0; k < notebook.count; k++) {
            struct network_packet copy = from_stranger(notebook.kept[k].packet);
            if (copy.direction == DIRECTION_C2S && ++copies)
                world_inject(world, &copy);
        }
    }
    assert_in_range(notebook.to_stranger, 1, copies);
    assert_int_equal(notebook.largest_to_stranger, 40);
    assert_int_equal(world_status(world, SERVER).counters.migrations, 0);
    scene_expect_progress(world, transfer, SECOND);
    world_destroy(world);
}

/* More initiations than the server remembers, replayed faster than it will answer. */
static void a_flood_of_old_handshakes_keeps_nobody_out(void **state)
{
    (void)state;
    struct world *world = create();
    world_start_site(world, CLIENT);
    world_run(world, 600 * SECOND);
    size_t recorded = notebook.count;
    assert_true(recorded > 200);
    world_start_site(world, SERVER);
    for (size_t i = 0; i < 40000; i++) {
        struct network_packet packet = from_stranger(notebook.kept[i % recorded].packet);
        world_inject(world, &packet);
        world_run(world, 200 * MICROSECOND);
        if (i == 20000) {
            assert_true(world_is_up(world));
            world_kill_site(world, CLIENT);
            world_start_site(world, CLIENT);
        }
    }
    assert_int_equal(world_status(world, SERVER).counters.flows, 2);
    scene_expect_service(world, CLIENT, SECOND);
    /* In eight seconds: a burst of 100, and 100 a second. */
    struct listener_counters counters = listener_counters(world->sites[SERVER].listener);
    assert_true(counters.handshakes_limited >= 40000 - 900);
    /* One port gets 500 checks a second, and each that is not admitted a cookie. */
    assert_in_range(counters.cookies_sent, 3000, 4200);
    world_destroy(world);
}

static bool forge_answers(void *context, const struct network_packet *packet)
{
    struct world *world = context;
    uint8_t bytes[MTU_DEFAULT];
    struct network_packet forged = *packet;
    forged.bytes = memcpy(bytes, packet->bytes, packet->size);
    bytes[HANDSHAKE_HEAD_SIZE] ^= 1;
    for (int i = 0; i < 100 && bytes[0] == PACKET_RESPONSE; i++)
        network_send(world->network, world->now, &forged);
    return true;
}

static void forged_answers_do_not_crowd_out_the_true_one(void **state)
{
    (void)state;
    struct world *world = create();
    world->context = world;
    world->leaving = forge_answers;
    world_start(world);
    assert_true(world_run_until(world, world_is_up, 100 * MILLISECOND));
    assert_int_equal(world_status(world, CLIENT).counters.unauthentic, 100);
    assert_int_equal(world_logged("preshared"), 0);
    world_destroy(world);
}

static bool hold_answers(void *context, const struct network_packet *packet)
{
    return packet->bytes[0] != PACKET_RESPONSE || eavesdrop(context, packet);
}

static void an_answer_that_was_held_back_is_ignored(void **state)
{
    (void)state;
    struct world *world = create();
    scene_start(world);
    notebook.count = 0;
    notebook.hold = true;
    world->leaving = hold_answers;
    network_set(world->network, 0, DIRECTION_S2C, &(struct leg_settings){.down = true});
    world_run(world, 3 * SECOND);
    world_set_legs(world, 1, &scene_leg);
    world_run(world, 40 * SECOND);
    assert_true(notebook.count > 0);
    expect_dropped(world, &notebook.kept[notebook.count - 1].packet);
    world_destroy(world);
}

static void a_packet_refused_for_lack_of_memory_cannot_be_replayed(void **state)
{
    (void)state;
    struct world *world = create();
    scene_start(world);
    world->sites[SERVER].pool.limit = 0;
    notebook.count = 0;
    world_add_transfer(world, CLIENT, 100, 0);
    world_run(world, 30 * MILLISECOND);
    assert_int_equal(world_status(world, SERVER).counters.memory_drops, 1);
    for (size_t i = 0; i < notebook.count; i++) {
        if (notebook.kept[i].packet.size > 100 && notebook.kept[i].packet.size < 1000)
            expect_dropped(world, &notebook.kept[i].packet);
    }
    assert_int_equal(world_status(world, SERVER).counters.replayed, 1);
    world_destroy(world);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(a_wrong_key_gets_no_answer_and_both_logs_say_why),
        cmocka_unit_test(other_mismatches_are_named_at_both_ends),
        cmocka_unit_test(no_bit_of_a_packet_can_be_changed),
        cmocka_unit_test(replays_and_garbage_change_nothing),
        cmocka_unit_test(a_copy_that_wins_the_race_draws_no_data),
        cmocka_unit_test(a_flood_of_old_handshakes_keeps_nobody_out),
        cmocka_unit_test(forged_answers_do_not_crowd_out_the_true_one),
        cmocka_unit_test(an_answer_that_was_held_back_is_ignored),
        cmocka_unit_test(a_packet_refused_for_lack_of_memory_cannot_be_replayed),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
