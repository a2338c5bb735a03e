/* The flow table, the clock, intervals and Alternate-Marking blocks. */
#include "common/prng.h"
#include "tests/unit/testing.h"
#include "tests/unit/watch.h"

#define START (INT64_C(1790000000) * SECOND)
#define YEAR (INT64_C(31536000) * SECOND)

/* A packet with a one-second colour, sent at `sent` and seen `delay` later. */
static void see(struct watch *watch, uint64_t flow, uint32_t number, nanos sent, nanos delay,
                uint16_t marks)
{
    struct sighting sighting = {.time = sent + delay,
                                .flow = flow,
                                .marks = marks | (sent / SECOND % 2 ? MARK_COLOUR : 0),
                                .enabled = MARK_COLOUR | MARK_DOUBLE,
                                .q_log2 = 6,
                                .period_index = 3,
                                .number = number};
    observer_see(watch->observer, &sighting);
}

static void see_flow(struct watch *watch, uint64_t flow, uint32_t packets, nanos time)
{
    for (uint32_t number = 0; number < packets; number++)
        see(watch, flow, number, time, 0, 0);
}

static void stray_packets_make_no_flow(void **state)
{
    (void)state;
    struct watch *watch = watch_create((struct observer_settings){.interval = SECOND});
    struct prng prng = prng_seeded(1);
    for (uint32_t i = 0; i < 100000; i++) {
        see(watch, prng_next(&prng) >> 32, i, START, 0, 0);
        see(watch, 1, 77, START, 0, 0);
        see(watch, 2, (uint32_t)prng_next(&prng), START, 0, 0);
    }
    see_flow(watch, 3, 3, START);
    see_flow(watch, 0x5eed, 10, START);
    observer_finish(watch->observer);
    assert_int_equal(watch->summaries, 1);
    assert_string_equal(watch->flow.name, "00005eed");
    assert_int_equal(watch->packets[DIRECTION_C2S], 10);
    watch_destroy(watch);
}

static void the_table_is_capped_and_idle_flows_leave(void **state)
{
    (void)state;
    struct watch *watch = watch_create((struct observer_settings){.max_flows = 5});
    for (uint64_t flow = 0; flow < 8; flow++)
        see_flow(watch, flow, 20, START);
    assert_int_equal(observer_counters(watch->observer).flows_active, 5);
    assert_int_equal(observer_counters(watch->observer).flows_refused, 3);
    observer_advance(watch->observer, START + OBSERVER_IDLE_TIMEOUT - SECOND);
    assert_int_equal(watch->summaries, 0);
    see_flow(watch, 9, 20, START + OBSERVER_IDLE_TIMEOUT);
    assert_int_equal(watch->summaries, 5);
    assert_int_equal(observer_counters(watch->observer).flows_active, 1);
    assert_int_equal(observer_counters(watch->observer).flows, 6);
    watch_destroy(watch);
}

static void add_interval(void *context, const struct flow_report *report)
{
    int64_t *sums = context;
    struct figure_key key = {METRIC_LOSS, SPAN_UPSTREAM, DIRECTION_C2S, METHOD_SEQ};
    const struct figure *figure = figure_find(report->figures, report->figure_count, key);
    assert_int_equal(report->start % SECOND, 0);
    sums[0] += figure ? (int64_t)figure->n : 0;
    sums[1] += figure ? figure_events(figure) : 0;
}

static void note_packets(void *context, const struct flow_report *report)
{
    *(uint64_t *)context = report->packets[DIRECTION_C2S];
}

static void intervals_add_up_to_the_summary(void **state)
{
    (void)state;
    struct watch *watch = watch_create((struct observer_settings){.interval = SECOND});
    int64_t sums[2] = {0};
    uint64_t peeked = 0;
    nanos time = START;
    watch->on_interval = add_interval;
    watch->context = sums;
    for (uint32_t number = 0; number < 5000; number++) {
        time += number / 50 == 20 ? 300 * MILLISECOND : MILLISECOND;
        if (number % 10 != 5)
            see(watch, 1, number, time, 0, 0);
        if (number == 2999)
            observer_peek(watch->observer, note_packets, &peeked);
    }
    observer_finish(watch->observer);
    assert_int_equal(peeked, 2700);
    assert_int_equal(watch->intervals, 20);
    assert_int_equal(sums[0], 5000);
    assert_int_equal(sums[1], 500);
    watch_destroy(watch);
}

