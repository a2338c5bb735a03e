/* The Delay bit: its sender and its estimator. */
#include "observer-lite/signals/delay.h"
#include "tests/unit/signals/script.h"
#include "tests/unit/signals/senders.h"

static void rfc_9506_figure_1(void **state)
{
    (void)state;
    struct slots *slots = slots_create(sender_settings(MARK_DELAY, 0), SLOTS, MILLISECOND);
    assert_slots(slots, false, "- - - - -", "- - - - -");
    slots_run(slots, 3);
    assert_slots(slots, false, "0 0 1 - -", "- - - - -");
    slots_run(slots, 4);
    assert_slots(slots, false, "0 0 0 0 0", "- - - 1 0");
    slots_run(slots, 5);
    assert_slots(slots, false, "0 1 0 0 0", "0 0 0 0 0");
    slots_run(slots, 5);
    assert_slots(slots, false, "0 0 0 0 0", "0 0 0 1 0");
    slots_destroy(slots);
}

static void without_probes_a_sample_waits_only_briefly(void **state)
{
    (void)state;
    struct marking *server = sender_create(true, MARK_DELAY, 0);
    marking_on_rtt(server, 40 * MILLISECOND);
    marking_on_receive(server, START, 0, MARK_DELAY, true);
    assert_int_equal(marking_deadline(server, sender_time(START)), NEVER);
    assert_int_equal(marking_on_send(server, sender_time(START + 99 * MICROSECOND), 0, false),
                     MARK_DELAY);
    marking_on_receive(server, START + SECOND, 1, MARK_DELAY, true);
    assert_int_equal(
        marking_on_send(server, sender_time(START + SECOND + 101 * MICROSECOND), 1, false), 0);
    marking_destroy(server);
}

static void hidden_delay_lengthens_only_the_clients_side(void **state)
{
    (void)state;
    struct marking_settings settings = sender_settings(MARK_DELAY, 20);
    settings.hidden_delay = 60 * MILLISECOND; /* of which this seed takes half */
    struct slots *slots = slots_create(settings, 20, MILLISECOND);
    struct watch *watch = slots_observe(slots, 5, MARK_DELAY, 5000, true);
    assert_rtt_between(watch, SPAN_SERVER_SIDE, METHOD_DELAY, 0.030, 0.030);
    assert_rtt_between(watch, SPAN_CLIENT_SIDE, METHOD_DELAY, 0.040, 0.040);
    watch_destroy(watch);
    slots_destroy(slots);
}

static int count_samples(const struct slots *slots)
{
    int samples = 0;
    for (size_t i = 0; i < 2 * slots->length; i++) {
        int marks = slots->at[i % 2][i / 2].marks;
        samples += marks != EMPTY && marks & MARK_DELAY;
    }
    return samples;
}

static void a_lost_sample_returns_after_t_max(void **state)
{
    (void)state;
    struct slots *slots = slots_create(sender_settings(MARK_DELAY, 0), 20, MILLISECOND);
    slots_run(slots, 201);
    assert_int_equal(slots->at[CLIENT][0].marks, MARK_DELAY);
    slots->at[CLIENT][0].marks = EMPTY;
    slots_run(slots, 2 * 40 + 100 - 1);
    assert_int_equal(count_samples(slots), 0);
    slots_run(slots, 1);
    assert_int_equal(count_samples(slots), 1);
    slots_destroy(slots);
}

static void t_max_stays_long_until_observers_have_an_rtt(void **state)
{
    (void)state;
    struct marking_settings settings = sender_settings(MARK_DELAY, 0);
    struct marking *client = marking_create(&settings, 0, SECOND);
    uint64_t number = 0;
    for (nanos sent = SECOND; sent < 4 * SECOND; sent += SECOND) {
        assert_int_equal(marking_on_send(client, (struct instant){sent, 0}, number++, false),
                         MARK_DELAY);
        /* It comes back, but the next packet leaves too late to reflect it. */
        marking_on_receive(client, sent + 40 * MILLISECOND, number, MARK_DELAY, true);
        for (nanos later = 50 * MILLISECOND; later < SECOND; later += 100 * MILLISECOND)
            assert_int_equal(
                marking_on_send(client, (struct instant){sent + later, 0}, number++, false), 0);
    }
    marking_destroy(client);
}

