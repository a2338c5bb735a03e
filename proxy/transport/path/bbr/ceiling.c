#include "proxy/transport/path/bbr/ceiling.h"

#include <math.h>

enum {
    SPAN_ROUNDS = 8,    /* so that it holds a probe for bandwidth */
    SPAN_PACKETS = 512, /* so that loss of 1% hardly ever reads as 2% */
    TELLING_GAPS = 4,   /* a burst of loss or an outage leaves one */
    SETTLING_PACKETS = 16,
    TRIAL_ROUNDS = 2,
    TRIAL_LOSSES = 16, /* that there would be if slowing down did nothing */
    TRUST_ROUNDS = 10,
    TRUST_PACKETS = 100,
};

#define TOLERATED_LOSS 0.02
#define PLAIN_LOSS 0.15      /* needs no long look */
#define PLAIN_LOSS_NEAR 0.06 /* the same, near a known ceiling */
#define CURED 0.35           /* the part of the loss that a trial may leave */
#define MARGIN 0.97
#define WIDE_MARGIN 0.9 /* for a further step, whose effect must be plain */
#define SPAN_TIME (20 * MILLISECOND)
#define TRIAL_TIME_MAX (4 * SECOND)
#define TRUST_SECONDS 1.0
#define RISE_MAX 1.12  /* in a round, since loss takes some to show */
#define LIFTED_AT 10   /* times the proven rate */
#define FORGOTTEN_AT 8 /* the age of a proof */

static double loss_of(const struct ceiling_span *span)
{
    return (double)span->lost / (double)(span->acked + span->lost);
}

static double rate_of(const struct ceiling_span *span)
{
    return (double)span->delivered / nanos_to_seconds(span->time);
}

static void extend(struct ceiling_span *span, const struct ceiling_span *round)
{
    span->crowded = round->crowded && (span->crowded || span->rounds == 0);
    span->delivered += round->delivered;
    span->acked += round->acked;
    span->lost += round->lost;
    span->time += round->time;
    span->rounds += round->rounds;
    span->gaps += round->gaps;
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
    /* A policer's bucket needs some packets' time to gain a margin. */
    if (ceiling->settling)
        return packets >= SETTLING_PACKETS;
    if (ceiling->state == CEILING_ON_TRIAL) {
        bool failing = packets >= SPAN_PACKETS / 2 && loss_of(span) > CURED * ceiling->loss;
        /* A policer that is well known needs less proof, and on a slow link proof takes seconds.
         * That counts gaps, since a short trial can fall between two bursts. */
        bool cured = ceiling->proofs > 1 && !span->lost &&
                     span->acked >= TELLING_GAPS * ceiling->gap_spacing;
        return span->rounds >= TRIAL_ROUNDS &&
               (failing || cured || (double)packets * ceiling->loss >= TRIAL_LOSSES);
    }
    bool slow_and_lossy = span->time > SECOND && span->gaps > TELLING_GAPS;
    double plain = ceiling->proofs ? PLAIN_LOSS_NEAR : PLAIN_LOSS;
    return (span->gaps >= TELLING_GAPS && loss_beyond_the_paths(ceiling) > plain) ||
           (span->rounds >= SPAN_ROUNDS && (packets >= SPAN_PACKETS || slow_and_lossy));
}

/* A policer's bucket was empty at the last trial as it is now, so what has passed since is its rate
 * to a nicety. The last span alone is the better guide only if that rate has fallen. */
static void try_delivered_rate(struct ceiling *ceiling, uint64_t in_flight)
{
    bool again = ceiling->state == CEILING_ON_TRIAL;
    /* In a short span, ACKs that come bunched can show more than was sent. */
    double loss = loss_of(&ceiling->span);
    double rate = rate_of(&ceiling->span);
    if (ceiling->proofs)
        rate = MIN(rate, ceiling->rate * (1 - loss / 2));
    double mean = ceiling->proofs && !again ? rate_of(&ceiling->cycle) : 0;
    /* A span can also deliver little because it spent most of its time waiting for a repair. */
    if (mean > 2 * rate && (loss > 0.6 || rate > 0.7 * mean * (1 - loss))) {
        mean = 0;
        ceiling->proofs = 0;
    }
    ceiling->steps = again ? ceiling->steps + 1 : mean < rate;
    ceiling->state = CEILING_ON_TRIAL;
    ceiling->rate = again ? WIDE_MARGIN * rate : MARGIN * MAX(rate, mean);
    ceiling->loss = loss;
    ceiling->gap_spacing = (ceiling->span.acked + ceiling->span.lost) / MAX(ceiling->span.gaps, 1);
    ceiling->stale = in_flight;
    ceiling->settling = true;
    ceiling->suspect = false;
    ceiling->cycle = (struct ceiling_span){0};
}

