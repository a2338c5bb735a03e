/* What is kept of any number of flows for a reader: the worst in full, a line for each of the next
 * worst, and the clean ones by the points that they passed. */
#ifndef MARKTUN_OUTPUT_JOIN_DIGEST_H
#define MARKTUN_OUTPUT_JOIN_DIGEST_H

#include "observer-lite/output/join_cells.h"

enum {
    DIGEST_FLOWS_MAX = 4,
    DIGEST_LINES_MAX = 64,
    DIGEST_ROUTES_MAX = 8,
    DIGEST_CELL_SIZE = JOIN_LEG_NAME_SIZE + 64,
};

enum digest_column {
    DIGEST_FLOW,
    DIGEST_TUNNEL,
    DIGEST_CLIENT,
    DIGEST_PASSED,
    DIGEST_FINDING,
    DIGEST_RTT,
    DIGEST_COLUMNS
};

struct digest_line {
    char cells[DIGEST_COLUMNS][DIGEST_CELL_SIZE];
    struct join_verdict verdict;
};

struct digest_route {
    struct digest_line line;
    uint64_t flows;
    double rtts[2]; /* the least and the most; NAN if unknown */
};

/* Zeroed, it is empty. The join must outlive it. */
struct join_digest {
    struct join_flow flows[DIGEST_FLOWS_MAX];
    const struct join_flow *ranked[DIGEST_FLOWS_MAX]; /* the worst first */
    size_t flow_count;
    struct digest_line lines[DIGEST_LINES_MAX]; /* likewise */
    size_t line_count;
    struct digest_route routes[DIGEST_ROUTES_MAX];
    size_t route_count;
    uint64_t all, unlisted;
};

void join_digest_add(struct join_digest *digest, const struct join_flow *flow);

/* The table's lines, and then its routes. NULL beyond the last. */
const struct digest_line *join_digest_line(const struct join_digest *digest, size_t index);

#endif
