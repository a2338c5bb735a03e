#include "tests/unit/testing.h"

#include <stdlib.h>

#include "proxy/demo/network.h"

enum { PACKETS = 100000, SIZE = 125 };
#define GAP (10 * MICROSECOND)

/* Keeps its own account of what comes out of a path, to hold against the path's truth. */
struct rig {
    struct network *path;
    nanos now, last_delivery;
    uint64_t sent, delivered, distinct, late, furthest, deepest, ecn[4], trace;
    nanos tapped_at[NETWORK_MAX_SEGMENTS];
    uint8_t copies[PACKETS];
    bool echo;
};

static void deliver(void *context, nanos time, const struct network_packet *packet)
{
    struct rig *rig = context;
    assert_int_equal(packet->bytes[packet->size - 1], (uint8_t)packet->tag);
    rig->last_delivery = time;
    rig->delivered++;
    rig->trace = rig->trace * 31 + packet->tag + (uint64_t)time;
    if (rig->echo && packet->direction == DIRECTION_C2S) {
        struct network_packet answer = *packet;
        answer.direction = DIRECTION_S2C;
        network_send(rig->path, time, &answer);
    }
    if (rig->copies[packet->tag]++)
        return;
    rig->distinct++;
    rig->ecn[packet->ecn]++;
    rig->late += packet->tag < rig->furthest;
    rig->furthest = MAX(rig->furthest, packet->tag);
    rig->deepest = MAX(rig->deepest, rig->furthest - packet->tag);
}

static void tap(void *context, unsigned point, nanos time, const struct network_packet *packet)
{
    (void)packet;
    ((struct rig *)context)->tapped_at[point] = time;
}

static struct rig *rig_create(unsigned segments, uint64_t seed, struct leg_settings first)
{
    struct rig *rig = calloc(1, sizeof *rig);
    assert_non_null(rig);
    rig->path = network_create(segments, seed, &(struct network_callbacks){rig, deliver, tap});
    assert_non_null(rig->path);
    network_set(rig->path, 0, DIRECTION_C2S, &first);
    return rig;
}

static void rig_destroy(struct rig *rig)
{
    network_destroy(rig->path);
    free(rig);
}

static void run_until(struct rig *rig, nanos end)
{
    for (nanos due; (due = network_deadline(rig->path)) <= end;)
        network_advance(rig->path, due);
    rig->now = end;
}

static void send_one(struct rig *rig, uint8_t type, size_t size, enum ecn ecn)
{
    static uint8_t bytes[UINT16_MAX];
    bytes[0] = type;
    bytes[size - 1] = (uint8_t)rig->sent;
    network_send(rig->path, rig->now,
                 &(struct network_packet){DIRECTION_C2S, ecn, rig->sent++, bytes, size});
}

static const struct leg_truth *send_many(struct rig *rig, unsigned count, enum ecn ecn)
{
    for (unsigned index = 0; index < count; index++) {
        send_one(rig, HEADER_TYPE_DATA, SIZE, ecn);
        run_until(rig, rig->now + GAP);
    }
    run_until(rig, rig->now + SECOND);
    assert_true(network_deadline(rig->path) == NEVER);
    return network_truth(rig->path, 0, DIRECTION_C2S);
}

static void assert_near(uint64_t count, double expected, double share)
{
    assert_in_range(count, (uint64_t)(expected * (1 - share)), (uint64_t)(expected * (1 + share)));
}

static void packets_pass_each_point_in_both_directions(void **state)
{
    (void)state;
    struct rig *rig = rig_create(3, 1, (struct leg_settings){0});
    for (unsigned segment = 0; segment < 3; segment++)
        network_set(rig->path, segment, DIRECTION_BOTH,
                    &(struct leg_settings){.delay = 1 << segment});
    rig->echo = true;
    send_one(rig, HEADER_TYPE_DATA, SIZE, ECN_ECT1);
    run_until(rig, 7);
    assert_int_equal(rig->tapped_at[0], 1);
    assert_int_equal(rig->tapped_at[1], 3);
    assert_int_equal(rig->ecn[ECN_ECT1], 1);
    run_until(rig, 100);
    assert_int_equal(rig->tapped_at[1], 11);
    assert_int_equal(rig->tapped_at[0], 13);
    assert_int_equal(rig->last_delivery, 14);
    assert_int_equal(histogram_median(&network_truth(rig->path, 2, DIRECTION_S2C)->delay), 4);
    rig_destroy(rig);
    assert_null(network_create(0, 1, &(struct network_callbacks){0}));
    assert_null(network_create(NETWORK_MAX_SEGMENTS + 1, 1, &(struct network_callbacks){0}));
}

static void a_late_advance_is_real_delay(void **state)
{
    (void)state;
    struct rig *rig = rig_create(1, 1, (struct leg_settings){.delay = 10});
    send_one(rig, HEADER_TYPE_DATA, SIZE, ECN_NOT_ECT);
    network_advance(rig->path, 25);
    assert_int_equal(network_truth(rig->path, 0, DIRECTION_C2S)->delay.min, 25);
    send_one(rig, HEADER_TYPE_DATA, SIZE, ECN_NOT_ECT); /* still in flight when destroyed */
    rig_destroy(rig);
}

