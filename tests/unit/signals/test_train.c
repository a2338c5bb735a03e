/* The T bit's estimator. marking/test_marking.c runs its sender with all the others. */
#include <string.h>

#include "common/prng.h"
#include "observer-lite/signals/train.h"
#include "tests/unit/signals/script.h"

static void rfc_9506_figure_8(void **state)
{
    (void)state;
    const char *figure = "01 01 00 01 11 10 11 00 00 10 10 10 01 00 01 01 10 11 10 00 00 10";
    struct train_loss trains = {.from_start = true};
    for (size_t i = 0; i < strlen(figure); i += 3) {
        if (i && figure[i] != figure[i - 3])
            train_loss_edge(&trains, DIRECTION_C2S, 0, 0);
        if (figure[i + 1] == '1')
            train_loss_count(&trains, DIRECTION_C2S, 1, false);
    }
    struct count count =
        train_loss_result(&trains, TRAIN_ANY_PAUSE, DIRECTION_C2S).counts[TRAIN_ROUND_TRIP];
    assert_int_equal(count.packets, 5);
    assert_int_equal(count.events, 1);
}

static void trains_find_their_phase(void **state)
{
    (void)state;
    /* It starts with a reflection, and the reflection of the 2 is lost whole. */
    static const int sizes[] = {31, 30, 29, 28, 28, 2, 40, 38, 20, 20, 35};
    script_begin(PROTOCOL_TUNNEL, MARK_SPIN | MARK_T, 5000);
    for (size_t i = 0; i < COUNT_OF(sizes); i++) {
        for (int j = 0; j < sizes[i]; j++)
            script_see(MARK_T, MILLISECOND);
        script_see(MARK_SPIN, MILLISECOND);
        script.packet.time += 30 * MILLISECOND;
    }
    script_see(0, MILLISECOND);
    observer_finish(script.watch->observer);
    assert_int_equal(script_loss(SPAN_ROUND_TRIP, METHOD_T)->n, 30 + 28 + 2 + 40 + 20);
    assert_int_equal(figure_events(script_loss(SPAN_ROUND_TRIP, METHOD_T)), 1 + 2 + 2);
}

static void trains_may_have_the_rfcs_short_pauses(void **state)
{
    (void)state;
    script_begin(PROTOCOL_TUNNEL, MARK_SPIN | MARK_T, 0);
    for (int train = 0; train < 400; train++) {
        for (int i = 0; i < 10 - train % 2; i++)
            script_see(MARK_T, MILLISECOND);
        script_see(MARK_SPIN, MILLISECOND);
    }
    observer_finish(script.watch->observer);
    assert_int_equal(script_loss(SPAN_ROUND_TRIP, METHOD_T)->n, 1980);
    assert_float_equal(script_loss(SPAN_ROUND_TRIP, METHOD_T)->value, 0.1, 1e-6);
}

/* One spin period of ten packets, the first `marks` of them with T. */
static void see_period(int period, int marks, nanos length)
{
    for (int i = 0; i < 10; i++)
        script_see((period % 2 ? MARK_SPIN : 0) | (i < marks ? MARK_T : 0), length / 10);
}

static void the_rfcs_trains_are_read_at_any_rtt(void **state)
{
    (void)state;
    /* Each pause lasts two periods, or the second one three. */
    static const int marks[] = {10, 10, 0, 0, 10, 8, 0, 0, 0};
    for (int cycle = 8; cycle <= 9; cycle++) {
        for (nanos length = MILLISECOND / 2; length < 20 * MILLISECOND; length += MILLISECOND / 2) {
            struct prng prng = prng_seeded(1);
            script_begin(PROTOCOL_TUNNEL, MARK_SPIN | MARK_T, 0);
            for (int period = 0; period <= 50 * cycle; period++)
                see_period(period, marks[period % cycle],
                           length + (nanos)prng_below(&prng, MILLISECOND));
            observer_finish(script.watch->observer);
            /* The last train could still be a generation, so its pair is left out. */
            assert_int_equal(script_loss(SPAN_ROUND_TRIP, METHOD_T)->n, 49 * 20);
            assert_int_equal(figure_events(script_loss(SPAN_ROUND_TRIP, METHOD_T)), 49 * 2);
        }
    }
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(rfc_9506_figure_8),
        cmocka_unit_test(trains_find_their_phase),
        cmocka_unit_test(trains_may_have_the_rfcs_short_pauses),
        cmocka_unit_test(the_rfcs_trains_are_read_at_any_rtt),
    };
    return cmocka_run_group_tests(tests, NULL, script_end);
}
