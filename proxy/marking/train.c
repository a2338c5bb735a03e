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

static void enter(struct train_sender *train, enum train_phase phase, nanos now)
{
    train->phase = phase;
    train->periods = phase == TRAIN_GENERATION;
    train->since = now;
    if (phase == TRAIN_GENERATION)
        train->generated = 0;
}

static void go_on_pausing(struct train_sender *train, nanos now)
{
    bool first = train->phase == TRAIN_FIRST_PAUSE;
    bool extended = !first && train->generated <= SMALL_TRAIN;
    if (train->period_marked)
        enter(train, train->phase, now);
    else if (now - train->since < (extended ? LONG_PAUSE_TIME : PHASE_TIME_MIN))
        train->periods = 0;
    else if (!extended || train->periods >= LONG_PAUSE_PERIODS)
        enter(train, first ? TRAIN_REFLECTION : TRAIN_GENERATION, now);
}

void train_on_edge(struct train_sender *train, nanos now)
{
    if (train->server)
        return;
    train->periods++;
    switch (train->phase) {
    case TRAIN_GENERATION:
        train->since = train->periods == 1 ? now : train->since;
        train->unlocked = train->periods > 1;
        if (train->periods > GENERATION_PERIODS && now - train->since >= PHASE_TIME_MIN)
            enter(train, TRAIN_FIRST_PAUSE, now);
        break;
    case TRAIN_REFLECTION:
        train->unlocked = false;
        if (!train->to_reflect)
            enter(train, TRAIN_SECOND_PAUSE, now);
        break;
    default:
        go_on_pausing(train, now);
    }
    train->period_marked = false;
}

void train_on_receive(struct train_sender *train, uint16_t marks)
{
    train->token = true;
    if (!(marks & MARK_T))
        return;
    train->period_marked = true;
    train->to_reflect += train->server || train->unlocked;
}

uint16_t train_on_send(struct train_sender *train)
{
    if (!train_has_mark(train))
        return 0;
    if (train->server || train->phase == TRAIN_REFLECTION)
        train->to_reflect--;
    else
        train->generated++;
    train->token = false;
    train->period_marked = true;
    return MARK_T;
}
