/* A value over time in a fixed number of buckets, which widen as time goes on. */
#ifndef MARKTUN_JOIN_TIMELINE_H
#define MARKTUN_JOIN_TIMELINE_H

#include "common/basics.h"

enum { TIMELINE_BUCKETS = 256 };

struct timeline_bucket {
    double sum, weight; /* the mean is their ratio; a bucket without weight is empty */
};

/* Zeroed, it is empty. */
struct timeline {
    double peak; /* the highest single value, which a wide bucket's mean hides; at least 0 */
    nanos peak_elapsed;
    unsigned widenings;
    struct timeline_bucket buckets[TIMELINE_BUCKETS];
};

/* `elapsed` is not negative. */
void timeline_add(struct timeline *timeline, nanos elapsed, double value, double weight);

/* Of each bucket. */
nanos timeline_width(const struct timeline *timeline);

#endif
