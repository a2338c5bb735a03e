/* Finds each path's incidents at one end: for what it sends from acknowledgements, and for what it
 * receives from packet numbers and the peer's word. */
#ifndef MARKTUN_WATCH_WATCH_H
#define MARKTUN_WATCH_WATCH_H

#include "observer-lite/measure/cells.h"
#include "proxy/paths/manager.h"
#include "proxy/transport/path_events.h"

/* Packets lost in a row. */
struct dark_run {
    nanos from, to; /* when the first left or the one before it came, and the next that arrived */
    uint64_t count;
};

/* A second or more in which no ACK named a higher number. */
struct end_stall {
    nanos start, end;                  /* `end` is 0 while it lasts */
    uint64_t first_number, end_number; /* of the packets sent in it; 0 until its first ACK */
    /* At that ACK: how many of those the path no longer held, and the peer's earlier gaps. */
    uint64_t forgotten, missing_before;
    uint64_t lost, last_lost;     /* of those: how many, and one past the latest's number */
    struct dark_run run, longest; /* of those */
    struct dark_run inward;
    bool heard; /* the peer's packets came all through it */
    struct incident incident;
};

/* Drops by a host that have yet to be matched with losses. */
struct host_credit {
    uint64_t packets;
    nanos until;
};

struct path_watch {
    struct cells cells;
    struct loss_detector losses[2]; /* by direction, like the next two */
    struct loss_sample last_samples[2];
    struct host_credit credits[2];
    struct delay_detector delay;
    struct end_stall present, past;

    nanos advanced;               /* the time of the cell that is being counted */
    struct path_counters counted; /* as far as they are in cells */
    nanos due;
    uint64_t missing;        /* the peer's packets, as far as they are in the series */
    uint64_t last_lost;      /* one past the number of the latest packet lost */
    uint64_t sent_by_notice; /* packets sent when the last outage was noticed */
    nanos heard_before;      /* when the packet came that was last before this cell's first */
    nanos paused;            /* when either end last turned out to have been held up */

    /* What the ends tell each other. */
    struct host_report own, told, peers;
    nanos next_word, peers_since;
    nanos next_large;
    uint64_t large_before; /* large packets sent */
};

/* What outlives a run. */
struct tunnel_watch {
    struct journal journal;
    struct recent recent;
    uint32_t last_id;
    nanos to_wall; /* what to add to a steady time */
    nanos ripe;    /* `recent` is complete up to then */

    /* The path that carried the traffic when the last run ended. */
    struct last_run {
        uint64_t sent_by_notice;
        nanos ended;
        struct incident outage; /* its id is 0 if there was none */
    } last_run;
};

/* What is known of the packets that this end sent (outward) and that the peer did. */
static inline struct loss_count path_count(const struct managed_path *path, bool outward)
{
    const struct path_counters *counters = &path->status.counters;
    if (outward)
        return (struct loss_count){(int64_t)counters->packets_settled,
                                   (int64_t)counters->packets_lost};
    return (struct loss_count){(int64_t)counters->packets_expected,
                               (int64_t)path->status.own_missing};
}

/* watch.c */

/* Freed with the path. NULL if out of memory. */
struct path_watch *path_watch_create(const struct managed_path *path, nanos now);

/* Call it before a packet is counted, at each PATH_EVENT_INTERVAL. */
void path_watch_advance(struct managed_path *path, nanos now);
void path_watch_each_second(struct managed_path *path, nanos now);
void path_watch_on_new_route(struct managed_path *path);

void path_watch_on_arrival(struct managed_path *path, uint64_t missing, bool late, nanos now);

/* A packet is lost for good. */
void path_watch_on_lost(struct managed_path *path, const struct lost_packet *packet);

static inline void path_watch_on_rtt(struct managed_path *path, nanos rtt, nanos now)
{
    cell_add_rtt(cells_at(&path->watch->cells, now), rtt);
    history_add_rtt(&path->history, rtt);
    bucket_add_rtt(series_at(&path->series, now), rtt);
}

/* This host has dropped packets of the peer's. */
void path_watch_on_own_drops(struct managed_path *path, uint64_t packets, nanos now);

/* A host has dropped packets of that direction. */
void path_watch_add_credit(struct managed_path *path, enum direction direction, uint64_t packets,
                           nanos now);

/* This end has not run for a while. */
void path_watch_on_pause(struct path_set *paths, nanos now);

/* The path's flow ends. Counts what it leaves unacknowledged, so call it before the hooks hear. */
void path_watch_finish(struct managed_path *path, nanos now);

/* Tells the journal and the hooks. */
struct incident_sink path_watch_sink(struct managed_path *path);
void path_watch_tell(struct path_manager *manager, struct path_incident entry, bool news);

/* outage.c */

/* Before an ACK that names a higher number is taken. One for a scout is no `answer`: it shows what
 * was lost, but the stall goes on. */
void outage_on_ack(struct managed_path *path, bool answer, nanos now);

/* These return whether the packets belong to a stall, which then accounts for them. */
bool outage_on_gap(struct managed_path *path, uint64_t missing, nanos now);
bool outage_on_lost(struct managed_path *path, const struct lost_packet *packet);

void outage_review(struct managed_path *path, nanos now);

/* Returns the outage that is still open, whose id is 0 if there is none. */
struct incident outage_finish(struct managed_path *path, nanos now);

/* last_run.c: an outage can outlast its flow, and only the next can say what it took. */

void last_run_keep(struct managed_path *path, const struct incident *outage, nanos now);
void last_run_each_second(struct path_manager *manager, nanos now);
void last_run_on_next(struct path_manager *manager, nanos now);
void last_run_reckon(struct path_manager *manager, const struct final_counters *final);

/* Writes what is still open for the last time. */
void last_run_finish(struct path_manager *manager);

/* filler.c: packets that are sent for the watch's sake, after others and never in their place. */

void filler_plan(struct managed_path *path, nanos now);

void filler_on_host_report(struct managed_path *path, const struct host_report *report, nanos now);

#endif
