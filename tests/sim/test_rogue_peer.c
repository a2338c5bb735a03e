/* A peer that has the keys and breaks the protocol ends only its own stream or flow. */
#include "tests/unit/testing.h"

#include "proxy/transport/streams/streams.h"
#include "tests/sim/rogue.h"
#include "tests/sim/scene.h"

static struct world *start(void)
{
    struct world *world = scene_create(1);
    scene_start(world);
    return world;
}

/* The honest part of the client would object to answers about streams that it never opened. */
static struct world *start_deaf(void)
{
    struct world *world = start();
    network_set(world->network, 0, DIRECTION_S2C, &(struct leg_settings){.down = true});
    return world;
}

static void expect_flow_ended(struct world *world)
{
    struct tunnel_status status = world_status(world, SERVER);
    assert_int_equal(status.counters.protocol_errors, 1);
    assert_int_equal(status.state, TUNNEL_DOWN);
    world_run(world, 100 * MILLISECOND);
    assert_int_equal(pool_used(&world->sites[SERVER].pool), 0);
    scene_expect_service(world, CLIENT, SECOND);
    world_destroy(world);
}

static void illegal_frames_end_the_flow(void **state)
{
    (void)state;
    static const uint8_t name_with_nul[] = {2, 'a', 0, 0, 0, 0, 0, 0, 0};
    const uint64_t huge = (UINT64_C(1) << 62) - 1;
    const struct frame cases[][2] = {
        {{FRAME_STREAM, .offset = STREAM_FIRST_WINDOW, .size = 1}},
        {{FRAME_STREAM, .offset = huge, .size = 100}},
        {{FRAME_STREAM, .id = 2 * (uint64_t)STREAMS_AHEAD, .size = 1}},
        {{FRAME_STREAM, .id = 1, .size = 1}},
        {{FRAME_STREAM_CREDIT, .id = huge}},
        {{FRAME_STREAM_END, .size = 5}, {FRAME_STREAM, .offset = 5, .size = 1}},
        {{FRAME_STREAM, .size = 5}, {FRAME_STREAM_END, .size = 4}},
        {{FRAME_STREAM, .size = 5}, {FRAME_RESET, .offset = 4}},
        {{FRAME_RESET, .offset = huge}},
        {{FRAME_OPEN, .bytes = name_with_nul, .size = sizeof name_with_nul}},
        {{FRAME_DATAGRAM, .size = 4}},
        {{FRAME_FRAGMENT, .offset = 100, .value = 100, .size = 1}},
        {{FRAME_FRAGMENT, .value = huge, .size = 1}},
        {{FRAME_FRAGMENT, .value = 10, .size = 1}, {FRAME_FRAGMENT, .value = 20, .size = 15}},
    };
    for (size_t i = 0; i < COUNT_OF(cases); i++) {
        struct world *world = start();
        rogue_send_frame(world, CLIENT, &cases[i][0]);
        rogue_send_frame(world, CLIENT, &cases[i][1]);
        expect_flow_ended(world);
    }
}

static void lying_acknowledgements_end_the_flow(void **state)
{
    (void)state;
    const struct ack cases[] = {
        {.range_count = 1, .ranges = {{0, 100000}}},
        {.missing = 2, .range_count = 1, .ranges = {{0, 2}}},
        {.ecn = {.ce = 1000000}, .range_count = 1, .ranges = {{0, 2}}},
    };
    for (size_t i = 0; i < COUNT_OF(cases); i++) {
        struct world *world = start();
        rogue_send_ack(world, CLIENT, &cases[i]);
        expect_flow_ended(world);
    }
}

static void overrunning_the_tunnels_credit_ends_the_flow(void **state)
{
    (void)state;
    struct world *world = scene_create(1);
    world->sites[SERVER].pool.limit = POOL_LIMIT_MIN;
    scene_start(world);
    for (uint64_t i = 0; i < STREAMS_AHEAD; i++)
        rogue_send_frame(world, CLIENT,
                         &(struct frame){FRAME_STREAM, 2 * i, STREAM_FIRST_WINDOW - 1, .size = 1});
    expect_flow_ended(world);
}