static void judge_trial(struct ceiling *ceiling, uint64_t in_flight)
{
    double loss = loss_of(&ceiling->span);
    double left = loss / ceiling->loss;
    /* Each step costs speed, so slight loss that the first did not change gets no second. */
    unsigned most_steps = (loss > 2 * TOLERATED_LOSS ? 2U : 1U) + (left < 0.7 || left > 1.5);
    /* Heavy loss at a well-proven ceiling most likely means that its rate fell during the trial. */
    most_steps += ceiling->proofs > 2 && loss > PLAIN_LOSS;
    if (left <= CURED) {
        ceiling->state = CEILING_PROVEN;
        ceiling->proofs++;
        ceiling->proven_rate = ceiling->rate;
        ceiling->age = 0;
        ceiling->failures = ceiling->proofs > 2 ? 0 : ceiling->failures;
    } else if (ceiling->steps < most_steps) {
        try_delivered_rate(ceiling, in_flight);
    } else {
        ceiling->path_loss = (loss + ceiling->loss) / 2;
        ceiling->failures++;
        /* Slight loss that has another cause does not disprove a policer. */
        ceiling->proofs = ceiling->proofs > 2 && loss < PLAIN_LOSS_NEAR ? ceiling->proofs : 0;
        ceiling->state = ceiling->proofs ? CEILING_PROVEN : CEILING_NONE;
    }
}

/* So that a failed trial is repeated: soon at first, since the link may have changed during it. */
static void review_path_loss(struct ceiling *ceiling)
{
    static const double kept[] = {0.99, 0.9, 0.99, 0.998}; /* by failures */
    bool gone = loss_of(&ceiling->span) < ceiling->path_loss / 3;
    ceiling->path_loss *= gone ? 0.75 : kept[MIN(ceiling->failures, COUNT_OF(kept) - 1)];
    /* Well within a proven rate, a little loss is not ours. */
    double loss = MIN(loss_of(&ceiling->span), 0.75 * TOLERATED_LOSS);
    if (ceiling->state == CEILING_PROVEN && ceiling->age < 0.5 && loss > ceiling->path_loss)
        ceiling->path_loss += (loss - ceiling->path_loss) / 4;
}

/* A trial holds the rate down, which for slight loss at a low rate would take many seconds. Such a
 * sender may well be on its way up. */
static bool is_worth_a_trial(const struct ceiling *ceiling)
{
    const struct ceiling_span *span = &ceiling->span;
    bool slow = TRIAL_LOSSES * span->time / span->gaps > TRIAL_TIME_MAX;
    return ceiling->proofs || (!span->crowded && (!slow || loss_of(span) > PLAIN_LOSS));
}

/* One span with loss may have met a burst of it, or have spent what a policer's bucket had saved.
 * But above a well-proven rate, heavy loss is what was to be expected. */
static void judge_span(struct ceiling *ceiling, uint64_t in_flight)
{
    const struct ceiling_span *span = &ceiling->span;
    bool expected = ceiling->proofs > 2 && ceiling->age > 1 && loss_of(span) > PLAIN_LOSS;
    if (span->gaps < TELLING_GAPS || loss_beyond_the_paths(ceiling) <= TOLERATED_LOSS) {
        ceiling->suspect = false;
        review_path_loss(ceiling);
    } else if ((ceiling->suspect || expected) && is_worth_a_trial(ceiling)) {
        try_delivered_rate(ceiling, in_flight);
    } else {
        ceiling->suspect = true;
    }
}

/* A first proof may be chance, if a spell of loss happened to end with the trial. */
static double trust_seconds(const struct ceiling *ceiling, double round, size_t packet_size)
{
    double packets = (double)(TRUST_PACKETS * packet_size) / ceiling->proven_rate;
    double trust = MAX(TRUST_SECONDS, packets);
    if (ceiling->proofs == 1)
        trust /= 4;
    return MAX(trust, TRUST_ROUNDS * round) * (ceiling->proofs > 2 ? 3 : 1);
}

/* Slowly at first, since a policer lets through for a while what was saved by keeping below it;
 * then fast, since it may have gone. */
static void rise(struct ceiling *ceiling, nanos round, size_t packet_size)
{
    double seconds = nanos_to_seconds(round);
    ceiling->age += seconds / trust_seconds(ceiling, seconds, packet_size);
    double square = ceiling->age * ceiling->age;
    double aim = ceiling->proven_rate * exp(MIN(square * square / 10, 10));
    ceiling->rate = MIN(aim, RISE_MAX * MAX(ceiling->rate, ceiling->proven_rate));
    if (ceiling->rate > LIFTED_AT * ceiling->proven_rate)
        ceiling->state = CEILING_NONE;
    if (ceiling->age > FORGOTTEN_AT)
        ceiling->proofs = 0;
}

void ceiling_on_round(struct ceiling *ceiling, const struct ceiling_span *round, uint64_t in_flight,
                      size_t packet_size)
{
    extend(&ceiling->cycle, round);
    if (ceiling->stale > 0) {
        ceiling->stale -= MIN(ceiling->stale, round->delivered + round->lost);
        return;
    }
    extend(&ceiling->span, round);
    if (span_is_complete(ceiling, packet_size)) {
        if (ceiling->settling)
            ceiling->settling = false;
        else if (ceiling->state == CEILING_ON_TRIAL)
            judge_trial(ceiling, in_flight);
        else
            judge_span(ceiling, in_flight);
        ceiling->span = (struct ceiling_span){0};
    }
    if (ceiling->proofs && ceiling->state != CEILING_ON_TRIAL && !ceiling->suspect)
        rise(ceiling, round->time, packet_size);
}

void ceiling_on_pause(struct ceiling *ceiling)
{
    ceiling->stale = 0;
    ceiling->span = (struct ceiling_span){0};
    ceiling->suspect = false;
}
