/* An outage as a point on the path sees it.
 *
 * Each end answers the other's spin edge, so edges stop when any leg dies, and go on when a
 * direction only takes another route. A silence is a time without them. It is an outage if packets
 * go on passing unanswered, or if the L marks that follow it say that its packets were lost. */
#ifndef MARKTUN_MEASURE_TAP_OUTAGE_H
#define MARKTUN_MEASURE_TAP_OUTAGE_H

#include "observer-lite/incidents/incident.h"

/* What the flow lets this point see. */
struct tap_view {
    nanos rtt; /* 0 if unknown */
    bool numbered;
    bool spins;        /* answers are spin edges, and not the weaker signs that stand in for them */
    bool answers;      /* there is some sign of them that shows in one direction alone */
    bool has_l[2];     /* by direction */
    double loss_share; /* of the lossiest leg, lately */
};

struct passage {
    uint32_t packets, marks; /* `marks` counts L */
};

/* One direction's packets since the last answer. */
struct silent_way {
    uint64_t passed;
    uint64_t retries; /* of those, too late to have been on their way when it began */
    nanos first_retry, last;
    uint64_t missing; /* after a silence of a second or more */
    nanos missing_from, missing_to;
    uint64_t marks; /* after its end */
};

struct tap_silence {
    nanos answered; /* the last answer before it */
    nanos spacing;  /* within which the next was due */
    nanos start;    /* the first packet after that; 0 if there was none */
    nanos end;      /* 0 while it lasts */
    enum span side; /* whose turn it was to answer; SPAN_ROUND_TRIP if unknown */
    struct silent_way ways[2];
    struct incident incident;
};

/* Zeroed, it has seen nothing. */
struct tap_outage {
    nanos answered, retries_from;
    nanos spacing;                 /* the longest between answers, lately */
    enum direction answer_ways[2]; /* of the last two answers */
    uint64_t answers;
    struct tap_outage_way {
        nanos last;
        bool marking;               /* the last packets all had the L bit */
        nanos marked, unmarked;     /* when one last had it, and had not */
        nanos marks_from, marks_to; /* the marks of this time are an outage's */
        nanos gap_closed;           /* when a long silence last ended with packets missing */
        uint64_t stray;             /* missing packets that were no outage, for the owner to take */
    } ways[2];
    struct tap_silence present;
    struct tap_silence past; /* one that has ended and awaits its marks, if `end` is set */
};

void tap_outage_count_late(struct tap_outage *outage, enum direction direction, nanos time,
                           struct passage passage);

static inline void tap_outage_count(struct tap_outage *outage, enum direction direction, nanos time,
                                    struct passage passage)
{
    struct tap_outage_way *way = &outage->ways[direction];
    way->last = time;
    way->marking = passage.marks == passage.packets;
    *(passage.marks ? &way->marked : &way->unmarked) = time;
    if (passage.marks)
        outage->past.ways[direction].marks += passage.marks;
    if (time <= outage->answered || !outage->answers)
        return;
    outage->present.ways[direction].passed += passage.packets;
    if (!outage->present.start || time >= outage->retries_from)
        tap_outage_count_late(outage, direction, time, passage);
}

/* A packet has shown that round trips complete. Call it before that packet is counted. */
void tap_outage_answer(struct tap_outage *outage, const struct tap_view *view,
                       enum direction direction, nanos time, struct incident_sink *sink);

/* Packets are missing after a silence of a second or more. Call it before the answer. */
void tap_outage_gap(struct tap_outage *outage, enum direction direction, nanos from, nanos to,
                    uint32_t missing);

static inline bool tap_outage_needs_review(const struct tap_outage *outage, nanos now)
{
    return outage->past.end || (outage->answers && now >= outage->retries_from);
}

void tap_outage_review(struct tap_outage *outage, const struct tap_view *view, nanos now,
                       struct incident_sink *sink);

/* Whether the L marks of that time report an outage's losses. */
bool tap_outage_owns_marks(const struct tap_outage *outage, enum direction direction, nanos time);

/* Whether packets have been passing unanswered, so that their fate is unknown. */
bool tap_outage_is_unanswered(const struct tap_outage *outage, const struct tap_view *view);

/* The same ends have begun another flow, so an outage that this one died of is over. */
void tap_outage_succeed(struct tap_outage *outage, nanos time, struct incident_sink *sink);

void tap_outage_finish(struct tap_outage *outage, const struct tap_view *view,
                       struct incident_sink *sink);

#endif
