/* Two ends' marks on a path of slots: a packet moves one slot in each tick. */
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#include "common/prng.h"
#include "proxy/marking/marking.h"
#include "tests/unit/testing.h"
#include "tests/unit/watch.h"

enum { CLIENT, SERVER, SLOTS = 5, SLOTS_MAX = 400, EMPTY = -1 };

#define START (1000 * SECOND)
#define WALL_OFFSET (INT64_C(1790000000) * SECOND)

struct slot {
    int marks; /* or EMPTY */
    uint64_t number;
};

struct link {
    struct marking *ends[2];
    struct slot slots[2][SLOTS_MAX]; /* by sender; slot 0 is the nearest to it */
    size_t length;
    uint64_t sent[2], added[2];
    bool heard[2];
    nanos now, tick;
};

static struct instant at(nanos steady)
{
    return (struct instant){steady, steady + WALL_OFFSET};
}

static struct marking_settings settings_for(uint16_t enabled, uint32_t probe_rate)
{
    return (struct marking_settings){.enabled = enabled,
                                     .q_log2 = 6,
                                     .period_index = 3,
                                     .probe_rate = probe_rate,
                                     .seed = UINT64_C(0x8000000012345678)};
}

static struct link *link_create(struct marking_settings settings, size_t length, nanos tick)
{
    struct link *link = test_calloc(1, sizeof(*link));
    *link = (struct link){.length = length, .now = START, .tick = tick};
    for (int end = CLIENT; end <= SERVER; end++) {
        settings.server = end == SERVER;
        link->ends[end] = marking_create(&settings, 0, START);
        marking_on_rtt(link->ends[end], 2 * (nanos)length * tick);
        for (size_t i = 0; i < SLOTS_MAX; i++)
            link->slots[end][i].marks = EMPTY;
    }
    return link;
}

static void link_destroy(struct link *link)
{
    marking_destroy(link->ends[CLIENT]);
    marking_destroy(link->ends[SERVER]);
    test_free(link);
}

/* Each end receives, and then sends if it is busy or its marks ask for it. */
static void step(struct link *link, bool client_busy, bool server_busy)
{
    for (int end = CLIENT; end <= SERVER; end++) {
        struct slot *slots = link->slots[!end];
        struct slot last = slots[link->length - 1];
        memmove(slots + 1, slots, (link->length - 1) * sizeof(*slots));
        if (last.marks != EMPTY)
            marking_on_receive(link->ends[end], link->now, last.number, (uint16_t)last.marks, true);
        link->heard[end] |= last.marks != EMPTY;
    }
    for (int end = CLIENT; end <= SERVER; end++) {
        bool busy = end == CLIENT ? client_busy : server_busy && link->heard[SERVER];
        bool added = !busy && marking_deadline(link->ends[end], at(link->now)) <= link->now;
        struct slot *slot = &link->slots[end][0];
        slot->marks = EMPTY;
        if (!busy && !added)
            continue;
        slot->number = link->sent[end]++;
        slot->marks = marking_on_send(link->ends[end], at(link->now), slot->number, added);
        link->added[end] += added;
        assert_true(marking_deadline(link->ends[end], at(link->now)) > link->now);
    }
    link->now += link->tick;
}

static void run(struct link *link, int ticks)
{
    while (ticks--)
        step(link, true, true);
}

/* Compares with a figure, whose client is on the left. */
static void assert_figure(const struct link *link, bool spin, const char *upper, const char *lower)
{
    for (int end = CLIENT; end <= SERVER; end++) {
        char text[4 * SLOTS] = "";
        for (size_t i = 0; i < SLOTS; i++) {
            int marks = link->slots[end][end == CLIENT ? i : SLOTS - 1 - i].marks;
            char cell[3] = {'-', spin ? '-' : 0, 0};
            if (marks != EMPTY && spin) {
                cell[0] = marks & MARK_SPIN ? '^' : 'v';
                cell[1] = "0123"[(marks & MARK_VEC) >> MARK_VEC_SHIFT];
            } else if (marks != EMPTY) {
                cell[0] = marks & MARK_DELAY ? '1' : '0';
            }
            snprintf(text + strlen(text), 4, "%s%s", i ? " " : "", cell);
        }
        assert_string_equal(text, end == CLIENT ? upper : lower);
    }
}

