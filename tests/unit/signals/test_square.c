/* The Q bit's estimator. marking/test_marking.c runs its sender with all the others. */
#include "tests/unit/signals/script.h"

static void q_counts_bursts_and_forgives_duplicates(void **state)
{
    (void)state;
    for (enum protocol protocol = PROTOCOL_TUNNEL; protocol <= PROTOCOL_QUIC; protocol++) {
        script_begin(protocol, MARK_Q, 0);
        script_see_square(10, 700, 64, 0);
        script_see_square(699, 900, 64, 0);   /* a duplicate */
        script_see_square(950, 1270, 64, 0);  /* most of a block is lost */
        script_see_square(1360, 2000, 64, 0); /* a whole block is lost */
        script_see_square(2060, 2600, 64, 0);
        observer_finish(script.watch->observer);
        assert_lost(METHOD_Q, 50 + 90 + 60, 2560 - 64);
        assert_int_equal(script.watch->warning_count, 0);
    }
}

static void q_tolerates_reordering_below_half_a_block(void **state)
{
    (void)state;
    for (uint32_t run = 0; run < 128; run++) {
        script_begin(run % 2 ? PROTOCOL_QUIC : PROTOCOL_TUNNEL, MARK_Q, 0);
        /* Each group of 31 comes backwards, and the capture starts and ends anywhere. */
        for (uint32_t i = 1000 + run / 2; i < 3000 + run; i++) {
            uint32_t number = i / 31 * 31 + 30 - i % 31;
            script_see_square(number, number + 1, 64, 0);
        }
        observer_finish(script.watch->observer);
        assert_int_equal(figure_events(script_loss(SPAN_UPSTREAM, METHOD_Q)), 0);
        assert_int_equal(figure_events(script_loss(SPAN_UPSTREAM, METHOD_BEST)), 0);
        assert_int_equal(script.watch->warning_count, 0);
    }
}

static void n_is_inferred(void **state)
{
    (void)state;
    for (uint32_t length = 64; length <= 32768; length *= 8) {
        script_begin(PROTOCOL_QUIC, MARK_Q, 0);
        for (uint32_t start = 0; start < 10 * length; start += 32)
            script_see_square(start + 1, start + 32, length, 0);
        observer_finish(script.watch->observer);
        assert_int_equal(script.watch->flow.q_block, length);
        assert_lost(METHOD_Q, length / 4, 8 * (uint64_t)length);
    }
}

static void q_counts_every_burst_below_two_blocks(void **state)
{
    (void)state;
    for (uint32_t burst = 60; burst < 128; burst++) {
        for (uint32_t start = 320; start < 384; start += 7) {
            script_begin(PROTOCOL_TUNNEL, MARK_Q, 0);
            script_see_square(0, start, 64, 0);
            script_see_square(start + burst, 1000, 64, 0);
            observer_finish(script.watch->observer);
            assert_lost(METHOD_Q, burst, 14 * UINT64_C(64));
        }
    }
}

static void settings_may_change_in_a_flow(void **state)
{
    (void)state;
    script_begin(PROTOCOL_TUNNEL, MARK_Q, 0);
    script_see_square(0, 1000, 64, MARK_L); /* grease */
    script.packet.q_log2 = 8;
    script.packet.enabled = MARK_Q | MARK_L;
    script_see_square(1000, 3000, 256, 0);
    observer_finish(script.watch->observer);
    assert_int_equal(script.watch->flow.q_block, 256);
    assert_lost(METHOD_Q, 0, (14 * 64) + (7 * 256));
    assert_int_equal(script_loss(SPAN_END_TO_END, METHOD_L)->n, 2000);
    assert_true(script_loss(SPAN_END_TO_END, METHOD_L)->value == 0);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(q_counts_bursts_and_forgives_duplicates),
        cmocka_unit_test(q_tolerates_reordering_below_half_a_block),
        cmocka_unit_test(n_is_inferred),
        cmocka_unit_test(q_counts_every_burst_below_two_blocks),
        cmocka_unit_test(settings_may_change_in_a_flow),
    };
    return cmocka_run_group_tests(tests, NULL, script_end);
}
