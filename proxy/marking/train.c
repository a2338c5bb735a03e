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

static void enter(struct train_sender *trip, enum train_phase phase, nanos now)
{
    trip->phase = phase;
    trip->periods = phase == TRAIN_GENERATION;
    trip->since = now;
    if (phase == TRAIN_GENERATION)
        trip->generated = 0;
}

static void go_on_pausing(struct train_sender *trip, nanos now)
{
    bool first = trip->phase == TRAIN_FIRST_PAUSE;
    bool extended = !first && trip->generated <= SMALL_TRAIN;
    if (trip->period_marked)
        enter(trip, trip->phase, now);
    else if (now - trip->since < (extended ? LONG_PAUSE_TIME : PHASE_TIME_MIN))
        trip->periods = 0;
    else if (!extended || trip->periods >= LONG_PAUSE_PERIODS)
        enter(trip, first ? TRAIN_REFLECTION : TRAIN_GENERATION, now);
}

void train_on_edge(struct train_sender *trip, nanos now)
{
    if (trip->server)
        return;
    trip->periods++;
    switch (trip->phase) {
    case TRAIN_GENERATION:
        trip->since = trip->periods == 1 ? now : trip->since;
        trip->unlocked = trip->periods > 1;
        if (trip->periods > GENERATION_PERIODS && now - trip->since >= PHASE_TIME_MIN)
            enter(trip, TRAIN_FIRST_PAUSE, now);
        break;
    case TRAIN_REFLECTION:
        trip->unlocked = false;
        if (!trip->to_reflect)
            enter(trip, TRAIN_SECOND_PAUSE, now);
        break;
    default:
        go_on_pausing(trip, now);
    }
    trip->period_marked = false;
}

void train_on_receive(struct train_sender *trip, uint16_t marks)
{
    trip->token = true;
    if (!(marks & MARK_T))
        return;
    trip->period_marked = true;
    trip->to_reflect += trip->server || trip->unlocked;
}

uint16_t train_on_send(struct train_sender *trip)
{
    if (!train_has_mark(trip))
        return 0;
    if (trip->server || trip->phase == TRAIN_REFLECTION)
        trip->to_reflect--;
    else
        trip->generated++;
    trip->token = false;
    trip->period_marked = true;
    return MARK_T;
}
