/* What the RTT estimators give. */
#ifndef MARKTUN_SIGNALS_RTT_H
#define MARKTUN_SIGNALS_RTT_H

#include "observer-lite/signals/figure.h"

/* A round trip is RTT_ROUND_TRIP plus the direction watched. A half is RTT_HALF plus the direction
 * of the packet that ends it, so the client's side comes first. */
enum { RTT_ROUND_TRIP = 0, RTT_HALF = 2, RTT_KIND_COUNT = 4 };

/* The samples that one packet completed. Zeroed, there are none. */
struct rtt_samples {
    unsigned kinds; /* a bit for each kind that has a value */
    nanos values[RTT_KIND_COUNT];
};

/* Drops a negative value, which only a clock that went back can give. */
static inline void rtt_samples_put(struct rtt_samples *samples, unsigned kind, nanos value)
{
    samples->kinds |= (unsigned)(value >= 0) << kind;
    samples->values[kind] = value;
}

static inline enum direction direction_opposite(enum direction direction)
{
    return direction == DIRECTION_C2S ? DIRECTION_S2C : DIRECTION_C2S;
}

static inline struct figure_key rtt_key(unsigned kind, enum method method)
{
    if (kind < RTT_HALF)
        return (struct figure_key){METRIC_RTT, SPAN_ROUND_TRIP, (enum direction)kind, method};
    enum span side = kind == RTT_HALF ? SPAN_CLIENT_SIDE : SPAN_SERVER_SIDE;
    return (struct figure_key){METRIC_RTT, side, DIRECTION_BOTH, method};
}

/* Whether an edge with this spin value answers one that passed the other way with that value. */
static inline bool spin_answers(enum direction direction, bool value, bool opposite_value)
{
    return (value == opposite_value) == (direction == DIRECTION_S2C);
}

#endif
