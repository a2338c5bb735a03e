#include "observer-lite/join/timeline.h"

#define FIRST_WIDTH (125 * MILLISECOND)

nanos timeline_width(const struct timeline *timeline)
{
    return FIRST_WIDTH << timeline->widenings;
}

static struct timeline_bucket merged(struct timeline_bucket a, struct timeline_bucket b)
{
    return (struct timeline_bucket){a.sum + b.sum, a.weight + b.weight};
}

static void widen(struct timeline *timeline)
{
    struct timeline_bucket *buckets = timeline->buckets;
    for (size_t i = 0; i < TIMELINE_BUCKETS; i++) {
        buckets[i] = 2 * i < TIMELINE_BUCKETS ? merged(buckets[2 * i], buckets[2 * i + 1])
                                              : (struct timeline_bucket){0};
    }
    timeline->widenings++;
}

void timeline_add(struct timeline *timeline, nanos elapsed, double value, double weight)
{
    while (elapsed / timeline_width(timeline) >= TIMELINE_BUCKETS)
        widen(timeline);
    struct timeline_bucket *bucket = &timeline->buckets[elapsed / timeline_width(timeline)];
    *bucket = merged(*bucket, (struct timeline_bucket){value * weight, weight});
    if (value > timeline->peak) {
        timeline->peak = value;
        timeline->peak_elapsed = elapsed;
    }
}
