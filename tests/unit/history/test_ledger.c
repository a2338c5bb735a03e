/* From a tunnel's readings, through a file, to periods. */
#include "tests/unit/testing.h"

#include <math.h>
#include <stdlib.h>
#include <sys/stat.h>

#include "common/histogram.h"
#include "common/prng.h"
#include "proxy/history/ledger.h"
#include "tests/unit/history/scratch_history.h"

#define NOVEMBER (INT64_C(1793491200) * SECOND)

enum { RATE = 100000 /* packets a second each way */, YEAR_BYTES_MAX = 100000000 };

struct bench {
    struct scratch_history history;
    struct ledger ledger;
    struct ledger_reading reading;
    struct instant now;
    struct prng prng;
};

static void give(void *context, const struct minute *part)
{
    static const struct history_tunnel tunnel = {.name = "link"};
    scratch_history_add(&((struct bench *)context)->history, entry_of_minute(&tunnel, part));
}

static void start(struct bench *bench)
{
    bench->reading = (struct ledger_reading){.measured = true};
    ledger_init(&bench->ledger, bench->now, &bench->reading, give, bench);
}

static struct bench *create(void)
{
    static struct bench bench;
    bench = (struct bench){.now = {1000 * SECOND, NOVEMBER + MILLISECOND}, .prng = prng_seeded(1)};
    scratch_history_create(&bench.history);
    start(&bench);
    return &bench;
}

static void pass(struct bench *bench, nanos time)
{
    bench->now.steady += time;
    bench->now.wall += time;
}

static void tick(struct bench *bench, int64_t seconds)
{
    for (; seconds > 0; seconds--) {
        pass(bench, SECOND);
        ledger_tick(&bench->ledger, bench->now, &bench->reading);
        if (bench->reading.outage_end)
            bench->reading.outage_start = bench->reading.outage_end = 0;
    }
}

/* It is noticed two seconds late, and its losses are known when it is over. The clock may step. */
static void suffer_outage(struct bench *bench, nanos length, nanos step)
{
    nanos start = bench->now.steady + (nanos)prng_below(&bench->prng, SECOND);
    bench->reading.rtt = 0;
    for (; bench->now.steady + SECOND < start + length; tick(bench, 1)) {
        if (bench->now.steady > start + SECOND && !bench->reading.outage_start)
            bench->reading.outage_start = start;
        if (bench->now.steady > start + length / 2 && bench->reading.outage_start) {
            bench->now.wall += step;
            step = 0;
        }
    }
    bench->reading.outage_start = start;
    bench->reading.outage_end = start + length;
    bench->reading.lost[DIRECTION_C2S] += (uint64_t)(length / (SECOND / RATE));
    tick(bench, 5);
}

static struct period finish(struct bench *bench)
{
    ledger_finish(&bench->ledger);
    return scratch_history_read(&bench->history, NOVEMBER - DAY, NOVEMBER + 400 * DAY);
}

static void an_outage_keeps_its_length_through_a_step_of_the_clock(void **state)
{
    (void)state;
    static const nanos steps[] = {0, 7 * SECOND, -7 * SECOND, HOUR, -HOUR};
    for (size_t i = 0; i < COUNT_OF(steps); i++) {
        struct bench *bench = create();
        tick(bench, 50);
        suffer_outage(bench, 40300 * MILLISECOND, steps[i]);
        tick(bench, 50);
        struct period all = finish(bench);
        assert_int_equal(all.unavailable, 40);
        assert_true((nanos)all.measured * SECOND <= bench->now.steady - 1000 * SECOND);
        assert_int_equal(all.lost[DIRECTION_C2S], 403 * RATE / 10);
        scratch_history_destroy(&bench->history);
    }
}

static void an_outages_losses_are_dated_to_it(void **state)
{
    (void)state;
    struct bench *bench = create();
    tick(bench, 30);
    suffer_outage(bench, 150 * SECOND, 0);
    finish(bench);
    struct period second_minute =
        scratch_history_read(&bench->history, NOVEMBER + MINUTE, NOVEMBER + 2 * MINUTE - 1);
    assert_int_equal(second_minute.unavailable, 60);
    assert_in_range(second_minute.lost[DIRECTION_C2S], 60 * RATE - 1, 60 * RATE + 1);
    scratch_history_destroy(&bench->history);
}

static void time_in_which_an_end_did_not_run_is_not_measured(void **state)
{
    (void)state;
    struct bench *bench = create();
    tick(bench, 10);
    /* Held up for a minute, it finds on waking that nothing has been answered since. */
    bench->reading.outage_start = bench->now.steady;
    pass(bench, MINUTE);
    tick(bench, 1);
    bench->reading.outage_end = bench->now.steady + 10 * MILLISECOND;
    tick(bench, 10);
    bench->reading.measured = false;
    tick(bench, 100);
    struct period all = finish(bench);
    assert_int_equal(all.measured, 20);
    assert_int_equal(all.unavailable, 0);
    scratch_history_destroy(&bench->history);
}

