/* Keeps one flow's series at a point on its path, from packet numbers and marks, and runs the
 * detector on it. A tap knows nothing of the sender's load or the hosts, so it names no cause. */
#ifndef MARKTUN_MEASURE_TAP_WATCH_H
#define MARKTUN_MEASURE_TAP_WATCH_H

#include "observer-lite/measure/tap_loss.h"

struct tap_watch {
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
void tap_watch_start(struct tap_watch *watch, const struct incident_sink *sink, bool on);

/* Call it when `next_bucket` has come, with all earlier packets counted and `view` up to date. */
void tap_watch_advance(struct tap_watch *watch, nanos now);

/* Packets that passed within one bucket, the last of them at `time`, and their L marks. */
static inline void tap_watch_count(struct tap_watch *watch, enum direction direction, nanos time,
                                   struct passage passage)
{
    tap_outage_count(&watch->outage, direction, time, passage);
    if (!watch->on)
        return;
    struct bucket_packets *way = &series_at(&watch->series, time)->ways[direction];
    way->sent += passage.packets;
    way->marks += passage.marks;
    if (passage.marks)
        watch->losses[direction].pending_marks += passage.marks;
}

/* For how long packets may be counted together. Without round trips or losses to date, and so with
 * many flows that barely speak, whole seconds will do. */
static inline nanos tap_watch_grain(const struct tap_watch *watch, nanos time)
{
    bool idle = !watch->outage.answers && !watch->losses[0].lossy && !watch->losses[1].lossy;
    return idle ? SECOND : watch->next_bucket - time;
}

/* Packets are missing between the last that passed, at `from`, and this one. */
void tap_watch_gap(struct tap_watch *watch, enum direction direction, nanos from, nanos time,
                   uint32_t missing);

/* A sample of the round trip, or with a `side` of 0 or 1, of the client's side or the server's. */
static inline void tap_watch_rtt(struct tap_watch *watch, nanos time, int side, nanos rtt)
{
    struct bucket *bucket = series_at(&watch->series, time);
    if (side < 0)
        bucket_add_rtt(bucket, rtt);
    else
        bucket_keep_least(&bucket->sides[side], rtt);
}

/* The round trip took this long at most. */
static inline void tap_watch_rtt_bound(struct tap_watch *watch, nanos time, nanos bound)
{
    bucket_keep_least(&series_at(&watch->series, time)->rtts.least, bound);
}

/* Whether time alone can bring news. */
static inline bool tap_watch_is_busy(const struct tap_watch *watch)
{
    return series_has_pending(&watch->series) || watch->outage.past.end;
}

/* The input has ended, or the flow. */
void tap_watch_finish(struct tap_watch *watch);

#endif
