#include "tests/unit/testing.h"

#include <math.h>
#include <stdlib.h>
#include <string.h>

#include <jansson.h>

#include "observer-lite/output/exporter.h"
#include "observer-lite/output/record.h"
#include "observer-lite/output/verdict.h"

static char last_line[RECORD_SIZE_MAX];

static void keep_line(void *context, const char *line, size_t size)
{
    (void)context;
    assert_int_equal(strlen(line), size);
    memcpy(last_line, line, size + 1);
}

static const struct record_writer tap = {.write = keep_line, .point = "tap"};

static struct figure loss(enum span span, enum direction direction, double value)
{
    return (struct figure){.key = {METRIC_LOSS, span, direction, METHOD_BEST},
                           .value = value,
                           .low = value / 2,
                           .high = value * 2,
                           .n = 1000};
}

static void a_figure_is_one_flat_line(void **state)
{
    (void)state;
    struct figure figure = loss(SPAN_UPSTREAM, DIRECTION_C2S, 0.0101);
    figure.low = 2.5e-11;
    record_write_figure(&tap, REPORT_SUMMARY, 1790000060 * SECOND, "5eed0001", &figure);
    assert_string_equal(last_line,
                        "{\"type\":\"summary\",\"time\":1790000060.0,\"point\":\"tap\","
                        "\"flow\":\"5eed0001\",\"metric\":\"loss\",\"span\":\"upstream\","
                        "\"direction\":\"c2s\",\"method\":\"best\",\"value\":0.0101,"
                        "\"low\":2.5e-11,\"high\":0.0202,\"n\":1000}\n");
}

static nanos read_nanos(const json_t *record, const char *name)
{
    return llround(json_number_value(json_object_get(record, name)) * 1e9);
}

static void block_times_survive_doubles(void **state)
{
    (void)state;
    struct block block = {.number = 5966667, .period = 300 * SECOND, .packets = 3};
    nanos start = block.number * block.period;
    block.first = start - 1;
    block.mean = start + 449999999999;
    record_write_block(&tap, "5eed0001", &block);
    json_t *record = json_loads(last_line, JSON_DECODE_INT_AS_REAL, NULL);
    assert_int_equal(read_nanos(record, "period"), block.period);
    assert_int_equal(start + read_nanos(record, "first_offset"), block.first);
    assert_int_equal(start + read_nanos(record, "mean_offset"), block.mean);
    assert_null(json_object_get(record, "double_offset"));
    json_decref(record);
}

static void any_name_gives_valid_json(void **state)
{
    (void)state;
    char huge[RECORD_SIZE_MAX] = {0};
    memset(huge, '\n', sizeof huge - 1);
    struct record_writer writer = {.write = keep_line, .point = "\"\\\t\xff\xed\xa0\x80\xc3\xa9"};
    struct record record;
    record_begin(&record, &writer, "summary", -1, NULL);
    record_add_number(&record, "value", (double)NAN);
    for (int i = 0; i < 20; i++)
        record_add_text(&record, "long", huge);
    record_end(&record);

    json_t *parsed = json_loads(last_line, 0, NULL);
    assert_non_null(parsed);
    assert_string_equal(json_string_value(json_object_get(parsed, "point")),
                        "\"\\\t\xef\xbf\xbd\xef\xbf\xbd\xef\xbf\xbd\xef\xbf\xbd\xc3\xa9");
    assert_int_equal(read_nanos(parsed, "time"), -1);
    assert_null(json_object_get(parsed, "value"));
    json_decref(parsed);
}

static void assert_verdict(const struct flow_report *report, enum verdict_kind kind,
                           const char *words)
{
    struct verdict verdict = verdict_of(report);
    if (!strstr(verdict.sentence, words))
        fail_msg("'%s' lacks '%s'", verdict.sentence, words);
    assert_int_equal(verdict.kind, kind);
}

static void the_verdict_names_each_leg(void **state)
{
    (void)state;
    static const char *const words[] = {
        "client's side: 2.00% of packets are lost from the client to the observer.",
        "server's side: 2.00% of packets are lost from the observer to the server.",
        "server's side: 2.00% of packets are lost from the server to the observer.",
        "client's side: 2.00% of packets are lost from the observer to the client."};
    struct figure legs[] = {
        loss(SPAN_UPSTREAM, DIRECTION_C2S, 0), loss(SPAN_DOWNSTREAM, DIRECTION_C2S, 0),
        loss(SPAN_UPSTREAM, DIRECTION_S2C, 0), loss(SPAN_DOWNSTREAM, DIRECTION_S2C, 0)};
    struct flow_report report = {.figures = legs, .figure_count = COUNT_OF(legs)};
    assert_verdict(&report, VERDICT_CLEAN, "No trouble: ");
    for (size_t i = 0; i < COUNT_OF(legs); i++) {
        legs[i].value = legs[i].low = 0.02;
        assert_verdict(&report, VERDICT_TROUBLE, words[i]);
        legs[i].value = legs[i].low = 0;
    }
    legs[0] = loss(SPAN_UPSTREAM, DIRECTION_C2S, 0.03);
    legs[3] = loss(SPAN_DOWNSTREAM, DIRECTION_S2C, 0.01);
    assert_verdict(&report, VERDICT_TROUBLE, "client to the observer, and one other leg");
    report.warnings = &(struct flow_warning){"observer_loss", DIRECTION_C2S, ""};
    report.warning_count = 1;
    assert_verdict(&report, VERDICT_UNKNOWN, "the capture itself misses packets");
}

