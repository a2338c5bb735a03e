/* The parts of a join that stand alone. tests/e2e/test_report.py has the whole. */
#include "tests/unit/testing.h"

#include <math.h>
#include <stdlib.h>

#include "common/prng.h"
#include "observer-lite/join/join_flow.h"
#include "observer-lite/join/store/paged_array.h"
#include "observer-lite/join/store/spool.h"

#define EPOCH (1790000000 * SECOND)

static int compare_times(const void *left, const void *right)
{
    return (*(const nanos *)left > *(const nanos *)right) -
           (*(const nanos *)left < *(const nanos *)right);
}

static void assert_near(double seconds, nanos truth, nanos tolerance)
{
    assert_in_range(llabs(llround(seconds * (double)SECOND) - truth), 0, tolerance);
}

static void quantiles_lose_nothing_to_an_offset(void **state)
{
    (void)state;
    enum { DAY = 86400 };
    static nanos samples[DAY];
    static const nanos offsets[] = {0, -50 * MILLISECOND, 9 * SECOND, -3600 * SECOND};
    for (size_t which = 0; which < COUNT_OF(offsets); which++) {
        struct prng prng = prng_seeded(which);
        struct histogram times = {0};
        for (size_t i = 0; i < DAY; i++) {
            nanos delay = i ? (nanos)prng_below(&prng, 130 * MILLISECOND) : 2 * SECOND;
            samples[i] = offsets[which] + delay;
            histogram_add_offset(&times, samples[i]);
        }
        qsort(samples, DAY, sizeof samples[0], compare_times);
        struct figure figure;
        assert_true(segment_figure_of(&times, (struct figure_key){0}, &figure));
        assert_near(figure.min, samples[0], 1);
        assert_near(figure.max, samples[DAY - 1], 1);
        assert_near(figure.value, samples[DAY / 2 - 1], 70 * MICROSECOND);
        assert_near(figure.p99, samples[DAY * 99 / 100 - 1], 70 * MICROSECOND);
        assert_near(figure.p999, samples[DAY * 999 / 1000], 70 * MICROSECOND);
        assert_true(times.capacity * sizeof(struct bin) <= 32 * KIB);
        histogram_clear(&times);
    }
}

static struct block block_of(uint64_t packets, nanos delay)
{
    return (struct block){.period = SECOND,
                          .packets = packets,
                          .first = EPOCH + delay,
                          .mean = EPOCH + SECOND / 2 + delay,
                          .double_marked = EPOCH + SECOND / 4 + delay};
}

static bool add_pair(struct segment *segment, struct block downstream)
{
    struct block upstream = block_of(100, 0);
    return segment_add(segment, &upstream, &downstream);
}

static const struct figure *figure_of(const struct segment_result *result, enum metric metric,
                                      enum method method)
{
    struct figure_key key = {metric, SPAN_SEGMENT, DIRECTION_C2S, method};
    return figure_find(result->figures, result->figure_count, key);
}

