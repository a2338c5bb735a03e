/* Applications for a world. Every byte that they receive is checked. The world owns them. */
#ifndef MARKTUN_TESTS_TRAFFIC_H
#define MARKTUN_TESTS_TRAFFIC_H

#include "tests/sim/world.h"

#define ENDLESS UINT64_MAX

/* One site's end of a transfer. */
struct transfer_end {
    /* The test may change these as it goes, and then calls transfer_resume. */
    uint64_t size;  /* to write before half-closing */
    bool stalled;   /* reads nothing */
    bool hold_open; /* does not half-close at `size` */

    struct stream *stream;
    uint64_t written, read;
    bool ended; /* it read a clean end */
    enum stream_reset reset;
    nanos done_at;
};

struct transfer {
    struct list link;
    uint32_t name;
    struct transfer_end ends[2]; /* by role */
    enum priority priority;      /* of what either end sends */
    bool fresh;                  /* not yet served */
    bool damaged;
};

/* One stream, on which the client writes `c2s` bytes and the server `s2c`. Writing starts with the
 * next run, so the test can still change its settings. */
struct transfer *world_add_transfer(struct world *world, enum role opener, uint64_t c2s,
                                    uint64_t s2c);

void transfer_resume(struct world *world, struct transfer *transfer);
void transfer_abort(struct world *world, struct transfer *transfer, enum role role);

/* Both ends read exactly what the other had to write, and then a clean end. */
bool transfer_is_complete(const struct transfer *transfer);

/* For world_run_until. */
bool world_transfers_complete(const struct world *world);

/* Frees the transfers that neither end holds any more. Returns whether none was damaged. */
bool world_sweep_transfers(struct world *world);

struct source_settings {
    enum role from;
    nanos interval; /* between bursts */
    bool poisson;   /* the intervals are random, with that mean */
    unsigned burst; /* datagrams at a time; 0 means 1 */
    size_t size;
    size_t size_max; /* if above `size`, each has a random size between the two */
    uint64_t count;  /* 0: endless */
    bool echo;       /* the far end answers each at once with the same bytes */
    /* If not 0, all come from this one sender, and have 12 bytes or more. Else each has its own. */
    uint32_t sender;
    uint32_t group; /* its service, for sharing */
    enum priority priority;
};

/* A UDP application. */
struct source {
    struct list link;
    uint32_t name;
    struct source_settings settings;
    nanos next; /* NEVER stops it */
    uint64_t sent, received, echoed;
    nanos slowest;         /* with `sender`: the longest that one took to arrive */
    uint64_t faults;       /* datagrams that were damaged, or came twice */
    uint8_t seen[1 << 15]; /* a bit for each of the latest */
};

struct source *world_add_source(struct world *world, const struct source_settings *settings);

/* For world.c */

void traffic_on_event(struct site *site, const struct stream_event *event);
void traffic_on_datagram(struct site *site, const struct datagram *datagram);
void traffic_on_kill(struct site *site);
void traffic_run(struct world *world);
void traffic_free(struct world *world);

#endif
