/* A cause is named only on evidence that the others would not give. docs/incidents.md lists it. */
#include "observer-lite/measure/cause.h"

#include <math.h>

#define SCATTER_UNIT 100.0
#define SCATTER_MAX 8.0 /* so that the edge of a fault does not outweigh the rest */

/* Logarithms of the odds against chance. */
#define SIZE_ODDS 8.0
#define REGULAR_ODDS 12.0
#define CONTRAST_ODDS 20.0

enum {
    PAIRS_MIN = 5,
    BRIEF_SLICES = 16,
    MANY_LOST = 4,
    SMALL_LOST_MIN = 2,
    SHORT_BURST = 2,
    LONG_BURST = 3,
    SMALL_SENT_MAX = 2000
};

#define EACH_COUNT(apply)                                                                          \
    apply(sent), apply(lost), apply(bursts), apply(two_way_lost), apply(delivery_edges),           \
        apply(standing_lost), apply(lossy_slices), apply(overflow_lost), apply(queued_sent),       \
        apply(queued_lost), apply(fresh_lost), apply(light_lost), apply(sized), apply(large_sent), \
        apply(large_lost), apply(own_lost), apply(deep_lost), apply(capped_lost),                  \
        apply(host_lost), apply(loss_pairs), apply(loss_scatter), apply(delivery_pairs),           \
        apply(delivery_scatter)
#define ADD(count) sum->count += part->count
#define REMOVE(count) sum->count -= MIN(part->count, sum->count)

void loss_evidence_add(struct loss_evidence *sum, const struct loss_evidence *part)
{
    EACH_COUNT(ADD);
}

void loss_evidence_remove(struct loss_evidence *sum, const struct loss_evidence *part)
{
    EACH_COUNT(REMOVE);
}

static uint64_t scatter(double difference, double variance)
{
    return (uint64_t)(SCATTER_UNIT * fmin(difference * difference / variance, SCATTER_MAX));
}

void loss_evidence_compare(struct loss_evidence *evidence, const struct loss_sample *now,
                           const struct loss_sample *before)
{
    double sent = now->sent + before->sent;
    double lost = now->lost + before->lost;
    if (now->sent < 1 || before->sent < 1 || lost < 1 || lost >= sent)
        return;
    double variance = lost / sent * (1 - lost / sent);
    evidence->loss_pairs = 1;
    evidence->loss_scatter = scatter(now->lost / now->sent - before->lost / before->sent,
                                     variance * (1 / now->sent + 1 / before->sent));
    if (lost < 2 * MANY_LOST || now->delivered <= 0 || before->delivered <= 0)
        return;
    double size = (now->delivered + before->delivered) / (sent - lost);
    uint64_t differs = scatter((now->delivered - before->delivered) / size, variance * sent);
    evidence->delivery_edges = differs >= (uint64_t)(SCATTER_UNIT * SCATTER_MAX);
    evidence->delivery_pairs = !evidence->delivery_edges;
    evidence->delivery_scatter = evidence->delivery_edges ? 0 : differs;
}

static double mean_scatter(uint64_t sum, uint64_t pairs)
{
    return (double)sum / SCATTER_UNIT / (double)MAX(pairs, 1);
}

/* A full link or a policer lets the same amount through in each slice, whatever is offered. The
 * slices in which the loss begins and ends do not count. */
static bool is_regular(const struct loss_evidence *evidence, double odds)
{
    uint64_t pairs = evidence->delivery_pairs;
    uint64_t edges = evidence->delivery_edges;
    double mean = fmax(mean_scatter(evidence->delivery_scatter, pairs), 0.02);
    /* Only many pairs can show that what was set aside were edges. */
    return pairs >= 6 * edges && pairs >= 2 * (uint64_t)PAIRS_MIN - 2 && mean < 0.4 &&
           (double)pairs * (mean - 1 - log(mean)) / 2 >= odds;
}

