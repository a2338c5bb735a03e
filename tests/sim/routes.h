/* A tunnel of several paths over parallel routes, all drawn from one seed, for the tests of
 * steering. */
#ifndef MARKTUN_SIM_ROUTES_H
#define MARKTUN_SIM_ROUTES_H

#include "tests/sim/fabric.h"
#include "tests/sim/traffic.h"

enum routes_load {
    ROUTES_IDLE,
    ROUTES_UPLOAD,    /* a stream that fills its route */
    ROUTES_DOWNLOAD,  /* likewise */
    ROUTES_REQUESTS,  /* small messages on one stream, each sent when the last was answered */
    ROUTES_DATAGRAMS, /* 1,000 a second each way */
    ROUTES_LOAD_COUNT,
};

struct routes {
    struct world *world;
    struct fabric *fabric;
    uint64_t seed;
    unsigned count; /* 4 to 16 */
    nanos rtt;      /* 2 to 200 ms */
    struct prng prng;

    enum routes_load load;
    struct transfer *transfer;
    struct source *sources[2];
};

/* Runs a slice of the seeds, or all with MARKTUN_SOAK, and returns how many. SEED=N makes N the
 * first, and the slice just that one. SEEDS=N sets their number. */
unsigned routes_for_seeds(unsigned slice, unsigned all, void (*run)(uint64_t seed));

/* Not started, so that settings can still change. */
struct routes routes_create(uint64_t seed, unsigned paths);

/* Runs until every path is up. */
void routes_start(struct routes *routes);

/* Fails the test if any byte or datagram was wrong, or the connection was reset. */
void routes_destroy(struct routes *routes);

/* With a stream, it also gives every route a rate and a queue. */
void routes_add_load(struct routes *routes, enum routes_load load);

/* Returns the longest time for which an application received nothing. */
nanos routes_run(struct routes *routes, nanos duration);

/* The route that the path of this slot takes, and that of the client's traffic. */
unsigned routes_of_slot(const struct routes *routes, unsigned slot, enum direction direction);
unsigned routes_in_use(const struct routes *routes, enum direction direction);

void routes_set_loss(struct routes *routes, enum direction direction, unsigned route, double loss);

static inline uint64_t routes_moves(const struct routes *routes)
{
    return world_status(routes->world, CLIENT).counters.moves;
}

#endif
