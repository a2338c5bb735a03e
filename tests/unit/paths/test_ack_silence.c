/* An end's outages and their counts, on a made-up path that sends a packet every 10 ms each way. */
#include "tests/unit/testing.h"

#include "proxy/paths/incidents/ack_silence.h"
#include "proxy/paths/incidents/journal.h"
#include "proxy/paths/incidents/last_session.h"
#include "proxy/paths/incidents/padded_probes.h"
#include "proxy/paths/incidents/recent.h"

#define START (100 * SECOND)
#define END (START + 4 * SECOND)
#define SPACING (10 * MILLISECOND)

enum { PACKETS = 400 };

struct bench {
    struct path_status status;
    struct series series;
    struct recorder recorder;
    struct ack_silence silence;
    struct journal journal;
    struct incident_sink sink;
    struct silence_context context;
};

static const struct incident *only(const struct bench *bench)
{
    assert_int_equal(bench->journal.count, 1);
    return &bench->journal.entries[0].incident;
}

static void fall_silent(struct bench *bench, bool peer_is_heard)
{
    *bench = (struct bench){.status = {.proven = true,
                                       .silent = true,
                                       .last_heard = START,
                                       .last_acked = START,
                                       .unanswered_since = START,
                                       .rtt = 40 * MILLISECOND,
                                       .silence_timeout = SECOND / 2},
                            .recorder = {.outward = DIRECTION_C2S, .counted_at = START}};
    bench->sink = journal_sink(&bench->journal, 1, 0, true);
    bench->context =
        (struct silence_context){&bench->status, &bench->recorder, true, 0, false, &bench->sink};
    for (nanos now = START; now <= END; now += BUCKET_LENGTH) {
        bench->status.counters.packets_sent = bench->status.sent_end =
            (uint64_t)((now - START) / SPACING);
        bench->status.last_heard = peer_is_heard ? now : START;
        ack_silence_review(&bench->silence, &bench->context, now);
    }
}

static void resume(struct bench *bench, bool outward_lost, bool inward_lost)
{
    if (inward_lost)
        assert_true(ack_silence_on_gap(&bench->silence, &bench->context, PACKETS, END));
    bench->status.last_heard = END;
    ack_silence_on_ack(&bench->silence, &bench->context, true, END);
    assert_true(ack_silence_holds_losses(&bench->silence));
    for (uint64_t number = 0; outward_lost && number < PACKETS; number++) {
        nanos sent = START + (nanos)number * SPACING;
        struct lost_packet packet = {number, 100, sent, sent + SPACING};
        recorder_on_lost(&bench->recorder, &packet);
        ack_silence_on_lost(&bench->silence, &packet);
        bench->status.counters.packets_lost++;
    }
    bench->status.silent = false;
    bench->status.counters.packets_settled = PACKETS;
    bench->status.acked_end = bench->status.settled_end = PACKETS;
    ack_silence_review(&bench->silence, &bench->context, END + 2 * SECOND);
}

static void acks_and_numbers_tell_which_direction_died(void **state)
{
    (void)state;
    for (enum direction dead = DIRECTION_C2S; dead <= DIRECTION_BOTH; dead++) {
        struct bench bench;
        fall_silent(&bench, dead == DIRECTION_C2S);
        assert_int_equal(only(&bench)->direction, dead == DIRECTION_C2S ? dead : DIRECTION_BOTH);
        assert_int_equal(only(&bench)->cause, dead == DIRECTION_C2S ? CAUSE_PATH : CAUSE_UNKNOWN);
        resume(&bench, dead != DIRECTION_S2C, dead != DIRECTION_C2S);
        assert_int_equal(only(&bench)->direction, dead);
        assert_int_equal(only(&bench)->cause, CAUSE_PATH);
        assert_int_equal(only(&bench)->start, START);
        assert_int_equal(only(&bench)->end, END);
        assert_int_equal(only(&bench)->lost, dead == DIRECTION_BOTH ? 2 * PACKETS : PACKETS);

        /* Its packets are in the totals, and kept from the detector of loss. */
        struct bucket_packets written[2];
        recorder_write(&bench.recorder, &bench.series, &bench.status, false, END + 2 * SECOND,
                       written);
        struct recent_figures recent[RECENT_WINDOWS] = {0};
        recent_read_path(&bench.series, false, NULL, END + SECOND, recent);
        for (enum direction way = DIRECTION_C2S; way <= DIRECTION_S2C; way++) {
            assert_int_equal(recent[RECENT_10_SECONDS].lost[way], dead == !way ? 0 : PACKETS);
            assert_int_equal(loss_interval_of(&written[way], START, true).all.lost, 0);
        }
        journal_clear(&bench.journal);
    }
}