bool loss_evidence_is_random(const struct loss_evidence *evidence)
{
    double mean = mean_scatter(evidence->loss_scatter, evidence->loss_pairs);
    double edges = 2 * SCATTER_MAX / (double)MAX(evidence->loss_pairs, 1);
    double lost = (double)evidence->lost;
    double share = lost / (double)MAX(loss_evidence_spares_small(evidence) ? evidence->large_sent
                                                                           : evidence->sent,
                                      evidence->lost);
    if (evidence->bursts &&
        lost - (double)evidence->bursts > lost * share + 3 * sqrt(lost * share) + 2)
        return false;
    return evidence->loss_pairs >= PAIRS_MIN && mean > 0.4 && mean < 1.5 + fmin(edges, 1) &&
           !is_regular(evidence, REGULAR_ODDS / 4);
}

/* A fault that takes every so many packets of a steady load is regular too. A limit shows itself by
 * a queue, by beginning with the load, or by taking more when more is offered. */
static bool meets_limit(const struct loss_evidence *evidence)
{
    return is_regular(evidence, REGULAR_ODDS) &&
           (evidence->fresh_lost || evidence->queued_lost * 2 > evidence->lost ||
            mean_scatter(evidence->loss_scatter, evidence->loss_pairs) > 2);
}

/* Loss came only at a full queue, and that was no coincidence. */
static bool follows_queue(const struct loss_evidence *evidence)
{
    if (evidence->queued_lost * 10 < evidence->lost * 9 || loss_evidence_is_random(evidence))
        return false;
    double spared =
        (double)(evidence->sent - evidence->queued_sent) / (double)evidence->queued_sent;
    bool contrast = evidence->loss_pairs >= 2 * PAIRS_MIN && spared > 1 &&
                    log1p(spared) * (double)evidence->loss_pairs / 3 >= CONTRAST_ODDS / 3;
    return contrast || evidence->fresh_lost * 2 >= evidence->lost;
}

static double small_sent(const struct loss_evidence *evidence)
{
    return (double)(evidence->sized - evidence->large_sent);
}

static bool only_large_are_lost(const struct loss_evidence *evidence)
{
    if (!loss_evidence_spares_small(evidence) || small_sent(evidence) < 1)
        return false;
    double lost = (double)evidence->lost;
    double small_lost = lost - (double)evidence->large_lost;
    double small_share = small_sent(evidence) / (double)evidence->sized;
    if (small_lost * 8 > lost * small_share)
        return false;
    double odds = (lost - small_lost) * log((1 - small_lost / lost) / (1 - small_share));
    return odds + (small_lost > 0 ? small_lost * log(small_lost / lost / small_share) : 0) >=
           SIZE_ODDS;
}

static bool small_are_lost_too(const struct loss_evidence *evidence)
{
    double small_lost = (double)(evidence->lost - evidence->large_lost);
    return evidence->sized && small_lost >= SMALL_LOST_MIN &&
           small_lost * 4 * (double)evidence->sized >=
               (double)evidence->lost * small_sent(evidence);
}

/* An overflowing queue takes long runs too, but only while a sender has yet to slow down. */
static bool comes_in_bursts(const struct loss_evidence *evidence, uint64_t length)
{
    return evidence->bursts && evidence->bursts * length <= evidence->lost &&
           evidence->lost * 4 < evidence->sent && evidence->fresh_lost * 2 < evidence->lost;
}

/* A limit that has dropped one packet has room for the next, so far fewer go in a row than by
 * chance. ACKs between the packets of data would give the same. */
static bool is_spaced(const struct loss_evidence *evidence)
{
    double lost = (double)evidence->lost;
    double by_chance = lost * lost / (double)MAX(evidence->sent, evidence->lost);
    double followers = lost - (double)evidence->bursts;
    return evidence->bursts && evidence->two_way_lost * 2 < evidence->lost &&
           followers < 0.6 * by_chance && followers < by_chance - 4.5 * sqrt(by_chance);
}

