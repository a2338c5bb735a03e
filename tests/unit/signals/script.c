#include "tests/unit/signals/script.h"

#define START (INT64_C(1790000000) * SECOND)

struct script script;

void script_begin(enum protocol protocol, uint16_t enabled, uint32_t number)
{
    if (script.watch)
        watch_destroy(script.watch);
    script.watch = watch_create((struct observer_settings){.authenticated = true});
    script.packet = (struct sighting){.time = START,
                                      .protocol = protocol,
                                      .enabled = enabled,
                                      .q_log2 = protocol == PROTOCOL_TUNNEL ? 6 : 0,
                                      .number = number};
}

int script_end(void **state)
{
    (void)state;
    if (script.watch)
        watch_destroy(script.watch);
    return 0;
}

void script_see(uint16_t marks, nanos gap)
{
    script.packet.time += gap;
    script.packet.marks = marks;
    observer_see(script.watch->observer, &script.packet);
    script.packet.number++;
}

void script_see_square(uint32_t from, uint32_t to, uint32_t length, uint16_t marks)
{
    for (script.packet.number = from; script.packet.number != to;)
        script_see(marks | (script.packet.number / length % 2 ? MARK_Q : 0), 100 * MICROSECOND);
}

const struct figure *script_loss(enum span span, enum method method)
{
    return watch_figure(script.watch, METRIC_LOSS, span, DIRECTION_C2S, method);
}

const struct figure *script_rtt(enum method method)
{
    return watch_figure(script.watch, METRIC_RTT, SPAN_ROUND_TRIP, DIRECTION_C2S, method);
}

void assert_lost(enum method method, int64_t lost, uint64_t sent)
{
    assert_int_equal(script_loss(SPAN_UPSTREAM, method)->n, sent);
    assert_int_equal(figure_events(script_loss(SPAN_UPSTREAM, method)), lost);
}
