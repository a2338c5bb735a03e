/* The distribution of one kind of RTT sample. A short path gives a dozen samples for every few
 * packets, so adding one must cost less than in common/histogram.h, which serves any time. */
#ifndef MARKTUN_MEASURE_RTT_SPREAD_H
#define MARKTUN_MEASURE_RTT_SPREAD_H

#include "observer-lite/signals/figure.h"

/* So many samples are kept as they are. Beyond that they are counted in buckets, to within 0.1%. */
enum { RTT_EXACT_IN_SUMMARY = 256, RTT_EXACT_IN_INTERVAL = 32 };

/* Buckets come in pages of 272 bytes, four to each doubling of the RTT. A spread may always have
 * RTT_OWN_PAGES, and borrows the rest from a budget. Without a page, a sample counts as the nearest
 * value that has one: the count, minimum and maximum stay exact, and so do ranks. */
enum { RTT_OWN_PAGES = 4, RTT_SHARED_PAGES = 128 * 1024 };

struct rtt_budget {
    size_t pages; /* left to borrow */
};

struct rtt_pages;

/* Zeroed, it is empty and owns nothing. */
struct rtt_spread {
    uint64_t count;
    nanos min, max;
    nanos *samples;
    struct rtt_pages *pages; /* once there are too many samples */
};

/* The value must not be negative. It is left out if there is no memory for it. The budget
 * must be the same each time, and outlive the spread. */
void rtt_spread_add(struct rtt_spread *spread, nanos value, size_t exact_max,
                    struct rtt_budget *budget);

/* The spread must not be empty. */
struct figure rtt_spread_figure(const struct rtt_spread *spread, struct figure_key key);

/* Empties it, and keeps the memory that it used. */
void rtt_spread_reset(struct rtt_spread *spread);

/* Empties it and frees its memory. */
void rtt_spread_clear(struct rtt_spread *spread);

#endif
