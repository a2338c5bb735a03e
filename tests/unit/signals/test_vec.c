/* The Valid Edge Counter: its sender and its estimator. */
#include "tests/unit/signals/script.h"
#include "tests/unit/signals/senders.h"

static void trammell_figure_6_at_the_client(void **state)
{
    (void)state;
    struct marking *client = sender_create(false, MARK_SPIN | MARK_VEC, 0);
    marking_on_receive(client, START, 0, MARK_SPIN, true); /* A */
    assert_int_equal(marking_on_send(client, sender_time(START), 0, false) & MARK_SPIN, 0);
    marking_on_receive(client, START, 2, MARK_VEC, true);   /* C */
    marking_on_receive(client, START, 1, MARK_SPIN, false); /* B */
    marking_on_receive(client, START, 3, 0, true);          /* D must not clear the count */
    assert_int_equal(marking_on_send(client, sender_time(START), 1, false), MARK_SPIN | MARK_VEC);
    assert_int_equal(marking_on_send(client, sender_time(START), 2, false), MARK_SPIN);
    marking_destroy(client);
}

static void late_reflections_say_so(void **state)
{
    (void)state;
    uint16_t all = MARK_SPIN | MARK_VEC | MARK_DELAY;
    struct marking *server = sender_create(true, all, 20);
    marking_on_receive(server, START, 0, all, true);
    assert_int_equal(marking_deadline(server, sender_time(START)), START);
    /* A later packet must not make the edge look fresh. */
    marking_on_receive(server, START + MILLISECOND, 1, MARK_SPIN, true);
    assert_int_equal(marking_on_send(server, sender_time(START + MILLISECOND + 1), 0, true),
                     MARK_SPIN | 1 << MARK_VEC_SHIFT);
    marking_destroy(server);
}

static void trammell_figure_6_at_the_observer(void **state)
{
    (void)state;
    script_begin(PROTOCOL_QUIC, MARK_SPIN | MARK_VEC, 0);
    script_see(0, 0);
    script_see(MARK_SPIN | MARK_VEC, MILLISECOND);
    script_see(MARK_SPIN, 9 * MILLISECOND); /* A */
    script_see(MARK_VEC, MILLISECOND);      /* C */
    script_see(MARK_SPIN, MILLISECOND);     /* B */
    script_see(0, MILLISECOND);             /* D */
    script_see(0, MILLISECOND);             /* E */
    script_see(MARK_SPIN | MARK_VEC, 7 * MILLISECOND);
    observer_finish(script.watch->observer);
    /* The waiting interval saves plain spin as well. */
    for (enum method method = METHOD_BEST; method <= METHOD_VEC; method++) {
        assert_int_equal(script_rtt(method)->n, 2);
        assert_float_equal(script_rtt(method)->min, 0.010, 1e-7);
        assert_float_equal(script_rtt(method)->max, 0.010, 1e-7);
    }
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(trammell_figure_6_at_the_client),
        cmocka_unit_test(late_reflections_say_so),
        cmocka_unit_test(trammell_figure_6_at_the_observer),
    };
    return cmocka_run_group_tests(tests, NULL, script_end);
}
