/* Two exchanges over a path whose every loss and delay the test decides. */
#include "tests/unit/testing.h"

#include <stdlib.h>
#include <string.h>

#include "common/prng.h"
#include "proxy/marking/exchange.h"

enum { BLOCKS = 40, PACKETS_PER_BLOCK = 100, PERIOD_1S = 3, PERIOD_100MS = 0, NOTE_SIZE = 42 };
enum { FLIGHT_MAX = 4096, STEPS_PER_BLOCK = 1000, RESULTS_MAX = 1024 };

#define EPOCH (1790000000 * SECOND)
#define DELAY (20 * MILLISECOND)

struct end {
    struct exchange *exchange;
    nanos offset;
    struct block sent[RESULTS_MAX], received[RESULTS_MAX];
    size_t count;
};

struct flight {
    nanos due;
    uint16_t marks;
    uint64_t number;
};

struct scenario {
    nanos offset, jitter;
    double loss;
    uint64_t idle_blocks, lost_blocks; /* one bit for each */
    bool repeat_notes;
};

struct link {
    struct end client, server;
    struct flight flights[FLIGHT_MAX];
    size_t flight_count;
    uint64_t number, truly_sent[BLOCKS], truly_lost[BLOCKS];
    nanos true_delay[BLOCKS]; /* of the double-marked packet; 0 if it was lost */
    struct prng prng;
};

static void on_blocks(void *context, const struct block *sent, const struct block *received)
{
    struct end *end = context;
    assert_true(end->count < RESULTS_MAX);
    end->sent[end->count] = *sent;
    end->received[end->count++] = *received;
}

static struct link *link_create(nanos offset)
{
    struct link *link = calloc(1, sizeof *link);
    assert_non_null(link);
    struct exchange_settings settings = {false, MARKS_ALL, PERIOD_1S};
    link->client.exchange = exchange_create(&settings, on_blocks, &link->client);
    settings.server = true;
    link->server.exchange = exchange_create(&settings, on_blocks, &link->server);
    link->server.offset = offset;
    link->number = UINT32_MAX - 250;
    link->prng = prng_seeded(1);
    return link;
}

static void link_destroy(struct link *link)
{
    exchange_destroy(link->client.exchange);
    exchange_destroy(link->server.exchange);
    free(link);
}

static void pass_notes(struct end *from, struct end *to, nanos now, bool repeat)
{
    uint8_t note[EXCHANGE_NOTE_MAX];
    for (size_t size; (size = exchange_next_note(from->exchange, now + from->offset, note));) {
        for (int copy = 0; copy <= repeat; copy++)
            assert_true(exchange_on_note(to->exchange, now + to->offset, note, size));
    }
}

static void send_packet(struct link *link, const struct scenario *scenario, nanos now)
{
    size_t block = (size_t)((now - EPOCH) / SECOND);
    bool doubled = now % SECOND == SECOND / 4;
    uint16_t marks = (uint16_t)((now / SECOND % 2 ? MARK_COLOUR : 0) | (doubled ? MARK_DOUBLE : 0));
    exchange_on_sent(link->client.exchange, now, marks, link->number++);
    link->truly_sent[block]++;
    if (scenario->lost_blocks >> block & 1 || prng_unit(&link->prng) < scenario->loss) {
        link->truly_lost[block]++;
        return;
    }
    uint64_t steps = prng_below(&link->prng, (uint64_t)(scenario->jitter / MILLISECOND));
    nanos delay = DELAY + (nanos)steps * MILLISECOND;
    if (doubled)
        link->true_delay[block] = delay;
    link->flights[link->flight_count++] = (struct flight){now + delay, marks, link->number - 1};
}

static void run_link(struct link *link, const struct scenario *scenario)
{
    for (nanos step = 0; step < (BLOCKS + 2) * STEPS_PER_BLOCK; step++) {
        nanos now = EPOCH + step * MILLISECOND;
        nanos block = step / STEPS_PER_BLOCK;
        if (block < BLOCKS && !(scenario->idle_blocks >> block & 1) &&
            step % (STEPS_PER_BLOCK / PACKETS_PER_BLOCK) == 0)
            send_packet(link, scenario, now);
        for (size_t i = link->flight_count; i--;) {
            struct flight flight = link->flights[i];
            if (flight.due > now)
                continue;
            link->flights[i] = link->flights[--link->flight_count];
            exchange_on_received(link->server.exchange, now + scenario->offset, flight.marks,
                                 flight.number);
        }
        pass_notes(&link->client, &link->server, now, scenario->repeat_notes);
        pass_notes(&link->server, &link->client, now, scenario->repeat_notes);
    }
}

