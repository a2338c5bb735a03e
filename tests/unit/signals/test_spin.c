/* The Spin bit: its sender and its estimator. */
#include "tests/unit/signals/script.h"
#include "tests/unit/signals/senders.h"

static void trammell_figures_2_to_5(void **state)
{
    (void)state;
    struct slots *slots =
        slots_create(sender_settings(MARK_SPIN | MARK_VEC, 0), SLOTS, MILLISECOND);
    slots_run(slots, 3);
    assert_slots(slots, true, "v0 v0 v0 -- --", "-- -- -- -- --");
    slots_run(slots, 5);
    assert_slots(slots, true, "v0 v0 v0 v0 v0", "-- -- v1 v0 v0");
    slots_run(slots, 5);
    assert_slots(slots, true, "^0 ^0 ^2 v0 v0", "v0 v0 v0 v0 v0");
    slots_run(slots, 5);
    assert_slots(slots, true, "^0 ^0 ^0 ^0 ^0", "v0 v0 ^3 ^0 ^0");
    slots_destroy(slots);
}

static void the_waiting_interval_shrinks_to_a_short_rtt(void **state)
{
    (void)state;
    script_begin(PROTOCOL_QUIC, MARK_SPIN, 0);
    for (int i = 0; i < 2000; i++)
        script_see(i / 10 % 2 ? MARK_SPIN : 0, 70 * MICROSECOND);
    observer_finish(script.watch->observer);
    assert_in_range(script_rtt(METHOD_SPIN)->n, 180, 198);
    assert_float_equal(script_rtt(METHOD_SPIN)->value, 0.0007, 1e-7);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(trammell_figures_2_to_5),
        cmocka_unit_test(the_waiting_interval_shrinks_to_a_short_rtt),
    };
    return cmocka_run_group_tests(tests, NULL, script_end);
}
