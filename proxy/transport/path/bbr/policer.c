#include "proxy/transport/path/bbr/policer.h"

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
#define PLAIN_LOSS_NEAR 0.06 /* the same, near a known policer */
#define CURED 0.35           /* the part of the loss that a trial may leave */
#define MARGIN 0.97
#define WIDE_MARGIN 0.9 /* for a further step, whose effect must be plain */
#define SPAN_TIME (20 * MILLISECOND)
#define TRIAL_TIME_MAX (4 * SECOND)
#define TRUST_SECONDS 1.0
#define RISE_MAX 1.12  /* in a round, since loss takes some to show */
#define LIFTED_AT 10   /* times the proven rate */
#define FORGOTTEN_AT 8 /* the age of a proof */

static double loss_of(const struct policer_span *span)
{
    return (double)span->lost / (double)(span->acked + span->lost);
}

static double rate_of(const struct policer_span *span)
{
    return (double)span->delivered / nanos_to_seconds(span->time);
}

static void extend(struct policer_span *span, const struct policer_span *round)
{
    span->crowded = round->crowded && (span->crowded || span->rounds == 0);
    span->delivered += round->delivered;
    span->acked += round->acked;
    span->lost += round->lost;
    span->time += round->time;
    span->rounds += round->rounds;
    span->gaps += round->gaps;
}

static double loss_beyond_the_paths(const struct policer *policer)
{
    return loss_of(&policer->span) - MIN(1.5 * policer->path_loss, policer->path_loss + 0.1);
}

static bool span_is_complete(const struct policer *policer, size_t packet_size)
{
    const struct policer_span *span = &policer->span;
    uint64_t packets = (span->acked + span->lost) / packet_size;
    if (span->time < SPAN_TIME)
        return false;
    /* A policer's bucket needs some packets' time to gain a margin. */
    if (policer->settling)
        return packets >= SETTLING_PACKETS;
    if (policer->state == POLICER_ON_TRIAL) {
        bool failing = packets >= SPAN_PACKETS / 2 && loss_of(span) > CURED * policer->loss;
        /* A policer that is well known needs less proof, and on a slow link proof takes seconds.
         * That counts gaps, since a short trial can fall between two bursts. */
        bool cured = policer->proofs > 1 && !span->lost &&
                     span->acked >= TELLING_GAPS * policer->gap_spacing;
        return span->rounds >= TRIAL_ROUNDS &&
               (failing || cured || (double)packets * policer->loss >= TRIAL_LOSSES);
    }
    bool slow_and_lossy = span->time > SECOND && span->gaps > TELLING_GAPS;
    double plain = policer->proofs ? PLAIN_LOSS_NEAR : PLAIN_LOSS;
    return (span->gaps >= TELLING_GAPS && loss_beyond_the_paths(policer) > plain) ||
           (span->rounds >= SPAN_ROUNDS && (packets >= SPAN_PACKETS || slow_and_lossy));
}

/* A policer's bucket was empty at the last trial as it is now, so what has passed since is its rate
 * to a nicety. The last span alone is the better guide only if that rate has fallen. */
static void try_delivered_rate(struct policer *policer, uint64_t in_flight)
{
    bool again = policer->state == POLICER_ON_TRIAL;
    /* In a short span, ACKs that come bunched can show more than was sent. */
    double loss = loss_of(&policer->span);
    double rate = rate_of(&policer->span);
    if (policer->proofs)
        rate = MIN(rate, policer->rate * (1 - loss / 2));
    double mean = policer->proofs && !again ? rate_of(&policer->cycle) : 0;
    /* A span can also deliver little because it spent most of its time waiting for a repair. */
    if (mean > 2 * rate && (loss > 0.6 || rate > 0.7 * mean * (1 - loss))) {
        mean = 0;
        policer->proofs = 0;
    }
    policer->steps = again ? policer->steps + 1 : mean < rate;
    policer->state = POLICER_ON_TRIAL;
    policer->rate = again ? WIDE_MARGIN * rate : MARGIN * MAX(rate, mean);
    policer->loss = loss;
    policer->gap_spacing = (policer->span.acked + policer->span.lost) / MAX(policer->span.gaps, 1);
    policer->stale = in_flight;
    policer->settling = true;
    policer->suspect = false;
    policer->cycle = (struct policer_span){0};
}

