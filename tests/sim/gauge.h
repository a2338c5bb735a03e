/* Measures a transfer from the client, and what it does to the first leg of its path. */
#ifndef MARKTUN_TESTS_GAUGE_H
#define MARKTUN_TESTS_GAUGE_H

#include "tests/sim/traffic.h"

struct gauge {
    double goodput; /* bits a second that the server's application read */
    uint64_t drops; /* packets */
    double loss;    /* their share of those sent */
    double resent;  /* bytes, over those read */
    nanos stall;    /* the longest time with nothing to read, to 10 ms */
};

/* A world whose tunnel is up, over one segment with these legs. */
struct world *gauge_start(const struct leg_settings *leg);

/* Runs the world for `duration`. */
struct gauge gauge_run(struct world *world, const struct transfer *transfer, nanos duration);

#endif
