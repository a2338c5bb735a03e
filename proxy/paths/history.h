/* A path's last minute, second by second. */
#ifndef MARKTUN_PATHS_HISTORY_H
#define MARKTUN_PATHS_HISTORY_H

#include "common/basics.h"

enum { HISTORY_SECONDS = 60 };

struct loss_count {
    int64_t packets, lost;
};

static inline struct loss_count loss_count_since(struct loss_count now, struct loss_count then)
{
    int64_t packets = MAX(now.packets - then.packets, 0);
    return (struct loss_count){packets, CLAMP(now.lost - then.lost, 0, packets)};
}

/* 0 without packets. */
static inline double loss_count_ratio(struct loss_count count)
{
    return count.packets > 0 ? (double)count.lost / (double)count.packets : 0;
}

struct history_second {
    struct loss_count at_start[2]; /* inward, outward */
    nanos rtt_least, rtt_sum;
    uint32_t rtt_count;
};

/* Zeroed, it is in its first second, and counts from zero. */
struct history {
    struct history_second seconds[HISTORY_SECONDS + 1];
    uint64_t current; /* seconds since it started */
};

/* `counts` are the path's totals: inward, outward. */
void history_restart(struct history *history, const struct loss_count counts[2]);
void history_next_second(struct history *history, const struct loss_count counts[2]);

static inline void history_add_rtt(struct history *history, nanos rtt)
{
    struct history_second *second = &history->seconds[history->current % (HISTORY_SECONDS + 1)];
    second->rtt_least = second->rtt_count++ ? MIN(second->rtt_least, rtt) : rtt;
    second->rtt_sum += MIN(rtt, 60 * SECOND);
}

/* The second that began `age` before the current one, or the oldest that is kept. */
const struct history_second *history_at(const struct history *history, unsigned age);

/* These cover the current second and up to `seconds` before it. 0 without a sample. */
nanos history_least_rtt(const struct history *history, unsigned seconds);
nanos history_mean_rtt(const struct history *history, unsigned seconds);

#endif
