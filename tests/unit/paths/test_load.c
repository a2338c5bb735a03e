/* What flags a path's buckets: its own load, that of its proxy's other paths, and the peer's
 * reports. */
#include "tests/unit/testing.h"

#include "proxy/paths/incidents/host_reports.h"
#include "proxy/paths/incidents/load.h"

#define NOW (100 * SECOND)

static struct path_status path_to(uint32_t flow, const char *peer, nanos queue)
{
    struct path_status status = {
        .flow = flow, .rtt_floor = 40 * MILLISECOND, .rtt = 40 * MILLISECOND + queue};
    assert_true(address_from_text(&status.route.remote, peer, (uint16_t)(7000 + flow)));
    return status;
}

static void only_a_load_that_can_lose_packets_explains_loss(void **state)
{
    (void)state;
    assert_int_equal(load_flags(&(struct path_load){0}, 1000000), 0);
    assert_int_equal(load_flags(&(struct path_load){.fills = true}, 1000000), BUCKET_FILLED);
    assert_true(flags_explain_loss(load_flags(&(struct path_load){.falls_short = true}, 100000)));
    assert_int_equal(load_flags(&(struct path_load){.falls_short = true}, 2000), 0);

    struct path_load busy_peer = {.peer_fills = true};
    assert_int_equal(load_flags_of_peer(&busy_peer, &(struct host_report){.has_flags = true}),
                     BUCKET_FILLED);
    assert_true(flags_explain_loss(load_flags_of_peer(&busy_peer, &(struct host_report){0})));
}

static void a_load_flags_the_paths_that_it_can_reach(void **state)
{
    (void)state;
    struct shared_load shared = {0};
    struct path_status busy = path_to(1, "192.0.2.1", 0);
    struct path_status sibling = path_to(2, "192.0.2.1", 0);
    struct path_status elsewhere = path_to(3, "192.0.2.9", 0);
    struct path_status queued = path_to(4, "192.0.2.9", 10 * MILLISECOND);
    unsigned overload = BUCKET_FILLED | BUCKET_OVERLOADED;

    assert_int_equal(shared_load_exchange(&shared, &busy, overload, false, NOW), 0);
    assert_int_equal(shared_load_exchange(&shared, &sibling, 0, true, NOW), 0);
    assert_int_equal(shared_load_exchange(&shared, &queued, 0, true, NOW), BUCKET_FILLED);

    assert_int_equal(shared_load_exchange(&shared, &busy, overload, true, NOW), 0);
    assert_true(shared_load_exchange(&shared, &sibling, 0, true, NOW) & BUCKET_OVERLOADED);
    assert_int_equal(shared_load_exchange(&shared, &elsewhere, 0, true, NOW), BUCKET_MAY_OVERLOAD);

    /* Many lighter loads do not push it out, and it does not outlive its second. */
    for (uint32_t flow = 10; flow < 50; flow++) {
        struct path_status other = path_to(flow, "192.0.2.20", 0);
        shared_load_exchange(&shared, &other, BUCKET_FILLED, false, NOW);
    }
    assert_true(shared_load_exchange(&shared, &sibling, 0, true, NOW) & BUCKET_OVERLOADED);
    assert_int_equal(shared_load_exchange(&shared, &queued, 0, true, NOW + SECOND), 0);
}

static void news_is_sent_several_times_and_a_state_each_second(void **state)
{
    (void)state;
    struct host_reports reports = {0};
    assert_int_equal(host_reports_due(&reports, NOW), 0);
    host_reports_set_cause(&reports, CAUSE_PATH, NOW);
    assert_true(host_reports_due(&reports, NOW) > 1);
    assert_int_equal(host_reports_due(&reports, NOW + SECOND / 2), 0);
    assert_int_equal(host_reports_due(&reports, NOW + SECOND), 1);
    assert_true(host_reports_due(&reports, NOW + 10 * SECOND) > 1);
    assert_int_equal(reports.own.cause, CAUSE_UNKNOWN);
    assert_int_equal(host_reports_due(&reports, NOW + 20 * SECOND), 0);
}

static void the_peers_stall_and_drops_are_taken_once(void **state)
{
    (void)state;
    struct host_reports peer = {.own = {.drops = 7, .cause = 99, .flags = ~0U, .has_flags = true}};
    host_reports_add_stall(&peer, 2 * SECOND);
    struct host_reports reports = {0};
    struct recorder recorder = {0};
    struct series series = {0};
    for (int copy = 0; copy < 3; copy++)
        host_reports_take(&reports, &peer.own, &recorder, &series, 0, NOW);
    assert_int_equal(recorder_match_drops(&recorder, DIRECTION_C2S, 100, NOW), 7);
    assert_int_equal(series_total(&series, NOW - 2 * SECOND, NOW - SECOND).flags,
                     BUCKET_HOST_STALLED);
    assert_int_equal(series_total(&series, 0, NOW - 3 * SECOND).flags, 0);
    assert_int_equal(host_reports_peers(&reports, NOW).cause, CAUSE_UNKNOWN);
    assert_int_equal(host_reports_peers(&reports, NOW).flags, BUCKET_LOADS | BUCKET_HOST_DROPPED);
    assert_int_equal(host_reports_peers(&reports, NOW + 10 * SECOND).flags, 0);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(only_a_load_that_can_lose_packets_explains_loss),
        cmocka_unit_test(a_load_flags_the_paths_that_it_can_reach),
        cmocka_unit_test(news_is_sent_several_times_and_a_state_each_second),
        cmocka_unit_test(the_peers_stall_and_drops_are_taken_once),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
