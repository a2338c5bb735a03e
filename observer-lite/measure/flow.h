/* One observed flow: hands each packet to the estimators. */
#ifndef MARKTUN_MEASURE_FLOW_H
#define MARKTUN_MEASURE_FLOW_H

#include "common/containers/list.h"
#include "common/containers/slab.h"
#include "common/containers/table.h"
#include "observer-lite/measure/one_way.h"
#include "observer-lite/measure/rtt_spread.h"
#include "observer-lite/measure/tap_detection.h"
#include "observer-lite/signals/delay.h"
#include "observer-lite/signals/spin.h"
#include "observer-lite/signals/train.h"
#include "observer-lite/signals/vec.h"

/* In rising order of trust. */
enum rtt_source { RTT_SPIN, RTT_VEC, RTT_DELAY, RTT_SOURCE_COUNT };

static inline uint16_t rtt_source_mark(enum rtt_source source)
{
    return source == RTT_SPIN ? MARK_SPIN : source == RTT_VEC ? MARK_VEC : MARK_DELAY;
}

/* What all the flows of an observer share. */
struct flow_context {
    struct observer_sink sink;
    struct rtt_budget *rtt_budget;
    const struct tap_quality *tap; /* may be NULL */
    bool intervals, at_an_end;
    nanos watching_since;
};

/* Where one direction's present interval began. Zeroed, it is the start of the flow. */
struct one_way_origin {
    struct one_way_events events;
    struct tally_origin ratios[RATIO_COUNT];
    struct tally_origin trains[TRAIN_RULE_COUNT][TRAIN_SPAN_COUNT];
    struct checkpoint aligned;
    int64_t unreported; /* upstream losses of earlier intervals that L has yet to report */
};

/* A packet whose number is far from the others, until the next ones show whether it is real. */
struct far_packet {
    struct sighting sighting;
    unsigned followers; /* counting itself; 0 if there is none */
};

/* What most packets touch lies together, here and within the parts; prefetch.c fetches it. */
struct observed_flow {
    struct table_entry entry;
    struct one_way ways[2];
    struct list link, active_link;
    const struct flow_context *context;
    struct flow_identity identity;
    nanos first_time;
    nanos watching_since;      /* no packet of the flow has passed uncounted since */
    uint64_t disorders_before; /* the tap's, when the flow began */
    nanos untimed_at; /* when a mark that times something last came without a time of its own */
    uint32_t last_told_id; /* of its incidents */
    nanos delay_sampled;   /* when the Delay bit last gave a sample */
    nanos rtt;             /* the latest from the most trusted source; 0 if unknown */

    struct spin_rtt spin;
    struct vec_rtt vec;
    struct delay_rtt delay;
    struct far_packet far[2];
    struct tap_detection detection;
    int64_t q_lost_told[2]; /* to the detector */
    struct train_loss trains;
    struct rtt_spread rtts[2][RTT_SOURCE_COUNT][RTT_KIND_COUNT]; /* by report type */
    struct one_way_origin origins[2];
    struct slab *slab;
};

/* It lives in the slab, or by itself if that is NULL. NULL if out of memory. The context and the
 * slab must outlive the flow. */
struct observed_flow *observed_flow_create(const struct flow_context *context, struct slab *slab,
                                           const struct flow_identity *identity, nanos first_time);
void observed_flow_destroy(struct observed_flow *flow);

/* For a packet that extends no streak. */
void observed_flow_see(struct observed_flow *flow, const struct sighting *sighting);

/* Ends the streaks, so that the counts are complete. */
void observed_flow_settle(struct observed_flow *flow);

nanos observed_flow_last_time(const struct observed_flow *flow);

/* flow_incidents.c */

void flow_incidents_start(struct observed_flow *flow);

/* The flow must be settled. */
void flow_incidents_advance(struct observed_flow *flow, nanos now);
void flow_incidents_finish(struct observed_flow *flow);

/* Tells `old` that `flow` has begun, which may be the same tunnel after an outage. */
void flow_incidents_succeed(struct observed_flow *old, const struct observed_flow *flow);

#endif
