/* Loss, reordering and duplication from packet numbers. */
#include <string.h>

#include "common/prng.h"
#include "tests/unit/signals/script.h"

static void numbers_are_exact_across_the_wrap(void **state)
{
    (void)state;
    script_begin(PROTOCOL_TUNNEL, MARK_Q, 0);
    script_see_square(UINT32_MAX - 999, UINT32_MAX - 1, 64, 0);
    script_see_square(3, 10, 64, 0);
    script_see_square(UINT32_MAX, 1, 64, 0);
    script_see_square(0, 1, 64, 0);
    script_see_square(10, 20000, 64, 0);
    observer_finish(script.watch->observer);
    assert_lost(METHOD_SEQ, 3, 21000);
    assert_int_equal(figure_events(watch_figure(script.watch, METRIC_REORDER, SPAN_UPSTREAM,
                                                DIRECTION_C2S, METHOD_SEQ)),
                     2);
    assert_int_equal(figure_events(watch_figure(script.watch, METRIC_DUPLICATE, SPAN_UPSTREAM,
                                                DIRECTION_C2S, METHOD_SEQ)),
                     1);
}

static void a_wild_number_is_no_loss_but_an_outage_is(void **state)
{
    (void)state;
    script_begin(PROTOCOL_TUNNEL, MARK_Q, 0);
    script_see_square(0, 1000, 64, 0);
    script_see_square(1 << 30, (1 << 30) + 1, 64, 0);
    script_see_square(1000, 2000, 64, 0);
    script.packet.time += 5 * SECOND;
    script_see_square(52000, 53000, 64, 0);
    script_see_square(1 << 29, (1 << 29) + 1001, 64, 0); /* too far for the time that it took */
    observer_finish(script.watch->observer);
    assert_lost(METHOD_SEQ, 50000, 54000);
    assert_non_null(
        strstr(watch_warning(script.watch, "long_bursts")->text, "50000 packets in a row"));
    assert_null(strstr(watch_warning(script.watch, "long_bursts")->text, "q_block"));
}

static void cut_packets_are_no_loss(void **state)
{
    (void)state;
    script_begin(PROTOCOL_TUNNEL, MARK_Q | MARK_L, 0);
    script.packet.unseen = 9;
    for (uint32_t start = 0; start < 5000; start += 10)
        script_see_square(start, start + 1, 64, start % 100 ? 0 : MARK_L);
    observer_finish(script.watch->observer);
    assert_lost(METHOD_BEST, 0, 5000);
    assert_non_null(watch_warning(script.watch, "cut_packets"));
    assert_null(watch_find(script.watch, METRIC_LOSS, SPAN_UPSTREAM, DIRECTION_C2S, METHOD_Q));
    assert_null(watch_find(script.watch, METRIC_LOSS, SPAN_END_TO_END, DIRECTION_C2S, METHOD_L));
}

static void bursts_widen_the_interval(void **state)
{
    (void)state;
    double widths[2];
    for (int bursts = 0; bursts < 2; bursts++) {
        struct prng prng = prng_seeded(3);
        uint32_t length = bursts ? 25 : 1;
        script_begin(PROTOCOL_TUNNEL, MARK_Q, 0);
        for (uint32_t start = 0; start < 200000; start += length) {
            if (prng_unit(&prng) >= 0.02)
                script_see_square(start, start + length, 64, 0);
        }
        observer_finish(script.watch->observer);
        widths[bursts] = script_loss(SPAN_UPSTREAM, METHOD_SEQ)->high -
                         script_loss(SPAN_UPSTREAM, METHOD_SEQ)->low;
    }
    assert_float_equal(widths[0], 0.00123, 0.00005); /* 2 x 1.96 x sqrt(0.02 x 0.98 / 200000) */
    assert_float_equal((widths[1] / widths[0]), 5, 0.5);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(numbers_are_exact_across_the_wrap),
        cmocka_unit_test(a_wild_number_is_no_loss_but_an_outage_is),
        cmocka_unit_test(cut_packets_are_no_loss),
        cmocka_unit_test(bursts_widen_the_interval),
    };
    return cmocka_run_group_tests(tests, NULL, script_end);
}
