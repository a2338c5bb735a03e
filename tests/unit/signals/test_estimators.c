/* Each estimator, through the observer, on packets that are written out one by one. */
#include <string.h>

#include "common/prng.h"
#include "observer-lite/signals/delay.h"
#include "observer-lite/signals/train.h"
#include "tests/unit/testing.h"
#include "tests/unit/watch.h"

#define START (INT64_C(1790000000) * SECOND)

static struct watch *watch;
static struct sighting packet; /* the next one */

static void begin(enum protocol protocol, uint16_t enabled, uint32_t number)
{
    if (watch)
        watch_destroy(watch);
    watch = watch_create((struct observer_settings){.authenticated = true});
    packet = (struct sighting){.time = START,
                               .protocol = protocol,
                               .enabled = enabled,
                               .q_log2 = protocol == PROTOCOL_TUNNEL ? 6 : 0,
                               .number = number};
}

static int release(void **state)
{
    (void)state;
    watch_destroy(watch);
    return 0;
}

static void see(uint16_t marks, nanos gap)
{
    packet.time += gap;
    packet.marks = marks;
    observer_see(watch->observer, &packet);
    packet.number++;
}

/* Packets `from` up to `to` of a flow with this Q block length. */
static void see_square(uint32_t from, uint32_t to, uint32_t length, uint16_t marks)
{
    for (packet.number = from; packet.number != to;)
        see(marks | (packet.number / length % 2 ? MARK_Q : 0), 100 * MICROSECOND);
}

static const struct figure *loss(enum span span, enum method method)
{
    return watch_figure(watch, METRIC_LOSS, span, DIRECTION_C2S, method);
}

static const struct figure *rtt(enum method method)
{
    return watch_figure(watch, METRIC_RTT, SPAN_ROUND_TRIP, DIRECTION_C2S, method);
}

static void assert_lost(enum method method, int64_t lost, uint64_t sent)
{
    assert_int_equal(loss(SPAN_UPSTREAM, method)->n, sent);
    assert_int_equal(figure_events(loss(SPAN_UPSTREAM, method)), lost);
}

static void rfc_9506_figure_8(void **state)
{
    (void)state;
    const char *figure = "01 01 00 01 11 10 11 00 00 10 10 10 01 00 01 01 10 11 10 00 00 10";
    struct train_loss trains = {.from_start = true};
    for (size_t i = 0; i < strlen(figure); i += 3) {
        if (i && figure[i] != figure[i - 3])
            train_loss_edge(&trains, DIRECTION_C2S, 0, 0);
        if (figure[i + 1] == '1')
            train_loss_count(&trains, DIRECTION_C2S, 1, false);
    }
    struct count count =
        train_loss_result(&trains, TRAIN_ANY_PAUSE, DIRECTION_C2S).counts[TRAIN_ROUND_TRIP];
    assert_int_equal(count.packets, 5);
    assert_int_equal(count.events, 1);
}

static void trains_find_their_phase(void **state)
{
    (void)state;
    /* It starts with a reflection, and the reflection of the 2 is lost whole. */
    static const int sizes[] = {31, 30, 29, 28, 28, 2, 40, 38, 20, 20, 35};
    begin(PROTOCOL_TUNNEL, MARK_SPIN | MARK_T, 5000);
    for (size_t i = 0; i < COUNT_OF(sizes); i++) {
        for (int j = 0; j < sizes[i]; j++)
            see(MARK_T, MILLISECOND);
        see(MARK_SPIN, MILLISECOND);
        packet.time += 30 * MILLISECOND;
    }
    see(0, MILLISECOND);
    observer_finish(watch->observer);
    assert_int_equal(loss(SPAN_ROUND_TRIP, METHOD_T)->n, 30 + 28 + 2 + 40 + 20);
    assert_int_equal(figure_events(loss(SPAN_ROUND_TRIP, METHOD_T)), 1 + 2 + 2);
}

static void trains_may_have_the_rfcs_short_pauses(void **state)
{
    (void)state;
    begin(PROTOCOL_TUNNEL, MARK_SPIN | MARK_T, 0);
    for (int train = 0; train < 400; train++) {
        for (int i = 0; i < 10 - train % 2; i++)
            see(MARK_T, MILLISECOND);
        see(MARK_SPIN, MILLISECOND);
    }
    observer_finish(watch->observer);
    assert_int_equal(loss(SPAN_ROUND_TRIP, METHOD_T)->n, 1980);
    assert_float_equal(loss(SPAN_ROUND_TRIP, METHOD_T)->value, 0.1, 1e-6);
}