static void random_loss_is_counted_with_its_events(void **state)
{
    (void)state;
    struct rig *rig = rig_create(1, 2, (struct leg_settings){.loss = 0.1});
    const struct leg_truth *truth = send_many(rig, PACKETS, ECN_NOT_ECT);
    uint64_t events = 0;
    for (unsigned index = 0; index < PACKETS; index++)
        events += !rig->copies[index] && (index == 0 || rig->copies[index - 1]);
    assert_int_equal(truth->entered, PACKETS);
    assert_int_equal(truth->lost, PACKETS - rig->distinct);
    assert_int_equal(truth->loss_events, events);
    assert_near(truth->lost, 0.1 * PACKETS, 0.04);
    rig_destroy(rig);
}

static void bursts_have_their_length_and_share(void **state)
{
    (void)state;
    for (int fixed = 0; fixed < 2; fixed++) {
        struct rig *rig = rig_create(
            1, 3,
            (struct leg_settings){.burst_loss = 0.2, .burst_length = 8, .burst_fixed = fixed});
        const struct leg_truth *truth = send_many(rig, PACKETS, ECN_NOT_ECT);
        assert_near(truth->lost, 0.2 * PACKETS, 0.08);
        assert_near(truth->lost, 8.0 * (double)truth->loss_events, fixed ? 0.001 : 0.08);
        rig_destroy(rig);
    }
}

static void jitter_reorders_only_when_asked(void **state)
{
    (void)state;
    for (int reorders = 0; reorders < 2; reorders++) {
        struct leg_settings leg = {.delay = GAP, .jitter = 10 * GAP, .jitter_reorders = reorders};
        struct rig *rig = rig_create(1, 4, leg);
        const struct leg_truth *truth = send_many(rig, PACKETS / 10, ECN_NOT_ECT);
        assert_int_equal(rig->late > 0, reorders);
        assert_int_equal(truth->reordered, rig->late);
        assert_in_range(truth->delay.min, GAP, 5 * GAP);
        assert_in_range(truth->delay.max, 10 * GAP, 11 * GAP);
        rig_destroy(rig);
    }
}

static void reordering_is_bounded_in_packets_and_time(void **state)
{
    (void)state;
    struct leg_settings leg = {.reorder = 0.3, .reorder_depth = 20};
    struct rig *rig = rig_create(1, 5, leg);
    const struct leg_truth *truth = send_many(rig, PACKETS, ECN_NOT_ECT);
    assert_int_equal(truth->reordered, rig->late);
    assert_int_equal(rig->distinct, PACKETS);
    assert_int_equal(rig->deepest, 20);
    assert_near(rig->late, 0.3 * PACKETS, 0.05);
    rig_destroy(rig);

    leg.reorder_time = 3 * GAP;
    rig = rig_create(1, 5, leg);
    assert_int_equal(send_many(rig, 1000, ECN_NOT_ECT)->delay.max, 3 * GAP);
    rig_destroy(rig);
}

static void a_duplicated_packet_counts_once(void **state)
{
    (void)state;
    struct rig *rig = rig_create(2, 6, (struct leg_settings){.duplicate = 0.5});
    network_set(rig->path, 1, DIRECTION_C2S, &(struct leg_settings){.loss = 0.2});
    assert_near(send_many(rig, PACKETS, ECN_NOT_ECT)->duplicated, 0.5 * PACKETS, 0.02);
    const struct leg_truth *second = network_truth(rig->path, 1, DIRECTION_C2S);
    assert_int_equal(second->entered, PACKETS);
    assert_int_equal(second->left, rig->distinct);
    assert_int_equal(second->lost, PACKETS - rig->distinct);
    assert_near(second->lost, (0.5 * 0.2 + 0.5 * 0.04) * PACKETS, 0.04);
    assert_near(rig->delivered, 1.5 * 0.8 * PACKETS, 0.02);
    rig_destroy(rig);
}

static void ecn_is_marked_bleached_or_dropped(void **state)
{
    (void)state;
    struct rig *rig = rig_create(1, 7, (struct leg_settings){.ce = 0.5});
    assert_int_equal(send_many(rig, 100, ECN_NOT_ECT)->ce_marked, 0);
    const struct leg_truth *truth = send_many(rig, 10000, ECN_ECT0);
    assert_near(truth->ce_marked, 5000, 0.04);
    assert_int_equal(truth->ce_marked, rig->ecn[ECN_CE]);
    assert_memory_equal(truth->left_ecn, rig->ecn, sizeof rig->ecn);

    network_set(rig->path, 0, DIRECTION_C2S, &(struct leg_settings){.bleach = true});
    assert_int_equal(send_many(rig, 100, ECN_CE)->left_ecn[ECN_NOT_ECT], 200);
    network_set(rig->path, 0, DIRECTION_C2S, &(struct leg_settings){.drop_ect = true});
    assert_int_equal(send_many(rig, 100, ECN_NOT_ECT)->lost, 0);
    assert_int_equal(send_many(rig, 100, ECN_ECT1)->lost, 100);
    rig_destroy(rig);
}

