#include "tests/unit/testing.h"

#include "observer-lite/incidents/series.h"

#define START (1000 * SECOND)

/* Each bucket has 100 packets each way, loses 2 to the server, and has an RTT of 40 ms. */
static void fill(struct series *series, nanos from, nanos to)
{
    for (nanos time = from; time < to; time += BUCKET_LENGTH) {
        struct bucket *bucket = series_at(series, time);
        bucket->ways[DIRECTION_C2S].sent += 100;
        bucket->ways[DIRECTION_C2S].lost += 2;
        bucket->ways[DIRECTION_S2C].sent += 100;
        bucket_add_rtt(bucket, 40 * MILLISECOND);
    }
}

static void sums_reach_a_minute_back(void **state)
{
    (void)state;
    struct series series = {0};
    assert_int_equal(series_total(&series, 0, NEVER).sent[DIRECTION_C2S], 0);
    nanos now = START + 200 * SECOND;
    fill(&series, START, now);
    for (nanos back = 2; back <= 60; back += 2) {
        struct series_sum sum = series_total(&series, now - back * SECOND, NEVER);
        assert_int_equal(sum.sent[DIRECTION_S2C], 400 * back);
        assert_int_equal(sum.lost[DIRECTION_C2S], 8 * back);
        assert_in_range(sum.rtt_mean, 39990 * MICROSECOND, 40010 * MICROSECOND);
    }
    assert_int_equal(series_total(&series, now - BUCKET_LENGTH, NEVER).sent[DIRECTION_C2S], 100);
    assert_int_equal(series_total(&series, now - 20 * SECOND, now - 2 * SECOND).sent[0], 400 * 18);

    fill(&series, now + 500 * SECOND, now + 501 * SECOND);
    assert_int_equal(series_total(&series, 0, NEVER).sent[DIRECTION_C2S], 400);
}

static void what_our_load_or_a_host_explains_is_no_evidence(void **state)
{
    (void)state;
    struct series series = {0};
    fill(&series, START, START + 3 * SECOND);
    series_flag(&series, DIRECTION_C2S, BUCKET_FILLED, START, START + SECOND - 1);
    series_flag(&series, DIRECTION_C2S, BUCKET_HOST_DROPPED, START + 2 * SECOND,
                START + 3 * SECOND - 1);
    for (int aged = 0; aged < 2; aged++) {
        struct series_sum evidence = series_evidence(&series, START, START + 4 * SECOND);
        assert_int_equal(evidence.sent[DIRECTION_C2S], 800);
        assert_int_equal(evidence.sent[DIRECTION_S2C], 1200);
        assert_int_equal(evidence.rtt_count, 4);
        assert_int_equal(evidence.flags, BUCKET_FILLED | BUCKET_HOST_DROPPED);
        assert_int_equal(series_total(&series, START, START + 4 * SECOND).lost[DIRECTION_C2S], 24);
        fill(&series, START + 10 * SECOND, START + 20 * SECOND);
    }
}

static void each_bucket_is_final_once_and_late_news_goes_to_the_next(void **state)
{
    (void)state;
    struct series series = {0};
    nanos start = 0;
    fill(&series, START, START + SECOND);
    for (nanos expected = START; expected < START + SECOND / 2; expected += BUCKET_LENGTH) {
        assert_non_null(series_next_final(&series, START + SECOND / 2, &start));
        assert_int_equal(start, expected);
    }
    assert_null(series_next_final(&series, START + SECOND / 2, &start));
    series_at(&series, START)->ways[DIRECTION_C2S].lost++;
    assert_int_equal(series_next_final(&series, NEVER, &start)->ways[DIRECTION_C2S].lost, 3);
    assert_true(series_has_pending(&series));
    assert_non_null(series_next_final(&series, NEVER, &start));
    assert_false(series_has_pending(&series));
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(sums_reach_a_minute_back),
        cmocka_unit_test(what_our_load_or_a_host_explains_is_no_evidence),
        cmocka_unit_test(each_bucket_is_final_once_and_late_news_goes_to_the_next),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
