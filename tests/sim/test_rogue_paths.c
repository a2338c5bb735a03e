/* What a peer with the keys, or someone on the way without them, can do with several paths. */
#include "tests/unit/testing.h"

#include "proxy/transport/tunnel_state.h"
#include "tests/sim/rogue.h"
#include "tests/sim/scene.h"

enum { VICTIM_PORT = 9, KEPT_MAX = 4096 };

static const uint8_t ping[] = {FRAME_PING};

/* What the sites have sent. */
static struct seen {
    size_t to_victim;
    uint64_t next[2][2][PATHS_MAX]; /* by direction, side packet or not, and a flow id's low bits */
    bool keeping;
    size_t kept_count;
    struct kept {
        uint64_t tag;
        size_t size;
        uint8_t bytes[128];
    } kept[KEPT_MAX]; /* small ones of the client's */
} seen;

/* Numbers that only rise within a run cannot repeat a nonce. */
static bool on_leaving(void *context, const struct network_packet *packet)
{
    (void)context;
    bool side = packet->bytes[0] == PACKET_SIDE;
    if (packet->direction == DIRECTION_S2C && (uint16_t)packet->tag == VICTIM_PORT) {
        assert_true(side);
        assert_int_equal(packet->size, PACKET_SIZE_MIN);
        seen.to_victim++;
    }
    if (!side && packet->bytes[0] != HEADER_TYPE_DATA)
        return true;
    uint64_t *next = &seen.next[packet->direction][side][packet->bytes[11] % PATHS_MAX];
    assert_true(bytes_load32(packet->bytes + 12) >= *next);
    *next = bytes_load32(packet->bytes + 12) + 1U;
    if (seen.keeping && packet->direction == DIRECTION_C2S && seen.kept_count < KEPT_MAX &&
        packet->size <= sizeof seen.kept->bytes) {
        struct kept *kept = &seen.kept[seen.kept_count++];
        *kept = (struct kept){.tag = packet->tag, .size = packet->size};
        memcpy(kept->bytes, packet->bytes, packet->size);
    }
    return true;
}

static struct world *start(unsigned paths)
{
    struct world *world = scene_create(1);
    memset(&seen, 0, sizeof seen);
    world->leaving = on_leaving;
    world->sites[CLIENT].settings.paths = paths;
    world->sites[SERVER].settings.trace = true;
    scene_start(world);
    world_run(world, 2 * SECOND);
    assert_int_equal(world_status(world, SERVER).paths_up, paths);
    return world;
}

static struct session *session_of(const struct world *world, enum role role)
{
    return world->sites[role].tunnel->session;
}

static void set_paths(struct world *world, enum role role, unsigned paths)
{
    struct site *site = &world->sites[role];
    site->settings.paths = paths;
    assert_true(tunnel_configure(site->tunnel, &site->settings));
    site->stirred = true;
    world_run(world, 2 * SECOND);
    assert_int_equal(world_status(world, SERVER).paths, paths);
}

static void send_use(struct world *world, struct rogue_way way, uint64_t number)
{
    uint8_t text[FRAME_HEAD_MAX];
    struct writer writer = writer_over(text, sizeof text);
    frame_write(&writer, &(struct frame){FRAME_USE, .value = number});
    rogue_send_by(world, way, 0, text, (size_t)(writer.at - text));
}

static unsigned count_paths(const struct world *world, enum role role)
{
    unsigned count = 0;
    struct path_status status;
    for (unsigned slot = 0; slot < PATHS_MAX; slot++)
        count += tunnel_get_path(world->sites[role].tunnel, slot, &status);
    return count;
}

static void no_more_paths_open_than_the_terms_allow(void **state)
{
    (void)state;
    struct world *world = start(8);
    set_paths(world, SERVER, 3);
    for (unsigned slot = 3; slot < PATHS_MAX; slot++) {
        for (enum role role = CLIENT; role <= SERVER; role++) {
            struct rogue_way way = {role, slot, role == CLIENT ? VICTIM_PORT : world->sites[0].port,
                                    0};
            send_use(world, way, slot);
            rogue_send_side(world, way, ROGUE_SURVEY, ping, sizeof ping);
        }
    }
    world_run(world, SECOND);
    for (enum role role = CLIENT; role <= SERVER; role++) {
        assert_int_equal(count_paths(world, role), 3);
        assert_null(session_of(world, role)->paths[8]);
        assert_true(world_status(world, role).slot < 3);
    }
    assert_int_equal(seen.to_victim, 0);
    world_destroy(world);
}

/* The rogue asks for a download on a path from the victim's address: one that is open, one that
 * was parked, and a new one. Its honest part is held still, so that it does not correct that. */
