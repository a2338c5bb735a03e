/* One flow's figures of method `ack`: what a sender learns from acknowledgements. */
#ifndef MARKTUN_MONITOR_METER_ACKS_H
#define MARKTUN_MONITOR_METER_ACKS_H

#include "common/histogram.h"
#include "observer-lite/measure/observer.h"
#include "observer-lite/signals/tally.h"
#include "proxy/transport/tunnel.h"

enum { METER_ACKS_RATIOS = 2, METER_ACKS_FIGURES_MAX = 1 + METER_ACKS_RATIOS };

struct meter_acks {
    const struct tunnel *tunnel;
    unsigned slot;
    struct path_counters at_start;
    struct histogram rtts[2]; /* by enum report_type */
    struct tally tallies[METER_ACKS_RATIOS];
    struct tally_origin origins[METER_ACKS_RATIOS];
    int64_t silence_lost; /* when the interval began */
};

void meter_acks_start(struct meter_acks *acks, const struct tunnel *tunnel, unsigned slot);
void meter_acks_clear(struct meter_acks *acks);

void meter_acks_add_rtt(struct meter_acks *acks, nanos rtt, bool for_interval_too);

/* Returns how many. `outward` is the direction in which this end sends. */
size_t meter_acks_figures(const struct meter_acks *acks, enum report_type type,
                          enum direction outward, struct figure figures[METER_ACKS_FIGURES_MAX]);

void meter_acks_next_interval(struct meter_acks *acks);

#endif
