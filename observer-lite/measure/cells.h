/* The last few seconds of a flow, in cells of about an eighth of a second. Evidence enters the cell
 * of its own date, and a cell goes to the detectors once nothing more is to be expected for it. */
#ifndef MARKTUN_MEASURE_CELLS_H
#define MARKTUN_MEASURE_CELLS_H

#include "observer-lite/measure/detector.h"

enum { CELL_SHIFT = 27, CELL_COUNT = 32 };
#define CELL_LENGTH (INT64_C(1) << CELL_SHIFT)

struct cell_way {
    uint32_t arrived; /* at this point; a sender counts all that it sent */
    uint32_t lost, bursts;
    uint32_t marks;                                                        /* a tap's: L */
    uint32_t large_sent, large_lost, own_lost, overflow_lost, capped_lost; /* an end's */
    uint32_t lost_bytes;
    uint64_t bytes; /* of `arrived` */
};

struct cell {
    struct cell_way ways[2];
    uint32_t rtt_count;
    float rtt_least, rtt_most, rtt_sum, sides[2]; /* nanoseconds */
    float rtt_bound; /* the least of samples that may include a wait, and are many more; or 0 */
};

/* The largest value of the last one or two periods. */
struct recent_peak {
    float now, before;
};

/* Zeroed, it is empty. Times must be positive. */
struct cells {
    int64_t first; /* the number of the oldest cell */
    uint32_t used; /* a bit for each cell, from the oldest on */
    int64_t last_taken;
    nanos period_end, load_rose, deep_until;
    struct recent_peak rate, rtt;
    float rtt_floor, mean_rate;
    struct cell ring[CELL_COUNT];
};

struct ripe_cell {
    nanos start;
    struct cell cell;
    struct load load;
};

static inline nanos cell_end(nanos time)
{
    return (time | (CELL_LENGTH - 1)) + 1;
}

/* The cell of that time, or the nearest that is held. */
static inline struct cell *cells_at(struct cells *cells, nanos time)
{
    int64_t age = CLAMP((time >> CELL_SHIFT) - cells->first, 0, CELL_COUNT - 1);
    cells->used |= 1U << age;
    return &cells->ring[(cells->first + age) & (CELL_COUNT - 1)];
}

void cell_add_rtt(struct cell *cell, nanos rtt);

/* Takes the oldest cell that holds something, if it ended before `before`. Call it until it fails,
 * with a time less than CELL_COUNT cells ago, before adding evidence of a new cell. */
bool cells_take(struct cells *cells, nanos before, struct ripe_cell *ripe);

/* A packet that was counted as lost has come after all. */
void cells_take_back(struct cells *cells, enum direction direction);

/* The cell's slice of one direction, with what the load says about its losses. */
struct loss_slice ripe_cell_loss(const struct ripe_cell *ripe, uint64_t sent, uint64_t lost,
                                 bool queued);

/* Gives the cell's round trips to the detector, if it has any. */
void ripe_cell_feed_delay(const struct ripe_cell *ripe, struct delay_detector *detector,
                          struct incident_sink *sink);

#endif
