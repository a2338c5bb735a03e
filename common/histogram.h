/* A distribution of signed times in bounded memory. */
#ifndef MARKTUN_COMMON_HISTOGRAM_H
#define MARKTUN_COMMON_HISTOGRAM_H

#include "common/ranks.h"

enum {
    /* Quantiles are exact up to this many distinct values. Beyond it, values are grouped by their
     * distance from a centre, as finely as fits: within 0.1% where they span a factor of 16. */
    HISTOGRAM_BIN_MAX = 2048,
    /* With histogram_add_offset, they are exact up to this many. */
    HISTOGRAM_OFFSET_EXACT_MAX = 256,
};

/* Zeroed, it is empty and owns nothing. `count`, `min` and `max` may be read, and are exact. */
struct histogram {
    uint64_t count;
    nanos min, max;
    nanos centre;
    struct bin *bins;
    uint16_t used, capacity;
    uint8_t precision;  /* significant bits kept of the distance from `centre`; 0 for all */
    uint8_t width_log2; /* with histogram_add_offset: of every group, in nanoseconds */
};

/* False if out of memory; the value is then left out. */
bool histogram_add(struct histogram *histogram, nanos value);

/* In place of histogram_add, for times whose size means nothing, as when they hold the offset
 * between two clocks. Groups are then equally wide, so the error follows the values' spread alone:
 * it is under 0.07 ms until they fill a range of 130 ms. */
bool histogram_add_offset(struct histogram *histogram, nanos value);

/* Valid until the histogram changes. */
struct ranks histogram_ranks(const struct histogram *histogram);

/* The smallest value that this fraction of the values do not exceed; 0 if there is none. */
nanos histogram_quantile(const struct histogram *histogram, double fraction);

/* The middle value, or halfway between the two middle values; 0 if there is none. */
nanos histogram_median(const struct histogram *histogram);

/* Empties it and keeps its memory. */
void histogram_reset(struct histogram *histogram);

/* Empties it and frees its memory. */
void histogram_clear(struct histogram *histogram);

#endif
