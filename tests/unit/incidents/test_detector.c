/* The detector on made-up slices. tests/sim/test_incidents.c gives it real traffic. */
#include <string.h>

#include "common/prng.h"
#include "observer-lite/incidents/detector.h"
#include "observer-lite/output/incident_record.h"
#include "tests/unit/testing.h"

#define EPOCH (INT64_C(1790000000) * SECOND)

struct bench {
    struct incident_sink sink;
    struct loss_detector loss;
    struct delay_detector delay;
    struct prng prng;
    nanos now, slice;
    struct incident found[16]; /* by id */
};

static void keep(void *context, const struct incident *incident)
{
    struct bench *bench = context;
    assert_in_range(incident->id, 1, COUNT_OF(bench->found) - 1);
    bench->found[incident->id] = *incident;
}

static void start(struct bench *bench, nanos slice)
{
    *bench = (struct bench){.sink = {.context = bench, .news = keep},
                            .loss = {.direction = DIRECTION_C2S, .span = SPAN_DOWNSTREAM},
                            .delay = {.span = SPAN_ROUND_TRIP},
                            .prng = prng_seeded(1),
                            .now = EPOCH,
                            .slice = slice};
}

static void lose(struct bench *bench, int seconds, unsigned packets_in_slice, double chance)
{
    for (nanos end = bench->now + seconds * SECOND; bench->now < end; bench->now += bench->slice) {
        struct loss_interval slice = {.start = bench->now,
                                      .end = bench->now + bench->slice,
                                      .all = {.sent = packets_in_slice}};
        for (unsigned i = 0; i < packets_in_slice; i++)
            slice.all.lost += prng_unit(&bench->prng) < chance;
        loss_detector_add(&bench->loss, &slice, &bench->sink);
    }
}

static void take(struct bench *bench, int seconds, nanos rtt)
{
    for (nanos end = bench->now + seconds * SECOND; bench->now < end; bench->now += bench->slice) {
        struct delay_interval slice = {
            .start = bench->now, .end = bench->now + bench->slice, .least = rtt, .mean = rtt};
        delay_detector_add(&bench->delay, &slice, &bench->sink);
    }
}

static void expect(const struct incident *incident, enum incident_kind kind, int from, int to)
{
    assert_int_equal(incident->kind, kind);
    assert_in_range(incident->start, EPOCH + (from - 1) * SECOND, EPOCH + (from + 1) * SECOND);
    if (to)
        assert_in_range(incident->end, EPOCH + (to - 1) * SECOND, EPOCH + (to + 1) * SECOND);
    else
        assert_int_equal(incident->end, 0);
}

static void a_short_fault_stands_out_of_slight_loss(void **state)
{
    (void)state;
    struct bench bench;
    start(&bench, SECOND / 10);
    lose(&bench, 600, 100, 0.002);
    lose(&bench, 3, 100, 0.3);
    lose(&bench, 600, 100, 0.002);
    assert_int_equal(bench.sink.last_id, 1);
    expect(&bench.found[1], INCIDENT_LOSS, 600, 603);
}

static void a_mild_incident_does_not_swallow_a_severe_one(void **state)
{
    (void)state;
    struct bench bench;
    start(&bench, SECOND / 10);
    lose(&bench, 60, 100, 0.02);
    lose(&bench, 3, 100, 0.3);
    lose(&bench, 60, 100, 0.02);
    loss_detector_finish(&bench.loss, &bench.sink);
    assert_int_equal(bench.sink.last_id, 3);
    expect(&bench.found[1], INCIDENT_LOSS, 0, 60);
    expect(&bench.found[2], INCIDENT_LOSS, 60, 63);
    expect(&bench.found[3], INCIDENT_LOSS, 63, 0);
}

static void an_outage_takes_its_ragged_edges(void **state)
{
    (void)state;
    struct bench bench;
    start(&bench, SECOND);
    lose(&bench, 5, 100, 0);
    lose(&bench, 1, 100, 0.5);
    lose(&bench, 4, 100, 1);
    lose(&bench, 1, 100, 0.5);
    lose(&bench, 5, 100, 0);
    loss_detector_finish(&bench.loss, &bench.sink);
    assert_int_equal(bench.sink.last_id, 1);
    expect(&bench.found[1], INCIDENT_OUTAGE, 5, 10);
    assert_in_range(bench.found[1].lost, 470, 530);
}

static void only_a_lasting_and_large_change_of_delay_counts(void **state)
{
    (void)state;
    struct bench bench;
    start(&bench, SECOND / 10);
    take(&bench, 10, 40 * MILLISECOND);
    take(&bench, 2, 300 * MILLISECOND);
    take(&bench, 8, 40 * MILLISECOND);
    take(&bench, 4, 46 * MILLISECOND);
    take(&bench, 6, 40 * MILLISECOND);
    take(&bench, 4, 52 * MILLISECOND);
    take(&bench, 6, 40 * MILLISECOND);
    take(&bench, 5, 20 * MILLISECOND);
    delay_detector_finish(&bench.delay, &bench.sink);
    assert_int_equal(bench.sink.last_id, 2);
    expect(&bench.found[1], INCIDENT_DELAY, 30, 34);
    assert_int_equal(bench.found[1].rtt, 52 * MILLISECOND);
    expect(&bench.found[2], INCIDENT_DELAY, 40, 0);
}

static void the_text_says_what_where_when_and_why(void **state)
{
    (void)state;
    char text[INCIDENT_TEXT_SIZE];
    struct incident incident = {.kind = INCIDENT_LOSS,
                                .span = SPAN_DOWNSTREAM,
                                .cause = CAUSE_PATH,
                                .start = EPOCH,
                                .end = EPOCH + 3 * SECOND,
                                .sent = 600,
                                .lost = 180,
                                .bursts = 18};
    assert_string_equal(incident_text(&incident, NULL, NULL, text),
                        "Loss on the server's side, from the observer to the server, at 2026-09-21 "
                        "14:13:20 UTC, for 3.0 s: 180 of 600 packets (30.0%) were lost, in bursts "
                        "of 10.0 on average. The network is the cause.");
    incident.bursts = 125;
    assert_non_null(strstr(incident_text(&incident, "a", "b", text), "Loss from a to b at"));
    assert_non_null(strstr(text, "at random"));
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(a_short_fault_stands_out_of_slight_loss),
        cmocka_unit_test(a_mild_incident_does_not_swallow_a_severe_one),
        cmocka_unit_test(an_outage_takes_its_ragged_edges),
        cmocka_unit_test(only_a_lasting_and_large_change_of_delay_counts),
        cmocka_unit_test(the_text_says_what_where_when_and_why),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
