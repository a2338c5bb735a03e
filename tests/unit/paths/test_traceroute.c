/* A route is a letter for each router, and * for a silent one. The peer follows the last. */
#include "proxy/paths/trace/path_report.h"
#include "proxy/paths/trace/traceroute.h"
#include "tests/unit/testing.h"

static struct hop hop_named(char letter)
{
    return (struct hop){4, {10, 0, 0, (uint8_t)letter}};
}

/* Probes take the two routes in turn. Nothing answers beyond `passable` hops. */
static void trace_over(struct traceroute *trace, const char *first, const char *second,
                       size_t passable)
{
    nanos now = trace->began + 100 * SECOND;
    unsigned sent[TTL_MAX + 1] = {0};
    traceroute_start(trace, passable != SIZE_MAX, 2, now);
    for (uint32_t wanted; (wanted = traceroute_wanted(trace));) {
        unsigned ttl = (unsigned)__builtin_ctz(wanted);
        const char *route = sent[ttl]++ % 2 ? second : first;
        assert_true(sent[ttl] < 30);
        if (ttl > passable || (ttl <= strlen(route) && route[ttl - 1] == '*')) {
            traceroute_on_silence(trace, ttl, false, now);
        } else if (ttl > strlen(route)) {
            traceroute_on_peer(trace, ttl, now);
        } else {
            struct hop router = hop_named(route[ttl - 1]);
            traceroute_on_router(trace, ttl, &router, false, now);
        }
    }
    traceroute_finish(trace);
}

static void expect(const struct traceroute *trace, const char *route)
{
    char text[HOPS_MAX + 1] = "";
    for (size_t i = 0; i < trace->hops.count; i++)
        text[i] = (char)(trace->hops.routers[i].size ? trace->hops.routers[i].host[3] : '*');
    assert_string_equal(text, route);
}

static void a_new_trace_replaces_an_old_route(void **state)
{
    (void)state;
    struct traceroute trace = {0};
    const char *routes[] = {"a*cd", "a*cd", "aefgd", "ah"};
    for (size_t i = 0; i < COUNT_OF(routes); i++) {
        trace_over(&trace, routes[i], routes[i], SIZE_MAX);
        expect(&trace, routes[i]);
        assert_true(trace.hops.reached && !trace.unstable_at);
        assert_int_equal(trace.changed_at, i < 2 ? 0 : trace.began);
    }
}

static void answers_that_never_agree_are_unstable(void **state)
{
    (void)state;
    struct traceroute trace = {0};
    trace_over(&trace, "abd", "acd", SIZE_MAX);
    assert_true(trace.unstable_at);
    assert_int_equal(trace.hops.other_count, 2);
}

static void a_black_hole_keeps_the_hops_beyond_it_until_routes_change(void **state)
{
    (void)state;
    struct traceroute trace = {0};
    trace_over(&trace, "ab*de", "ab*de", SIZE_MAX);
    trace_over(&trace, "ab*de", "ab*de", 2);
    expect(&trace, "ab*de");
    assert_true(trace.hops.black_holed && trace.hops.passed == 2 && trace.hops.stopped == 4);
    traceroute_forget_beyond(&trace);
    expect(&trace, "ab");
    assert_false(trace.hops.reached || trace.hops.stopped);
}

static void a_report_is_that_of_0_2_0_with_more_after_it(void **state)
{
    (void)state;
    static const uint8_t released[] = {0, 0, 0, 7, 3, 0x09, 0, 0, 2, 4, 10, 0, 0, 'a', 0};
    struct path_report report;
    uint8_t bytes[480];
    assert_true(path_report_decode(&report, released, sizeof released, SECOND));
    assert_true(report.hears && report.hops.reached && report.hops.count == 2 && !report.extended);

    report.extended = true;
    report.traces = false;
    report.traced_at = 7 * SECOND;
    report.flow_label = 0xABCDE;
    strcpy(report.device, "a;b");
    size_t size = path_report_encode(&report, 10 * SECOND, bytes, sizeof bytes);
    assert_memory_equal(bytes, released, sizeof released);
    assert_true(path_report_decode(&report, bytes, size, 100 * SECOND));
    assert_int_equal(report.traced_at, 97 * SECOND);
    assert_int_equal(report.flow_label, 0xABCDE);
    assert_string_equal(report.device, "");
    assert_false(path_report_decode(&report, bytes, size - 1, SECOND));
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(a_new_trace_replaces_an_old_route),
        cmocka_unit_test(answers_that_never_agree_are_unstable),
        cmocka_unit_test(a_black_hole_keeps_the_hops_beyond_it_until_routes_change),
        cmocka_unit_test(a_report_is_that_of_0_2_0_with_more_after_it),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
