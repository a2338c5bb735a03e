/* For tests of a signal's estimator: packets that are written out one by one, and an observer. */
#ifndef MARKTUN_TESTS_SCRIPT_H
#define MARKTUN_TESTS_SCRIPT_H

#include "tests/unit/testing.h"
#include "tests/unit/watch.h"

extern struct script {
    struct watch *watch;
    struct sighting packet; /* the next one */
} script;

/* Starts again with a new observer, at this packet number. */
void script_begin(enum protocol protocol, uint16_t enabled, uint32_t number);

/* A group's teardown. */
int script_end(void **state);

/* One packet, so long after the last. */
void script_see(uint16_t marks, nanos gap);

/* Packets `from` up to `to` of a flow with this Q block length. */
void script_see_square(uint32_t from, uint32_t to, uint32_t length, uint16_t marks);

/* Figures of the summary, towards the server. */
const struct figure *script_loss(enum span span, enum method method);

const struct figure *script_rtt(enum method method);

void assert_lost(enum method method, int64_t lost, uint64_t sent);

#endif