static void a_stall_explains_a_silence_only_if_it_filled_it(void **state)
{
    (void)state;
    for (int is_long = 0; is_long < 2; is_long++) {
        struct bench bench;
        fall_silent(&bench, false);
        recorder_on_stall(&bench.recorder, &bench.series, is_long ? START : END - SECOND / 5, END);
        resume(&bench, true, true);
        assert_int_equal(only(&bench)->cause, is_long ? CAUSE_HOST : CAUSE_PATH);
        journal_clear(&bench.journal);
    }
}

static void an_overloaded_proxy_that_stalls_leaves_the_network_in_doubt(void **state)
{
    (void)state;
    struct bench bench;
    fall_silent(&bench, false);
    bench.context.overloaded = true;
    recorder_on_stall(&bench.recorder, &bench.series, END - SECOND / 5, END);
    resume(&bench, true, true);
    assert_int_equal(only(&bench)->cause, CAUSE_UNKNOWN);
    journal_clear(&bench.journal);
}

static void an_outage_outlasts_its_session_and_a_step_of_the_clock(void **state)
{
    (void)state;
    struct bench bench;
    struct last_session last = {0};
    fall_silent(&bench, false);
    last_session_keep(&last, &bench.silence.incident, bench.silence.sent_by_notice, &bench.sink);
    last_session_each_second(&last, START + 50 * SECOND, &bench.sink);
    journal_set_clock(&bench.journal, (struct instant){END, END + 3600 * SECOND});
    assert_int_equal(only(&bench)->start, START + 3600 * SECOND);
    assert_int_equal(incident_length(only(&bench)), 50 * SECOND);

    last_session_on_next(&last, START + 60 * SECOND, &bench.sink);
    last_session_settle(&last, &(struct final_counters){0, 77, PACKETS}, DIRECTION_C2S, false,
                        &bench.sink);
    assert_int_equal(only(&bench)->end - only(&bench)->start, 60 * SECOND);
    assert_int_equal(only(&bench)->direction, DIRECTION_S2C);
    assert_int_equal(only(&bench)->lost, 77);
    journal_clear(&bench.journal);
}

static void a_padded_probe_is_due_only_where_no_large_packet_was_sent(void **state)
{
    (void)state;
    struct padded_probes probes = {0};
    struct path_status status = {.active = true};
    struct path_terms terms = {.paths = 1, .probe_rate = 20};
    assert_int_equal(padded_probes_plan(&probes, &status, &terms, 0, false, START), START + SECOND);
    status.counters.large_sent++;
    assert_int_equal(padded_probes_plan(&probes, &status, &terms, 0, false, START + SECOND / 2),
                     START + 3 * SECOND / 2);
    assert_int_equal(padded_probes_plan(&probes, &status, &terms, 64000, false, END), NEVER);
    status.silent = true;
    assert_int_equal(padded_probes_plan(&probes, &status, &terms, 0, false, END), NEVER);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(acks_and_numbers_tell_which_direction_died),
        cmocka_unit_test(a_stall_explains_a_silence_only_if_it_filled_it),
        cmocka_unit_test(an_overloaded_proxy_that_stalls_leaves_the_network_in_doubt),
        cmocka_unit_test(an_outage_outlasts_its_session_and_a_step_of_the_clock),
        cmocka_unit_test(a_padded_probe_is_due_only_where_no_large_packet_was_sent),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
