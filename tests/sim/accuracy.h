/* Runs the real transport and observer over a known path, and scores the figures against what the
 * path itself counted. The observer sees only the packets at the path's middle. */
#ifndef MARKTUN_TESTS_ACCURACY_H
#define MARKTUN_TESTS_ACCURACY_H

#include "proxy/demo/network.h"
#include "tests/unit/watch.h"

enum load {
    LOAD_TWO_WAY,  /* datagrams each way, 5,000 a second */
    LOAD_ONE_WAY,  /* datagrams from the client only */
    LOAD_BULK,     /* a stream each way */
    LOAD_DOWNLOAD, /* a stream from the server */
    LOAD_SPARSE,   /* five requests a second, each answered */
    LOAD_IDLE,
};

enum view { VIEW_ALL, VIEW_C2S, VIEW_S2C, VIEW_LATE /* starts a second after the traffic */ };

/* The order in which a round trip passes the legs. */
enum leg { C2S_UPSTREAM, C2S_DOWNSTREAM, S2C_UPSTREAM, S2C_DOWNSTREAM, LEG_COUNT };

struct scenario {
    const char *name;
    nanos rtt; /* a quarter of it lies on the client's side */
    enum load load;
    int seconds;
    double loss[LEG_COUNT];
    unsigned burst;             /* mean length; 0 for random loss */
    struct leg_settings others; /* for every leg, but for its delay and loss */
    uint64_t bottleneck;        /* bits a second on the s2c upstream leg */
    uint16_t marks;             /* 0: all */
    enum view view;
    bool wraps;
    bool no_probes;
    bool grease;
    nanos hidden_delay;
    bool reloads;        /* halfway, to a q_block of 256 and without T */
    nanos outage;        /* halfway, on the server's side */
    const char *warning; /* that must be given; any other fails */
};

struct trial {
    const struct scenario *scenario;
    uint64_t seed;
    struct leg_truth legs[LEG_COUNT]; /* while the observer watched; without the histograms */
    nanos median_delays[LEG_COUNT];
    struct watch *watch; /* holds the summary at the moment that the traffic was at its end */
};

/* Runs the scenario and gives `score` the result, and `score_second` each interval. Then it lets
 * the tunnel drain, and returns how many of the counts that must be exact were not. */
unsigned accuracy_run(const struct scenario *scenario, uint64_t seed,
                      void (*score)(const struct trial *trial),
                      void (*score_second)(void *trial, const struct flow_report *report));

#endif
