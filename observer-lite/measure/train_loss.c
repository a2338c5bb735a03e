#include "observer-lite/measure/train_loss.h"

enum {
    VANISHING_SIZE_MAX = 3, /* the reflection of a longer train is not lost whole */
    PHASE_TRAINS = 4,       /* needed to find the phase of a running flow */
    CELL_MARKS = 64,
};

/* A pair costs its share of lost marks, so at most 1, and less where its trains are tiny. */
static const double unpaired_cost = 1.5;

static void add(struct train_pairing *pairing, enum train_span span, int64_t sent, int64_t arrived)
{
    struct count *count = &pairing->counts[span];
    count->packets += sent;
    count->events += sent - arrived;
    if (count->packets - pairing->tallies[span].closed.packets >= CELL_MARKS)
        tally_close_cell(&pairing->tallies[span], *count);
}

static void add_pair(struct train_pairing *pairing, struct train generation,
                     struct train reflection)
{
    pairing->cost += (double)(generation.size - reflection.size) / (double)MAX(generation.size, VANISHING_SIZE_MAX + 1);
    add(pairing, TRAIN_ROUND_TRIP, generation.size, reflection.size);
    if (generation.size < generation.echo || generation.echo < reflection.size ||
        reflection.size < reflection.echo || reflection.echo < 0)
        return;
    add(pairing, TRAIN_CLIENT_SIDE, generation.echo, reflection.size);
    add(pairing, TRAIN_SERVER_SIDE, generation.size + reflection.size,
        generation.echo + reflection.echo);
}

static void end_train(struct train_track *track, bool from_start)
{
    struct train train = track->open;
    struct train_pairing best = track->with_last;
    if (!track->trains && !from_start)
        best.cost = 0;
    else if (train.size <= VANISHING_SIZE_MAX)
        add_pair(&best, train, (struct train){0});
    else
        best.cost += unpaired_cost;
    if (track->trains && train.size <= track->last.size) {
        add_pair(&track->without_last, track->last, train);
        if (track->without_last.cost <= best.cost)
            best = track->without_last;
    }
    track->without_last = track->with_last;
    track->with_last = best;
    track->last = train;
    track->trains++;
}

void train_loss_count(struct train_loss *trains, enum direction direction, int64_t marks, bool late)
{
    struct train_track *track = &trains->tracks[direction];
    if (!late) {
        if (track->paused)
            end_train(track, trains->from_start);
        if (track->paused || !track->open.size)
            track->open = (struct train){0};
        track->paused = false;
        track->period_marked = true;
    }
    track->open.size += marks;
    if (direction == DIRECTION_S2C)
        trains->tracks[DIRECTION_C2S].open.echo += marks;
}

void train_loss_edge(struct train_loss *trains, enum direction direction)
{
    struct train_track *track = &trains->tracks[direction];
    track->paused |= !track->period_marked && track->open.size;
    track->period_marked = false;
}

void train_loss_restart(struct train_loss *trains, enum direction direction)
{
    struct train_track *track = &trains->tracks[direction];
    track->open = track->last = (struct train){0};
    track->paused = false;
    track->with_last = track->without_last = train_loss_result(trains, direction);
}

struct train_pairing train_loss_result(const struct train_loss *trains, enum direction direction)
{
    struct train_track track = trains->tracks[direction];
    if (track.paused) {
        if (!trains->tracks[DIRECTION_S2C].paused || !track.open.echo)
            track.open.echo = -1;
        end_train(&track, trains->from_start);
    }
    if (!trains->from_start && track.trains < PHASE_TRAINS)
        return (struct train_pairing){0};
    /* The last train may be a generation whose reflection is still to come. */
    return track.with_last.cost <= track.without_last.cost ? track.with_last : track.without_last;
}
