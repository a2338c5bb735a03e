/* Finds the incidents of one flow at a point on its path, from packet numbers and marks. */
#ifndef MARKTUN_MEASURE_TAP_WATCH_H
#define MARKTUN_MEASURE_TAP_WATCH_H

#include "observer-lite/measure/cells.h"
#include "observer-lite/measure/tap_outage.h"

/* The two legs of one direction. */
struct tap_legs {
    struct loss_detector upstream, downstream;
    struct loss_sample last[2];
    uint64_t owed[2]; /* L marks for upstream losses, of this period and the last */
    uint64_t live_marks;
    double unreported; /* gaps that the sender has not confirmed */
    double reported;   /* marks, lately */
    double disowned;   /* those that it never will: the least that the capture has missed */
    nanos blind_until; /* the capture misses packets, so gaps mean nothing */
};

struct tap_watch {
    nanos next_cell;
    bool finishing;
    bool lossy[2]; /* by direction: its legs have losses or marks to account for */
    bool on;       /* else it only follows outages */
    struct tap_view view;
    nanos period_end, queued_at;
    struct tap_outage outage;
    struct incident_sink sink;
    struct incident worst; /* its id is 0 if there has been none */
    struct cells cells;
    struct delay_detector delay;
    struct tap_legs legs[2];
};

/* It must be zeroed. */
void tap_watch_start(struct tap_watch *watch, const struct incident_sink *sink, bool on);

/* Call it when `next_cell` has come, with all earlier packets counted and `view` up to date. */
void tap_watch_advance(struct tap_watch *watch, nanos now);

/* Packets that passed within one cell, the last of them at `time`. */
static inline void tap_watch_count(struct tap_watch *watch, enum direction direction, nanos time,
                                   struct passage passage)
{
    tap_outage_count(&watch->outage, direction, time, passage);
    if (!watch->on)
        return;
    struct cell_way *way = &cells_at(&watch->cells, time)->ways[direction];
    way->arrived += passage.packets;
    way->bytes += passage.bytes;
    way->marks += passage.marks;
    if (passage.marks)
        watch->legs[direction].live_marks += passage.marks;
}

/* Until when packets may be counted together. Without round trips or losses to date, and so with
 * many flows that barely speak, whole seconds will do. */
static inline nanos tap_watch_grain(const struct tap_watch *watch, nanos time)
{
    bool idle = !watch->outage.answers && !watch->lossy[0] && !watch->lossy[1];
    return idle ? SECOND : watch->next_cell - time;
}

/* Packets are missing between the last that passed, at `from`, and this one. */
void tap_watch_gap(struct tap_watch *watch, enum direction direction, nanos from, nanos time,
                   uint32_t missing);

/* A sample of the round trip, or with a `side` of 0 or 1, of the client's side or the server's. */
void tap_watch_rtt(struct tap_watch *watch, nanos time, int side, nanos rtt);

/* The round trip took this long at most. */
static inline void tap_watch_rtt_bound(struct tap_watch *watch, nanos time, nanos bound)
{
    struct cell *cell = cells_at(&watch->cells, time);
    if (cell->rtt_bound <= 0 || (float)bound < cell->rtt_bound)
        cell->rtt_bound = (float)bound;
}

/* Whether time alone can bring news. */
static inline bool tap_watch_is_busy(const struct tap_watch *watch)
{
    return watch->cells.used || watch->outage.past.end;
}

/* The input has ended, or the flow. */
void tap_watch_finish(struct tap_watch *watch);

#endif
