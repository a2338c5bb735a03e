/* What one end received, kept so that any block of the sender can be counted later from its packet
 * numbers alone. Packets are summed in runs that each lie within one block. A run ends at a pause
 * in its colour or when the other colour comes between, so no clock need agree with another. */
#ifndef MARKTUN_MARKING_ARRIVALS_H
#define MARKTUN_MARKING_ARRIVALS_H

#include "observer-lite/signals/figure.h"

enum { ARRIVAL_RUNS_MAX = 128 };

struct arrival_run {
    uint64_t lowest, highest; /* packet numbers */
    uint64_t packets;
    nanos first, last, double_marked;
    double time_sum; /* from `first` */
    uint32_t first_number;
};

/* Zeroed, it is empty. It must not be moved. */
struct arrivals {
    struct arrival_run runs[ARRIVAL_RUNS_MAX];
    size_t next;
    struct arrival_run *open[2]; /* by colour */
    uint64_t forgotten_below;    /* runs that held lower numbers may be overwritten */
};

void arrivals_add(struct arrivals *arrivals, nanos wall, uint16_t marks, uint64_t number,
                  nanos period);

/* Fills in the packets and times of those numbered from `first` to below `end`. Where they cannot
 * be told from others it sets only `partial`. */
void arrivals_count(const struct arrivals *arrivals, uint64_t first, uint64_t end,
                    struct block *block);

#endif
