#include "tests/unit/signals/senders.h"

#include <stdio.h>
#include <string.h>

struct instant sender_time(nanos steady)
{
    return (struct instant){steady, steady + WALL_OFFSET};
}

struct marking_settings sender_settings(uint16_t enabled, uint32_t probe_rate)
{
    return (struct marking_settings){.enabled = enabled,
                                     .q_log2 = 6,
                                     .period_index = 3,
                                     .probe_rate = probe_rate,
                                     .seed = UINT64_C(0x8000000012345678)};
}

struct marking *sender_create(bool server, uint16_t enabled, uint32_t probe_rate)
{
    struct marking_settings settings = sender_settings(enabled, probe_rate);
    settings.server = server;
    return marking_create(&settings, 0, START);
}

int sender_count(struct marking *marking, uint64_t *number, int packets, uint16_t mark)
{
    int count = 0;
    while (packets--)
        count += (marking_on_send(marking, sender_time(START), (*number)++, false) & mark) != 0;
    return count;
}

struct slots *slots_create(struct marking_settings settings, size_t length, nanos tick)
{
    struct slots *slots = test_calloc(1, sizeof(*slots));
    *slots = (struct slots){.length = length, .now = START, .tick = tick};
    for (int end = CLIENT; end <= SERVER; end++) {
        settings.server = end == SERVER;
        slots->ends[end] = marking_create(&settings, 0, START);
        marking_on_rtt(slots->ends[end], 2 * (nanos)length * tick);
        for (size_t i = 0; i < SLOTS_MAX; i++)
            slots->at[end][i].marks = EMPTY;
    }
    return slots;
}

void slots_destroy(struct slots *slots)
{
    marking_destroy(slots->ends[CLIENT]);
    marking_destroy(slots->ends[SERVER]);
    test_free(slots);
}

void slots_step(struct slots *slots, bool client_busy, bool server_busy)
{
    for (int end = CLIENT; end <= SERVER; end++) {
        struct slot *cells = slots->at[!end];
        struct slot last = cells[slots->length - 1];
        memmove(cells + 1, cells, (slots->length - 1) * sizeof(*cells));
        if (last.marks != EMPTY)
            marking_on_receive(slots->ends[end], slots->now, last.number, (uint16_t)last.marks,
                               true);
        slots->heard[end] |= last.marks != EMPTY;
    }
    for (int end = CLIENT; end <= SERVER; end++) {
        bool busy = end == CLIENT ? client_busy : server_busy && slots->heard[SERVER];
        bool added =
            !busy && marking_deadline(slots->ends[end], sender_time(slots->now)) <= slots->now;
        struct slot *slot = &slots->at[end][0];
        slot->marks = EMPTY;
        if (!busy && !added)
            continue;
        slot->number = slots->sent[end]++;
        slot->marks =
            marking_on_send(slots->ends[end], sender_time(slots->now), slot->number, added);
        slots->added[end] += added;
        assert_true(marking_deadline(slots->ends[end], sender_time(slots->now)) > slots->now);
    }
    slots->now += slots->tick;
}

void slots_run(struct slots *slots, int ticks)
{
    while (ticks--)
        slots_step(slots, true, true);
}

void assert_slots(const struct slots *slots, bool spin, const char *upper, const char *lower)
{
    for (int end = CLIENT; end <= SERVER; end++) {
        char text[4 * SLOTS] = "";
        for (size_t i = 0; i < SLOTS; i++) {
            int marks = slots->at[end][end == CLIENT ? i : SLOTS - 1 - i].marks;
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

struct watch *slots_observe(struct slots *slots, size_t slot, uint16_t enabled, int ticks,
                            bool busy)
{
    struct watch *watch = watch_create((struct observer_settings){0});
    while (ticks--) {
        slots_step(slots, busy, busy);
        for (int end = CLIENT; end <= SERVER; end++) {
            struct slot seen = slots->at[end][end == CLIENT ? slot : slots->length - slot];
            struct sighting sighting = {.time = sender_time(slots->now).wall,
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

void assert_rtt_between(const struct watch *watch, enum span span, enum method method, double low,
                        double high)
{
    enum direction direction = span == SPAN_ROUND_TRIP ? DIRECTION_C2S : DIRECTION_BOTH;
    const struct figure *figure = watch_figure(watch, METRIC_RTT, span, direction, method);
    assert_float_equal(figure->min, low, 1e-7);
    assert_float_equal(figure->max, high, 1e-7);
}
