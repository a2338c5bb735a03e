/* A join and its points. Private to join.c, which goes through the flows, join_point.c, which takes
 * in what the points saw, and join_outcome.c. */
#ifndef MARKTUN_JOIN_JOIN_STATE_H
#define MARKTUN_JOIN_JOIN_STATE_H

#include "observer-lite/join/join.h"
#include "observer-lite/join/join_work.h"
#include "observer-lite/join/shared_tunnels.h"

enum { RECENT_SIZE = 1024, POINT_WARNINGS_MAX = 256 };

/* A point's own warning. Intervals repeat them, so the latest of each code is kept. */
struct point_warning {
    bool of_flow;
    uint64_t flow;
    struct join_warning warning;
};

struct join_point {
    struct join *join;
    uint8_t index; /* among a flow's points */
    char name[JOIN_NAME_SIZE];
    struct point_warning warnings[POINT_WARNINGS_MAX];
    size_t warning_count, overwritten;
    uint32_t link; /* for the blocks to come */
    bool shares_flow;
    bool drops;      /* in all its flows, by its own word */
    bool leaves_out; /* some of its input, which may hold flows */
};

struct join {
    struct spool *spool;
    struct packet_store store;
    uint64_t recent[RECENT_SIZE]; /* hashes of entries that need not be spooled again */
    struct join_point points[JOIN_POINTS_MAX];
    struct join_outcome outcome;

    struct join_choice choice;
    struct spool *index; /* a copy of the entries that shared_tunnels_find needs */
    struct shared_tunnels shared;
    bool named_tunnels; /* some records do */
    bool is_chosen;     /* the flow at hand is of the tunnel that was asked for ... */
    bool is_unshared;   /* ... or of one that the points do not share */

    struct flow_work work;
    struct paged_array entries;   /* the flow's intervals and blocks */
    struct block_table tables[2]; /* by direction */
    join_visitor *visit;
    void *context;
};

/* join_outcome.c: adds the points' own warnings on a flow, or with NULL on their whole inputs. */
void join_pass_on_warnings(const struct join *join, const uint64_t *flow,
                           struct join_warnings *warnings);

/* join_outcome.c: completes the outcome, after the last flow. */
void join_conclude(struct join *join);

#endif
