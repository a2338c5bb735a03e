#include "observer-lite/signals/train.h"

enum {
    VANISHING_SIZE_MAX = 3, /* the reflection of a longer train is not lost whole */
    PHASE_TRAINS = 4,       /* needed to find the phase of a running flow */
    LONG_PAUSE_PERIODS = 4,
    BATCH_MARKS = 64,
    SHORT_PAUSES_MAX = 16,
};

#define REFLECTION_WAIT (35 * MILLISECOND)
#define TRAIN_TIME_MAX (500 * MILLISECOND)

/* A marktun client leaves 30 ms between trains. Jitter may take a little off that, but not half. */
#define HASTY_PAUSE (25 * MILLISECOND)
#define TIMED_PAUSE_MIN (15 * MILLISECOND)

/* A pair costs its share of lost marks, so at most 1, and less where its trains are tiny. */
static const double unpaired_cost = 1.5;

/* A long pause after a small train says that a generation follows. */
static const double long_pause_cost = 1;

/* Stands for the cost per train of a rule that has found none. */
static const double trainless_cost = 0.25;

static void add(struct train_pairing *pairing, enum train_span span, int64_t sent, int64_t arrived)
{
    struct count *count = &pairing->counts[span];
    count->packets += sent;
    count->events += sent - arrived;
    if (count->packets - pairing->tallies[span].closed.packets >= BATCH_MARKS)
        tally_close_batch(&pairing->tallies[span], *count);
}

static void add_pair(struct train_pairing *pairing, struct train generation,
                     struct train reflection)
{
    pairing->cost += (double)(generation.size - reflection.size) /
                     (double)MAX(generation.size, VANISHING_SIZE_MAX + 1);
    add(pairing, TRAIN_ROUND_TRIP, generation.size, reflection.size);
    if (generation.size < generation.echo || generation.echo < reflection.size ||
        reflection.size < reflection.echo || reflection.echo < 0)
        return;
    add(pairing, TRAIN_ECHO, generation.echo, reflection.echo);
    add(pairing, TRAIN_CLIENT_SIDE, generation.echo, reflection.size);
    add(pairing, TRAIN_SERVER_SIDE, generation.size + reflection.size,
        generation.echo + reflection.echo);
}

static void end_train(struct train_track *track, bool from_start)
{
    struct train train = track->open;
    struct train_pairing best = track->with_last;
    bool may_be_cut = track->since_restart < 2 && (track->restarted || !from_start);
    track->since_restart++;
    if (!may_be_cut && train.size <= VANISHING_SIZE_MAX)
        add_pair(&best, train, (struct train){0});
    else if (!may_be_cut)
        best.cost += unpaired_cost;
    if (track->trains && train.size <= track->last.size) {
        add_pair(&track->without_last, track->last, train);
        if (track->last.size <= VANISHING_SIZE_MAX && train.after_long_pause)
            track->without_last.cost += long_pause_cost;
        if (track->without_last.cost <= best.cost)
            best = track->without_last;
    }
    track->without_last = track->with_last;
    track->with_last = best;
    track->last = train;
    track->trains++;
}

static inline void count_marks(struct train_loss *trains, enum train_rule rule,
                               enum direction direction, int64_t marks, bool late)
{
    struct train_track *track = &trains->tracks[rule][direction];
    if (!late) {
        if (track->paused) {
            track->hasty_trains += track->opened - track->quiet_since < HASTY_PAUSE;
            end_train(track, trains->from_start);
        }
        if (track->paused || !track->open.size)
            track->open =
                (struct train){.after_long_pause = track->long_periods >= LONG_PAUSE_PERIODS};
        track->paused = false;
        track->period_marked = true;
    }
    track->open.size += marks;
    if (direction == DIRECTION_S2C)
        trains->tracks[rule][DIRECTION_C2S].open.echo += marks;
}

void train_loss_count(struct train_loss *trains, enum direction direction, int64_t marks, bool late)
{
    count_marks(trains, TRAIN_ANY_PAUSE, direction, marks, late);
    if (trains->may_be_timed)
        count_marks(trains, TRAIN_TIMED_PAUSE, direction, marks, late);
}

void train_loss_count_overtaken(struct train_loss *trains, enum direction direction,
                                uint32_t number)
{
    for (enum train_rule rule = 0; rule < TRAIN_RULE_COUNT; rule++) {
        const struct train_track *track = &trains->tracks[rule][direction];
        count_marks(trains, rule, direction, 1,
                    track->paused && (int32_t)(number - track->pause_number) < 0);
    }
}

