/* A tunnel's last seconds and minutes, with packets dated to when they were sent. */
#ifndef MARKTUN_WATCH_RECENT_H
#define MARKTUN_WATCH_RECENT_H

#include "common/header.h"

enum recent_window { RECENT_10_SECONDS, RECENT_15_MINUTES, RECENT_WINDOWS };
enum { RECENT_BUCKETS = 16 };

struct recent_bucket {
    int64_t number;
    uint64_t sent[2], lost[2]; /* by direction */
    float rtt_sum;
    uint32_t rtt_count;
};

/* Zeroed, it is empty. */
struct recent {
    struct recent_bucket buckets[RECENT_WINDOWS][RECENT_BUCKETS];
};

struct recent_figures {
    nanos rtt;                 /* 0 if unknown */
    uint64_t sent[2], lost[2]; /* by direction; `sent` is 0 if unknown */
};

/* Spreads the counts evenly over the time from `start` to `end`, which is the later. */
void recent_add_packets(struct recent *recent, enum direction direction, nanos start, nanos end,
                        uint64_t sent, uint64_t lost);
void recent_add_rtt(struct recent *recent, nanos time, nanos rtt);

/* The window that ends at `until`. Its RTT is the median of its seconds, or the mean of its
 * minutes.
 */
struct recent_figures recent_read(const struct recent *recent, enum recent_window window,
                                  nanos until);

#endif