static void one_sample_survives_a_jump_in_rtt(void **state)
{
    (void)state;
    for (size_t length = 100; length <= SLOTS_MAX; length += 10) {
        struct slots *slots = slots_create(sender_settings(MARK_DELAY, 0), 20, MILLISECOND);
        slots_run(slots, 201);
        slots->length = length;
        slots_run(slots, 2 * (int)length);
        for (int tick = 0; tick < 4000; tick++) {
            marking_on_rtt(slots->ends[CLIENT], 2 * (nanos)length * MILLISECOND);
            slots_run(slots, 1);
        }
        assert_int_equal(count_samples(slots), 1);
        slots_destroy(slots);
    }
}

static void hidden_delay_keeps_the_rtt_out_of_r_and_the_wait_limit(void **state)
{
    (void)state;
    struct marking_settings settings = sender_settings(MARK_DELAY | MARK_Q | MARK_R, 0);
    settings.hidden_delay = 60 * MILLISECOND; /* of which this seed takes half */
    for (size_t length = 10; length <= 30; length += 10) {
        struct slots *slots = slots_create(settings, length, MILLISECOND);
        for (int number = 0; number < 1000; number++) {
            slots_run(slots, 1);
            assert_int_equal(slots->at[CLIENT][0].marks & MARK_R, number / 64 % 2 ? 0 : MARK_R);
        }
        slots_destroy(slots);
    }
    /* The limit is 0.25% of 10 + 30 ms. */
    for (nanos wait = 90 * MICROSECOND; wait <= 110 * MICROSECOND; wait += 20 * MICROSECOND) {
        struct marking *client = marking_create(&settings, 0, START);
        marking_on_rtt(client, 10 * MILLISECOND);
        marking_on_send(client, sender_time(START), 0, false);
        marking_on_receive(client, START + 10 * MILLISECOND, 0, MARK_DELAY, true);
        uint16_t marks =
            marking_on_send(client, sender_time(START + 40 * MILLISECOND + wait), 1, false);
        assert_int_equal(marks & MARK_DELAY, wait < 100 * MICROSECOND ? MARK_DELAY : 0);
        marking_destroy(client);
    }
}

static void regenerated_samples_are_no_rtt(void **state)
{
    (void)state;
    /* The capture starts as the client drops a sample, and waits 180 ms to send the next. */
    script_begin(PROTOCOL_TUNNEL, MARK_DELAY, 5000);
    for (int i = 0; i < 30; i++) {
        script.packet.direction = DIRECTION_C2S;
        script_see(MARK_DELAY, (i % 3 == 1 ? 150 : 10) * MILLISECOND);
        script.packet.number--;
        script.packet.direction = DIRECTION_S2C;
        script_see(MARK_DELAY, 30 * MILLISECOND);
    }
    observer_finish(script.watch->observer);
    assert_float_equal(script_rtt(METHOD_DELAY)->max, 0.040, 1e-7);
    const struct figure *half =
        watch_figure(script.watch, METRIC_RTT, SPAN_CLIENT_SIDE, DIRECTION_BOTH, METHOD_DELAY);
    assert_float_equal(half->max, 0.010, 1e-7);
    assert_int_equal(half->n, 19);
}

static void delay_follows_a_jump_in_rtt(void **state)
{
    (void)state;
    script_begin(PROTOCOL_TUNNEL, MARK_DELAY, 0);
    for (int i = 0; i < 40; i++)
        script_see(MARK_DELAY, (i < 10 ? 40 : 400) * MILLISECOND);
    observer_finish(script.watch->observer);
    assert_float_equal(script_rtt(METHOD_DELAY)->value, 0.400, 1e-7);
}