static void time_pause(struct train_track *track, nanos time, bool marked)
{
    if (marked) {
        track->quiet_since = time;
        track->long_periods = 0;
    } else if (!track->was_empty) {
        track->first_empty = time;
    } else if (time - track->first_empty > REFLECTION_WAIT) {
        track->long_periods++;
    }
    track->was_empty = !marked;
}

/* False if trains have run together, because their pauses are shorter than `pause_min`. */
static inline bool end_period(struct train_track *track, nanos pause_min, nanos time,
                              uint32_t number)
{
    bool marked = track->period_marked;
    track->period_marked = false;
    time_pause(track, time, marked);
    if (track->paused || !track->open.size) {
        track->opened = time;
        track->short_pauses = 0;
    } else if (!marked && (!pause_min || time - track->quiet_since >= pause_min)) {
        track->paused = true;
        track->pause_number = number;
        track->opened = time;
    } else if (!marked) {
        return ++track->short_pauses <= SHORT_PAUSES_MAX || time - track->opened <= TRAIN_TIME_MAX;
    }
    return true;
}

void train_loss_edge(struct train_loss *trains, enum direction direction, nanos time,
                     uint32_t number)
{
    end_period(&trains->tracks[TRAIN_ANY_PAUSE][direction], 0, time, number);
    if (trains->may_be_timed)
        trains->may_be_timed = end_period(&trains->tracks[TRAIN_TIMED_PAUSE][direction],
                                          TIMED_PAUSE_MIN, time, number);
}

static uint64_t count_trains(const struct train_track tracks[2])
{
    return tracks[DIRECTION_C2S].trains + tracks[DIRECTION_S2C].trains;
}

static double cost_per_train(const struct train_track tracks[2])
{
    double cost = 0;
    for (size_t i = 0; i < 2; i++)
        cost += MIN(tracks[i].with_last.cost, tracks[i].without_last.cost);
    return count_trains(tracks) ? cost / (double)count_trains(tracks) : trainless_cost;
}

/* Cost alone cannot decide: trains that run together in pairs are all alike, and cost nothing. */
enum train_rule train_loss_rule(const struct train_loss *trains)
{
    const struct train_track *any = trains->tracks[TRAIN_ANY_PAUSE];
    const struct train_track *timed = trains->tracks[TRAIN_TIMED_PAUSE];
    uint64_t hasty = timed[DIRECTION_C2S].hasty_trains + timed[DIRECTION_S2C].hasty_trains;
    if (!trains->may_be_timed || 2 * hasty > count_trains(timed))
        return TRAIN_ANY_PAUSE;
    bool fits_better =
        count_trains(any) >= PHASE_TRAINS && 2 * cost_per_train(any) < cost_per_train(timed);
    return fits_better ? TRAIN_ANY_PAUSE : TRAIN_TIMED_PAUSE;
}

void train_loss_restart(struct train_loss *trains, enum direction direction)
{
    for (enum train_rule rule = 0; rule < TRAIN_RULE_COUNT; rule++) {
        struct train_track *track = &trains->tracks[rule][direction];
        track->open = track->last = (struct train){0};
        track->paused = false;
        track->with_last = track->without_last = train_loss_result(trains, rule, direction);
        track->restarted = true;
        track->since_restart = 0;
    }
}

double train_loss_noise(const struct train_loss *trains, enum train_rule rule,
                        enum direction direction, double ratio)
{
    const struct train_track *track = &trains->tracks[rule][direction];
    uint64_t generated = (uint64_t)track->with_last.counts[TRAIN_ROUND_TRIP].packets;
    double error = 2 * generated <= VANISHING_SIZE_MAX * track->trains ? 0.04 * ratio : 0;
    return error * error;
}

struct train_pairing train_loss_result(const struct train_loss *trains, enum train_rule rule,
                                       enum direction direction)
{
    struct train_track track = trains->tracks[rule][direction];
    if (track.paused) {
        if (!trains->tracks[rule][DIRECTION_S2C].paused || !track.open.echo)
            track.open.echo = -1;
        end_train(&track, trains->from_start);
    }
    if (!trains->from_start && track.trains < PHASE_TRAINS)
        return (struct train_pairing){0};
    /* The last train may be a generation whose reflection is still to come. */
    return track.with_last.cost <= track.without_last.cost ? track.with_last : track.without_last;
}