static void blocks_are_exact_whatever_the_offset(void **state)
{
    (void)state;
    for (nanos offset = -400 * MILLISECOND; offset < SECOND / 2; offset += 200 * MILLISECOND) {
        struct watch *watch = watch_create((struct observer_settings){0});
        for (uint32_t i = 3; i < 9500; i++) {
            /* Neighbours swap places across each edge, and the fifth block is lost. */
            uint32_t number = i % 1000 == 999 ? i + 1 : i - (i % 1000 == 0);
            nanos late = ((nanos)i - number) * MILLISECOND;
            uint16_t marks = number % 1000 == 250 ? MARK_DOUBLE : 0;
            for (int copy = 0; number / 1000 != 4 && copy <= (i % 300 == 0); copy++)
                see(watch, 1, number, START + number * MILLISECOND, offset + late, marks);
        }
        observer_finish(watch->observer);
        assert_int_equal(watch->block_count, 10);
        assert_true(watch->blocks[0].partial && watch->blocks[9].partial);
        for (nanos i = 2; i < 8; i++) {
            const struct block *block = &watch->blocks[i];
            nanos start = START + i * SECOND + offset;
            assert_false(block->partial);
            assert_int_equal(block->number, START / SECOND + i);
            assert_int_equal(block->packets, i == 4 ? 0 : 1000);
            if (i == 4)
                continue;
            assert_int_equal(block->first, start - MILLISECOND);
            assert_int_equal(block->first_number, 1000 * i);
            assert_int_equal(block->mean, start + 499500 * MICROSECOND);
            assert_int_equal(block->double_marked, start + 250 * MILLISECOND);
        }
        watch_destroy(watch);
    }
}

static void jumps_in_time_end_flows(void **state)
{
    (void)state;
    struct watch *watch = watch_create((struct observer_settings){.interval = MILLISECOND});
    static const nanos times[] = {START, START + 30 * YEAR, START, INT64_MAX, INT64_MIN};
    for (size_t i = 0; i < COUNT_OF(times); i++)
        see_flow(watch, 1, 10, times[i]);
    observer_finish(watch->observer);
    assert_int_equal(watch->summaries, COUNT_OF(times));
    assert_in_range(watch->block_count, 5, 5 * OBSERVER_IDLE_TIMEOUT / SECOND);
    watch_destroy(watch);
}

static void check_report(void *context, const struct flow_report *report)
{
    (void)context;
    for (size_t i = 0; i < report->figure_count; i++) {
        const struct figure *figure = &report->figures[i];
        assert_true(figure->n > 0);
        if (metric_is_time(figure->key.metric))
            assert_true(0 <= figure->min && figure->min <= figure->value &&
                        figure->value <= figure->max);
        else
            assert_true(0 <= figure->low && figure->low <= figure->value &&
                        figure->value <= figure->high && figure->high <= 1);
    }
}

static bool one_in(struct prng *prng, uint64_t count)
{
    return !prng_below(prng, count);
}

static void any_packets_give_sane_figures(void **state)
{
    (void)state;
    struct watch *watch = watch_create((struct observer_settings){.interval = SECOND / 10});
    struct prng prng = prng_seeded(2);
    struct sighting ways[12] = {{0}};
    nanos time = START;
    watch->on_interval = check_report;
    for (int i = 0; i < 500000; i++) {
        uint64_t pick = prng_below(&prng, COUNT_OF(ways));
        struct sighting *next = &ways[pick];
        uint64_t random = prng_next(&prng);
        time += (nanos)prng_below(&prng, MILLISECOND) - 300 * MICROSECOND;
        next->time = one_in(&prng, 50000) ? (nanos)random : time;
        next->flow = pick / 2;
        next->direction = (enum direction)(pick % 2);
        next->protocol = (enum protocol)(pick / 4);
        next->marks ^= (uint16_t)(random & random >> 16 & random >> 32 & random >> 48);
        next->ecn = (enum ecn)(random % 4);
        next->number += one_in(&prng, 50) ? (uint32_t)((int32_t)random >> random % 32) : 1;
        next->number -= one_in(&prng, 20) ? (uint32_t)prng_below(&prng, 9) : 0;
        next->unseen = one_in(&prng, 20000) ? (uint16_t)random : 0;
        if (!next->enabled || one_in(&prng, 3000)) {
            next->enabled = (uint16_t)(random | random >> 16 | random >> 32);
            next->q_log2 = next->protocol == PROTOCOL_TUNNEL ? (uint8_t)(6 + random % 3) : 0;
            next->period_index = (uint8_t)(random % 11);
        }
        observer_see(watch->observer, next);
        if (one_in(&prng, 1000))
            observer_peek(watch->observer, check_report, NULL);
    }
    observer_finish(watch->observer);
    assert_true(watch->intervals > 1000);
    watch_destroy(watch);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(stray_packets_make_no_flow),
        cmocka_unit_test(the_table_is_capped_and_idle_flows_leave),
        cmocka_unit_test(intervals_add_up_to_the_summary),
        cmocka_unit_test(blocks_are_exact_whatever_the_offset),
        cmocka_unit_test(jumps_in_time_end_flows),
        cmocka_unit_test(any_packets_give_sane_figures),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