static void rfc_9506_figure_1(void **state)
{
    (void)state;
    struct link *link = link_create(settings_for(MARK_DELAY, 0), SLOTS, MILLISECOND);
    assert_figure(link, false, "- - - - -", "- - - - -");
    run(link, 3);
    assert_figure(link, false, "0 0 1 - -", "- - - - -");
    run(link, 4);
    assert_figure(link, false, "0 0 0 0 0", "- - - 1 0");
    run(link, 5);
    assert_figure(link, false, "0 1 0 0 0", "0 0 0 0 0");
    run(link, 5);
    assert_figure(link, false, "0 0 0 0 0", "0 0 0 1 0");
    link_destroy(link);
}

static void trammell_figures_2_to_5(void **state)
{
    (void)state;
    struct link *link = link_create(settings_for(MARK_SPIN | MARK_VEC, 0), SLOTS, MILLISECOND);
    run(link, 3);
    assert_figure(link, true, "v0 v0 v0 -- --", "-- -- -- -- --");
    run(link, 5);
    assert_figure(link, true, "v0 v0 v0 v0 v0", "-- -- v1 v0 v0");
    run(link, 5);
    assert_figure(link, true, "^0 ^0 ^2 v0 v0", "v0 v0 v0 v0 v0");
    run(link, 5);
    assert_figure(link, true, "^0 ^0 ^0 ^0 ^0", "v0 v0 ^3 ^0 ^0");
    link_destroy(link);
}

/* Watches both directions, `slot` places from the client. */
static struct watch *observe(struct link *link, size_t slot, uint16_t enabled, int ticks, bool busy)
{
    struct watch *watch = watch_create((struct observer_settings){0});
    while (ticks--) {
        step(link, busy, busy);
        for (int end = CLIENT; end <= SERVER; end++) {
            struct slot seen = link->slots[end][end == CLIENT ? slot : link->length - slot];
            struct sighting sighting = {.time = at(link->now).wall,
                                        .direction = (enum direction)end,
                                        .marks = (uint16_t)seen.marks,
                                        .enabled = enabled,
                                        .q_log2 = 6,
                                        .period_index = 3,
                                        .number = (uint32_t)seen.number};
            if (seen.marks != EMPTY)
                observer_see(watch->observer, &sighting);
        }
    }
    observer_finish(watch->observer);
    return watch;
}

static void assert_rtt(const struct watch *watch, enum span span, enum method method, double low,
                       double high)
{
    enum direction direction = span == SPAN_ROUND_TRIP ? DIRECTION_C2S : DIRECTION_BOTH;
    const struct figure *figure = watch_figure(watch, METRIC_RTT, span, direction, method);
    assert_float_equal(figure->min, low, 1e-7);
    assert_float_equal(figure->max, high, 1e-7);
}

static void trammell_figure_5_point_y(void **state)
{
    (void)state;
    struct link *link = link_create(settings_for(MARKS_ALL, 0), SLOTS, MILLISECOND);
    struct watch *watch = observe(link, 3, MARKS_ALL, 2000, true);
    for (enum method method = METHOD_BEST; method <= METHOD_DELAY; method++) {
        assert_rtt(watch, SPAN_ROUND_TRIP, method, 0.010, 0.010);
        assert_rtt(watch, SPAN_SERVER_SIDE, method, 0.004, 0.004);
        assert_rtt(watch, SPAN_CLIENT_SIDE, method, 0.006, 0.006);
    }
    for (size_t i = 0; i < watch->figure_count; i++)
        assert_true(watch->figures[i].key.metric == METRIC_RTT || watch->figures[i].value == 0);
    watch_figure(watch, METRIC_LOSS, SPAN_CLIENT_SIDE, DIRECTION_BOTH, METHOD_T);
    watch_figure(watch, METRIC_LOSS, SPAN_DOWNSTREAM, DIRECTION_S2C, METHOD_QR);
    watch_destroy(watch);
    link_destroy(link);
}

static struct marking *end_create(bool server, uint16_t enabled, uint32_t probe_rate)
{
    struct marking_settings settings = settings_for(enabled, probe_rate);
    settings.server = server;
    return marking_create(&settings, 0, START);
}

