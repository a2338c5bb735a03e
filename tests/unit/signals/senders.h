/* For tests of a signal's sender: one end alone, or two on a path of slots, where a packet moves
 * one slot in each tick. */
#ifndef MARKTUN_TESTS_SENDERS_H
#define MARKTUN_TESTS_SENDERS_H

#include "proxy/marking/marking.h"
#include "tests/unit/testing.h"
#include "tests/unit/watch.h"

enum { CLIENT, SERVER, SLOTS = 5, SLOTS_MAX = 400, EMPTY = -1 };

#define START (1000 * SECOND)
#define WALL_OFFSET (INT64_C(1790000000) * SECOND)

struct slot {
    int marks; /* or EMPTY */
    uint64_t number;
};

struct slots {
    struct marking *ends[2];
    struct slot at[2][SLOTS_MAX]; /* by sender; slot 0 is the nearest to it */
    size_t length;
    uint64_t sent[2], added[2];
    bool heard[2];
    nanos now, tick;
};

struct instant sender_time(nanos steady);

struct marking_settings sender_settings(uint16_t enabled, uint32_t probe_rate);

struct marking *sender_create(bool server, uint16_t enabled, uint32_t probe_rate);

/* Sends so many packets, and counts those with the mark. */
int sender_count(struct marking *marking, uint64_t *number, int packets, uint16_t mark);

struct slots *slots_create(struct marking_settings settings, size_t length, nanos tick);

void slots_destroy(struct slots *slots);

/* Each end receives, and then sends if it is busy or its marks ask for it. */
void slots_step(struct slots *slots, bool client_busy, bool server_busy);

/* With both ends busy. */
void slots_run(struct slots *slots, int ticks);

/* Compares with a figure, whose client is on the left. */
void assert_slots(const struct slots *slots, bool spin, const char *upper, const char *lower);

/* Watches both directions, `slot` places from the client. */
struct watch *slots_observe(struct slots *slots, size_t slot, uint16_t enabled, int ticks,
                            bool busy);

/* The least and the greatest sample, in seconds. */
void assert_rtt_between(const struct watch *watch, enum span span, enum method method, double low,
                        double high);

#endif