static void judge_trial(struct policer *policer, uint64_t in_flight)
{
    double loss = loss_of(&policer->span);
    double left = loss / policer->loss;
    /* Each step costs speed, so slight loss that the first did not change gets no second. */
    unsigned most_steps = (loss > 2 * TOLERATED_LOSS ? 2U : 1U) + (left < 0.7 || left > 1.5);
    /* Heavy loss at a well-proven policer most likely means that its rate fell during the trial. */
    most_steps += policer->proofs > 2 && loss > PLAIN_LOSS;
    if (left <= CURED) {
        policer->state = POLICER_PROVEN;
        policer->proofs++;
        policer->proven_rate = policer->rate;
        policer->age = 0;
        policer->failures = policer->proofs > 2 ? 0 : policer->failures;
    } else if (policer->steps < most_steps) {
        try_delivered_rate(policer, in_flight);
    } else {
        policer->path_loss = (loss + policer->loss) / 2;
        policer->failures++;
        /* Slight loss that has another cause does not disprove a policer. */
        policer->proofs = policer->proofs > 2 && loss < PLAIN_LOSS_NEAR ? policer->proofs : 0;
        policer->state = policer->proofs ? POLICER_PROVEN : POLICER_NONE;
    }
}

/* So that a failed trial is repeated: soon at first, since the link may have changed during it. */
static void review_path_loss(struct policer *policer)
{
    static const double kept[] = {0.99, 0.9, 0.99, 0.998}; /* by failures */
    bool gone = loss_of(&policer->span) < policer->path_loss / 3;
    policer->path_loss *= gone ? 0.75 : kept[MIN(policer->failures, COUNT_OF(kept) - 1)];
    /* Well within a proven rate, a little loss is not ours. */
    double loss = MIN(loss_of(&policer->span), 0.75 * TOLERATED_LOSS);
    if (policer->state == POLICER_PROVEN && policer->age < 0.5 && loss > policer->path_loss)
        policer->path_loss += (loss - policer->path_loss) / 4;
}

/* A trial holds the rate down, which for slight loss at a low rate would take many seconds. Such a
 * sender may well be on its way up. */
static bool is_worth_a_trial(const struct policer *policer)
{
    const struct policer_span *span = &policer->span;
    bool slow = TRIAL_LOSSES * span->time / span->gaps > TRIAL_TIME_MAX;
    return policer->proofs || (!span->crowded && (!slow || loss_of(span) > PLAIN_LOSS));
}

/* One span with loss may have met a burst of it, or have spent what a policer's bucket had saved.
 * But above a well-proven rate, heavy loss is what was to be expected. */
static void judge_span(struct policer *policer, uint64_t in_flight)
{
    const struct policer_span *span = &policer->span;
    bool expected = policer->proofs > 2 && policer->age > 1 && loss_of(span) > PLAIN_LOSS;
    if (span->gaps < TELLING_GAPS || loss_beyond_the_paths(policer) <= TOLERATED_LOSS) {
        policer->suspect = false;
        review_path_loss(policer);
    } else if ((policer->suspect || expected) && is_worth_a_trial(policer)) {
        try_delivered_rate(policer, in_flight);
    } else {
        policer->suspect = true;
    }
}

/* A first proof may be chance, if an episode of loss happened to end with the trial. */
static double trust_seconds(const struct policer *policer, double round, size_t packet_size)
{
    double packets = (double)(TRUST_PACKETS * packet_size) / policer->proven_rate;
    double trust = MAX(TRUST_SECONDS, packets);
    if (policer->proofs == 1)
        trust /= 4;
    return MAX(trust, TRUST_ROUNDS * round) * (policer->proofs > 2 ? 3 : 1);
}

/* Slowly at first, since a policer lets through for a while what was saved by keeping below it;
 * then fast, since it may have gone. */
static void rise(struct policer *policer, nanos round, size_t packet_size)
{
    double seconds = nanos_to_seconds(round);
    policer->age += seconds / trust_seconds(policer, seconds, packet_size);
    double square = policer->age * policer->age;
    double aim = policer->proven_rate * exp(MIN(square * square / 10, 10));
    policer->rate = MIN(aim, RISE_MAX * MAX(policer->rate, policer->proven_rate));
    if (policer->rate > LIFTED_AT * policer->proven_rate)
        policer->state = POLICER_NONE;
    if (policer->age > FORGOTTEN_AT)
        policer->proofs = 0;
}

void policer_on_round(struct policer *policer, const struct policer_span *round, uint64_t in_flight,
                      size_t packet_size)
{
    extend(&policer->cycle, round);
    if (policer->stale > 0) {
        policer->stale -= MIN(policer->stale, round->delivered + round->lost);
        return;
    }
    extend(&policer->span, round);
    if (span_is_complete(policer, packet_size)) {
        if (policer->settling)
            policer->settling = false;
        else if (policer->state == POLICER_ON_TRIAL)
            judge_trial(policer, in_flight);
        else
            judge_span(policer, in_flight);
        policer->span = (struct policer_span){0};
    }
    if (policer->proofs && policer->state != POLICER_ON_TRIAL && !policer->suspect)
        rise(policer, round->time, packet_size);
}

void policer_on_pause(struct policer *policer)
{
    policer->stale = 0;
    policer->span = (struct policer_span){0};
    policer->suspect = false;
}