static void trammell_figure_6_at_the_client(void **state)
{
    (void)state;
    struct marking *client = end_create(false, MARK_SPIN | MARK_VEC, 0);
    marking_on_receive(client, START, 0, MARK_SPIN, true); /* A */
    assert_int_equal(marking_on_send(client, at(START), 0, false) & MARK_SPIN, 0);
    marking_on_receive(client, START, 2, MARK_VEC, true);   /* C */
    marking_on_receive(client, START, 1, MARK_SPIN, false); /* B */
    marking_on_receive(client, START, 3, 0, true);          /* D must not clear the count */
    assert_int_equal(marking_on_send(client, at(START), 1, false), MARK_SPIN | MARK_VEC);
    assert_int_equal(marking_on_send(client, at(START), 2, false), MARK_SPIN);
    marking_destroy(client);
}

static void late_reflections_say_so(void **state)
{
    (void)state;
    uint16_t all = MARK_SPIN | MARK_VEC | MARK_DELAY;
    struct marking *server = end_create(true, all, 20);
    marking_on_receive(server, START, 0, all, true);
    assert_int_equal(marking_deadline(server, at(START)), START);
    /* A later packet must not make the edge look fresh. */
    marking_on_receive(server, START + MILLISECOND, 1, MARK_SPIN, true);
    assert_int_equal(marking_on_send(server, at(START + MILLISECOND + 1), 0, true),
                     MARK_SPIN | 1 << MARK_VEC_SHIFT);
    marking_destroy(server);
}

static void without_probes_a_sample_waits_only_briefly(void **state)
{
    (void)state;
    struct marking *server = end_create(true, MARK_DELAY, 0);
    marking_on_rtt(server, 40 * MILLISECOND);
    marking_on_receive(server, START, 0, MARK_DELAY, true);
    assert_int_equal(marking_deadline(server, at(START)), NEVER);
    assert_int_equal(marking_on_send(server, at(START + 99 * MICROSECOND), 0, false), MARK_DELAY);
    marking_on_receive(server, START + SECOND, 1, MARK_DELAY, true);
    assert_int_equal(marking_on_send(server, at(START + SECOND + 101 * MICROSECOND), 1, false), 0);
    marking_destroy(server);
}

static void an_idle_tunnel_is_measured_within_the_rate(void **state)
{
    (void)state;
    static const uint32_t rates[] = {1, 5, 20, 100};
    static const uint16_t sets[] = {MARKS_ALL, MARK_SPIN | MARK_VEC, MARK_DELAY};
    for (size_t i = 0; i < COUNT_OF(rates) * COUNT_OF(sets); i++) {
        uint32_t rate = rates[i % COUNT_OF(rates)];
        uint16_t enabled = sets[i / COUNT_OF(rates)];
        struct link *link = link_create(settings_for(enabled, rate), 20, MILLISECOND);
        struct watch *watch = observe(link, 5, enabled, 100000, false);
        assert_in_range(link->added[CLIENT], 1, 100 * rate);
        assert_rtt(watch, SPAN_ROUND_TRIP, METHOD_BEST, 0.040, 0.040);
        assert_rtt(watch, SPAN_CLIENT_SIDE, METHOD_BEST, 0.010, 0.010);
        uint64_t samples =
            watch_figure(watch, METRIC_RTT, SPAN_ROUND_TRIP, DIRECTION_C2S, METHOD_BEST)->n;
        assert_true(samples >= (rate >= 20 ? 1000 : 10));
        watch_destroy(watch);
        link_destroy(link);
    }
}

static void probe_rate_zero_adds_nothing(void **state)
{
    (void)state;
    struct link *link = link_create(settings_for(MARKS_ALL, 0), SLOTS, MILLISECOND);
    for (int tick = 0; tick < 5000; tick++)
        step(link, tick % 100 == 0, tick % 300 == 0);
    assert_int_equal(link->added[CLIENT] + link->added[SERVER], 0);
    link_destroy(link);
}

static void fast_exchanges_seldom_pay_for_a_reflection(void **state)
{
    (void)state;
    /* A request every 100 microseconds, whose response takes 20. */
    struct link *link = link_create(settings_for(MARKS_ALL, 20), 2, 10 * MICROSECOND);
    for (int tick = 0; tick < 100000; tick++)
        step(link, tick % 10 == 0, tick % 10 == 4);
    assert_in_range(link->added[CLIENT], 1, 20);
    assert_in_range(link->added[SERVER], 1, 600);
    link_destroy(link);
}

