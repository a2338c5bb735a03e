/* The cause of loss, as far as an end knows it. Nothing is guessed from how the losses are spread.
 */
#include "observer-lite/incidents/detector.h"

#include <math.h>

#define SIZE_LOG_ODDS 10.0 /* against only large packets being hit by chance */

/* In which a sender notices that it overloads the path, and slows down. */
#define SLOWING_TIME (3 * SECOND / 2)

enum {
    LONG_RUN = 3,
    SMALL_LOST_MIN = 2,   /* one can be a stray */
    SMALL_SENT_MAX = 2000 /* the most that a sender adds to find out */
};

/* What the packets that are evidence about the network say of sizes, or CAUSE_UNKNOWN. */
static enum cause cause_by_size(const struct loss_counts *counts)
{
    double large_share = (double)counts->large_sent / (double)MAX(counts->sent, 1);
    double small_lost = (double)(counts->lost - counts->large_lost);
    double small_due = (double)counts->lost * (1 - large_share); /* if size did not matter */
    if (small_lost >= SMALL_LOST_MIN && small_lost >= small_due / 4)
        return CAUSE_PATH;
    if (small_lost < small_due / 16 && -log(large_share) * (double)counts->bursts >= SIZE_LOG_ODDS)
        return CAUSE_PACKET_SIZE;
    return CAUSE_UNKNOWN;
}

/* Whether the loss went on, at half its share or more, while nothing of ours could explain it. */
static bool is_the_networks(const struct loss_interval *episode)
{
    const struct loss_counts *evidence = &episode->evidence;
    return episode->end - episode->start >= SLOWING_TIME && loss_is_high(evidence) &&
           2 * (double)evidence->lost * (double)episode->all.sent >=
               (double)episode->all.lost * (double)evidence->sent;
}

/* A sender that has slowed down for a queue or a policer loses few packets in a row. If long runs
 * go on, its trial of a lower rate has only fallen between two bursts. */
static bool is_our_overload(const struct loss_interval *episode)
{
    bool bursts_go_on = episode->all.lost >= LONG_RUN * episode->all.bursts &&
                        episode->end - episode->start >= SLOWING_TIME;
    return 2 * episode->overload_lost > episode->all.lost && !bursts_go_on;
}

enum cause cause_of_loss(const struct loss_interval *episode)
{
    if (2 * episode->host_lost > episode->all.lost)
        return CAUSE_HOST;
    if (is_the_networks(episode))
        return cause_by_size(&episode->evidence);
    return is_our_overload(episode) ? CAUSE_OWN_LOAD : CAUSE_UNKNOWN;
}

bool cause_needs_small_packets(const struct loss_interval *episode)
{
    const struct loss_counts *evidence = &episode->evidence;
    return evidence->lost >= SMALL_LOST_MIN && 2 * evidence->large_sent > evidence->sent &&
           episode->all.sent - episode->all.large_sent < SMALL_SENT_MAX &&
           cause_by_size(evidence) == CAUSE_UNKNOWN;
}