static void an_unproven_address_gets_no_more_than_it_seemed_to_send(void **state)
{
    (void)state;
    static const unsigned slots[] = {1, 3, 7};
    for (size_t i = 0; i < COUNT_OF(slots); i++) {
        struct world *world = start(4);
        set_paths(world, CLIENT, 2);
        world_add_transfer(world, SERVER, ENDLESS, 0);
        world_run(world, 100 * MILLISECOND);
        session_of(world, SERVER)->terms.paths = 8;
        network_set(world->network, 0, DIRECTION_C2S, &(struct leg_settings){.down = true});
        struct rogue_way way = {CLIENT, slots[i], VICTIM_PORT, 0};
        size_t sent = 0;
        for (uint64_t round = 1; round <= 40; round++, sent += 4) {
            uint8_t guess[8];
            bytes_store64(guess, prng_mix(round) | UINT64_C(1) << 63);
            send_use(world, way, round);
            for (unsigned kind = ROGUE_PROBE; kind <= ROGUE_SURVEY; kind++)
                rogue_send_side(world, way, (uint8_t)kind, guess, sizeof guess);
            assert_int_equal(world_status(world, SERVER).slot, slots[i]);
            world_run(world, 100 * MILLISECOND);
        }
        tunnel_shutdown(world->sites[SERVER].tunnel, world_instant(world, SERVER));
        world->sites[SERVER].stirred = true;
        world_run(world, SECOND);
        assert_in_range(seen.to_victim, 40, sent / 2);
        world_destroy(world);
    }
}

static uint64_t count_received(const struct world *world)
{
    uint64_t sum = 0;
    for (size_t slot = 0; slot < PATHS_MAX; slot++) {
        const struct path *path = session_of(world, SERVER)->paths[slot];
        sum += path ? path->counters.packets_received + path->side.replay.next : 0;
    }
    return sum;
}

static void replay_on_every_slot(struct world *world)
{
    uint64_t received = count_received(world);
    assert_in_range(seen.kept_count, 51, KEPT_MAX);
    for (const struct kept *kept = seen.kept; kept < seen.kept + seen.kept_count; kept++) {
        for (uint8_t other = 0; other < 4; other++) {
            struct kept copy = *kept;
            copy.bytes[11] ^= other;
            world_inject(world, &(struct network_packet){DIRECTION_C2S, ECN_NOT_ECT,
                                                         world_tag(VICTIM_PORT, (uint16_t)copy.tag),
                                                         copy.bytes, copy.size});
        }
    }
    assert_int_equal(count_received(world), received);
}

static void parking_repeats_no_number_and_admits_no_replay(void **state)
{
    (void)state;
    struct world *world = start(4);
    uint32_t flow = session_of(world, SERVER)->terms.flow;
    for (int round = 0; round < 3; round++) {
        seen.kept_count = 0;
        seen.keeping = true;
        world_run(world, 3 * SECOND);
        seen.keeping = false;
        world_run(world, 200 * MILLISECOND);
        replay_on_every_slot(world);
        set_paths(world, CLIENT, 1);
        replay_on_every_slot(world);
        set_paths(world, CLIENT, 4);
        replay_on_every_slot(world);
        assert_int_equal(world_status(world, SERVER).paths_up, 4);
    }
    assert_int_equal(session_of(world, SERVER)->terms.flow, flow);
    assert_int_equal(seen.to_victim, 0);
    world_destroy(world);
}

/* The rogue makes each path the active one in turn, draws ACKs on all, and acknowledges none. */
static void only_two_paths_remember_many_packets(void **state)
{
    (void)state;
    enum { PATHS = 5, PINGS = 3 * RECOVERY_PACKETS_SPARE };
    struct world *world = start(PATHS);
    network_set(world->network, 0, DIRECTION_BOTH, &(struct leg_settings){.down = true});
    for (unsigned slot = 0; slot < PATHS; slot++) {
        struct rogue_way way = {CLIENT, slot, 0, 0};
        if (slot < PATHS - 1)
            send_use(world, way, slot + 1);
        for (unsigned i = 0; i < PINGS; i++) {
            rogue_send_by(world, way, 0, ping, sizeof ping);
            world_run(world, 0);
        }
    }
    FOR_EACH_PATH (path, session_of(world, SERVER)) {
        assert_true(path->counters.packets_sent >= PINGS);
        if (path->slot == PATHS - 2 || path->slot == PATHS - 3)
            assert_true(ring_count(&path->recovery.packets) >= PINGS);
        else
            assert_in_range(path->recovery.packets.capacity, 1, RECOVERY_PACKETS_SPARE);
    }
    world_destroy(world);
}

static struct {
    uint32_t flow;
    enum direction direction;
    uint64_t lost;
} darkness;

static bool unless_dark(void *context, const struct network_packet *packet)
{
    (void)context;
    bool dark = bytes_load32(packet->bytes + 8) == darkness.flow &&
                (darkness.direction == DIRECTION_BOTH || packet->direction == darkness.direction);
    darkness.lost += dark && packet->bytes[0] == HEADER_TYPE_DATA;
    return !dark;
}