static void trammell_figure_6_at_the_observer(void **state)
{
    (void)state;
    begin(PROTOCOL_QUIC, MARK_SPIN | MARK_VEC, 0);
    see(0, 0);
    see(MARK_SPIN | MARK_VEC, MILLISECOND);
    see(MARK_SPIN, 9 * MILLISECOND); /* A */
    see(MARK_VEC, MILLISECOND);      /* C */
    see(MARK_SPIN, MILLISECOND);     /* B */
    see(0, MILLISECOND);             /* D */
    see(0, MILLISECOND);             /* E */
    see(MARK_SPIN | MARK_VEC, 7 * MILLISECOND);
    observer_finish(watch->observer);
    /* The waiting interval saves plain spin as well. */
    for (enum method method = METHOD_BEST; method <= METHOD_VEC; method++) {
        assert_int_equal(rtt(method)->n, 2);
        assert_float_equal(rtt(method)->min, 0.010, 1e-7);
        assert_float_equal(rtt(method)->max, 0.010, 1e-7);
    }
}

static void the_waiting_interval_shrinks_to_a_short_rtt(void **state)
{
    (void)state;
    begin(PROTOCOL_QUIC, MARK_SPIN, 0);
    for (int i = 0; i < 2000; i++)
        see(i / 10 % 2 ? MARK_SPIN : 0, 70 * MICROSECOND);
    observer_finish(watch->observer);
    assert_in_range(rtt(METHOD_SPIN)->n, 180, 198);
    assert_float_equal(rtt(METHOD_SPIN)->value, 0.0007, 1e-7);
}

static void regenerated_samples_are_no_rtt(void **state)
{
    (void)state;
    /* The capture starts as the client drops a sample, and waits 180 ms to send the next. */
    begin(PROTOCOL_TUNNEL, MARK_DELAY, 5000);
    for (int i = 0; i < 30; i++) {
        packet.direction = DIRECTION_C2S;
        see(MARK_DELAY, (i % 3 == 1 ? 150 : 10) * MILLISECOND);
        packet.number--;
        packet.direction = DIRECTION_S2C;
        see(MARK_DELAY, 30 * MILLISECOND);
    }
    observer_finish(watch->observer);
    assert_float_equal(rtt(METHOD_DELAY)->max, 0.040, 1e-7);
    const struct figure *half =
        watch_figure(watch, METRIC_RTT, SPAN_CLIENT_SIDE, DIRECTION_BOTH, METHOD_DELAY);
    assert_float_equal(half->max, 0.010, 1e-7);
    assert_int_equal(half->n, 19);
}

static void delay_follows_a_jump_in_rtt(void **state)
{
    (void)state;
    begin(PROTOCOL_TUNNEL, MARK_DELAY, 0);
    for (int i = 0; i < 40; i++)
        see(MARK_DELAY, (i < 10 ? 40 : 400) * MILLISECOND);
    observer_finish(watch->observer);
    assert_float_equal(rtt(METHOD_DELAY)->value, 0.400, 1e-7);
}

static void q_counts_bursts_and_forgives_duplicates(void **state)
{
    (void)state;
    for (enum protocol protocol = PROTOCOL_TUNNEL; protocol <= PROTOCOL_QUIC; protocol++) {
        begin(protocol, MARK_Q, 0);
        see_square(10, 700, 64, 0);
        see_square(699, 900, 64, 0);   /* a duplicate */
        see_square(950, 1270, 64, 0);  /* most of a block is lost */
        see_square(1360, 2000, 64, 0); /* a whole block is lost */
        see_square(2060, 2600, 64, 0);
        observer_finish(watch->observer);
        assert_lost(METHOD_Q, 50 + 90 + 60, 2560 - 64);
        assert_int_equal(watch->warning_count, 0);
    }
}

static void q_tolerates_reordering_below_half_a_block(void **state)
{
    (void)state;
    for (uint32_t run = 0; run < 128; run++) {
        begin(run % 2 ? PROTOCOL_QUIC : PROTOCOL_TUNNEL, MARK_Q, 0);
        /* Each group of 31 comes backwards, and the capture starts and ends anywhere. */
        for (uint32_t i = 1000 + run / 2; i < 3000 + run; i++) {
            uint32_t number = i / 31 * 31 + 30 - i % 31;
            see_square(number, number + 1, 64, 0);
        }
        observer_finish(watch->observer);
        assert_int_equal(figure_events(loss(SPAN_UPSTREAM, METHOD_Q)), 0);
        assert_int_equal(figure_events(loss(SPAN_UPSTREAM, METHOD_BEST)), 0);
        assert_int_equal(watch->warning_count, 0);
    }
}

