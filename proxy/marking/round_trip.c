#include "proxy/marking/round_trip.h"

enum {
    GENERATION_PERIODS = 2,
    /* A spin period may be shorter than the path's reordering. So while marks are missing, a pause
     * also lasts this many packets each way, lest a late mark join the next train. */
    STRAGGLER_PACKETS = 32,
};

static void enter(struct round_trip *trip, enum round_trip_phase phase)
{
    trip->phase = phase;
    trip->periods = 1;
}

static bool pause_is_over(const struct round_trip *trip, struct round_trip_position position)
{
    if (trip->period_marked)
        return false;
    return !trip->outstanding || (position.sent - trip->last_sent >= STRAGGLER_PACKETS &&
                                  position.received - trip->last_received >= STRAGGLER_PACKETS);
}

void round_trip_on_edge(struct round_trip *trip, struct round_trip_position position)
{
    if (trip->server)
        return;
    trip->periods++;
    switch (trip->phase) {
    case ROUND_TRIP_GENERATION:
        trip->unlocked = trip->periods > 1;
        if (trip->periods > GENERATION_PERIODS)
            enter(trip, ROUND_TRIP_FIRST_PAUSE);
        break;
    case ROUND_TRIP_REFLECTION:
        trip->unlocked = false;
        if (!trip->to_reflect)
            enter(trip, ROUND_TRIP_SECOND_PAUSE);
        break;
    case ROUND_TRIP_FIRST_PAUSE:
    case ROUND_TRIP_SECOND_PAUSE:
        if (pause_is_over(trip, position)) {
            bool first = trip->phase == ROUND_TRIP_FIRST_PAUSE;
            enter(trip, first ? ROUND_TRIP_REFLECTION : ROUND_TRIP_GENERATION);
            trip->outstanding = 0;
        }
        break;
    }
    trip->period_marked = false;
}

void round_trip_on_receive(struct round_trip *trip, uint16_t marks)
{
    trip->token = true;
    if (!(marks & MARK_T))
        return;
    trip->period_marked = true;
    trip->to_reflect += trip->server || trip->unlocked;
    trip->outstanding -= trip->outstanding > 0;
}

uint16_t round_trip_on_send(struct round_trip *trip, struct round_trip_position position)
{
    if (!round_trip_has_mark(trip))
        return 0;
    trip->to_reflect -= trip->server || trip->phase == ROUND_TRIP_REFLECTION;
    trip->token = false;
    trip->period_marked = true;
    trip->outstanding++;
    trip->last_sent = position.sent;
    trip->last_received = position.received;
    return MARK_T;
}