static void a_full_queue_marks_and_then_drops(void **state)
{
    (void)state;
    /* Each packet takes a millisecond. */
    struct leg_settings leg = {
        .rate = 1000000, .queue = 9 * MILLISECOND, .ce_threshold = 5 * MILLISECOND};
    struct rig *rig = rig_create(1, 8, leg);
    for (int index = 0; index < 30; index++)
        send_one(rig, HEADER_TYPE_DATA, SIZE, ECN_ECT0);
    run_until(rig, SECOND);
    assert_int_equal(rig->delivered, 10);
    assert_int_equal(rig->ecn[ECN_CE], 4);
    assert_int_equal(rig->last_delivery, 10 * MILLISECOND);
    assert_int_equal(network_truth(rig->path, 0, DIRECTION_C2S)->lost, 20);
    rig_destroy(rig);
}

static void mtu_and_outage_lose_packets_and_only_data_counts(void **state)
{
    (void)state;
    struct rig *rig = rig_create(1, 9, (struct leg_settings){.mtu = 9000});
    send_one(rig, HEADER_TYPE_DATA, 9001, ECN_NOT_ECT);
    send_one(rig, HEADER_TYPE_DATA + 1, 9001, ECN_NOT_ECT);
    send_one(rig, HEADER_TYPE_DATA + 1, 9000, ECN_NOT_ECT);
    network_set(rig->path, 0, DIRECTION_BOTH, &(struct leg_settings){.down = true});
    const struct leg_truth *truth = send_many(rig, 5, ECN_NOT_ECT);
    assert_int_equal(rig->delivered, 1);
    assert_int_equal(truth->entered, 6);
    assert_int_equal(truth->lost, 6);
    assert_int_equal(truth->left, 0);
    rig_destroy(rig);
}

static void a_policer_passes_its_burst_and_rate_without_delay(void **state)
{
    (void)state;
    /* A quarter of what is offered. */
    struct leg_settings leg = {.police_rate = 25000000, .police_burst = (size_t)100 * SIZE};
    struct rig *rig = rig_create(1, 1, leg);
    assert_int_equal(send_many(rig, 100, ECN_NOT_ECT)->lost, 0);
    const struct leg_truth *truth = send_many(rig, 4000, ECN_NOT_ECT);
    assert_in_range(truth->left - 100, 1099, 1100);
    assert_int_equal(histogram_median(&truth->delay), 0);
    rig_destroy(rig);
}

static void loss_can_spare_small_packets(void **state)
{
    (void)state;
    struct rig *rig = rig_create(1, 1, (struct leg_settings){.loss = 0.2, .loss_above = SIZE});
    assert_int_equal(send_many(rig, 1000, ECN_NOT_ECT)->lost, 0);
    network_set(rig->path, 0, DIRECTION_C2S,
                &(struct leg_settings){.loss = 0.2, .loss_above = SIZE - 1});
    assert_near(send_many(rig, 10000, ECN_NOT_ECT)->lost, 2000, 0.1);
    rig_destroy(rig);
}

static uint64_t trace_of(uint64_t seed)
{
    struct leg_settings leg = {.jitter = 5 * GAP, .loss = 0.1, .reorder = 0.1, .duplicate = 0.1};
    struct rig *rig = rig_create(2, seed, leg);
    send_many(rig, 1000, ECN_NOT_ECT);
    uint64_t trace = rig->trace;
    rig_destroy(rig);
    return trace;
}

static void the_seed_decides_everything(void **state)
{
    (void)state;
    assert_int_equal(trace_of(1), trace_of(1));
    assert_int_not_equal(trace_of(1), trace_of(2));
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(packets_pass_each_point_in_both_directions),
        cmocka_unit_test(a_late_advance_is_real_delay),
        cmocka_unit_test(random_loss_is_counted_with_its_events),
        cmocka_unit_test(bursts_have_their_length_and_share),
        cmocka_unit_test(jitter_reorders_only_when_asked),
        cmocka_unit_test(reordering_is_bounded_in_packets_and_time),
        cmocka_unit_test(a_duplicated_packet_counts_once),
        cmocka_unit_test(ecn_is_marked_bleached_or_dropped),
        cmocka_unit_test(a_full_queue_marks_and_then_drops),
        cmocka_unit_test(mtu_and_outage_lose_packets_and_only_data_counts),
        cmocka_unit_test(a_policer_passes_its_burst_and_rate_without_delay),
        cmocka_unit_test(loss_can_spare_small_packets),
        cmocka_unit_test(the_seed_decides_everything),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