static void n_is_inferred(void **state)
{
    (void)state;
    for (uint32_t length = 64; length <= 32768; length *= 8) {
        begin(PROTOCOL_QUIC, MARK_Q, 0);
        for (uint32_t start = 0; start < 10 * length; start += 32)
            see_square(start + 1, start + 32, length, 0);
        observer_finish(watch->observer);
        assert_int_equal(watch->flow.q_block, length);
        assert_lost(METHOD_Q, length / 4, 8 * (uint64_t)length);
    }
}

static void random_bits_are_noise(void **state)
{
    (void)state;
    struct prng prng = prng_seeded(1);
    begin(PROTOCOL_QUIC, MARK_SPIN | MARK_Q | MARK_L, 0);
    for (int i = 0; i < 5000; i++)
        see(((uint16_t)prng_next(&prng) & (MARK_Q | MARK_L)) | (i / 2 % 2 ? MARK_SPIN : 0),
            10 * MILLISECOND);
    observer_finish(watch->observer);
    assert_non_null(strstr(watch_warning(watch, "noise")->text, ": q, l."));
    assert_float_equal(rtt(METHOD_BEST)->value, 0.020, 1e-7);
    for (size_t i = 0; i < watch->figure_count; i++)
        assert_int_not_equal(watch->figures[i].key.metric, METRIC_LOSS);
}

static void numbers_are_exact_across_the_wrap(void **state)
{
    (void)state;
    begin(PROTOCOL_TUNNEL, MARK_Q, 0);
    see_square(UINT32_MAX - 999, UINT32_MAX - 1, 64, 0);
    see_square(3, 10, 64, 0);
    see_square(UINT32_MAX, 1, 64, 0);
    see_square(0, 1, 64, 0);
    see_square(10, 20000, 64, 0);
    observer_finish(watch->observer);
    assert_lost(METHOD_SEQ, 3, 21000);
    assert_int_equal(figure_events(watch_figure(watch, METRIC_REORDER, SPAN_UPSTREAM, DIRECTION_C2S,
                                                METHOD_SEQ)),
                     2);
    assert_int_equal(figure_events(watch_figure(watch, METRIC_DUPLICATE, SPAN_UPSTREAM,
                                                DIRECTION_C2S, METHOD_SEQ)),
                     1);
}

static void a_wild_number_is_no_loss_but_an_outage_is(void **state)
{
    (void)state;
    begin(PROTOCOL_TUNNEL, MARK_Q, 0);
    see_square(0, 1000, 64, 0);
    see_square(1 << 30, (1 << 30) + 1, 64, 0);
    see_square(1000, 2000, 64, 0);
    packet.time += 5 * SECOND;
    see_square(52000, 53000, 64, 0);
    see_square(1 << 29, (1 << 29) + 1001, 64, 0); /* too far for the time that it took */
    observer_finish(watch->observer);
    assert_lost(METHOD_SEQ, 50000, 54000);
    assert_non_null(strstr(watch_warning(watch, "long_bursts")->text, "q_block = 32768"));
}

static void an_outage_is_not_blamed_downstream(void **state)
{
    (void)state;
    begin(PROTOCOL_TUNNEL, MARK_Q | MARK_L, 0);
    see_square(0, 5000, 64, 0);
    see_square(10000, 10400, 64, 0);
    see_square(10400, 15400, 64, MARK_L);
    see_square(15400, 20000, 64, 0);
    observer_finish(watch->observer);
    assert_float_equal(loss(SPAN_END_TO_END, METHOD_BEST)->value, 0.25, 1e-6);
    assert_true(loss(SPAN_DOWNSTREAM, METHOD_BEST)->value == 0);
    assert_null(watch_warning(watch, "observer_loss"));
}

static void loss_that_the_sender_denies_is_the_observers(void **state)
{
    (void)state;
    for (enum protocol protocol = PROTOCOL_TUNNEL; protocol <= PROTOCOL_QUIC; protocol++) {
        begin(protocol, MARK_Q | MARK_L, 0);
        for (uint32_t start = 0; start < 50000; start += 50)
            see_square(start, start + 49, 64, 0);
        observer_finish(watch->observer);
        assert_non_null(watch_warning(watch, "observer_loss"));
        assert_float_equal(loss(SPAN_UPSTREAM, METHOD_Q)->value, 0.02, 0.0001);
        assert_true(loss(SPAN_UPSTREAM, METHOD_BEST)->value == 0);
        assert_true(loss(SPAN_DOWNSTREAM, METHOD_QL)->value == 0);
    }
}

