/* The state of a join while it goes through one flow. Private to the join's files. */
#ifndef MARKTUN_JOIN_JOIN_WORK_H
#define MARKTUN_JOIN_JOIN_WORK_H

#include "observer-lite/incidents/detector.h"
#include "observer-lite/join/join_entry.h"
#include "observer-lite/join/links.h"
#include "observer-lite/join/packets/packet_store.h"

/* Packets, of which some may be estimated. */
struct fate {
    double sent, lost;
};

/* Beside each of the flow's legs. */
struct leg_work {
    struct flow_work *work;
    bool captured; /* its packets are followed by number, rather than counted in blocks */
    struct segment segment;
    struct histogram two_way;   /* both directions: the sum of the two double-marked delays */
    struct histogram corrected; /* one direction: the double-marked delay less the clocks' offset */
    struct incident_sink sink;
    struct loss_detector losses;
    struct delay_detector delays;

    /* Legs of captures. */
    double unplaced;     /* packets that vanished here or further on, and went to merged segments */
    struct fate outside; /* in no whole block; for a leg that reaches an end, all */

    /* The others. Counts are of blocks. */
    uint64_t lossy, grown; /* smaller or larger downstream, whether compared or not */
    uint64_t filled;       /* with packets at both points ... */
    uint64_t unrelated;    /* ... and of those, with packet numbers that do not match */
    uint64_t missed;       /* not comparable, between others that were */
    uint64_t missed_since; /* the same since the last that was */
    struct fate in_filled;
    bool compared;

    unsigned source; /* the point whose figures an outer or whole leg uses */
    size_t rank;     /* whole legs: how good the figure in the timeline is; 0 for none */
};

/* Beside each point. Arrays of two are by direction. */
struct point_work {
    bool captured;      /* it is a capture with packets of this flow */
    bool parallel;      /* its records are of several links, so only their blocks add up */
    nanos lead;         /* its times less the flow's, where that is more than a path's delay */
    nanos resolution;   /* of its times */
    nanos since;        /* its capture's first frame, on its own clock */
    uint64_t missed[2]; /* packets that went on without it, outside its blind times */
    bool drops[2];      /* it misses packets here and there */
    bool samples[2];    /* it misses too many to count */
    bool hides_loss[2]; /* the segment before it has no figure, for want of trust in it */
    bool mistimes;      /* it misses so many that its own round trips are wrong too */
    bool may_be_later;  /* than the next point, for all that the marks say */
    struct links links[2];
    size_t summarised; /* the figures after this many are added up from intervals */
    struct histogram medians[JOIN_POINT_FIGURES_MAX];
    uint64_t filled;  /* blocks with packets */
    uint64_t at_edge; /* blocks that start as early as their colour allows */
    nanos last_block,
        last_summary; /* the end of its last block, and the time of its last summary */
    nanos period;     /* of that block */
};

static inline bool drops_any(const struct point_work *state)
{
    return state->drops[DIRECTION_C2S] || state->drops[DIRECTION_S2C];
}

/* An incident, with what tells its later news from another's. */
struct held_incident {
    struct join_incident incident;
    unsigned source; /* the leg, or for a point's own the point */
};

struct held_incidents {
    struct held_incident list[JOIN_INCIDENTS_MAX];
    size_t count;
};

struct flow_work {
    struct join_flow flow;
    unsigned inputs; /* the points, less the two ends */
    struct leg_work legs[JOIN_LEGS_MAX];
    struct point_work points[JOIN_POINT_SLOTS];
    struct clock_samples
        clocks[JOIN_POINT_SLOTS];      /* of the both-ways segment that ends at each point */
    struct held_incidents found, told; /* on the legs, and by the points themselves */
    double packets[2];                 /* by direction: the most that any point had */
    double unreported[2];              /* likewise: sure losses for which no L mark was seen */
    const char *left_out_at;           /* a point that could not read all its input, or NULL */
    bool has_l_marks;
    bool has_reports;      /* a sender said that it lost packets */
    bool has_gaps;         /* for some time, nothing says what became of the packets */
    nanos silent_from;     /* 0, or the time from which no round trip was completed */
    nanos unseen_after[2]; /* 0, or when the last packet of a direction passed any point */
    nanos blocks_end;      /* 0, or the time from which a point that went on had no blocks */
};

