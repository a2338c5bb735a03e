/* Holds reports back, so that the flows between the same two hosts can be written together. */
#ifndef MARKTUN_OUTPUT_GROUPING_H
#define MARKTUN_OUTPUT_GROUPING_H

#include "observer-lite/output/text.h"

enum {
    GROUPING_PORTS_MIN = 3,   /* with fewer client ports, each flow is written as if alone */
    GROUPING_HELD_MAX = 1024, /* reports and incidents; at this many, they are written */
    GROUPING_KNOWN_MAX = 16,
};

struct host_pair {
    struct address client; /* without the port */
    struct address server;
};

struct held_report;

/* Its user sets the writer and zeroes the rest. */
struct grouping {
    struct text_writer *writer;
    bool has_rows;        /* it has been given intervals, so the reader follows the input */
    nanos interval_start; /* of the last of those */
    struct host_pair known[GROUPING_KNOWN_MAX]; /* the latest whose rows were written together */
    size_t known_count;
    nanos due; /* the packet time until which incidents alone may wait */
    size_t count;
    struct held_report *held[GROUPING_HELD_MAX];
};

/* Copies the report. A new interval has those before it written. */
void grouping_add(struct grouping *grouping, const struct flow_report *report);

/* Copies the incident. A reader who follows the input waits only for those of a group. */
void grouping_add_incident(struct grouping *grouping, const struct flow_identity *flow,
                           const struct incident *incident, nanos now);

/* Writes what a reader who follows the input should see by this packet time. */
void grouping_keep_up(struct grouping *grouping, nanos now);

/* Writes and frees all that it holds. */
void grouping_flush(struct grouping *grouping);

#endif
