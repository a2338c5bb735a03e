/* What every distribution of times shares, however it stores them: the count and the extremes,
 * which rank a quantile has, and sorted bins. Ranks start at 1.
 *
 * common/histogram.h serves any time. measure/rtt_spread.h is for the observer, which must add an
 * RTT in constant time. */
#ifndef MARKTUN_COMMON_RANKS_H
#define MARKTUN_COMMON_RANKS_H

#include <math.h>
#include <stdlib.h>
#include <string.h>

#include "common/basics.h"

/* A distribution, for reading. */
struct ranks {
    uint64_t count;
    nanos min, max;
    const void *store;
    nanos (*value_at)(const void *store, uint64_t rank);
};

/* The smallest value that this fraction of the values do not exceed. */
static inline nanos ranks_quantile(const struct ranks *ranks, double fraction)
{
    /* The margin keeps a product such as 0.07 * 100 from rounding up to the next rank. */
    double rank = ceil(CLAMP(fraction, 0, 1) * (double)ranks->count - 1e-9);
    return ranks->value_at(ranks->store, (uint64_t)MAX(rank, 1));
}

/* The middle value, or halfway between the two middle values. */
static inline nanos ranks_median(const struct ranks *ranks)
{
    nanos low = ranks->value_at(ranks->store, (ranks->count + 1) / 2);
    if (ranks->count % 2)
        return low;
    nanos high = ranks->value_at(ranks->store, ranks->count / 2 + 1);
    return low + (nanos)(((uint64_t)high - (uint64_t)low) / 2);
}

/* So many values at or around one. Arrays of bins are in rising order. */
struct bin {
    nanos value;
    uint64_t count;
};

/* The bins must hold that many values. */
static inline nanos bins_value_at(const struct bin *bins, uint64_t rank)
{
    for (; bins->count < rank; bins++)
        rank -= bins->count;
    return bins->value;
}

/* False, with the bins as they were, if out of memory. */
static inline bool bins_resize(struct bin **bins, size_t capacity)
{
    struct bin *resized = realloc(*bins, capacity * sizeof *resized);
    if (resized)
        *bins = resized;
    return resized;
}

/* There must be room for one more than `used`. */
static inline void bins_insert(struct bin *bins, size_t used, size_t at, struct bin bin)
{
    memmove(&bins[at + 1], &bins[at], (used - at) * sizeof bin);
    bins[at] = bin;
}

#endif
