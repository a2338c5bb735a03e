/* The demo must pass right estimates and fail wrong ones, on a run of its usual size. */
#include "tests/unit/testing.h"

#include "proxy/demo/comparison.h"

#define C2S DIRECTION_C2S
#define S2C DIRECTION_S2C

static struct scenario scenario = {.duration = 9 * SECOND};
static struct histogram answers;
static struct leg_truth legs[LEG_COUNT] = {
    [LEG_CLIENT_TAP] = {.entered = 50000, .lost = 500, .left = 49500},
    [LEG_TAP_SERVER] = {.entered = 49500, .lost = 990, .left = 48510, .ce_marked = 970},
    [LEG_SERVER_TAP] = {.entered = 50000, .lost = 0, .left = 50000},
    [LEG_TAP_CLIENT] = {.entered = 50000, .lost = 500, .left = 49500},
};
static struct truth truth;

static int set_up(void **state)
{
    (void)state;
    truth = (struct truth){&scenario, {.answers = {&answers, &answers}}};
    for (enum demo_leg leg = 0; leg < LEG_COUNT; leg++) {
        scenario.legs[leg].delay = (leg_segment(leg) ? 15 : 5) * MILLISECOND;
        histogram_add(&legs[leg].delay, scenario.legs[leg].delay);
        truth.path.legs[leg] = &legs[leg];
    }
    legs[LEG_TAP_SERVER].left_ecn[ECN_CE] = legs[LEG_TAP_SERVER].ce_marked;
    histogram_add(&answers, 200 * MICROSECOND);
    return 0;
}

static int tear_down(void **state)
{
    (void)state;
    for (int leg = 0; leg < LEG_COUNT; leg++)
        histogram_clear(&legs[leg].delay);
    histogram_clear(&answers);
    return 0;
}

/* What the comparison makes of this key, where the observers gave only `figure`, or nothing. */
static enum estimate_state state_of(struct figure_key key, const struct figure *figure)
{
    struct demo_findings findings = {.tap = {.figures = figure, .figure_count = figure != NULL}};
    struct comparison comparison;
    comparison_make(&comparison, &truth, &findings);
    assert_true(comparison.failed > 0);
    for (const struct comparison_row *row = comparison.rows; row->label; row++) {
        for (size_t i = 0; i < row->estimate_count; i++) {
            if (row->quantity.metric == key.metric && row->quantity.span == key.span &&
                row->quantity.direction == key.direction && row->estimates[i].method == key.method)
                return row->estimates[i].state;
        }
    }
    fail_msg("no such estimate");
    return ESTIMATE_MISSING;
}

static enum estimate_state judged(struct figure_key key, double value, uint64_t n)
{
    return state_of(key, &(struct figure){.key = key, .value = value, .n = n});
}

static void each_method_passes_the_truth_and_fails_an_error(void **state)
{
    (void)state;
    static const struct {
        struct figure_key key;
        double truth, error; /* relative */
        uint64_t n;
    } cases[] = {
        {{METRIC_RTT, SPAN_ROUND_TRIP, C2S, METHOD_SPIN}, 0.040, 0.015, 200},
        {{METRIC_RTT, SPAN_CLIENT_SIDE, DIRECTION_BOTH, METHOD_BEST}, 0.010, 0.04, 200},
        {{METRIC_LOSS, SPAN_UPSTREAM, C2S, METHOD_SEQ}, 0.01, 0.02, 50000},
        {{METRIC_LOSS, SPAN_UPSTREAM, C2S, METHOD_Q}, 0.01, 0.03, 49900},
        {{METRIC_LOSS, SPAN_END_TO_END, C2S, METHOD_L}, 0.0298, 0.035, 49500},
        {{METRIC_LOSS, SPAN_DOWNSTREAM, C2S, METHOD_BEST}, 0.02, 0.07, 49500},
        {{METRIC_LOSS, SPAN_THREE_QUARTERS, C2S, METHOD_R}, 0.0199, 0.13, 49000},
        {{METRIC_LOSS, SPAN_THREE_QUARTERS, S2C, METHOD_R}, 0.0298, 0.09, 49000},
        {{METRIC_LOSS, SPAN_SERVER_SIDE, DIRECTION_BOTH, METHOD_QR}, 0.02, 0.13, 49000},
        {{METRIC_LOSS, SPAN_ROUND_TRIP, C2S, METHOD_T}, 0.0395, 0.3, 10000},
        {{METRIC_CE, SPAN_DOWNSTREAM, C2S, METHOD_E}, 0.02, 0.05, 49500},
    };
    for (size_t i = 0; i < COUNT_OF(cases); i++) {
        double right = cases[i].truth, error = cases[i].error * right;
        print_message("%s, off by %g%%\n", method_name(cases[i].key.method), 100 * cases[i].error);
        assert_int_equal(judged(cases[i].key, right, cases[i].n), ESTIMATE_RIGHT);
        assert_int_equal(judged(cases[i].key, right + error, cases[i].n), ESTIMATE_WRONG);
        assert_int_equal(judged(cases[i].key, right - error, cases[i].n), ESTIMATE_WRONG);
    }
}

