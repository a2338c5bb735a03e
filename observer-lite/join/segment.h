/* Loss, delay and jitter in one direction between two points, from the blocks that both counted
 * (RFC 9341 section 3). Delays include the offset between the two points' clocks. */
#ifndef MARKTUN_JOIN_SEGMENT_H
#define MARKTUN_JOIN_SEGMENT_H

#include "common/histogram.h"
#include "observer-lite/measure/observer.h"
#include "observer-lite/signals/tally.h"

enum {
    SEGMENT_METHODS = 3, /* single, mean and double */
    SEGMENT_FIGURES_MAX = 1 + 2 * SEGMENT_METHODS,
};

/* Block times must lie from 0 to this, in the year 2116, so that differences cannot overflow. */
#define SEGMENT_TIME_MAX (INT64_MAX / 2)

struct segment_tally {
    uint64_t blocks, skipped, sent, lost;
    struct histogram delay[SEGMENT_METHODS], jitter[SEGMENT_METHODS];
};

/* Zeroed, it is empty. Its fields are private. */
struct segment {
    struct segment_tally tallies[2]; /* by enum report_type */
    struct tally losses;             /* each block is a batch */
    struct tally_origin interval_start;
    nanos last_delay[SEGMENT_METHODS];
    bool has_last_delay[SEGMENT_METHODS];
    bool has_lossless_block;
    double guard_mean, guard_squares;
    uint64_t guard_samples;
    enum direction direction;
    nanos period;
};

struct segment_result {
    /* Of SPAN_SEGMENT. Those without a sample are left out; the loss, if there, is the first. */
    struct figure figures[SEGMENT_FIGURES_MAX];
    size_t figure_count;
    uint64_t sent, lost; /* the extra fields of the loss */
    uint64_t blocks;     /* compared */
    uint64_t skipped;    /* partial, or larger downstream than upstream */
    nanos guard_band;    /* of all blocks: offset and mean delay, plus three deviations */
    bool guard_broken;   /* it is half the period or more */
};

/* Writes the median, min, p99, p99.9, max and n of delays. False if there are none. */
bool segment_figure_of(const struct histogram *times, struct figure_key key, struct figure *figure);

/* Takes the same block as the upstream and the downstream point saw it. False if it was skipped. */
bool segment_add(struct segment *segment, const struct block *upstream,
                 const struct block *downstream);

/* The figures of all blocks, or of those since segment_next_interval. */
void segment_get(const struct segment *segment, enum report_type type,
                 struct segment_result *result);

void segment_next_interval(struct segment *segment);

/* Frees what it holds and leaves it empty. */
void segment_clear(struct segment *segment);

#endif
