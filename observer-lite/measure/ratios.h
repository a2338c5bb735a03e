/* One direction's ratios over an interval or a whole flow, from which figures and warnings follow.
 */
#ifndef MARKTUN_MEASURE_RATIOS_H
#define MARKTUN_MEASURE_RATIOS_H

#include "observer-lite/measure/flow.h"

struct ratios {
    struct one_way_events events;
    uint16_t noise;  /* marks that are random bits */
    uint16_t usable; /* marks that are neither noise nor cut off too often */
    struct ratio counted[RATIO_COUNT];
    struct ratio trains[TRAIN_SPAN_COUNT];

    /* From counts that describe the same packets. Their values may be negative. */
    struct ratio ql_downstream, ce_downstream;
    struct ratio end_to_end, downstream; /* by L and the packet numbers */
    bool observer_loss;
    bool acks_lost; /* and their sender cannot know, so the L bit is not believed */
    bool ecn_bleached;
};

/* The flow must be settled. */
void ratios_take(struct ratios *ratios, const struct observed_flow *flow, enum direction direction,
                 enum report_type type, nanos now);

/* Starts the direction's next interval. */
void ratios_next_interval(struct observed_flow *flow, enum direction direction, nanos now);

#endif
