/* The state of a join while it goes through one flow. Private to the join's files. */
#ifndef MARKTUN_JOIN_JOIN_WORK_H
#define MARKTUN_JOIN_JOIN_WORK_H

#include "observer-lite/join/spool.h"

/* Beside each of the flow's legs. Counts are of blocks. */
struct leg_work {
    struct segment segment;
    struct spread two_way; /* both directions: the sum of the two double-marked delays */
    uint64_t lossy, grown; /* smaller or larger downstream, whether compared or not */
    uint64_t filled;       /* with packets at both points ... */
    uint64_t unrelated;    /* ... and of those, with packet numbers that do not match */
    uint64_t missed;       /* not comparable, between others that were */
    uint64_t missed_since; /* the same since the last that was */
    bool compared;
    unsigned source; /* the stop whose figures an outer or whole leg uses */
    size_t rank;     /* whole legs: how good the figure in the timeline is; 0 for none */
};

/* Beside each stop. Counts are of blocks. */
struct stop_work {
    size_t summarised; /* the figures after this many are added up from intervals */
    struct spread medians[JOIN_POINT_FIGURES_MAX];
    struct block blocks[2]; /* of the period being gathered, by direction; else a period of 0 */
    uint64_t filled;        /* with packets */
    uint64_t at_edge;       /* that start as early as their colour allows */
    uint64_t short_of;      /* with fewer packets than a point further on */
    uint64_t conflicts;     /* given twice, with different counts */
};

struct flow_work {
    struct join_flow flow;
    struct leg_work legs[JOIN_LEGS_MAX];
    struct stop_work stops[JOIN_STOPS];
    nanos block_start, block_period; /* being gathered; a period of 0 for none */
};

/* join_blocks.c: takes blocks in the spool's order, and compares each period once it is whole. */
void join_blocks_add(struct flow_work *work, const struct spool_entry *entry);
void join_blocks_flush(struct flow_work *work);

/* join_figures.c: the points' own figures, and the legs' figures that follow from them. */
bool join_figures_wants_interval(struct figure_key key);
void join_figures_add(struct flow_work *work, const struct spool_entry *entry);
void join_figures_finish(struct flow_work *work);

/* join_findings.c: warns, takes out figures that would mislead, and writes the verdict. */
void join_findings_write(struct flow_work *work);

/* join_verdict.c: the sentence that names the worst leg. */
void join_verdict_write(struct join_flow *flow);

#endif
