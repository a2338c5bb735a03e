/* Quantiles of times that may be negative or far from zero, as one-way delays are when two clocks
 * differ. The bins are equally wide, so the error follows the samples' spread and not their size:
 * it is under 0.07 ms until they fill a range of 130 ms. */
#ifndef MARKTUN_JOIN_JOIN_SPREAD_H
#define MARKTUN_JOIN_JOIN_SPREAD_H

#include "common/ranks.h"
#include "observer-lite/signals/figure.h"

/* Zeroed, it is empty. It grows to at most 32 KiB. */
struct spread {
    struct bin *bins; /* only those that hold a sample; each value is its samples' mean */
    uint32_t used, capacity;
    unsigned widenings;
    uint64_t count;
    nanos min, max;
};

/* Out of memory, it widens its bins instead, or with none at all drops the sample. */
void spread_add(struct spread *spread, nanos sample);

/* Frees the bins and leaves it empty. */
void spread_clear(struct spread *spread);

/* Writes the median, min, p99, p99.9, max and n. False if it is empty. */
bool spread_figure(const struct spread *spread, struct figure_key key, struct figure *figure);

#endif