static void spin_edges_leave_tokens_for_the_delay_sample(void **state)
{
    (void)state;
    /* Frequent packets keep the edges going, and the first samples are lost. */
    struct link *link = link_create(settings_for(MARKS_ALL, 20), 2, 25 * MICROSECOND);
    int samples = 0;
    for (int tick = 0; tick < 400000; tick++) {
        step(link, tick % 123 == 0, tick % 131 == 0);
        struct slot *sent = &link->slots[CLIENT][0];
        if (sent->marks != EMPTY && sent->marks & MARK_DELAY && samples++ < 3)
            sent->marks = EMPTY;
    }
    assert_in_range(samples, 60, 200);
    link_destroy(link);
}

static void hidden_delay_lengthens_only_the_clients_side(void **state)
{
    (void)state;
    struct marking_settings settings = settings_for(MARK_DELAY, 20);
    settings.hidden_delay = 60 * MILLISECOND; /* of which this seed takes half */
    struct link *link = link_create(settings, 20, MILLISECOND);
    struct watch *watch = observe(link, 5, MARK_DELAY, 5000, true);
    assert_rtt(watch, SPAN_SERVER_SIDE, METHOD_DELAY, 0.030, 0.030);
    assert_rtt(watch, SPAN_CLIENT_SIDE, METHOD_DELAY, 0.040, 0.040);
    watch_destroy(watch);
    link_destroy(link);
}

static int count_samples(const struct link *link)
{
    int samples = 0;
    for (size_t i = 0; i < 2 * link->length; i++) {
        int marks = link->slots[i % 2][i / 2].marks;
        samples += marks != EMPTY && marks & MARK_DELAY;
    }
    return samples;
}

static void a_lost_sample_returns_after_t_max(void **state)
{
    (void)state;
    struct link *link = link_create(settings_for(MARK_DELAY, 0), 20, MILLISECOND);
    run(link, 201);
    assert_int_equal(link->slots[CLIENT][0].marks, MARK_DELAY);
    link->slots[CLIENT][0].marks = EMPTY;
    run(link, 2 * 40 + 100 - 1);
    assert_int_equal(count_samples(link), 0);
    run(link, 1);
    assert_int_equal(count_samples(link), 1);
    link_destroy(link);
}

static void t_max_stays_long_until_observers_have_an_rtt(void **state)
{
    (void)state;
    struct marking_settings settings = settings_for(MARK_DELAY, 0);
    struct marking *client = marking_create(&settings, 0, SECOND);
    uint64_t number = 0;
    for (nanos sent = SECOND; sent < 4 * SECOND; sent += SECOND) {
        assert_int_equal(marking_on_send(client, (struct instant){sent, 0}, number++, false),
                         MARK_DELAY);
        /* It comes back, but the next packet leaves too late to reflect it. */
        marking_on_receive(client, sent + 40 * MILLISECOND, number, MARK_DELAY, true);
        for (nanos later = 50 * MILLISECOND; later < SECOND; later += 100 * MILLISECOND)
            assert_int_equal(
                marking_on_send(client, (struct instant){sent + later, 0}, number++, false), 0);
    }
    marking_destroy(client);
}

static void one_sample_survives_a_jump_in_rtt(void **state)
{
    (void)state;
    for (size_t length = 100; length <= SLOTS_MAX; length += 10) {
        struct link *link = link_create(settings_for(MARK_DELAY, 0), 20, MILLISECOND);
        run(link, 201);
        link->length = length;
        run(link, 2 * (int)length);
        for (int tick = 0; tick < 4000; tick++) {
            marking_on_rtt(link->ends[CLIENT], 2 * (nanos)length * MILLISECOND);
            run(link, 1);
        }
        assert_int_equal(count_samples(link), 1);
        link_destroy(link);
    }
}

static int send_and_count(struct marking *marking, uint64_t *number, int packets, uint16_t mark)
{
    int count = 0;
    while (packets--)
        count += (marking_on_send(marking, at(START), (*number)++, false) & mark) != 0;
    return count;
}

static void each_event_marks_one_packet(void **state)
{
    (void)state;
    struct marking *end = end_create(false, MARKS_ALL, 0);
    uint64_t number = 0;
    marking_on_loss(end, 5);
    assert_int_equal(send_and_count(end, &number, 3, MARK_L), 3);
    marking_on_loss(end, -4); /* two of these are on the wire already */
    assert_int_equal(send_and_count(end, &number, 10, MARK_L), 0);
    marking_on_loss(end, 9);
    assert_int_equal(send_and_count(end, &number, 2, MARK_L), 2);
    marking_on_loss(end, 100);
    assert_int_equal(send_and_count(end, &number, 200, MARK_L), 105);
    static const uint16_t marks[] = {MARK_ECT0, MARK_ECT1, MARK_E};
    for (int i = 0; i < 3; i++) {
        marking_on_ecn_echo(end, 1, 2, 3);
        assert_int_equal(send_and_count(end, &number, 10, marks[i]), i + 1);
    }
    marking_destroy(end);
}

