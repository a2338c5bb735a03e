/* The state of a join while it goes through one flow. Private to the join's files. */
#ifndef MARKTUN_JOIN_JOIN_WORK_H
#define MARKTUN_JOIN_JOIN_WORK_H

#include "observer-lite/join/join_entry.h"
#include "observer-lite/join/packets/packet_store.h"
#include "observer-lite/measure/detector.h"

/* Packets, of which some may be estimated. */
struct fate {
    double sent, lost;
};

/* Beside each of the flow's legs. */
struct leg_work {
    struct flow_work *work;
    bool captured; /* its packets are followed by number, rather than counted in blocks */
    struct segment segment;
    struct spread two_way;   /* both directions: the sum of the two double-marked delays */
    struct spread corrected; /* one direction: the double-marked delay less the clocks' offset */
    struct incident_sink sink;
    struct loss_detector losses;
    struct delay_detector delays;

    /* Traced legs. */
    struct fate outside; /* in no whole block; for a leg that reaches an end, all */

    /* The others. Counts are of blocks. */
    uint64_t lossy, grown; /* smaller or larger downstream, whether compared or not */
    uint64_t filled;       /* with packets at both points ... */
    uint64_t unrelated;    /* ... and of those, with packet numbers that do not match */
    uint64_t missed;       /* not comparable, between others that were */
    uint64_t missed_since; /* the same since the last that was */
    struct fate in_filled;
    bool compared;

    unsigned source; /* the stop whose figures an outer or whole leg uses */
    size_t rank;     /* whole legs: how good the figure in the timeline is; 0 for none */
};

/* Beside each stop. Counts are of blocks. */
struct stop_work {
    bool captured;     /* it is a capture with packets of this flow */
    nanos lead;        /* its times less the flow's, where that is more than a path's delay */
    nanos resolution;  /* of its times */
    nanos since;       /* its capture's first frame, on its own clock */
    bool drops[2];     /* it misses packets here and there, so its counts prove no loss */
    bool may_be_later; /* than the next point, for all that the marks say */
    bool sampled;      /* it misses so many that its own round trips are wrong too */
    bool rerouted[2];  /* records: it saw nothing while round trips went on */
    size_t summarised; /* the figures after this many are added up from intervals */
    struct spread medians[JOIN_POINT_FIGURES_MAX];
    struct block blocks[2]; /* of the period being gathered, by direction; else a period of 0 */
    uint64_t filled;        /* with packets */
    uint64_t at_edge;       /* that start as early as their colour allows */
    uint64_t short_of;      /* with fewer packets than a point further on */
    uint64_t conflicts;     /* given twice, with different counts */
    nanos last_block, last_word; /* the end of its last block, and the time of its last summary */
    nanos period;                /* of that block */
};

/* An incident, with what tells its later news from another's. */
struct held_incident {
    struct join_incident incident;
    unsigned source; /* the leg, or for a point's own the stop */
};

struct held_incidents {
    struct held_incident list[JOIN_INCIDENTS_MAX];
    size_t count;
};

struct flow_work {
    struct join_flow flow;
    struct leg_work legs[JOIN_LEGS_MAX];
    struct stop_work stops[JOIN_STOPS];
    struct clock_samples clocks[JOIN_STOPS]; /* of the both-ways segment that ends at each stop */
    struct held_incidents found, told;       /* on the legs, and by the points themselves */
    double packets[2];                       /* by direction: the most that any point had */
    bool has_l_marks;
    bool has_gaps;         /* for some time, nothing says what became of the packets */
    nanos silent_from;     /* 0, or the time from which no round trip was completed */
    nanos unseen_after[2]; /* 0, or when the last packet of a direction passed any point */
    nanos blocks_end;      /* 0, or the time from which a point that went on had no blocks */
};

static inline unsigned join_stop_of(const struct packet_table *table, enum direction direction,
                                    int position)
{
    if (position == POSITION_SENDER || position == POSITION_RECEIVER)
        return (position == POSITION_SENDER) == (direction == DIRECTION_C2S) ? JOIN_CLIENT
                                                                             : JOIN_SERVER;
    return direction == DIRECTION_C2S ? (unsigned)position + 1
                                      : (unsigned)table->positions - (unsigned)position;
}

static inline int join_position_of(const struct packet_table *table, enum direction direction,
                                   unsigned stop)
{
    return direction == DIRECTION_C2S ? (int)stop - 1 : (int)table->positions - (int)stop;
}

/* join_legs.c: in each direction, a point's neighbours are the nearest that saw it too. */
void join_legs_lay_out(struct flow_work *work);

/* join_legs.c: the leg between two stops, which is a new bridge if others lie between. Returns its
 * index, or -1 if there is no room. */
int join_legs_between(struct flow_work *work, enum direction direction, unsigned from, unsigned to);

/* join_legs.c: the both-ways segment between two stops, in either order; else -1. */
int join_legs_both_ways(const struct flow_work *work, unsigned one, unsigned other);

/* join_legs.c: whether every point from one stop to the other is a capture. */
bool join_legs_are_captured(const struct flow_work *work, enum direction direction, unsigned one,
                            unsigned other);

/* join_legs.c: takes the one-way delays of a short time into a both-ways segment. The first of two
 * passes fits its clocks; the second, after join_legs_fit_clocks, gives its figures. */
struct two_way_sample {
    nanos start, end;
    nanos least[2], mean[2], doubled[2]; /* by direction, as the two clocks give them */
    bool has_doubled[2];
};
void join_legs_add_times(struct flow_work *work, size_t index, const struct two_way_sample *sample,
                         bool fitting);
void join_legs_fit_clocks(struct flow_work *work);

/* join_legs.c: puts the bridges among the other legs, and leaves out those with nothing to say. It
 * parts the legs from their state, so it comes last. */
void join_legs_sort(struct flow_work *work);

/* packets/join_packets.c: takes what the store says of the points, before the legs are laid out. */
void join_packets_survey(struct flow_work *work, struct packet_store *store);
void join_packets_count(struct flow_work *work, struct packet_store *store, bool fitting);
void join_packets_finish(struct flow_work *work, struct packet_store *store);

/* join_blocks.c: the same for legs with a point that has only records. `entries` holds the flow's
 * intervals and blocks, in the spool's order. */
void join_blocks_count(struct flow_work *work, struct paged_array *entries, bool fitting);

/* join_figures.c: the points' own figures, and the legs' figures that follow from them. */
bool join_figures_wants_interval(struct figure_key key);
void join_figures_add(struct flow_work *work, const struct join_entry *entry);
void join_figures_finish(struct flow_work *work);

/* join_incidents.c: a leg's `sink.news`; a point's own news; and the list that they come to. */
void join_incidents_found(void *leg_work, const struct incident *incident);
void join_incidents_told(struct flow_work *work, const struct join_entry *entry);
void join_incidents_finish(struct flow_work *work);

/* join_findings.c: warns of pairs of points, and takes out figures that would mislead. */
void join_findings_write(struct flow_work *work, const struct packet_store *store);

/* join_faults.c: warns of what single points missed. */
void join_faults_write(struct flow_work *work, const struct packet_store *store,
                       bool counts_trusted);

/* join_verdict.c: the sentence that names the worst leg, and what was not measured. */
void join_verdict_write(struct flow_work *work);

#endif