static void scattered_bytes_hold_bounded_memory(void **state)
{
    (void)state;
    struct world *world = start_deaf();
    const struct pool *pool = &world->sites[SERVER].pool;
    for (uint64_t i = 0; i < 60000; i++) {
        rogue_send_frame(
            world, CLIENT,
            &(struct frame){FRAME_STREAM, 0, 2 * i % STREAM_FIRST_WINDOW + 1, .size = 1});
        rogue_send_frame(world, CLIENT,
                         &(struct frame){FRAME_FRAGMENT, i / 8, i % 8 * 8192, 65000, .size = 1});
        assert_true(pool_used(pool) < 3 * MIB);
    }
    struct tunnel_counters counters = world_status(world, SERVER).counters;
    assert_true(counters.memory_drops > 50000);
    assert_true(counters.datagrams_dropped > 7000);
    assert_int_equal(counters.datagrams_received, 0);
    world_destroy(world);
}

static void streams_that_never_say_what_they_want_have_a_limit(void **state)
{
    (void)state;
    struct world *world = start_deaf();
    for (uint64_t index = 0; world_status(world, SERVER).state != TUNNEL_DOWN; index += 500) {
        assert_true(world_status(world, SERVER).streams <= STREAMS_MAX);
        rogue_send_frame(world, CLIENT, &(struct frame){FRAME_STREAM, .id = 2 * index});
        world_run(world, MILLISECOND);
    }
    assert_int_equal(world_status(world, SERVER).counters.protocol_errors, 1);
    assert_int_equal(world_status(world, SERVER).streams, 0);
    world_destroy(world);
}

static void an_unknown_service_resets_only_its_stream(void **state)
{
    (void)state;
    struct world *world = start();
    struct transfer *bulk = scene_add_bulk(world);
    struct transfer *unknown = world_add_transfer(world, CLIENT, 10, 10);
    unknown->name = UINT32_MAX;
    world_run(world, SECOND);
    assert_int_equal(unknown->ends[CLIENT].reset, STREAM_RESET_UNKNOWN_SERVICE);
    scene_expect_progress(world, bulk, SECOND);
    world_destroy(world);
}

static void frames_of_later_versions_are_skipped(void **state)
{
    (void)state;
    struct world *world = start();
    const uint8_t text[] = {FRAME_FIRST_OPTIONAL, 0, 2, 0xFF, 0xFF, FRAME_CLOSE, CLOSE_SHUTDOWN};
    rogue_send(world, CLIENT, 0, text, sizeof text);
    assert_string_equal(world_status(world, SERVER).reason, "the peer shut down");
    world_destroy(world);
}

static void one_peer_cannot_take_the_whole_share(void **state)
{
    (void)state;
    struct world *world = start_deaf();
    const struct pool *pool = &world->sites[SERVER].pool;
    for (uint64_t index = 0; index < 15000; index++) {
        rogue_send_frame(world, CLIENT, &(struct frame){FRAME_STREAM, 2 * index, .size = 1});
        world_run(world, MICROSECOND);
    }
    assert_true(world_status(world, SERVER).counters.memory_drops > 0);
    assert_true(pool_room(pool, POOL_RECEIVE) >= pool_share(pool, POOL_RECEIVE) / 5);
    world_destroy(world);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(illegal_frames_end_the_flow),
        cmocka_unit_test(lying_acknowledgements_end_the_flow),
        cmocka_unit_test(overrunning_the_tunnels_credit_ends_the_flow),
        cmocka_unit_test(scattered_bytes_hold_bounded_memory),
        cmocka_unit_test(streams_that_never_say_what_they_want_have_a_limit),
        cmocka_unit_test(an_unknown_service_resets_only_its_stream),
        cmocka_unit_test(frames_of_later_versions_are_skipped),
        cmocka_unit_test(one_peer_cannot_take_the_whole_share),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