static void check_end(const struct link *link, const struct end *end, nanos offset)
{
    size_t at = 0;
    for (size_t block = 0; block < BLOCKS; block++) {
        if (!link->truly_sent[block])
            continue;
        assert_true(at < end->count);
        const struct block *sent = &end->sent[at];
        const struct block *received = &end->received[at++];
        assert_int_equal(sent->number, EPOCH / SECOND + (nanos)block);
        assert_int_equal(received->number, sent->number);
        assert_int_equal(received->direction, DIRECTION_C2S);
        assert_false(received->partial);
        assert_int_equal(sent->packets, link->truly_sent[block]);
        assert_int_equal(sent->packets - received->packets, link->truly_lost[block]);
        if (link->true_delay[block])
            assert_int_equal(received->double_marked - sent->double_marked,
                             link->true_delay[block] + offset);
        else
            assert_int_equal(received->double_marked, 0);
    }
    assert_int_equal(at, end->count);
}

static void check_scenario(struct scenario scenario)
{
    struct link *link = link_create(scenario.offset);
    run_link(link, &scenario);
    check_end(link, &link->client, scenario.offset);
    check_end(link, &link->server, scenario.offset);
    link_destroy(link);
}

static void exact_whatever_the_clock_offset(void **state)
{
    (void)state;
    static const nanos offsets[] = {0, 250, -499, 500, 700, -1000, 2000, 37300, -86400123};
    for (size_t i = 0; i < COUNT_OF(offsets); i++)
        check_scenario((struct scenario){
            .offset = offsets[i] * MILLISECOND, .jitter = 200 * MILLISECOND, .loss = 0.05});
}

static void idle_and_wholly_lost_blocks_are_told_apart(void **state)
{
    (void)state;
    check_scenario((struct scenario){.offset = 1500 * MILLISECOND,
                                     .jitter = 50 * MILLISECOND,
                                     .idle_blocks = 0x0300E008,
                                     .lost_blocks = 0x8010700101});
}

static void sparse_arrivals_are_summed(void **state)
{
    (void)state;
    check_scenario((struct scenario){.loss = 0.98});
}

static void repeated_notes_count_once(void **state)
{
    (void)state;
    check_scenario((struct scenario){.loss = 0.01, .repeat_notes = true});
}

static void first_and_mean_times_cross_over(void **state)
{
    (void)state;
    struct link *link = link_create(0);
    run_link(link, &(struct scenario){0});
    const struct block *sent = &link->client.sent[5];
    const struct block *received = &link->client.received[5];
    assert_int_equal(sent->mean, EPOCH + 5495 * MILLISECOND);
    assert_int_equal(received->mean - sent->mean, DELAY);
    assert_int_equal(received->first - sent->first, DELAY);
    assert_int_equal(received->first_number, sent->first_number);
    link_destroy(link);
}

static void settle(struct link *link, nanos now)
{
    pass_notes(&link->client, &link->server, now, false);
    pass_notes(&link->server, &link->client, now + SECOND, false);
}

/* The block between two of one colour was idle, and a stalled path lets both out at once. */
static void blocks_that_merge_are_flagged_and_not_lost(void **state)
{
    (void)state;
    struct link *link = link_create(0);
    for (uint64_t number = 0; number < 2; number++) {
        exchange_on_sent(link->client.exchange, EPOCH + (nanos)number * 2 * SECOND, 0, number);
        exchange_on_received(link->server.exchange, EPOCH + 3 * SECOND, 0, number);
    }
    settle(link, EPOCH + 4 * SECOND);
    assert_int_equal(link->client.count, 2);
    assert_true(link->client.received[0].partial && link->client.received[1].partial);
    link_destroy(link);
}

static void notes_may_come_in_any_order(void **state)
{
    (void)state;
    struct link *link = link_create(0);
    uint8_t notes[4][EXCHANGE_NOTE_MAX];
    for (size_t i = 0; i < COUNT_OF(notes); i++) {
        nanos now = EPOCH + (nanos)i * SECOND;
        uint16_t colour = i % 2 ? MARK_COLOUR : 0;
        exchange_on_sent(link->client.exchange, now, colour, i);
        exchange_on_received(link->server.exchange, EPOCH + 4 * SECOND, colour, i);
        assert_int_equal(exchange_next_note(link->client.exchange, now + SECOND, notes[i]),
                         NOTE_SIZE);
    }
    for (size_t i = COUNT_OF(notes); i--;)
        assert_true(
            exchange_on_note(link->server.exchange, EPOCH + 5 * SECOND, notes[i], NOTE_SIZE));
    settle(link, EPOCH + 5 * SECOND);
    assert_int_equal(link->client.count, COUNT_OF(notes));
    for (size_t i = 0; i < COUNT_OF(notes); i++)
        assert_int_equal(link->client.received[i].packets, 1);
    link_destroy(link);
}

