/* Keeps one flow's series at a point on its path, from packet numbers and marks, and runs the
 * detector on it. A tap knows nothing of the sender's load or the hosts, so it names no cause. */
#ifndef MARKTUN_MEASURE_TAP_DETECTION_H
#define MARKTUN_MEASURE_TAP_DETECTION_H

#include "observer-lite/measure/tap_loss.h"

struct tap_detection {
    nanos next_bucket;
    bool on; /* else it only follows outages */
    struct tap_view view;
    struct tap_outage outage;
    struct incident_sink sink;
    struct incident worst; /* its id is 0 if there has been none */
    struct delay_detector delay;
    struct tap_loss losses[2]; /* by direction */
    struct series series;
};

/* It must be zeroed. */
void tap_detection_start(struct tap_detection *detection, const struct incident_sink *sink,
                         bool on);

/* Call it when `next_bucket` has come, with all earlier packets counted and `view` up to date. */
void tap_detection_advance(struct tap_detection *detection, nanos now);

/* Packets that passed within one bucket, the last of them at `time`, and their L marks. */
static inline void tap_detection_count(struct tap_detection *detection, enum direction direction,
                                       nanos time, struct passage passage)
{
    tap_outage_count(&detection->outage, direction, time, passage);
    if (!detection->on)
        return;
    struct bucket_packets *way = &series_at(&detection->series, time)->ways[direction];
    way->sent += passage.packets;
    way->marks += passage.marks;
}

/* For how long packets may be counted together. Without round trips or losses to date, and so with
 * many flows that barely speak, whole seconds will do. */
static inline nanos tap_detection_grain(const struct tap_detection *detection, nanos time)
{
    bool idle =
        !detection->outage.answers && !detection->losses[0].lossy && !detection->losses[1].lossy;
    return idle ? SECOND : detection->next_bucket - time;
}

/* Packets are missing between the last that passed, at `from`, and this one. */
void tap_detection_gap(struct tap_detection *detection, enum direction direction, nanos from,
                       nanos time, uint32_t missing);

/* A sample of the round trip, or with a `side` of 0 or 1, of the client's side or the server's. */
static inline void tap_detection_rtt(struct tap_detection *detection, nanos time, int side,
                                     nanos rtt)
{
    struct bucket *bucket = series_at(&detection->series, time);
    if (side < 0)
        bucket_add_rtt(bucket, rtt);
    else
        bucket_keep_least(&bucket->sides[side], rtt);
}

/* The round trip took this long at most. */
static inline void tap_detection_rtt_bound(struct tap_detection *detection, nanos time, nanos bound)
{
    bucket_keep_least(&series_at(&detection->series, time)->rtts.least, bound);
}

/* Whether time alone can bring news. */
static inline bool tap_detection_is_busy(const struct tap_detection *detection)
{
    return series_has_pending(&detection->series) || detection->outage.past.end;
}

/* The input has ended, or the flow. */
void tap_detection_finish(struct tap_detection *detection);

#endif