/* Ten round trips of 40 ms, and then fifty gaps of 181 ms, just over T_Max. */
static double rtt_after_gaps_of_t_max(uint16_t enabled, nanos server_side)
{
    script_begin(PROTOCOL_TUNNEL, enabled, 0);
    for (int i = 0; i < 60; i++) {
        uint16_t marks = MARK_DELAY | (i % 2 ? MARK_SPIN : 0);
        nanos there = i < 10 ? 30 * MILLISECOND : server_side;
        script.packet.direction = DIRECTION_C2S;
        script_see(marks, 0);
        script.packet.number--;
        script.packet.direction = DIRECTION_S2C;
        script_see(marks, there);
        script.packet.time += (i < 10 ? 40 : 181) * MILLISECOND - there;
    }
    observer_finish(script.watch->observer);
    return script_rtt(METHOD_DELAY)->max;
}

static void t_max_is_an_rtt_only_with_a_witness(void **state)
{
    (void)state;
    assert_float_equal(rtt_after_gaps_of_t_max(MARK_DELAY, 30 * MILLISECOND), 0.040, 1e-7);
    assert_float_equal(rtt_after_gaps_of_t_max(MARK_DELAY, 171 * MILLISECOND), 0.181, 1e-7);
    assert_float_equal(rtt_after_gaps_of_t_max(MARK_DELAY | MARK_SPIN, 30 * MILLISECOND), 0.181,
                       1e-7);
}

static void a_first_gap_of_t_max_is_no_rtt(void **state)
{
    (void)state;
    struct delay_rtt delay = {.from_start = true, .edge_rtt = 28 * MILLISECOND};
    struct rtt_samples samples = {0};
    delay_rtt_see(&delay, DIRECTION_S2C, SECOND, &samples);
    delay_rtt_see(&delay, DIRECTION_S2C, SECOND + 156 * MILLISECOND, &samples);
    assert_int_equal(delay.tracks[DIRECTION_S2C].rtts[0], 0);
    delay_rtt_see(&delay, DIRECTION_S2C, SECOND + 184 * MILLISECOND, &samples);
    assert_int_equal(delay.tracks[DIRECTION_S2C].rtts[0], 28 * MILLISECOND);
}

static void t_max_p_holds_only_for_the_first_gap(void **state)
{
    (void)state;
    /* The client drops its first two samples, but has learnt the RTT from them. */
    static const int gaps[] = {0, 1000, 202, 40, 40};
    script_begin(PROTOCOL_TUNNEL, MARK_DELAY, 0);
    for (size_t i = 0; i < COUNT_OF(gaps); i++)
        script_see(MARK_DELAY, gaps[i] * MILLISECOND);
    observer_finish(script.watch->observer);
    assert_int_equal(script_rtt(METHOD_DELAY)->n, 2);
    assert_float_equal(script_rtt(METHOD_DELAY)->max, 0.040, 1e-7);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(rfc_9506_figure_1),
        cmocka_unit_test(without_probes_a_sample_waits_only_briefly),
        cmocka_unit_test(hidden_delay_lengthens_only_the_clients_side),
        cmocka_unit_test(a_lost_sample_returns_after_t_max),
        cmocka_unit_test(t_max_stays_long_until_observers_have_an_rtt),
        cmocka_unit_test(one_sample_survives_a_jump_in_rtt),
        cmocka_unit_test(hidden_delay_keeps_the_rtt_out_of_r_and_the_wait_limit),
        cmocka_unit_test(regenerated_samples_are_no_rtt),
        cmocka_unit_test(delay_follows_a_jump_in_rtt),
        cmocka_unit_test(t_max_is_an_rtt_only_with_a_witness),
        cmocka_unit_test(a_first_gap_of_t_max_is_no_rtt),
        cmocka_unit_test(t_max_p_holds_only_for_the_first_gap),
    };
    return cmocka_run_group_tests(tests, NULL, script_end);
}
