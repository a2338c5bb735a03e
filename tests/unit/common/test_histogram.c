#include <math.h>
#include <stdlib.h>

#include "common/histogram.h"
#include "common/prng.h"
#include "observer-lite/measure/rtt_spread.h"
#include "tests/unit/testing.h"

enum { MANY = 50000 };

static void few_values_are_exact(void **state)
{
    (void)state;
    struct histogram histogram = {0};
    assert_int_equal(histogram_median(&histogram), 0);
    for (nanos i = 100; i > 0; i--)
        assert_true(histogram_add(&histogram, (i - 10) * 1000003));
    assert_int_equal(histogram.min, -9 * 1000003);
    assert_int_equal(histogram_quantile(&histogram, 0.07), -3 * 1000003);
    assert_int_equal(histogram_quantile(&histogram, 0.99), 89 * 1000003);
    assert_int_equal(histogram_median(&histogram), 81 * 1000003 / 2);
    histogram_reset(&histogram);
    histogram_add(&histogram, 7);
    assert_int_equal(histogram_median(&histogram), 7);
    assert_int_equal(histogram.max, 7);
    histogram_clear(&histogram);
}

static int compare(const void *a, const void *b)
{
    return (*(const nanos *)a > *(const nanos *)b) - (*(const nanos *)a < *(const nanos *)b);
}

/* Values from `offset` + 20 ms to `offset` + 200 ms. */
static void check_many(nanos offset)
{
    static nanos values[MANY];
    struct prng prng = prng_seeded(1);
    struct histogram histogram = {0};
    for (size_t i = 0; i < MANY; i++) {
        values[i] = offset + (nanos)(20e6 * pow(10, prng_unit(&prng)));
        histogram_add(&histogram, values[i]);
    }
    qsort(values, MANY, sizeof(nanos), compare);
    assert_in_range(histogram.capacity, 1, HISTOGRAM_BIN_MAX);
    assert_int_equal(histogram.max, values[MANY - 1]);
    for (int percent = 1; percent < 100; percent++) {
        nanos truth = values[MANY / 100 * percent - 1];
        nanos error = llabs(histogram_quantile(&histogram, percent / 100.0) - truth);
        assert_in_range(error, 0, (truth - offset) / (offset ? 100 : 1000));
    }
    histogram_clear(&histogram);
}

static void many_values_are_close(void **state)
{
    (void)state;
    check_many(0);
    check_many(-3600 * SECOND);
}

static void rtt_spreads_agree_with_sorting(void **state)
{
    (void)state;
    static const size_t counts[] = {1, 2, 213, 256, 257, MANY, 1000, 20, 20};
    static nanos values[MANY];
    struct prng prng = prng_seeded(3);
    struct rtt_budget budget = {RTT_SHARED_PAGES};
    struct rtt_spread spread = {0};
    for (size_t run = 0; run < COUNT_OF(counts); run++) {
        size_t count = counts[run];
        for (size_t i = 0; i < count; i++) {
            values[i] = (nanos)pow(10, 12 * prng_unit(&prng)) - 1;
            rtt_spread_add(&spread, values[i], RTT_EXACT_IN_SUMMARY, &budget);
        }
        qsort(values, count, sizeof(nanos), compare);
        struct figure figure = rtt_spread_figure(&spread, (struct figure_key){0});
        double median = nanos_to_seconds((values[(count - 1) / 2] + values[count / 2]) / 2);
        double p99 = nanos_to_seconds(values[(99 * count + 99) / 100 - 1]);
        double tolerance = run < 4 || run == 8 ? 0 : 0.001;

        assert_true(fabs(figure.value - median) <= tolerance * median);
        assert_true(fabs(figure.p99 - p99) <= tolerance * p99);
        assert_true(figure.min == nanos_to_seconds(values[0]) && figure.n == count);
        rtt_spread_reset(&spread);
    }
    rtt_spread_clear(&spread);
}

static void any_value_fits(void **state)
{
    (void)state;
    struct prng prng = prng_seeded(2);
    struct histogram histogram = {0};
    histogram_add(&histogram, INT64_MIN);
    histogram_add(&histogram, INT64_MAX);
    assert_int_equal(histogram_median(&histogram), -1);
    for (size_t i = 0; i < MANY; i++)
        histogram_add(&histogram, (nanos)prng_next(&prng) / ((nanos)1 << prng_below(&prng, 63)));
    assert_in_range(histogram.capacity, 1, HISTOGRAM_BIN_MAX);
    assert_in_range(llabs(histogram_median(&histogram)), 0, 2);
    histogram_clear(&histogram);
}

static void scattered_rtts_stay_within_the_budget(void **state)
{
    (void)state;
    struct rtt_budget budget = {10};
    struct rtt_spread spreads[2] = {0};
    for (size_t i = 0; i < COUNT_OF(spreads); i++) {
        for (int bit = 0; bit < 400; bit++) {
            rtt_spread_add(&spreads[i], 40 * MILLISECOND, RTT_EXACT_IN_INTERVAL, &budget);
            rtt_spread_add(&spreads[i], INT64_C(1) << bit % 40, RTT_EXACT_IN_INTERVAL, &budget);
        }
        assert_int_equal(budget.pages, 0);
        struct figure figure = rtt_spread_figure(&spreads[i], (struct figure_key){0});
        assert_int_equal(figure.n, 800);
        assert_float_equal(figure.value, 0.040, 0.00004);
        assert_true(figure.max == nanos_to_seconds(INT64_C(1) << 39));
    }
    rtt_spread_clear(&spreads[1]);
    assert_int_equal(budget.pages, 0);
    rtt_spread_clear(&spreads[0]);
    assert_int_equal(budget.pages, 10);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(few_values_are_exact),
        cmocka_unit_test(many_values_are_close),
        cmocka_unit_test(any_value_fits),
        cmocka_unit_test(rtt_spreads_agree_with_sorting),
        cmocka_unit_test(scattered_rtts_stay_within_the_budget),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
