/* Flows that have yet to prove real. Their first packets are kept, so that proving loses none. */
#ifndef MARKTUN_MEASURE_CANDIDATES_H
#define MARKTUN_MEASURE_CANDIDATES_H

#include "common/containers/list.h"
#include "common/containers/table.h"
#include "observer-lite/measure/observer.h"

enum {
    CANDIDATES_MAX = 65536, /* beyond it, the one that has been silent longest is forgotten */
    CANDIDATE_PACKETS_MAX = 8,
};

struct candidate {
    struct table_entry entry;
    struct list link;
    struct flow_identity identity;
    bool refused;   /* for the owner */
    unsigned steps; /* packets that were consistent with the one before */
    size_t count;
    struct sighting packets[CANDIDATE_PACKETS_MAX]; /* without their addresses */
};

struct candidates {
    struct table table;
    struct list by_age;
};

void candidates_init(struct candidates *candidates, uint64_t salt);

/* Keeps the packet. Returns its candidate if that has proved real, else NULL. */
struct candidate *candidates_see(struct candidates *candidates, const struct sighting *sighting);

void candidates_remove(struct candidates *candidates, struct candidate *candidate);

/* Forgets those whose last packet came before `time`; with NEVER, frees everything. */
void candidates_expire(struct candidates *candidates, nanos time);

/* The identity of the packet's flow. */
struct flow_identity flow_identity_of(const struct sighting *sighting);

#endif
