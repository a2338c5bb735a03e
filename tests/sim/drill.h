/* A tunnel over two segments with a tap between them, which keeps all that the two ends and the tap
 * ever say of incidents. */
#ifndef MARKTUN_TESTS_DRILL_H
#define MARKTUN_TESTS_DRILL_H

#include "observer-lite/measure/observer.h"
#include "observer-lite/output/verdict.h"
#include "tests/sim/traffic.h"

enum { TAP = 2, WITNESSES = 3, DRILL_STATEMENTS_MAX = 4096 };

/* One version of an incident, in the world's steady time. */
struct statement {
    struct incident incident;
    uint64_t flow;
    bool superseded;
    bool counted; /* the test's own */
};

struct drill {
    struct world *world;
    struct observer *observer;
    struct leg_settings legs[2][2]; /* when healthy; by segment and direction */
    struct testimony {
        struct statement statements[DRILL_STATEMENTS_MAX];
        size_t count;
    } witnesses[WITNESSES];    /* the client, the server and the tap */
    enum verdict_kind verdict; /* the worst of the tap's summaries */

    /* Optional. */
    nanos tap_clock_offset;
    void *context;
    bool (*tap_misses)(void *context, const struct network_packet *packet);
    void (*interval)(void *context, const struct flow_report *report);
};

/* Each leg has a quarter of the RTT. The world has not started. */
struct drill *drill_create(uint64_t seed, nanos rtt);

/* Makes the path as `legs` say. */
void drill_heal(struct drill *drill);

/* Starts on the healthy path, and runs until the flow is up. */
void drill_start(struct drill *drill);
void drill_run(struct drill *drill, nanos duration);

/* Ends the tap's input. */
void drill_finish(struct drill *drill);
void drill_destroy(struct drill *drill);

/* Packets of that direction that the path has lost so far. */
uint64_t drill_lost(const struct drill *drill, enum direction direction);

/* The witness's last word on its only incident; fails the test unless there is exactly one. */
const struct incident *drill_only(const struct drill *drill, unsigned witness);

void drill_print_one(size_t witness, const struct statement *statement);
void drill_print(const struct drill *drill);

#endif
