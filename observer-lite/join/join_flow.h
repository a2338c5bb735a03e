/* One flow along the path, as a join found it. */
#ifndef MARKTUN_JOIN_JOIN_FLOW_H
#define MARKTUN_JOIN_JOIN_FLOW_H

#include "observer-lite/incidents/incident.h"
#include "observer-lite/join/blind.h"
#include "observer-lite/join/clock_fit.h"
#include "observer-lite/join/segment.h"
#include "observer-lite/join/timeline.h"
#include "observer-lite/measure/verdict.h"

enum {
    JOIN_POINTS_MAX = 16,
    /* A flow's points are the client, the inputs from 1 on, and the server. */
    JOIN_CLIENT = 0,
    JOIN_SERVER = JOIN_POINTS_MAX + 1,
    JOIN_POINT_SLOTS = JOIN_POINTS_MAX + 2,
    JOIN_MERGED_MAX = 24,
    JOIN_LEGS_MAX = 3 * JOIN_POINT_SLOTS + JOIN_MERGED_MAX,
    JOIN_INCIDENTS_MAX = 200,
    JOIN_TICKS_MIN = 20, /* of a capture's clock, in a time that it may measure */
    JOIN_POINT_FIGURES_MAX = 96,
    JOIN_WARNINGS_MAX = 24,
    JOIN_NAME_SIZE = 96,
    JOIN_LABEL_SIZE = 64,
    JOIN_CODE_SIZE = 32,
    JOIN_TEXT_SIZE = VERDICT_TEXT_SIZE,
};

enum join_label { LABEL_TUNNEL, LABEL_CLIENT, LABEL_SERVER, LABEL_COUNT };

enum leg_kind {
    LEG_SEGMENT, /* between two points */
    LEG_OUTER,   /* between an end and its nearest point, from the marks and numbers there */
    LEG_WHOLE,   /* between the ends, likewise */
    LEG_MERGED,  /* past points that cannot say what became of some packets, and only for those */
};

/* A segment of the path in one direction, or in both. */
struct join_leg {
    enum leg_kind kind;
    enum direction direction;
    unsigned from, to; /* points, as the traffic passes them; for both, the client's side first */
    struct segment_result result;
    double weight;          /* the share of the direction's packets that a merged covers; else 1 */
    bool unchecked;         /* no mark could have shown that its last capture dropped packets */
    struct clock_fit clock; /* a segment of both directions: `to` against `from` */
    double corrected;       /* the one-way delay in seconds if the path is symmetric; else NAN */
    bool clocks_differ;     /* so much that the delay as the clocks give it means nothing */
    struct timeline timeline; /* of the loss, or for both directions of the RTT */
};

struct flow_point {
    const char *name;
    bool saw[2]; /* by direction */
    struct blind_episodes blind[2];
    /* The point's own summary. Where it wrote none, what its intervals add up to, with NAN for
     * the percentiles and bounds that they cannot give. */
    struct figure figures[JOIN_POINT_FIGURES_MAX];
    size_t figure_count;
};

struct join_warning {
    char code[JOIN_CODE_SIZE];
    enum direction direction;
    char text[JOIN_TEXT_SIZE];
};

struct join_warnings {
    struct join_warning list[JOIN_WARNINGS_MAX];
    size_t count;
};

struct join_incident {
    struct incident what;
    unsigned from, to; /* points, as for a leg */
};

struct join_verdict {
    enum verdict_kind kind;
    double weight;         /* ranks verdicts of one kind */
    const char *from, *to; /* the leg that it names, or NULL */
    enum direction direction;
    double loss; /* of that leg, if it was named for a figure; else 0 */
    char text[JOIN_TEXT_SIZE];
    bool has_incident;
    struct incident incident; /* the worst */
    const char *incident_from, *incident_to;
    char caveat[JOIN_TEXT_SIZE]; /* sentences on what was not measured; may be empty */
};

struct join_flow {
    uint64_t id;
    char name[FLOW_NAME_SIZE];
    char labels[LABEL_COUNT][JOIN_LABEL_SIZE]; /* empty if unknown */
    nanos start, end;                          /* timelines count from `start` */
    struct flow_point points[JOIN_POINT_SLOTS];
    struct join_leg legs[JOIN_LEGS_MAX]; /* c2s, s2c, then both; each as the traffic goes */
    size_t leg_count;
    struct join_incident incidents[JOIN_INCIDENTS_MAX]; /* by their starts */
    size_t incident_count;
    struct join_warnings warnings;
    struct join_verdict verdict;
};

/* What holds for the inputs as a whole. */
struct join_outcome {
    size_t points;
    nanos end;                   /* of the last flow to end */
    uint64_t flows;              /* that were visited */
    uint64_t lonely_flows;       /* seen at only one of several points, and so left out */
    uint64_t unmeasured_flows;   /* left out for lack of room */
    uint64_t unshared_flows;     /* left out, as their tunnels lead to other sites */
    struct join_verdict verdict; /* the worst of any flow */
    char worst_flow[FLOW_NAME_SIZE];
    char worst_tunnel[JOIN_LABEL_SIZE]; /* empty if unknown */
    struct join_warnings warnings;
};

/* The flow lasts for the call; the names that it points to last as long as the join. */
typedef void join_visitor(void *context, const struct join_flow *flow);

static inline bool join_is_end(unsigned point)
{
    return point == JOIN_CLIENT || point == JOIN_SERVER;
}

/* Whether it lies between two points, so that its loss is a count. */
static inline bool join_leg_is_inside(const struct join_leg *leg)
{
    return !join_is_end(leg->from) && !join_is_end(leg->to);
}

/* An estimate whose interval reaches zero shows no loss. */
bool join_leg_surely_loses(const struct join_leg *leg);

/* Whether the leg lies between these two points, which may come in either order. */
bool join_leg_is_within(const struct join_leg *leg, unsigned one, unsigned other);

/* An outage was on this very leg, or on a wider segment that holds it. */
enum leg_outage { OUTAGE_NONE, OUTAGE_NEARBY, OUTAGE_HERE };
enum leg_outage join_leg_outage(const struct join_flow *flow, const struct join_leg *leg);

/* Takes out its ratios or its times, and the timeline that goes with them. */
void join_leg_drop_figures(struct join_leg *leg, bool ratios, bool times);

/* A point may be named after the host that it is on, and the segment to that end is then hidden.
 * If these two points are such a pair, this renames the end so that the segment shows. */
void join_flow_tell_apart(struct join_flow *flow, unsigned one, unsigned other);

/* The leg's best figure of this metric, or NULL. */
const struct figure *join_leg_figure(const struct join_leg *leg, enum metric metric);

/* Whether the flow's picture needs this leg: a whole one only stands in for missing others. */
bool join_leg_is_shown(const struct join_flow *flow, const struct join_leg *leg);

enum { JOIN_LEG_NAME_SIZE = 2 * JOIN_NAME_SIZE + 8 };

/* Writes "a -> b", or "a <-> b" for both directions. Returns `text`. */
const char *join_leg_name(const struct join_flow *flow, const struct join_leg *leg,
                          char text[JOIN_LEG_NAME_SIZE]);

bool join_verdict_is_worse(const struct join_verdict *verdict, const struct join_verdict *than);

/* A full list drops it, and a repeated text is not added again. */
void join_warn(struct join_warnings *warnings, const char *code, enum direction direction,
               const char *format, ...) __attribute__((format(printf, 4, 5)));

#endif