static void loss_on_a_clean_leg_is_wrong(void **state)
{
    (void)state;
    struct figure_key key = {METRIC_LOSS, SPAN_UPSTREAM, S2C, METHOD_Q};
    assert_int_equal(judged(key, 0, 49900), ESTIMATE_RIGHT);
    assert_int_equal(judged(key, 0.0003, 49900), ESTIMATE_WRONG);
}

static void only_sparse_methods_may_be_absent(void **state)
{
    (void)state;
    struct figure_key key = {METRIC_RTT, SPAN_ROUND_TRIP, C2S, METHOD_BEST};
    assert_int_equal(state_of(key, NULL), ESTIMATE_MISSING);
    key.method = METHOD_DELAY;
    assert_int_equal(state_of(key, NULL), ESTIMATE_UNSAMPLED);

    struct histogram many[LEG_COUNT] = {{.count = 99}, {.count = 99}, {.count = 99}, {.count = 99}};
    truth.path.carriers[CARRIER_DELAY] = many;
    assert_int_equal(state_of(key, NULL), ESTIMATE_MISSING);
    truth.path.carriers[CARRIER_DELAY] = NULL;
}

static void a_stall_beyond_the_guard_band_excuses_only_alternate_marking(void **state)
{
    (void)state;
    struct truth stalled = truth;
    stalled.path.legs[LEG_TAP_CLIENT] = &(struct leg_truth){.delay.max = 250 * MILLISECOND};
    assert_true(truth_suits(&truth, METHOD_ALTMARK));
    assert_false(truth_suits(&stalled, METHOD_ALTMARK));
    assert_true(truth_suits(&stalled, METHOD_Q));
}

static void what_a_busy_machine_did_is_part_of_the_truth(void **state)
{
    (void)state;
    struct truth busy = truth;
    struct histogram slow = {0};
    histogram_add(&slow, 4 * MILLISECOND);
    busy.path.answers[S2C] = &slow;
    struct quantity server = {METRIC_RTT, SPAN_SERVER_SIDE, DIRECTION_BOTH};
    struct quantity client = {METRIC_RTT, SPAN_CLIENT_SIDE, DIRECTION_BOTH};
    assert_float_equal(truth_tolerance(&busy, server, METHOD_SPIN, 200).high, 0.0341, 1e-6);
    assert_float_equal(truth_tolerance(&busy, client, METHOD_SPIN, 200).high, 0.0103, 1e-6);

    struct histogram edges[LEG_COUNT] = {[LEG_TAP_SERVER] = slow};
    busy.path.carriers[CARRIER_EDGE] = edges;
    assert_float_equal(truth_tolerance(&busy, server, METHOD_SPIN, 200).low, 0.0189, 1e-6);
    assert_float_equal(truth_tolerance(&busy, server, METHOD_DELAY, 200).low, 0.0299, 1e-6);
    histogram_clear(&slow);

    busy.path.overflows[LEG_SERVER_TAP] = 12500;
    busy.path.overflows[LEG_TAP_CLIENT] = 500;
    assert_float_equal(truth_value(&busy, (struct quantity){METRIC_LOSS, SPAN_UPSTREAM, S2C}), 0.2,
                       1e-6);
    assert_float_equal(truth_value(&busy, (struct quantity){METRIC_LOSS, SPAN_DOWNSTREAM, S2C}),
                       0.02, 1e-6);
}

/* On a busy machine one proxy may send far fewer packets than the other, and in spurts. */
static void the_range_of_r_follows_the_reflected_packets_and_their_weights(void **state)
{
    (void)state;
    struct quantity reflected = {METRIC_LOSS, SPAN_THREE_QUARTERS, S2C};
    struct truth run = truth;
    double value = truth_value(&run, reflected);
    double even = value - truth_tolerance(&run, reflected, METHOD_R, 49000).low;

    run.path.unevenness[C2S] = 4;
    double uneven = value - truth_tolerance(&run, reflected, METHOD_R, 49000).low;
    assert_true(3.8 * even < uneven && uneven < 4.2 * even);

    run = truth;
    run.path.legs[LEG_CLIENT_TAP] = &(struct leg_truth){.entered = 5000, .lost = 50, .left = 4950};
    double few = value - truth_tolerance(&run, reflected, METHOD_R, 49000).low;
    assert_true(3.2 * even < few && few < 3.6 * even);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(each_method_passes_the_truth_and_fails_an_error),
        cmocka_unit_test(loss_on_a_clean_leg_is_wrong),
        cmocka_unit_test(the_range_of_r_follows_the_reflected_packets_and_their_weights),
        cmocka_unit_test(only_sparse_methods_may_be_absent),
        cmocka_unit_test(a_stall_beyond_the_guard_band_excuses_only_alternate_marking),
        cmocka_unit_test(what_a_busy_machine_did_is_part_of_the_truth),
    };
    return cmocka_run_group_tests(tests, set_up, tear_down);
}