static void cut_packets_are_no_loss(void **state)
{
    (void)state;
    begin(PROTOCOL_TUNNEL, MARK_Q | MARK_L, 0);
    packet.unseen = 9;
    for (uint32_t start = 0; start < 5000; start += 10)
        see_square(start, start + 1, 64, start % 100 ? 0 : MARK_L);
    observer_finish(watch->observer);
    assert_lost(METHOD_BEST, 0, 5000);
    assert_non_null(watch_warning(watch, "cut_packets"));
    assert_null(watch_find(watch, METRIC_LOSS, SPAN_UPSTREAM, DIRECTION_C2S, METHOD_Q));
    assert_null(watch_find(watch, METRIC_LOSS, SPAN_END_TO_END, DIRECTION_C2S, METHOD_L));
}

static void settings_may_change_in_a_flow(void **state)
{
    (void)state;
    begin(PROTOCOL_TUNNEL, MARK_Q, 0);
    see_square(0, 1000, 64, MARK_L); /* grease */
    packet.q_log2 = 8;
    packet.enabled = MARK_Q | MARK_L;
    see_square(1000, 3000, 256, 0);
    observer_finish(watch->observer);
    assert_int_equal(watch->flow.q_block, 256);
    assert_lost(METHOD_Q, 0, (14 * 64) + (7 * 256));
    assert_int_equal(loss(SPAN_END_TO_END, METHOD_L)->n, 2000);
    assert_true(loss(SPAN_END_TO_END, METHOD_L)->value == 0);
}

static void bursts_widen_the_interval(void **state)
{
    (void)state;
    double widths[2];
    for (int bursts = 0; bursts < 2; bursts++) {
        struct prng prng = prng_seeded(3);
        uint32_t length = bursts ? 25 : 1;
        begin(PROTOCOL_TUNNEL, MARK_Q, 0);
        for (uint32_t start = 0; start < 200000; start += length) {
            if (prng_unit(&prng) >= 0.02)
                see_square(start, start + length, 64, 0);
        }
        observer_finish(watch->observer);
        widths[bursts] =
            loss(SPAN_UPSTREAM, METHOD_SEQ)->high - loss(SPAN_UPSTREAM, METHOD_SEQ)->low;
    }
    assert_float_equal(widths[0], 0.00123, 0.00005); /* 2 x 1.96 x sqrt(0.02 x 0.98 / 200000) */
    assert_float_equal((widths[1] / widths[0]), 5, 0.5);
}

/* One spin period of ten packets, the first `marks` of them with T. */
static void see_period(int period, int marks, nanos length)
{
    for (int i = 0; i < 10; i++)
        see((period % 2 ? MARK_SPIN : 0) | (i < marks ? MARK_T : 0), length / 10);
}

static void the_rfcs_trains_are_read_at_any_rtt(void **state)
{
    (void)state;
    /* Each pause lasts two periods, or the second one three. */
    static const int marks[] = {10, 10, 0, 0, 10, 8, 0, 0, 0};
    for (int cycle = 8; cycle <= 9; cycle++) {
        for (nanos length = MILLISECOND / 2; length < 20 * MILLISECOND; length += MILLISECOND / 2) {
            struct prng prng = prng_seeded(1);
            begin(PROTOCOL_TUNNEL, MARK_SPIN | MARK_T, 0);
            for (int period = 0; period <= 50 * cycle; period++)
                see_period(period, marks[period % cycle],
                           length + (nanos)prng_below(&prng, MILLISECOND));
            observer_finish(watch->observer);
            /* The last train could still be a generation, so its pair is left out. */
            assert_int_equal(loss(SPAN_ROUND_TRIP, METHOD_T)->n, 49 * 20);
            assert_int_equal(figure_events(loss(SPAN_ROUND_TRIP, METHOD_T)), 49 * 2);
        }
    }
}

/* Ten round trips of 40 ms, and then fifty gaps of 181 ms, just over T_Max. */
static double rtt_after_gaps_of_t_max(uint16_t enabled, nanos server_side)
{
    begin(PROTOCOL_TUNNEL, enabled, 0);
    for (int i = 0; i < 60; i++) {
        uint16_t marks = MARK_DELAY | (i % 2 ? MARK_SPIN : 0);
        nanos there = i < 10 ? 30 * MILLISECOND : server_side;
        packet.direction = DIRECTION_C2S;
        see(marks, 0);
        packet.number--;
        packet.direction = DIRECTION_S2C;
        see(marks, there);
        packet.time += (i < 10 ? 40 : 181) * MILLISECOND - there;
    }
    observer_finish(watch->observer);
    return rtt(METHOD_DELAY)->max;
}