static void an_outage_longer_than_a_spare_remembers_is_counted_whole(void **state)
{
    (void)state;
    for (enum direction direction = DIRECTION_C2S; direction <= DIRECTION_BOTH; direction++) {
        struct world *world = start(2);
        world->sites[CLIENT].settings.steer = false;
        set_paths(world, CLIENT, 2);
        const struct path *spare = session_of(world, CLIENT)->paths[1];
        darkness.flow = spare->flow;
        darkness.direction = direction;
        darkness.lost = 0;
        world->leaving = unless_dark;
        nanos began = world_instant(world, CLIENT).wall;
        while (spare->counters.packets_sent < UINT64_C(3) * RECOVERY_PACKETS_SPARE)
            world_run(world, SECOND);
        world->leaving = NULL;
        world_run(world, 20 * SECOND);
        const struct journal *journal = manager_journal(world->sites[CLIENT].manager);
        assert_int_equal(journal->count, 1);
        const struct incident *outage = &journal->entries[0].incident;
        assert_int_equal(outage->kind, INCIDENT_OUTAGE);
        assert_int_equal(outage->direction, direction);
        assert_in_range(outage->start, began - SECOND, began + SECOND);
        assert_in_range(outage->lost, darkness.lost - 5, darkness.lost + 5);
        world_destroy(world);
    }
}

/* By leaps of 2^31, a peer gets there with 2^25 packets. */
static void numbers_that_reach_the_slots_bits_are_refused(void **state)
{
    (void)state;
    struct world *world = scene_create(1);
    for (enum role role = CLIENT; role <= SERVER; role++)
        world->sites[role].settings.first_number = PACKET_NUMBER_END - 1000;
    scene_start(world);
    world_run(world, SECOND);
    struct path *own = session_of(world, CLIENT)->active;
    struct path *peers = session_of(world, SERVER)->active;
    own->side.next_number = peers->side.replay.next = PACKET_NUMBER_END - 1000;
    for (int i = 0; i < 2000; i++) {
        rogue_send(world, CLIENT, 0, ping, sizeof ping);
        rogue_send_side(world, (struct rogue_way){CLIENT, 0, 0, 0}, ROGUE_ECHO, ping, sizeof ping);
    }
    assert_int_equal(peers->acks.end, PACKET_NUMBER_END);
    assert_int_equal(peers->side.replay.next, PACKET_NUMBER_END);
    world_destroy(world);
}

static void a_move_with_an_impossible_number_ends_the_run(void **state)
{
    (void)state;
    struct world *world = start(2);
    send_use(world, (struct rogue_way){CLIENT, 1, 0, 0}, UINT64_C(1) << 60);
    assert_int_equal(world_status(world, SERVER).slot, 1);
    send_use(world, (struct rogue_way){CLIENT, 0, 0, 0}, (UINT64_C(1) << 60) + 1);
    assert_int_equal(world_status(world, SERVER).counters.protocol_errors, 1);
    world_destroy(world);
}

/* Returns by how much the server's count of the client's packets rose. */
static uint64_t reckon(struct world *world, uint32_t flow, uint64_t sent)
{
    uint8_t text[64] = {FRAME_FINAL_COUNTERS};
    struct writer writer = writer_over(text + 3, sizeof text - 3);
    const uint64_t values[] = {flow, sent, 0, 0};
    for (size_t i = 0; i < COUNT_OF(values); i++)
        writer_varint(&writer, values[i]);
    bytes_store16(text + 1, (uint16_t)(writer.at - text - 3));
    uint64_t before = world_status(world, SERVER).counters.packets_expected;
    rogue_send(world, CLIENT, 0, text, (size_t)(writer.at - text));
    return world_status(world, SERVER).counters.packets_expected - before;
}

static void an_absurd_reckoning_enters_no_counter(void **state)
{
    (void)state;
    struct world *world = start(1);
    uint32_t flow = world_status(world, SERVER).flow;
    world->leaving = NULL;
    world_kill_site(world, CLIENT);
    world_run(world, world->sites[SERVER].settings.dead_after + 5 * SECOND);
    world_start_site(world, CLIENT);
    assert_true(world_run_until(world, world_is_up, SECOND));
    world_run(world, 200 * MILLISECOND);
    assert_in_range(reckon(world, flow, (UINT64_C(1) << 62) - 1), 1, 10);
    assert_in_range(reckon(world, flow, 5000), 4000, 5000);
    world_destroy(world);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(no_more_paths_open_than_the_terms_allow),
        cmocka_unit_test(an_unproven_address_gets_no_more_than_it_seemed_to_send),
        cmocka_unit_test(parking_repeats_no_number_and_admits_no_replay),
        cmocka_unit_test(only_two_paths_remember_many_packets),
        cmocka_unit_test(an_outage_longer_than_a_spare_remembers_is_counted_whole),
        cmocka_unit_test(numbers_that_reach_the_slots_bits_are_refused),
        cmocka_unit_test(a_move_with_an_impossible_number_ends_the_run),
        cmocka_unit_test(an_absurd_reckoning_enters_no_counter),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