/* Too brief to show how the losses are spread. Heavy loss leaves a tap few samples of the queue. */
static bool is_brief_overflow(const struct loss_evidence *evidence)
{
    uint64_t lost = evidence->lost;
    return evidence->lossy_slices <= BRIEF_SLICES && evidence->deep_lost * 4 > lost &&
           MAX(evidence->deep_lost, evidence->fresh_lost) * 10 >= lost * 9;
}

static bool comes_of_load(const struct loss_evidence *evidence)
{
    uint64_t lost = evidence->lost;
    if ((evidence->fresh_lost && is_spaced(evidence)) || is_brief_overflow(evidence))
        return true;
    if (loss_evidence_is_random(evidence) || comes_in_bursts(evidence, SHORT_BURST))
        return false;
    bool overflows = evidence->overflow_lost * 3 > lost * 2 && evidence->queued_lost * 3 > lost * 2;
    return evidence->own_lost * 3 > lost * 2 || overflows || meets_limit(evidence) ||
           follows_queue(evidence);
}

static bool ignores_load(const struct loss_evidence *evidence)
{
    if (evidence->own_lost * 3 > evidence->lost || evidence->standing_lost * 2 > evidence->lost)
        return false;
    if (evidence->overflow_lost * 2 > evidence->lost &&
        evidence->queued_lost * 10 > evidence->lost * 9)
        return false;
    /* Two senders that delay each other's ACKs overflow their queues at any time. */
    if (evidence->two_way_lost * 2 > evidence->lost && evidence->standing_lost * 3 > evidence->lost)
        return false;
    if (comes_in_bursts(evidence, LONG_BURST))
        return evidence->overflow_lost * 2 < evidence->lost &&
               evidence->lossy_slices >= 2 * (uint64_t)PAIRS_MIN && small_are_lost_too(evidence) &&
               !is_regular(evidence, REGULAR_ODDS / 4);
    return loss_evidence_is_random(evidence) && evidence->loss_pairs >= 2 * (uint64_t)PAIRS_MIN &&
           evidence->capped_lost * 3 <= evidence->lost;
}

enum cause cause_of_loss(const struct loss_evidence *evidence)
{
    if (evidence->host_lost * 2 > evidence->lost)
        return CAUSE_HOST;
    bool light = evidence->light_lost * 2 > evidence->lost;
    if (!light && comes_of_load(evidence))
        return CAUSE_OWN_LOAD;
    if (!(light || ignores_load(evidence)) || evidence->host_lost * 8 > evidence->lost)
        return CAUSE_UNKNOWN;
    /* A policer spares small packets too, and slight or brief loss at one can pass for chance among
     * ACKs. */
    bool slight =
        evidence->two_way_lost * 2 > evidence->lost &&
        (evidence->lost * 20 < evidence->sent || evidence->loss_pairs < 6 * (uint64_t)PAIRS_MIN) &&
        evidence->large_sent * 10 > evidence->sent;
    if (only_large_are_lost(evidence))
        return slight ? CAUSE_UNKNOWN : CAUSE_PACKET_SIZE;
    return small_are_lost_too(evidence) ? CAUSE_PATH : CAUSE_UNKNOWN;
}

bool cause_needs_small_packets(const struct loss_evidence *evidence)
{
    return evidence->lost >= MANY_LOST && evidence->own_lost * 2 < evidence->lost &&
           evidence->overflow_lost * 2 < evidence->lost &&
           evidence->host_lost * 2 < evidence->lost && small_sent(evidence) < SMALL_SENT_MAX &&
           evidence->large_sent * 3 > evidence->sized * 2 && !small_are_lost_too(evidence) &&
           !only_large_are_lost(evidence);
}

enum cause cause_of_delay(const struct delay_evidence *evidence)
{
    double half = evidence->seconds / 2;
    if (evidence->light >= fmin(half, 2))
        return CAUSE_PATH;
    if (evidence->own > half ||
        (evidence->began_with_load && evidence->loaded > half && !evidence->load_outlasted))
        return CAUSE_OWN_LOAD;
    return evidence->sudden && evidence->steady > half ? CAUSE_PATH : CAUSE_UNKNOWN;
}
