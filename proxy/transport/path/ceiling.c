#include "proxy/transport/path/ceiling.h"

enum {
    SPAN_ROUNDS = 8, /* so that it holds a probe for bandwidth */
    SPAN_PACKETS = 128,
    TELLING_GAPS = 4, /* a burst of loss or an outage leaves one */
    TRIAL_ROUNDS = 2,
    TRIAL_LOSSES = 12, /* that there would be if slowing down did nothing */
    TRIAL_STEPS = 3,
    TRUST_ROUNDS = 10,
    TRUST_PACKETS = 100,
};

#define TOLERATED_LOSS 0.03
#define PLAIN_LOSS 0.15 /* needs no long look */
#define MARGIN 0.97
#define SPAN_TIME (20 * MILLISECOND)
#define TRUST_SECONDS 1.0
#define LIFTED_AT 2.5   /* times the proven rate */
#define FORGETTING 0.99 /* for each span, so that a failed trial is repeated in the end */

static double loss_of(const struct ceiling_span *span)
{
    return (double)span->lost / (double)(span->acked + span->lost);
}

static double loss_beyond_the_paths(const struct ceiling *ceiling)
{
    return loss_of(&ceiling->span) - MIN(1.5 * ceiling->path_loss, ceiling->path_loss + 0.1);
}

static bool span_is_complete(const struct ceiling *ceiling, size_t packet_size)
{
    const struct ceiling_span *span = &ceiling->span;
    uint64_t packets = (span->acked + span->lost) / packet_size;
    if (span->time < SPAN_TIME)
        return false;
    if (ceiling->state == CEILING_ON_TRIAL)
        return span->rounds >= TRIAL_ROUNDS && (double)packets * ceiling->loss >= TRIAL_LOSSES;
    double plain = ceiling->state == CEILING_PROVEN ? 2 * TOLERATED_LOSS : PLAIN_LOSS;
    return (span->gaps >= TELLING_GAPS && loss_beyond_the_paths(ceiling) > plain) ||
           (span->rounds >= SPAN_ROUNDS && packets >= SPAN_PACKETS);
}

static void try_delivered_rate(struct ceiling *ceiling)
{
    const struct ceiling_span *span = &ceiling->span;
    ceiling->steps = ceiling->state == CEILING_ON_TRIAL ? ceiling->steps + 1 : 1;
    ceiling->state = CEILING_ON_TRIAL;
    ceiling->rate = MARGIN * (double)span->acked / nanos_to_seconds(span->time);
    ceiling->loss = loss_of(span);
    ceiling->settling = true;
    ceiling->suspect = false;
}

static void lift(struct ceiling *ceiling)
{
    *ceiling = (struct ceiling){.path_loss = ceiling->path_loss};
}

static void judge_trial(struct ceiling *ceiling)
{
    double loss = loss_of(&ceiling->span);
    double left = loss / ceiling->loss;
    if (left <= 0.35) {
        ceiling->state = CEILING_PROVEN;
        ceiling->proofs++;
        ceiling->proven_rate = ceiling->rate;
        ceiling->age = 0;
    } else if ((left < 0.8 || left > 1.5) && ceiling->steps < TRIAL_STEPS) {
        try_delivered_rate(ceiling);
    } else {
        ceiling->path_loss = MIN(loss, ceiling->loss);
        lift(ceiling);
    }
}

/* One span may have met a burst of loss, or spent what a policer's bucket had saved. */
static void answer_loss(struct ceiling *ceiling)
{
    if (ceiling->suspect && (!ceiling->span.crowded || ceiling->state != CEILING_NONE))
        try_delivered_rate(ceiling);
    else
        ceiling->suspect = true;
}

/* A first proof may be chance, if a spell of loss happened to end with the trial. */
static double trust_seconds(const struct ceiling *ceiling, double round, size_t packet_size)
{
    if (ceiling->proofs == 1)
        return MAX(TRUST_SECONDS / 4, TRUST_ROUNDS * round);
    double trust = MAX(TRUST_SECONDS, TRUST_ROUNDS * round);
    double packets = (double)(TRUST_PACKETS * packet_size) / ceiling->proven_rate;
    return MAX(trust, packets) * (ceiling->proofs == 2 ? 1 : 3);
}

/* Slowly at first, since a policer lets through for a while what was saved by keeping below it;
 * then fast, since it may have gone. */
static bool rise(struct ceiling *ceiling, nanos round, size_t packet_size)
{
    double seconds = nanos_to_seconds(round);
    ceiling->age += seconds / trust_seconds(ceiling, seconds, packet_size);
    double square = ceiling->age * ceiling->age;
    ceiling->rate = ceiling->proven_rate * (1 + square * square / 10);
    if (ceiling->rate <= LIFTED_AT * ceiling->proven_rate)
        return false;
    lift(ceiling);
    return true;
}

bool ceiling_on_round(struct ceiling *ceiling, const struct ceiling_span *round, size_t packet_size)
{
    if (ceiling->settling) {
        ceiling->settling = false;
        return false;
    }
    struct ceiling_span *span = &ceiling->span;
    span->crowded = round->crowded && (span->crowded || span->rounds == 0);
    span->acked += round->acked;
    span->lost += round->lost;
    span->time += round->time;
    span->rounds += round->rounds;
    span->gaps += round->gaps;
    if (span_is_complete(ceiling, packet_size)) {
        if (ceiling->state == CEILING_ON_TRIAL) {
            judge_trial(ceiling);
        } else if (span->gaps >= TELLING_GAPS && loss_beyond_the_paths(ceiling) > TOLERATED_LOSS) {
            answer_loss(ceiling);
        } else {
            ceiling->suspect = false;
            ceiling->path_loss *= FORGETTING;
        }
        *span = (struct ceiling_span){0};
    }
    return ceiling->state == CEILING_PROVEN && !ceiling->suspect &&
           rise(ceiling, round->time, packet_size);
}

void ceiling_on_pause(struct ceiling *ceiling)
{
    ceiling->span = (struct ceiling_span){0};
    ceiling->suspect = false;
}