static void each_method_takes_only_the_blocks_that_suit_it(void **state)
{
    (void)state;
    struct segment segment = {0};
    struct segment_result result;
    assert_true(add_pair(&segment, block_of(90, 10 * MILLISECOND)));
    segment_get(&segment, REPORT_SUMMARY, &result);
    assert_null(figure_of(&result, METRIC_DELAY, METHOD_SINGLE));
    assert_null(figure_of(&result, METRIC_JITTER, METHOD_DOUBLE));
    assert_int_equal(figure_of(&result, METRIC_DELAY, METHOD_MEAN)->n, 1);

    struct block overtaken = block_of(100, 14 * MILLISECOND);
    overtaken.first_number = 1;
    struct block cut = block_of(3, 0);
    cut.partial = true;
    assert_true(add_pair(&segment, block_of(100, 12 * MILLISECOND)));
    assert_true(add_pair(&segment, overtaken));
    assert_true(add_pair(&segment, block_of(99, 11 * MILLISECOND)));
    assert_true(add_pair(&segment, (struct block){.period = SECOND}));
    assert_false(add_pair(&segment, cut));
    assert_false(add_pair(&segment, block_of(101, 0)));

    segment_get(&segment, REPORT_SUMMARY, &result);
    assert_int_equal(result.sent, 500);
    assert_int_equal(result.lost, 111);
    assert_int_equal(result.skipped, 2);
    assert_int_equal(figure_of(&result, METRIC_DELAY, METHOD_SINGLE)->n, 1);
    assert_int_equal(figure_of(&result, METRIC_DELAY, METHOD_MEAN)->n, 2);
    assert_int_equal(figure_of(&result, METRIC_DELAY, METHOD_DOUBLE)->n, 4);
    assert_near(figure_of(&result, METRIC_JITTER, METHOD_DOUBLE)->value, 2 * MILLISECOND, 1);
    assert_near(figure_of(&result, METRIC_JITTER, METHOD_DOUBLE)->max, 3 * MILLISECOND, 1);
    assert_false(result.guard_broken);
    segment_clear(&segment);
}

static void an_interval_starts_afresh(void **state)
{
    (void)state;
    struct segment segment = {0};
    struct segment_result result;
    add_pair(&segment, block_of(90, -600 * MILLISECOND));
    segment_next_interval(&segment);
    segment_get(&segment, REPORT_INTERVAL, &result);
    assert_int_equal(result.figure_count, 0);
    add_pair(&segment, block_of(99, -601 * MILLISECOND));
    segment_get(&segment, REPORT_INTERVAL, &result);
    assert_int_equal(result.lost, 1);
    assert_near(figure_of(&result, METRIC_DELAY, METHOD_DOUBLE)->value, -601 * MILLISECOND, 1);
    assert_near(figure_of(&result, METRIC_JITTER, METHOD_DOUBLE)->value, MILLISECOND, 1);
    assert_near(nanos_to_seconds(result.guard_band), 602 * MILLISECOND, 1);
    assert_true(result.guard_broken);
    segment_clear(&segment);
}

static void the_spool_sorts_any_amount(void **state)
{
    (void)state;
    enum { BATCH = 2 * SPOOL_FAN_IN };
    static const uint64_t counts[] = {0, BATCH, BATCH + 1, BATCH * SPOOL_FAN_IN + 1, 600000};
    for (size_t which = 0; which < COUNT_OF(counts); which++) {
        struct prng prng = prng_seeded(which);
        struct spool *spool = spool_create(sizeof(nanos), BATCH, compare_times);
        nanos sum = 0;
        for (uint64_t i = 0; i < counts[which]; i++) {
            nanos time = (nanos)prng_below(&prng, 100000);
            sum += time;
            spool_add(spool, &time);
        }
        spool_sort(spool);
        uint64_t count = 0;
        nanos last = 0;
        for (const nanos *next; (next = spool_peek(spool)); spool_pop(spool), count++) {
            assert_true(*next >= last);
            last = *next;
            sum -= last;
        }
        assert_int_equal(spool_error(spool), 0);
        assert_int_equal(count, counts[which]);
        assert_int_equal(sum, 0);
        spool_destroy(spool);
    }
}

static void a_paged_array_keeps_changes_to_pages_that_it_has_filed(void **state)
{
    (void)state;
    enum { COUNT = 3 * PAGED_ARRAY_PAGES * PAGED_ARRAY_PAGE_ELEMENTS + 5 };
    static uint64_t model[COUNT];
    struct paged_array array;
    struct prng prng = prng_seeded(1);
    assert_true(paged_array_init(&array, sizeof model[0]));
    for (size_t i = 0; i < COUNT; i++)
        *(uint64_t *)paged_array_append(&array) = model[i] = i;
    for (size_t turn = 0; turn < COUNT; turn++) {
        uint64_t index = prng_below(&prng, COUNT);
        uint64_t *element = paged_array_at(&array, index);
        assert_int_equal(*element, model[index]);
        *element = model[index] = prng_next(&prng);
    }
    assert_int_equal(array.error, 0);
    paged_array_clear(&array);
}

