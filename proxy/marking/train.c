#include "proxy/marking/train.h"

enum {
    GENERATION_PERIODS = 2,
    /* A train this small may be lost whole. A longer pause before the next generation then shows an
     * observer the phase. */
    SMALL_TRAIN = 4,
    LONG_PAUSE_PERIODS = 6,
};

/* On a short path a spin period holds a packet or two, and reordering or loss empties some in the
 * middle of a train. Phases of at least this length keep the trains apart, and worth counting. */
#define PHASE_TIME_MIN (30 * MILLISECOND)

/* The periods of a long pause count from this time into it. */
#define LONG_PAUSE_TIME (50 * MILLISECOND)

static void enter(struct round_trip *trip, enum round_trip_phase phase, nanos now)
{
    trip->phase = phase;
    trip->periods = phase == ROUND_TRIP_GENERATION;
    trip->since = now;
    if (phase == ROUND_TRIP_GENERATION)
        trip->generated = 0;
}

static void go_on_pausing(struct round_trip *trip, nanos now)
{
    bool first = trip->phase == ROUND_TRIP_FIRST_PAUSE;
    bool extended = !first && trip->generated <= SMALL_TRAIN;
    if (trip->period_marked)
        enter(trip, trip->phase, now);
    else if (now - trip->since < (extended ? LONG_PAUSE_TIME : PHASE_TIME_MIN))
        trip->periods = 0;
    else if (!extended || trip->periods >= LONG_PAUSE_PERIODS)
        enter(trip, first ? ROUND_TRIP_REFLECTION : ROUND_TRIP_GENERATION, now);
}

void round_trip_on_edge(struct round_trip *trip, nanos now)
{
    if (trip->server)
        return;
    trip->periods++;
    switch (trip->phase) {
    case ROUND_TRIP_GENERATION:
        trip->since = trip->periods == 1 ? now : trip->since;
        trip->unlocked = trip->periods > 1;
        if (trip->periods > GENERATION_PERIODS && now - trip->since >= PHASE_TIME_MIN)
            enter(trip, ROUND_TRIP_FIRST_PAUSE, now);
        break;
    case ROUND_TRIP_REFLECTION:
        trip->unlocked = false;
        if (!trip->to_reflect)
            enter(trip, ROUND_TRIP_SECOND_PAUSE, now);
        break;
    default:
        go_on_pausing(trip, now);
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
}

uint16_t round_trip_on_send(struct round_trip *trip)
{
    if (!round_trip_has_mark(trip))
        return 0;
    if (trip->server || trip->phase == ROUND_TRIP_REFLECTION)
        trip->to_reflect--;
    else
        trip->generated++;
    trip->token = false;
    trip->period_marked = true;
    return MARK_T;
}
