/* BBR's modes, driven by flights of packets whose ACKs the test times. */
#include "tests/unit/testing.h"

#include "proxy/transport/path/bbr/state.h"

enum { SIZE = 1000, FLIGHT_MAX = 64, PATH_PACKETS = 20 };

#define RTT (20 * MILLISECOND)

struct sender {
    struct bbr bbr;
    nanos now, sent;
    struct bbr_stamp stamps[FLIGHT_MAX];
};

static void start(struct sender *sender, nanos rtt)
{
    struct bbr *fresh = bbr_create(SIZE, rtt, sender->now, 1);
    assert_non_null(fresh);
    sender->bbr = *fresh;
    bbr_destroy(fresh);
}

static void send_flight(struct sender *sender, size_t count)
{
    sender->sent = sender->now;
    for (size_t i = 0; i < count; i++)
        bbr_on_sent(&sender->bbr, &sender->stamps[i], SIZE, sender->now);
}

/* One ACK, for the first packets of the flight. */
static void acknowledge(struct sender *sender, size_t count, nanos rtt)
{
    sender->now = sender->sent + rtt;
    for (size_t i = 0; i < count; i++)
        bbr_on_acked(&sender->bbr, &sender->stamps[i], SIZE, sender->sent, false);
    bbr_on_ack_end(&sender->bbr, sender->now, rtt, 0);
}

static void run_round(struct sender *sender, nanos rtt)
{
    send_flight(sender, PATH_PACKETS);
    acknowledge(sender, PATH_PACKETS, rtt);
}

static void run_to(struct sender *sender, enum bbr_mode mode)
{
    *sender = (struct sender){.now = SECOND};
    start(sender, RTT);
    for (int i = 0; i < 20 && sender->bbr.mode != mode; i++)
        run_round(sender, RTT);
    assert_int_equal(sender->bbr.mode, mode);
}

static void draining_ends_though_the_flight_stays(void **state)
{
    (void)state;
    struct sender sender;
    run_to(&sender, BBR_DRAIN);
    struct bbr_stamp held;
    for (int i = 0; i < 2 * PATH_PACKETS; i++)
        bbr_on_sent(&sender.bbr, &held, SIZE, sender.now);
    for (int i = 0; i < 4; i++) {
        assert_int_equal(sender.bbr.mode, BBR_DRAIN);
        run_round(&sender, RTT);
    }
    assert_int_equal(sender.bbr.mode, BBR_CRUISE);
}

static void an_ack_for_a_whole_queue_does_not_raise_the_least_rtt(void **state)
{
    (void)state;
    struct sender sender;
    run_to(&sender, BBR_CRUISE);
    sender.now += 11 * SECOND;
    send_flight(&sender, FLIGHT_MAX);
    acknowledge(&sender, FLIGHT_MAX, 3 * RTT);
    assert_int_equal(sender.bbr.min_rtt, RTT);
    assert_int_equal(sender.bbr.mode, BBR_PROBE_RTT);
}

static void a_burst_after_a_long_silence_needs_no_pause(void **state)
{
    (void)state;
    struct sender sender;
    run_to(&sender, BBR_CRUISE);
    bbr_on_app_limited(&sender.bbr);
    sender.now += 11 * SECOND;
    send_flight(&sender, PATH_PACKETS);
    acknowledge(&sender, 2, RTT + MILLISECOND);
    assert_int_not_equal(sender.bbr.mode, BBR_PROBE_RTT);
    assert_int_equal(sender.bbr.min_rtt, RTT + MILLISECOND);
}

static void only_a_busy_sender_joins_a_pause_and_it_does_not_ask_back(void **state)
{
    (void)state;
    struct sender sender;
    run_to(&sender, BBR_CRUISE);
    bbr_join_pause(&sender.bbr, sender.now + 2 * SECOND);
    assert_int_equal(sender.bbr.mode, BBR_CRUISE);
    bbr_join_pause(&sender.bbr, sender.now);
    assert_int_equal(sender.bbr.mode, BBR_PROBE_RTT);
    assert_true(sender.bbr.cwnd <= (uint64_t)PATH_PACKETS * SIZE / 2);
    assert_false(bbr_asks_for_pause(&sender.bbr));
}

static void a_shapers_burst_is_not_taken_for_its_rate(void **state)
{
    (void)state;
    enum { BURST = 5 };
    const nanos rtt = 30 * MICROSECOND;
    struct sender sender = {.now = SECOND};
    start(&sender, rtt);
    for (int i = 0; i < 100; i++) {
        send_flight(&sender, BURST);
        acknowledge(&sender, BURST, rtt);
        sender.now += 4 * MILLISECOND;
    }
    assert_true(sender.bbr.filled);
    assert_in_range(sender.bbr.cwnd, BURST * SIZE, FLIGHT_MAX * SIZE);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(draining_ends_though_the_flight_stays),
        cmocka_unit_test(an_ack_for_a_whole_queue_does_not_raise_the_least_rtt),
        cmocka_unit_test(a_burst_after_a_long_silence_needs_no_pause),
        cmocka_unit_test(only_a_busy_sender_joins_a_pause_and_it_does_not_ask_back),
        cmocka_unit_test(a_shapers_burst_is_not_taken_for_its_rate),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