static void a_small_certain_loss_does_not_hide_a_large_one(void **state)
{
    (void)state;
    const struct figure figures[] = {loss(SPAN_UPSTREAM, DIRECTION_C2S, 0.0002),
                                     loss(SPAN_END_TO_END, DIRECTION_S2C, 0.03)};
    struct flow_report report = {.figures = figures, .figure_count = COUNT_OF(figures)};
    assert_verdict(&report, VERDICT_TROUBLE, "3.00% of packets are lost from the server");
}

static void the_verdict_claims_no_more_than_was_measured(void **state)
{
    (void)state;
    struct figure figure = {.key = {METRIC_RTT, SPAN_ROUND_TRIP, DIRECTION_S2C, METHOD_BEST}};
    struct flow_report report = {.figures = &figure};
    assert_verdict(&report, VERDICT_UNKNOWN, "too few");
    report.figure_count = 1;
    assert_verdict(&report, VERDICT_UNKNOWN, "loss could not be measured");
    figure = loss(SPAN_UPSTREAM, DIRECTION_C2S, 0);
    assert_verdict(&report, VERDICT_CLEAN, "not every leg");
    figure = loss(SPAN_END_TO_END, DIRECTION_S2C, 0.01);
    assert_verdict(&report, VERDICT_TROUBLE, "do not tell on which side");
    figure.key = (struct figure_key){METRIC_CE, SPAN_UPSTREAM, DIRECTION_S2C, METHOD_IP};
    assert_verdict(&report, VERDICT_TROUBLE, "congestion on the server's side");
    figure = (struct figure){.key = {METRIC_RTT, SPAN_CLIENT_SIDE, DIRECTION_BOTH, METHOD_BEST},
                             .min = 0.01,
                             .p99 = 0.09,
                             .n = 500};
    assert_verdict(&report, VERDICT_TROUBLE, "delay varies on the client's side");
}

static size_t count_on_page(struct exporter *exporter, const char *wanted)
{
    char *page;
    size_t size;
    FILE *out = open_memstream(&page, &size);
    assert_true(exporter_write_page(exporter, out));
    fclose(out);
    size_t count = 0;
    for (const char *at = page;
         (at = memmem(at, size - (size_t)(at - page), wanted, strlen(wanted))); at++)
        count++;
    free(page);
    return count;
}

static void add_interval(struct exporter *exporter, uint32_t id, enum report_type type)
{
    struct flow_identity flow = {.id = id};
    snprintf(flow.name, sizeof flow.name, "%08x", id);
    struct figure figure = loss(SPAN_UPSTREAM, DIRECTION_C2S, 0.007);
    exporter_add_report(exporter, &(struct flow_report){.type = type,
                                                        .flow = &flow,
                                                        .packets = {993, 0},
                                                        .figures = &figure,
                                                        .figure_count = 1});
    exporter_add_sample(exporter, &flow, (struct figure_key){0}, 30 * MILLISECOND);
}

static void metrics_add_up_intervals_under_escaped_labels(void **state)
{
    (void)state;
    struct exporter *exporter = exporter_create("a\"\\\n");
    add_interval(exporter, 1, REPORT_INTERVAL);
    add_interval(exporter, 1, REPORT_INTERVAL);
    add_interval(exporter, 1, REPORT_SUMMARY);
    assert_int_equal(count_on_page(exporter,
                                   "\nmarktun_observer_loss_packets_total{point=\"a\\\"\\\\\\n\","
                                   "flow=\"00000001\",span=\"upstream\",direction=\"c2s\","
                                   "method=\"best\"} 14\n"),
                     1);
    assert_int_equal(count_on_page(exporter, "method=\"best\"} 2000\n"), 1);
    assert_int_equal(count_on_page(exporter, "le=\"0.02\"} 0\n"), 1);
    assert_int_equal(count_on_page(exporter, "le=\"0.03\"} 3\n"), 1);
    exporter_destroy(exporter);
}

static void flow_labels_are_capped_and_expire(void **state)
{
    (void)state;
    static const char series[] = "\nmarktun_observer_loss_packets_total{";
    struct exporter *exporter = exporter_create("tap");
    for (uint32_t id = 0; id < EXPORTER_FLOWS_MAX + 100; id++)
        add_interval(exporter, id, REPORT_INTERVAL);
    assert_int_equal(count_on_page(exporter, series), EXPORTER_FLOWS_MAX + 1);
    assert_int_equal(count_on_page(exporter, "flow=\"other\",direction=\"c2s\"} 99300\n"), 1);

    struct capture_counters capture = {0};
    struct observer_counters observer = {0};
    exporter_update(exporter, EXPORTER_LINGER, &capture, &observer);
    add_interval(exporter, 7, REPORT_INTERVAL);
    exporter_update(exporter, EXPORTER_LINGER + 1, &capture, &observer);
    assert_int_equal(count_on_page(exporter, series), 1);
    assert_int_equal(count_on_page(exporter, "flow=\"00000007\",direction=\"c2s\"} 1986\n"), 1);
    exporter_destroy(exporter);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(a_figure_is_one_flat_line),
        cmocka_unit_test(block_times_survive_doubles),
        cmocka_unit_test(any_name_gives_valid_json),
        cmocka_unit_test(the_verdict_names_each_leg),
        cmocka_unit_test(a_small_certain_loss_does_not_hide_a_large_one),
        cmocka_unit_test(the_verdict_claims_no_more_than_was_measured),
        cmocka_unit_test(metrics_add_up_intervals_under_escaped_labels),
        cmocka_unit_test(flow_labels_are_capped_and_expire),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
