/* All signals together, and the packets that are added for them. Each signal's own tests are in
 * signals/. */
#include "tests/unit/signals/senders.h"

static void trammell_figure_5_point_y(void **state)
{
    (void)state;
    struct slots *slots = slots_create(sender_settings(MARKS_ALL, 0), SLOTS, MILLISECOND);
    struct watch *watch = slots_observe(slots, 3, MARKS_ALL, 2000, true);
    for (enum method method = METHOD_BEST; method <= METHOD_DELAY; method++) {
        assert_rtt_between(watch, SPAN_ROUND_TRIP, method, 0.010, 0.010);
        assert_rtt_between(watch, SPAN_SERVER_SIDE, method, 0.004, 0.004);
        assert_rtt_between(watch, SPAN_CLIENT_SIDE, method, 0.006, 0.006);
    }
    for (size_t i = 0; i < watch->figure_count; i++)
        assert_true(watch->figures[i].key.metric == METRIC_RTT || watch->figures[i].value == 0);
    watch_figure(watch, METRIC_LOSS, SPAN_CLIENT_SIDE, DIRECTION_BOTH, METHOD_T);
    watch_figure(watch, METRIC_LOSS, SPAN_DOWNSTREAM, DIRECTION_S2C, METHOD_QR);
    watch_destroy(watch);
    slots_destroy(slots);
}

static void an_idle_tunnel_is_measured_within_the_rate(void **state)
{
    (void)state;
    static const uint32_t rates[] = {1, 5, 20, 100};
    static const uint16_t sets[] = {MARKS_ALL, MARK_SPIN | MARK_VEC, MARK_DELAY};
    for (size_t i = 0; i < COUNT_OF(rates) * COUNT_OF(sets); i++) {
        uint32_t rate = rates[i % COUNT_OF(rates)];
        uint16_t enabled = sets[i / COUNT_OF(rates)];
        struct slots *slots = slots_create(sender_settings(enabled, rate), 20, MILLISECOND);
        struct watch *watch = slots_observe(slots, 5, enabled, 100000, false);
        assert_in_range(slots->added[CLIENT], 1, 100 * rate);
        assert_rtt_between(watch, SPAN_ROUND_TRIP, METHOD_BEST, 0.040, 0.040);
        assert_rtt_between(watch, SPAN_CLIENT_SIDE, METHOD_BEST, 0.010, 0.010);
        uint64_t samples =
            watch_figure(watch, METRIC_RTT, SPAN_ROUND_TRIP, DIRECTION_C2S, METHOD_BEST)->n;
        assert_true(samples >= (rate >= 20 ? 1000 : 10));
        watch_destroy(watch);
        slots_destroy(slots);
    }
}

static void probe_rate_zero_adds_nothing(void **state)
{
    (void)state;
    struct slots *slots = slots_create(sender_settings(MARKS_ALL, 0), SLOTS, MILLISECOND);
    for (int tick = 0; tick < 5000; tick++)
        slots_step(slots, tick % 100 == 0, tick % 300 == 0);
    assert_int_equal(slots->added[CLIENT] + slots->added[SERVER], 0);
    slots_destroy(slots);
}

static void fast_exchanges_seldom_pay_for_a_reflection(void **state)
{
    (void)state;
    /* A request every 100 microseconds, whose response takes 20. */
    struct slots *slots = slots_create(sender_settings(MARKS_ALL, 20), 2, 10 * MICROSECOND);
    for (int tick = 0; tick < 100000; tick++)
        slots_step(slots, tick % 10 == 0, tick % 10 == 4);
    assert_in_range(slots->added[CLIENT], 1, 20);
    assert_in_range(slots->added[SERVER], 1, 600);
    slots_destroy(slots);
}

static void spin_edges_leave_tokens_for_the_delay_sample(void **state)
{
    (void)state;
    /* Frequent packets keep the edges going, and the first samples are lost. */
    struct slots *slots = slots_create(sender_settings(MARKS_ALL, 20), 2, 25 * MICROSECOND);
    int samples = 0;
    for (int tick = 0; tick < 400000; tick++) {
        slots_step(slots, tick % 123 == 0, tick % 131 == 0);
        struct slot *sent = &slots->at[CLIENT][0];
        if (sent->marks != EMPTY && sent->marks & MARK_DELAY && samples++ < 3)
            sent->marks = EMPTY;
    }
    assert_in_range(samples, 60, 200);
    slots_destroy(slots);
}

static void signals_can_be_switched_on_later(void **state)
{
    (void)state;
    struct slots *slots = slots_create(sender_settings(0, 20), SLOTS, MILLISECOND);
    slots_run(slots, 1000);
    for (int end = CLIENT; end <= SERVER; end++) {
        struct marking_settings settings = sender_settings(MARKS_ALL, 20);
        settings.server = end == SERVER;
        marking_configure(slots->ends[end], &settings, slots->now);
        slots_run(slots, 20);
    }
    struct watch *watch = slots_observe(slots, 2, MARKS_ALL, 3000, true);
    assert_rtt_between(watch, SPAN_ROUND_TRIP, METHOD_VEC, 0.010, 0.010);
    assert_rtt_between(watch, SPAN_ROUND_TRIP, METHOD_DELAY, 0.010, 0.010);
    assert_true(watch_figure(watch, METRIC_LOSS, SPAN_ROUND_TRIP, DIRECTION_S2C, METHOD_T)->value ==
                0);
    assert_true(
        watch_figure(watch, METRIC_LOSS, SPAN_THREE_QUARTERS, DIRECTION_C2S, METHOD_R)->value == 0);
    watch_destroy(watch);
    slots_destroy(slots);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(trammell_figure_5_point_y),
        cmocka_unit_test(an_idle_tunnel_is_measured_within_the_rate),
        cmocka_unit_test(probe_rate_zero_adds_nothing),
        cmocka_unit_test(fast_exchanges_seldom_pay_for_a_reflection),
        cmocka_unit_test(spin_edges_leave_tokens_for_the_delay_sample),
        cmocka_unit_test(signals_can_be_switched_on_later),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
