/* Adds an archive's minutes up into periods. docs/guide/history.md defines the figures. */
#ifndef MARKTUN_HISTORY_READ_PERIODS_H
#define MARKTUN_HISTORY_READ_PERIODS_H

#include "proxy/history/read/events.h"

/* Its seconds are exact. A minute's packets and RTTs count in the first period that holds any of
 * the minute's measured seconds. */
struct period {
    size_t pair;
    struct time_range range;
    uint64_t measured, unavailable, degraded; /* seconds; the last two are parts of the first */
    uint64_t sent[2], lost[2];                /* by direction */
    double rtt, rtt_p99;                      /* seconds; 0 without a sample */
};

/* Only of a period with measured seconds. */
static inline double period_availability(const struct period *period)
{
    return 1 - (double)period->unavailable / (double)period->measured;
}

/* A step of whole days follows the local calendar, as does this one, which ends on each first. */
#define STEP_MONTH ((nanos)-1)

/* One way to cut the range. */
struct cutting {
    nanos start; /* of the first period, which may be before the range; 0 for the range's own */
    nanos step;  /* whole seconds; 0 for one period */
    /* Called for each step and chosen pair, in the order of time, even where nothing was measured.
     * Periods are clipped to the range. */
    void (*visit)(void *context, const struct period *period);
    void *context;
};

/* Reads the minutes once for all the cuttings. The range is in whole seconds, and `events` holds
 * its faults. False, with the archive's `error`, on failure. */
bool periods_read(struct archive *archive, const struct events *events, struct time_range range,
                  const struct cutting *cuttings, size_t count);

#endif