/* A queue that stands one way for a while, and jitter, must read as neither a step nor drift. */
static void a_clock_is_told_from_the_path(void **state)
{
    (void)state;
    static struct clock_samples samples;
    struct prng prng = prng_seeded(1);
    for (nanos second = 0; second < 2000; second++) {
        nanos offset = 700 * MILLISECOND + second * 40 * MICROSECOND - (second >= 1200) * SECOND;
        nanos queue = second >= 300 && second < 500 ? 80 * MILLISECOND : 0;
        nanos there = 10 * MILLISECOND + (nanos)prng_below(&prng, MILLISECOND) + queue;
        nanos back = 10 * MILLISECOND + (nanos)prng_below(&prng, MILLISECOND);
        clock_samples_add(&samples, EPOCH + second * SECOND, there + offset, back - offset);
    }
    struct clock_fit fit = clock_fit_of(&samples);
    assert_near(nanos_to_seconds(fit.offset), 700 * MILLISECOND, MILLISECOND);
    assert_float_equal(fit.drift, 40e-6, 1e-6);
    assert_int_equal(fit.step_count, 1);
    assert_near(nanos_to_seconds(fit.steps[0].size), -SECOND, MILLISECOND);
    assert_true(clock_fit_is_stepping(&fit, EPOCH + 1200 * SECOND));
    assert_near(nanos_to_seconds(clock_fit_offset(&fit, EPOCH + 2000 * SECOND)), -220 * MILLISECOND,
                MILLISECOND);
}

static void a_timeline_keeps_its_sums_as_it_widens(void **state)
{
    (void)state;
    static struct timeline timeline;
    for (nanos second = 0; second < 86400; second++)
        timeline_add(&timeline, second * SECOND, second == 40000 ? 0.5 : 0, 10);
    assert_int_equal(timeline_width(&timeline), 512 * SECOND);
    const struct timeline_bucket *bucket = &timeline.buckets[40000 / 512];
    assert_float_equal(bucket->sum, 5, 0);
    assert_float_equal(bucket->weight, 5120, 0);
    assert_float_equal(timeline.peak, 0.5, 0);
    assert_int_equal(timeline.peak_elapsed, 40000 * SECOND);
}

static void bursts_widen_a_segments_interval(void **state)
{
    (void)state;
    double widths[2];
    for (int bursts = 0; bursts < 2; bursts++) {
        struct segment segment = {0};
        struct segment_result result;
        for (int i = 0; i < 2500; i++)
            add_pair(&segment, block_of(!bursts ? 99 : i % 25 ? 100 : 75, 0));
        segment_get(&segment, REPORT_SUMMARY, &result);
        assert_int_equal(result.lost, 2500);
        widths[bursts] = result.figures[0].high - result.figures[0].low;
        segment_clear(&segment);
    }
    assert_float_equal(widths[0], 0.00078, 0.00001); /* 2 x 1.96 x sqrt(0.01 x 0.99 / 250000) */
    assert_float_equal((widths[1] / widths[0]), 5, 0.2);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(quantiles_lose_nothing_to_an_offset),
        cmocka_unit_test(each_method_takes_only_the_blocks_that_suit_it),
        cmocka_unit_test(an_interval_starts_afresh),
        cmocka_unit_test(the_spool_sorts_any_amount),
        cmocka_unit_test(a_paged_array_keeps_changes_to_pages_that_it_has_filed),
        cmocka_unit_test(a_clock_is_told_from_the_path),
        cmocka_unit_test(a_timeline_keeps_its_sums_as_it_widens),
        cmocka_unit_test(bursts_widen_a_segments_interval),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