static void t_max_is_an_rtt_only_with_a_witness(void **state)
{
    (void)state;
    assert_float_equal(rtt_after_gaps_of_t_max(MARK_DELAY, 30 * MILLISECOND), 0.040, 1e-7);
    assert_float_equal(rtt_after_gaps_of_t_max(MARK_DELAY, 171 * MILLISECOND), 0.181, 1e-7);
    assert_float_equal(rtt_after_gaps_of_t_max(MARK_DELAY | MARK_SPIN, 30 * MILLISECOND), 0.181,
                       1e-7);
}

static void a_first_gap_of_t_max_is_no_rtt(void **state)
{
    (void)state;
    struct delay_rtt delay = {.from_start = true, .edge_rtt = 28 * MILLISECOND};
    struct rtt_samples samples = {0};
    delay_rtt_see(&delay, DIRECTION_S2C, SECOND, &samples);
    delay_rtt_see(&delay, DIRECTION_S2C, SECOND + 156 * MILLISECOND, &samples);
    assert_int_equal(delay.tracks[DIRECTION_S2C].rtts[0], 0);
    delay_rtt_see(&delay, DIRECTION_S2C, SECOND + 184 * MILLISECOND, &samples);
    assert_int_equal(delay.tracks[DIRECTION_S2C].rtts[0], 28 * MILLISECOND);
}

static void q_counts_every_burst_below_two_blocks(void **state)
{
    (void)state;
    for (uint32_t burst = 60; burst < 128; burst++) {
        for (uint32_t start = 320; start < 384; start += 7) {
            begin(PROTOCOL_TUNNEL, MARK_Q, 0);
            see_square(0, start, 64, 0);
            see_square(start + burst, 1000, 64, 0);
            observer_finish(watch->observer);
            assert_lost(METHOD_Q, burst, 14 * UINT64_C(64));
        }
    }
}

static void t_max_p_holds_only_for_the_first_gap(void **state)
{
    (void)state;
    /* The client drops its first two samples, but has learnt the RTT from them. */
    static const int gaps[] = {0, 1000, 202, 40, 40};
    begin(PROTOCOL_TUNNEL, MARK_DELAY, 0);
    for (size_t i = 0; i < COUNT_OF(gaps); i++)
        see(MARK_DELAY, gaps[i] * MILLISECOND);
    observer_finish(watch->observer);
    assert_int_equal(rtt(METHOD_DELAY)->n, 2);
    assert_float_equal(rtt(METHOD_DELAY)->max, 0.040, 1e-7);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(rfc_9506_figure_8),
        cmocka_unit_test(trains_find_their_phase),
        cmocka_unit_test(trains_may_have_the_rfcs_short_pauses),
        cmocka_unit_test(trammell_figure_6_at_the_observer),
        cmocka_unit_test(the_waiting_interval_shrinks_to_a_short_rtt),
        cmocka_unit_test(regenerated_samples_are_no_rtt),
        cmocka_unit_test(delay_follows_a_jump_in_rtt),
        cmocka_unit_test(q_counts_bursts_and_forgives_duplicates),
        cmocka_unit_test(q_tolerates_reordering_below_half_a_block),
        cmocka_unit_test(n_is_inferred),
        cmocka_unit_test(random_bits_are_noise),
        cmocka_unit_test(numbers_are_exact_across_the_wrap),
        cmocka_unit_test(a_wild_number_is_no_loss_but_an_outage_is),
        cmocka_unit_test(an_outage_is_not_blamed_downstream),
        cmocka_unit_test(loss_that_the_sender_denies_is_the_observers),
        cmocka_unit_test(cut_packets_are_no_loss),
        cmocka_unit_test(settings_may_change_in_a_flow),
        cmocka_unit_test(bursts_widen_the_interval),
        cmocka_unit_test(the_rfcs_trains_are_read_at_any_rtt),
        cmocka_unit_test(t_max_is_an_rtt_only_with_a_witness),
        cmocka_unit_test(a_first_gap_of_t_max_is_no_rtt),
        cmocka_unit_test(q_counts_every_burst_below_two_blocks),
        cmocka_unit_test(t_max_p_holds_only_for_the_first_gap),
    };
    return cmocka_run_group_tests(tests, NULL, release);
}
