/* The L and E bits: their sender and their estimator. */
#include "tests/unit/signals/script.h"
#include "tests/unit/signals/senders.h"

static void each_event_marks_one_packet(void **state)
{
    (void)state;
    struct marking *end = sender_create(false, MARKS_ALL, 0);
    uint64_t number = 0;
    marking_on_loss(end, 5);
    assert_int_equal(sender_count(end, &number, 3, MARK_L), 3);
    marking_on_loss(end, -4); /* two of these are on the wire already */
    assert_int_equal(sender_count(end, &number, 10, MARK_L), 0);
    marking_on_loss(end, 9);
    assert_int_equal(sender_count(end, &number, 2, MARK_L), 2);
    marking_on_loss(end, 100);
    assert_int_equal(sender_count(end, &number, 200, MARK_L), 105);
    static const uint16_t marks[] = {MARK_ECT0, MARK_ECT1, MARK_E};
    for (int i = 0; i < 3; i++) {
        marking_on_ecn_echo(end, 1, 2, 3);
        assert_int_equal(sender_count(end, &number, 10, marks[i]), i + 1);
    }
    marking_destroy(end);
}

static void an_outage_is_not_blamed_downstream(void **state)
{
    (void)state;
    script_begin(PROTOCOL_TUNNEL, MARK_Q | MARK_L, 0);
    script_see_square(0, 5000, 64, 0);
    script_see_square(10000, 10400, 64, 0);
    script_see_square(10400, 15400, 64, MARK_L);
    script_see_square(15400, 20000, 64, 0);
    observer_finish(script.watch->observer);
    assert_float_equal(script_loss(SPAN_END_TO_END, METHOD_BEST)->value, 0.25, 1e-6);
    assert_true(script_loss(SPAN_DOWNSTREAM, METHOD_BEST)->value == 0);
    assert_null(watch_warning(script.watch, "observer_loss"));
}

static void loss_that_the_sender_denies_is_the_observers(void **state)
{
    (void)state;
    for (enum protocol protocol = PROTOCOL_TUNNEL; protocol <= PROTOCOL_QUIC; protocol++) {
        script_begin(protocol, MARK_Q | MARK_L, 0);
        for (uint32_t start = 0; start < 50000; start += 50)
            script_see_square(start, start + 49, 64, 0);
        observer_finish(script.watch->observer);
        assert_non_null(watch_warning(script.watch, "observer_loss"));
        assert_float_equal(script_loss(SPAN_UPSTREAM, METHOD_Q)->value, 0.02, 0.0001);
        assert_true(script_loss(SPAN_UPSTREAM, METHOD_BEST)->value == 0);
        assert_true(script_loss(SPAN_DOWNSTREAM, METHOD_QL)->value == 0);
    }
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(each_event_marks_one_packet),
        cmocka_unit_test(an_outage_is_not_blamed_downstream),
        cmocka_unit_test(loss_that_the_sender_denies_is_the_observers),
    };
    return cmocka_run_group_tests(tests, NULL, script_end);
}