static inline unsigned join_point_at(const struct flow_work *work, enum direction direction,
                                     int position)
{
    if (position == POSITION_SENDER || position == POSITION_RECEIVER)
        return (position == POSITION_SENDER) == (direction == DIRECTION_C2S) ? JOIN_CLIENT
                                                                             : JOIN_SERVER;
    return direction == DIRECTION_C2S ? (unsigned)position + 1 : work->inputs - (unsigned)position;
}

static inline int join_position_of(const struct flow_work *work, enum direction direction,
                                   unsigned point)
{
    return direction == DIRECTION_C2S ? (int)point - 1 : (int)work->inputs - (int)point;
}

/* join_legs.c: in each direction, a point's neighbours are the nearest that saw it too. */
void join_legs_lay_out(struct flow_work *work);

/* join_legs.c: the leg between two points, which is a new merged segment if others lie between.
 * Returns its index, or -1 if there is no room. */
int join_legs_between(struct flow_work *work, enum direction direction, unsigned from, unsigned to);

/* join_legs.c: the both-ways segment between two points, in either order; else -1. */
int join_legs_both_ways(const struct flow_work *work, unsigned one, unsigned other);

/* join_legs.c: whether every point from one point to the other is a capture. */
bool join_legs_are_captured(const struct flow_work *work, enum direction direction, unsigned one,
                            unsigned other);

/* join_legs.c: notes whether two points' records of a block can be of the same packets. */
void join_legs_match_blocks(struct leg_work *state, const struct block *up,
                            const struct block *down);

/* join_legs.c: puts the merged segments among the other legs, and leaves out those with nothing to
 * say. It parts the legs from their state, so it comes last. */
void join_legs_sort(struct flow_work *work);

/* join_captures.c: takes the flow's times and points from the store, before the legs are laid out.
 */
void join_captures_begin(struct flow_work *work, struct packet_store *store);
void join_captures_tabulate(struct flow_work *work, struct packet_store *store,
                            struct block_table tables[2]);
void join_captures_finish(struct flow_work *work, const struct packet_store *store);

/* join_records.c: `entries` holds the flow's intervals and blocks, in the spool's order. */
void join_records_tabulate(struct flow_work *work, struct paged_array *entries,
                           struct block_table tables[2]);

/* join_count.c: counts a table whose trust has been decided on the legs that it serves. `packets`
 * is read only for a table that was cut from it. */
void join_count(struct flow_work *work, enum direction direction, struct block_table *table,
                struct packet_table *packets);

/* join_times.c: fits the clocks and takes the round trips of the segments that the tables serve. */
void join_times(struct flow_work *work, struct block_table tables[2]);

/* join_figures.c: the points' own figures, and the legs' figures that follow from them. */
bool join_figures_wants_interval(struct figure_key key);
void join_figures_add(struct flow_work *work, const struct join_entry *entry);
void join_figures_finish(struct flow_work *work);

/* join_incidents.c: a leg's `sink.news`; its loss, in order of time; a point's own news; and the
 * list that they come to. */
void join_incidents_found(void *leg_work, const struct incident *incident);
void join_incidents_add_loss(struct leg_work *state, nanos start, nanos end, struct fate fate,
                             uint64_t bursts);
void join_incidents_told(struct flow_work *work, const struct join_entry *entry);
void join_incidents_finish(struct flow_work *work);

/* join_findings.c: warns of pairs of points, and takes out figures that would mislead. */
void join_findings_write(struct flow_work *work);

/* join_flaws.c: decides which points the tables can trust, and notes their flaws. */
void join_flaws_find(struct flow_work *work, struct block_table tables[2]);

/* join_flaws.c: warns of them. With `counts_trusted` false, records are known not to match. */
void join_flaws_write(struct flow_work *work, bool counts_trusted);

/* join_verdict.c: the sentence that names the worst leg, and what was not measured. */
void join_verdict_write(struct flow_work *work);

#endif
