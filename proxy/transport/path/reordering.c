#include "proxy/transport/path/reordering.h"

#include "common/containers/lower_bound.h"

enum { PACKETS_MIN = 3, PACKETS_MAX = 8192 };

#define TIME_MAX (250 * MILLISECOND)
#define TERM (5 * SECOND)

struct reordering_depth reordering_allowance(const struct reordering *reordering)
{
    const struct reordering_depth *depths = reordering->depths;
    uint64_t packets = MAX(depths[0].packets, depths[1].packets) * 3 / 2;
    nanos time = MAX(depths[0].time, depths[1].time) * 5 / 4;
    return (struct reordering_depth){CLAMP(packets, PACKETS_MIN, PACKETS_MAX), MIN(time, TIME_MAX)};
}

void reordering_age(struct reordering *reordering, nanos now)
{
    if (now - reordering->term_began < TERM)
        return;
    reordering->depths[1] = reordering->depths[0];
    reordering->depths[0] = (struct reordering_depth){0};
    reordering->term_began = now;
}

void reordering_on_late(struct reordering *reordering, struct reordering_depth depth)
{
    struct reordering_depth *deepest = &reordering->depths[0];
    deepest->packets = MAX(deepest->packets, depth.packets);
    deepest->time = MAX(deepest->time, depth.time);
}

/* When there is no room the oldest stay, until waiting for them could teach nothing more. */
void reordering_on_given_up(struct reordering *reordering, uint64_t number, nanos sent)
{
    while (reordering->first_loss < reordering->end_loss &&
           sent - reordering->losses[reordering->first_loss % REORDERING_LOSSES].sent > TIME_MAX)
        reordering->first_loss++;
    if (reordering->end_loss - reordering->first_loss == REORDERING_LOSSES)
        return;
    size_t slot = reordering->end_loss++ % REORDERING_LOSSES;
    reordering->losses[slot].number = number;
    reordering->losses[slot].sent = sent;
}

static bool loss_is_below(const void *items, uint64_t index, const void *number)
{
    const struct reordering *reordering = items;
    return reordering->losses[index % REORDERING_LOSSES].number < *(const uint64_t *)number;
}

void reordering_on_old_range(struct reordering *reordering, struct range range, uint64_t acked_end,
                             nanos due)
{
    uint64_t low = lower_bound(reordering, reordering->first_loss, reordering->end_loss,
                               &range.start, loss_is_below);
    size_t slot = low % REORDERING_LOSSES;
    if (low == reordering->end_loss || reordering->losses[slot].number >= range.end)
        return;
    reordering_on_late(reordering,
                       (struct reordering_depth){acked_end - reordering->losses[slot].number,
                                                 due - reordering->losses[slot].sent});
    /* Later ACKs repeat the range, and must not make it seem later still. */
    while (low < reordering->end_loss &&
           reordering->losses[low % REORDERING_LOSSES].number < range.end)
        low++;
    reordering->first_loss = low;
}