/* The loss that R shows over the true one, when one in `spacing` bursts is lost at random. */
static double r_over_truth(unsigned incoming, unsigned outgoing, uint64_t burst, uint64_t spacing)
{
    struct marking *end = end_create(true, MARK_Q | MARK_R, 0);
    uint64_t received = 0;
    uint64_t lost = 0;
    uint64_t sent = 0;
    uint64_t edges = 0;
    uint64_t first_edge = 0;
    uint64_t last_edge = 0;
    uint16_t last = 0;
    while (MIN(received, sent) < 1000000) {
        for (unsigned i = 0; i < incoming; i++, received++) {
            if (prng_mix(received / burst + 1) % spacing)
                marking_on_receive(end, START, received, 0, true);
            else
                lost++;
        }
        for (unsigned i = 0; i < outgoing; i++, sent++) {
            uint16_t mark = marking_on_send(end, at(START), sent, false) & MARK_R;
            if (mark == last)
                continue;
            assert_true(!edges || sent - last_edge <= 64);
            first_edge = edges++ ? first_edge : sent;
            last_edge = sent;
            last = mark;
        }
    }
    marking_destroy(end);
    double shown = 1 - (double)(last_edge - first_edge) / (double)(edges - 1) / 64;
    return shown * (double)received / (double)lost;
}

static void r_blocks_mirror_the_loss_at_any_rates(void **state)
{
    (void)state;
    static const unsigned rates[][2] = {{1, 1}, {10, 1}, {1, 10}, {3, 2}};
    for (size_t i = 0; i < COUNT_OF(rates); i++) {
        /* Less than half a packet in a block, which rounding alone would hide. */
        assert_float_equal(r_over_truth(rates[i][0], rates[i][1], 1, 500), 1, 0.02);
        assert_float_equal(r_over_truth(rates[i][0], rates[i][1], 50, 20), 1, 0.02);
        assert_float_equal(r_over_truth(rates[i][0], rates[i][1], 300, 20), 1, 0.02);
    }
}

static void r_blocks_forgive_late_packets(void **state)
{
    (void)state;
    struct marking *end = end_create(true, MARK_Q | MARK_R, 0);
    uint64_t number = 0;
    for (uint64_t i = 0; i < 64 * 3; i++) {
        if (i != 10)
            marking_on_receive(end, START, i, 0, true);
    }
    marking_on_receive(end, START, 10, 0, false);
    assert_int_equal(send_and_count(end, &number, 64, MARK_R), 64);
    assert_int_equal(send_and_count(end, &number, 64, MARK_R), 0);
    marking_destroy(end);
}

static void colour_follows_the_wall_clock(void **state)
{
    (void)state;
    struct marking *end = end_create(true, MARK_COLOUR | MARK_DOUBLE, 20);
    for (nanos i = 0; i < 400; i++) {
        uint16_t marks = marking_on_send(end, at(START + i * SECOND / 100), (uint64_t)i, false);
        assert_int_equal(marks,
                         (i / 100 % 2 ? MARK_COLOUR : 0) | (i % 100 == 25 ? MARK_DOUBLE : 0));
    }
    assert_int_equal(marking_deadline(end, at(START + 4 * SECOND)), START + 4500 * MILLISECOND);
    struct instant set_back = {START + 5 * SECOND, WALL_OFFSET + 3 * SECOND};
    assert_int_equal(marking_on_send(end, set_back, 400, false), MARK_COLOUR);
    marking_destroy(end);
}

static void grease_fills_only_disabled_marks(void **state)
{
    (void)state;
    struct marking_settings settings = settings_for(MARK_Q | MARK_L, 0);
    struct marking *end = marking_create(&settings, 0, START);
    uint64_t number = 0;
    assert_int_equal(send_and_count(end, &number, 1280, (uint16_t)~MARK_Q), 0);
    settings.grease = true;
    marking_configure(end, &settings, START);
    assert_int_equal(send_and_count(end, &number, 1280, (uint16_t)(~MARKS_ALL | MARK_L)), 0);
    assert_int_equal(send_and_count(end, &number, 64, MARK_Q), 0);
    assert_in_range(send_and_count(end, &number, 1000, MARK_SPIN), 430, 570);
    assert_in_range(send_and_count(end, &number, 1000, MARK_DOUBLE), 430, 570);
    marking_destroy(end);
}

