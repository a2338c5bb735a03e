/* Learns each path's hops in this end's direction, tells the peer, and keeps the suspects that
 * follow from the two ends' hops and the paths' counts. */
#ifndef MARKTUN_TRACE_TRACING_H
#define MARKTUN_TRACE_TRACING_H

#include "common/token_bucket.h"
#include "proxy/faults/suspect.h"
#include "proxy/paths/manager_state.h"

/* What one end knows of one path, and tells the other. */
struct path_word {
    struct hops hops;      /* of its own direction */
    bool hears;            /* the other end's packets arrive on the path */
    bool sends;            /* its address is proven */
    bool loads, overloads; /* this end's traffic fills the path, and loses packets by that */
};

struct delay_reading {
    nanos rtt;        /* the least of late; 0 if unknown */
    nanos one_way[2]; /* by direction, with the clocks' offset; NEVER if unknown */
};

enum { ONE_WAY_SAMPLES = 3, USUAL_READINGS = 3 };

struct path_trace {
    struct path_word own, told, peers;
    uint32_t version, peers_version; /* 0 before the first */
    unsigned repeats;
    nanos next_telling;

    /* A round asks each hop until it answers, or has had its tries. */
    bool tracing;
    uint8_t tries[HOPS_MAX + 1]; /* by TTL less one */
    uint32_t answered;           /* a bit for each TTL */
    uint32_t expected;  /* likewise: another path had an answer there, behind the same hop */
    uint8_t length;     /* the least TTL that reached the peer in this round; 0 for none */
    uint8_t changed_at; /* the first hop that was another router than before; 0 for none */
    struct hop replaced;
    bool in_darkness; /* the round began after the path fell silent */
    bool keeps_reach; /* and so did the last, whose findings hold until this one ends */
    bool urgent;
    nanos next_round, route_since, rtt_before;
    uint32_t incident; /* the last that started a round */

    /* One probe at a time, since some routers quote too little to tell two apart. */
    uint8_t asking; /* its TTL; 0 for none */
    nanos asked_until;

    enum light light[2];                  /* inward, outward, like the next two */
    nanos loaded_at[2], overloaded_at[2]; /* when last; 0 for never */
    nanos loaded_since[2];
    nanos one_way[2][ONE_WAY_SAMPLES], one_way_at[2];
    struct delay_reading usual[USUAL_READINGS]; /* a few seconds apart, the oldest last */
};

struct tracing {
    struct token_bucket levels[HOPS_MAX + 1]; /* the routers at one TTL share a limit */
    nanos due;
    bool peer_tells;
    struct log_limit change_log;

    struct suspect suspects[SUSPECTS_MAX];
    size_t suspect_count;
    nanos next_inquiry, next_usual;
};

/* tracing.c. A run's `tracing` is NULL while it has one path and does not trace. */

void tracing_each_second(struct path_manager *manager, struct instant now);
/* Returns when it is next due. */
nanos tracing_tick(struct path_manager *manager, nanos now);

/* NULL if there is none. */
static inline struct path_trace *tracing_of(const struct managed_path *path)
{
    return path->trace;
}

/* How long a double-marked packet took, with the clocks' offset. */
void tracing_on_one_way(const struct managed_path *path, enum direction direction, nanos delay);

/* tracer.c */

void tracer_each_second(struct managed_path *path, nanos now);

/* Lowers `*due` to when it may have another. */
bool tracer_send(struct path_manager *manager, nanos now, nanos *due);

/* An ICMP error answered the path's latest probe. */
void tracer_on_hop(const struct managed_path *path, const struct expiry *expiry);

/* A probe with this TTL reached the peer. */
void tracer_on_echo(const struct managed_path *path, uint64_t ttl);

/* word.c */

void word_each_second(const struct managed_path *path, nanos now);
bool word_send(struct path_manager *manager, nanos now, nanos *due);

/* The text of a side packet of that kind. One that is malformed is ignored. */
void word_receive(struct path_manager *manager, const uint8_t *text, size_t size);

/* witnesses.c: what each path says of one kind of fault in one direction. */

struct testimony {
    struct witness witnesses[PATHS_MAX];
    unsigned sufferer;
    nanos since; /* steady */
    nanos added_delay;
    struct loss_count counts[PATHS_MAX];
};

/* False if no path suffers but those `explained`. Delay and outages may be asked for in
 * DIRECTION_BOTH: those whose direction cannot be told. */
bool witnesses_hear(const struct path_manager *manager, enum incident_kind kind,
                    enum direction direction, uint64_t explained, nanos now,
                    struct testimony *testimony);

/* Whether the tunnel's own traffic may be all there is to it. */
bool witnesses_blame_load(const struct path_manager *manager, const struct suspect *suspect,
                          nanos since, nanos now);
void witnesses_each_second(struct path_manager *manager, nanos now);

/* blame.c: between suspects and the paths' incidents. */

/* The id of the path's latest that is open and not of the tunnel's own load; or 0. */
uint32_t blame_latest_incident(const struct managed_path *path);

/* The path's open incident of that kind, likewise; or NULL. It may be of both directions. */
const struct incident *blame_find(const struct managed_path *path, enum incident_kind kind,
                                  enum direction direction);

/* An open one of more delay than before. */
const struct incident *blame_find_delay(const struct managed_path *path);

/* Gives each incident in the journal the suspect that explains it. */
void blame_incidents(struct path_manager *manager, struct instant now);

/* suspects.c */

void suspects_review(struct path_manager *manager, struct instant now);

#endif