static void a_kill_loses_less_than_a_minute(void **state)
{
    (void)state;
    struct bench *bench = create();
    for (uint64_t second = 1; second < 130; second++) {
        tick(bench, 1);
        assert_true(scratch_history_read(&bench->history, NOVEMBER, NOVEMBER + DAY).measured +
                        LEDGER_FLUSH_SECONDS >
                    second);
    }
    scratch_history_destroy(&bench->history);
}

static void overtaken_packets_are_not_lost(void **state)
{
    (void)state;
    struct bench *bench = create();
    bench->reading.lost[DIRECTION_S2C] = 9;
    tick(bench, 1);
    bench->reading.lost[DIRECTION_S2C] = 2;
    tick(bench, 2);
    assert_int_equal(finish(bench).lost[DIRECTION_S2C], 2);
    scratch_history_destroy(&bench->history);
}

struct truth {
    uint64_t measured, unavailable, lost;
    struct histogram rtts;
};

/* The RTTs spread over a factor of a hundred, and every minute has loss: the largest rows. */
static void live_an_hour(struct bench *bench, struct truth *truth)
{
    nanos base = 20 * MILLISECOND + (nanos)prng_below(&bench->prng, 5 * MILLISECOND);
    for (int second = 0; second < 3600; second++) {
        bench->reading.rtt = (nanos)((double)base * pow(100, prng_unit(&bench->prng)));
        uint64_t lost = prng_below(&bench->prng, RATE / 50);
        for (size_t way = 0; way < 2; way++) {
            bench->reading.lost[way] += lost;
            bench->reading.delivered[way] += RATE - lost;
        }
        if (second % 16 == 0)
            histogram_add(&truth->rtts, bench->reading.rtt);
        tick(bench, 1);
    }
}

static off_t size_of(struct bench *bench)
{
    struct stat file;
    scratch_history_flush(&bench->history);
    assert_int_equal(stat(bench->history.path, &file), 0);
    return file.st_size;
}

static void a_month_adds_up_and_a_year_would_fit(void **state)
{
    (void)state;
    struct bench *bench = create();
    struct truth truth = {0};
    while (bench->now.wall < NOVEMBER + 30 * DAY) {
        nanos began = bench->now.steady;
        live_an_hour(bench, &truth);
        nanos length = 2 * SECOND + (nanos)prng_below(&bench->prng, 100 * SECOND);
        nanos wall = bench->now.wall;
        suffer_outage(bench, length, (nanos)prng_below(&bench->prng, 100) * SECOND);
        struct period around =
            scratch_history_read(&bench->history, wall - 5 * SECOND, bench->now.wall);
        assert_true(fabs((double)around.unavailable - nanos_to_seconds(length)) <= 1);
        truth.unavailable += around.unavailable;
        truth.measured += (uint64_t)((bench->now.steady - began) / SECOND);
        truth.lost += bench->reading.lost[DIRECTION_C2S];
        ledger_finish(&bench->ledger);
        pass(bench, (nanos)prng_below(&bench->prng, 20) * SECOND);
        start(bench);
    }
    struct period month = finish(bench);
    assert_int_equal(month.measured, truth.measured);
    assert_int_equal(month.unavailable, truth.unavailable);
    assert_int_equal(month.lost[DIRECTION_C2S], truth.lost);
    assert_true(fabs(month.rtt / nanos_to_seconds(histogram_median(&truth.rtts)) - 1) < 0.03);
    assert_true(fabs(month.rtt_p99 / nanos_to_seconds(histogram_quantile(&truth.rtts, 0.99)) - 1) <
                0.03);

    off_t size = size_of(bench);
    double year = (double)size * 366 * 86400 / (double)month.measured;
    print_message("a year of such rows: %.1f MB\n", year / 1e6);
    assert_true(year < YEAR_BYTES_MAX);
    while (store_prune(&bench->history.store, NOVEMBER + 27 * DAY))
        continue;
    assert_true(size_of(bench) < size / 8);
    assert_int_equal(
        scratch_history_read(&bench->history, NOVEMBER, NOVEMBER + 27 * DAY - 1).measured, 0);
    assert_true(
        scratch_history_read(&bench->history, NOVEMBER + 27 * DAY, NOVEMBER + 28 * DAY).measured >
        80000);
    histogram_clear(&truth.rtts);
    scratch_history_destroy(&bench->history);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(an_outage_keeps_its_length_through_a_step_of_the_clock),
        cmocka_unit_test(an_outages_losses_are_dated_to_it),
        cmocka_unit_test(time_in_which_an_end_did_not_run_is_not_measured),
        cmocka_unit_test(a_kill_loses_less_than_a_minute),
        cmocka_unit_test(overtaken_packets_are_not_lost),
        cmocka_unit_test(a_month_adds_up_and_a_year_would_fit),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