static void forgotten_arrivals_are_never_loss(void **state)
{
    (void)state;
    struct link *link = link_create(0);
    uint8_t note[EXCHANGE_NOTE_MAX];
    exchange_on_sent(link->client.exchange, EPOCH, 0, 0);
    assert_int_equal(exchange_next_note(link->client.exchange, EPOCH + SECOND, note), NOTE_SIZE);
    nanos now = EPOCH;
    for (uint64_t number = 0; number < 3 * EXCHANGE_BLOCKS_MAX; number++, now += SECOND)
        exchange_on_received(link->server.exchange, now, number % 2 ? MARK_COLOUR : 0, number);
    assert_true(exchange_on_note(link->server.exchange, now, note, NOTE_SIZE));
    settle(link, now);
    assert_int_equal(link->client.count, 1);
    assert_true(link->client.received[0].partial);
    link_destroy(link);
}

static void a_new_period_closes_the_open_block(void **state)
{
    (void)state;
    struct link *link = link_create(0);
    struct exchange_settings settings = {false, MARKS_ALL, PERIOD_100MS};
    exchange_on_sent(link->client.exchange, EPOCH, 0, 0);
    exchange_on_received(link->server.exchange, EPOCH + DELAY, 0, 0);
    exchange_configure(link->client.exchange, &settings);
    exchange_on_sent(link->client.exchange, EPOCH + SECOND / 10, MARK_COLOUR, 1);
    settings.enabled = MARK_SPIN;
    exchange_configure(link->client.exchange, &settings);
    exchange_on_sent(link->client.exchange, EPOCH + SECOND, 0, 2);
    settle(link, EPOCH + 5 * SECOND);
    assert_int_equal(link->client.count, 2);
    assert_int_equal(link->client.sent[0].period, SECOND);
    assert_int_equal(link->client.received[0].packets, 1);
    assert_int_equal(link->client.sent[1].period, SECOND / 10);
    assert_int_equal(link->client.received[1].packets, 0);
    link_destroy(link);
}

static void impossible_notes_are_refused(void **state)
{
    (void)state;
    struct link *link = link_create(0);
    struct exchange *server = link->server.exchange;
    uint8_t good[EXCHANGE_NOTE_MAX];
    uint8_t note[EXCHANGE_NOTE_MAX];
    exchange_on_sent(link->client.exchange, EPOCH, 0, 0);
    exchange_next_note(link->client.exchange, EPOCH + SECOND, good);
    for (size_t size = 0; size < NOTE_SIZE; size++)
        assert_false(exchange_on_note(server, EPOCH, good, size));
    /* The period, the packet number, no packets, and each of the times. */
    static const uint8_t changes[][2] = {{1, 10},    {2, 0xff},  {13, 0},
                                         {18, 0x80}, {26, 0x7f}, {34, 0xff}};
    for (size_t i = 0; i < COUNT_OF(changes); i++) {
        memcpy(note, good, NOTE_SIZE);
        note[changes[i][0]] = changes[i][1];
        assert_false(exchange_on_note(server, EPOCH, note, NOTE_SIZE));
    }
    assert_true(exchange_on_note(server, EPOCH, good, NOTE_SIZE));
    memcpy(note, good, NOTE_SIZE);
    note[13] = 2;
    assert_false(exchange_on_note(server, EPOCH, note, NOTE_SIZE));
    note[0] = 2; /* more received than were sent */
    assert_false(exchange_on_note(link->client.exchange, EPOCH, note, NOTE_SIZE));
    note[0] = 99;
    assert_true(exchange_on_note(link->client.exchange, EPOCH, note, 1));
    assert_int_equal(link->client.count, 0);
    link_destroy(link);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(exact_whatever_the_clock_offset),
        cmocka_unit_test(idle_and_wholly_lost_blocks_are_told_apart),
        cmocka_unit_test(sparse_arrivals_are_summed),
        cmocka_unit_test(repeated_notes_count_once),
        cmocka_unit_test(first_and_mean_times_cross_over),
        cmocka_unit_test(blocks_that_merge_are_flagged_and_not_lost),
        cmocka_unit_test(notes_may_come_in_any_order),
        cmocka_unit_test(forgotten_arrivals_are_never_loss),
        cmocka_unit_test(a_new_period_closes_the_open_block),
        cmocka_unit_test(impossible_notes_are_refused),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