static void signals_can_be_switched_on_later(void **state)
{
    (void)state;
    struct link *link = link_create(settings_for(0, 20), SLOTS, MILLISECOND);
    run(link, 1000);
    for (int end = CLIENT; end <= SERVER; end++) {
        struct marking_settings settings = settings_for(MARKS_ALL, 20);
        settings.server = end == SERVER;
        marking_configure(link->ends[end], &settings, link->now);
        run(link, 20);
    }
    struct watch *watch = observe(link, 2, MARKS_ALL, 3000, true);
    assert_rtt(watch, SPAN_ROUND_TRIP, METHOD_VEC, 0.010, 0.010);
    assert_rtt(watch, SPAN_ROUND_TRIP, METHOD_DELAY, 0.010, 0.010);
    assert_true(watch_figure(watch, METRIC_LOSS, SPAN_ROUND_TRIP, DIRECTION_S2C, METHOD_T)->value ==
                0);
    assert_true(
        watch_figure(watch, METRIC_LOSS, SPAN_THREE_QUARTERS, DIRECTION_C2S, METHOD_R)->value == 0);
    watch_destroy(watch);
    link_destroy(link);
}

static void hidden_delay_keeps_the_rtt_out_of_r_and_the_wait_limit(void **state)
{
    (void)state;
    struct marking_settings settings = settings_for(MARK_DELAY | MARK_Q | MARK_R, 0);
    settings.hidden_delay = 60 * MILLISECOND; /* of which this seed takes half */
    for (size_t length = 10; length <= 30; length += 10) {
        struct link *link = link_create(settings, length, MILLISECOND);
        for (int number = 0; number < 1000; number++) {
            run(link, 1);
            assert_int_equal(link->slots[CLIENT][0].marks & MARK_R, number / 64 % 2 ? 0 : MARK_R);
        }
        link_destroy(link);
    }
    /* The limit is 0.25% of 10 + 30 ms. */
    for (nanos wait = 90 * MICROSECOND; wait <= 110 * MICROSECOND; wait += 20 * MICROSECOND) {
        struct marking *client = marking_create(&settings, 0, START);
        marking_on_rtt(client, 10 * MILLISECOND);
        marking_on_send(client, at(START), 0, false);
        marking_on_receive(client, START + 10 * MILLISECOND, 0, MARK_DELAY, true);
        uint16_t marks = marking_on_send(client, at(START + 40 * MILLISECOND + wait), 1, false);
        assert_int_equal(marks & MARK_DELAY, wait < 100 * MICROSECOND ? MARK_DELAY : 0);
        marking_destroy(client);
    }
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(rfc_9506_figure_1),
        cmocka_unit_test(trammell_figures_2_to_5),
        cmocka_unit_test(trammell_figure_5_point_y),
        cmocka_unit_test(trammell_figure_6_at_the_client),
        cmocka_unit_test(late_reflections_say_so),
        cmocka_unit_test(without_probes_a_sample_waits_only_briefly),
        cmocka_unit_test(an_idle_tunnel_is_measured_within_the_rate),
        cmocka_unit_test(probe_rate_zero_adds_nothing),
        cmocka_unit_test(fast_exchanges_seldom_pay_for_a_reflection),
        cmocka_unit_test(spin_edges_leave_tokens_for_the_delay_sample),
        cmocka_unit_test(hidden_delay_lengthens_only_the_clients_side),
        cmocka_unit_test(a_lost_sample_returns_after_t_max),
        cmocka_unit_test(t_max_stays_long_until_observers_have_an_rtt),
        cmocka_unit_test(one_sample_survives_a_jump_in_rtt),
        cmocka_unit_test(each_event_marks_one_packet),
        cmocka_unit_test(r_blocks_mirror_the_loss_at_any_rates),
        cmocka_unit_test(r_blocks_forgive_late_packets),
        cmocka_unit_test(colour_follows_the_wall_clock),
        cmocka_unit_test(grease_fills_only_disabled_marks),
        cmocka_unit_test(signals_can_be_switched_on_later),
        cmocka_unit_test(hidden_delay_keeps_the_rtt_out_of_r_and_the_wait_limit),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
