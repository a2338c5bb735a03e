/* Finds each path's incidents at one end: for what it sends from acknowledgements, and for what it
 * receives from packet numbers and the peer's word. Private to the transport. */
#ifndef MARKTUN_WATCH_WATCH_H
#define MARKTUN_WATCH_WATCH_H

#include "observer-lite/measure/cells.h"
#include "proxy/transport/run.h"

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
    uint64_t last_lost;           /* one past the number of the latest packet lost */
    uint64_t sent_by_notice;      /* packets sent when the last outage was noticed */
    uint64_t gaps_end;            /* gaps below this number have been counted */
    nanos heard_before;           /* when the packet came that was last before this cell's first */
    uint32_t overflows;           /* of the socket, as last seen */
    nanos paused;                 /* when either end last turned out to have been held up */

    /* What the ends tell each other. */
    struct word {
        uint64_t drops;  /* of the other's packets, by this host */
        uint64_t pauses; /* times that this end was held up */
        uint64_t cause;  /* of the loss of its own packets */
    } own, told, peers;
    unsigned repeats, reckonings; /* how often each is still to be told */
    nanos next_word, peers_since;
    nanos next_large;
    uint64_t large_before, small_after; /* counts of large packets sent */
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
        uint32_t flow;
        bool unsettled; /* it ended in an outage, and the peer has not said what arrived */
        struct path_counters counters;
        uint64_t sent_by_notice;
        uint64_t lost_before; /* its outage */
        nanos ended;
        struct incident outage; /* its id is 0 if there was none */
    } last_run;
};

static inline enum direction path_outward(const struct tunnel_settings *settings)
{
    return settings->server ? DIRECTION_S2C : DIRECTION_C2S;
}

/* watch.c */

/* Freed with the path. NULL if out of memory. */
struct path_watch *path_watch_create(const struct tunnel_settings *settings, nanos now);

/* Call it before a packet is counted, if `watch_due` has come, and once a second. */
void path_watch_advance(struct path *path, struct instant now);

/* Call it before a packet is taken, if it is not the next in order or `arrivals_due` has come. */
void path_watch_on_arrival(struct path *path, const struct arrival *arrival, uint64_t number);

/* A packet is lost for good. */
void path_watch_on_lost(struct path *path, const struct sent_packet *packet, uint64_t number);

static inline void path_watch_on_rtt(struct path *path, nanos rtt, nanos now)
{
    cell_add_rtt(cells_at(&path->watch->cells, now), rtt);
}

/* This host has dropped packets of the peer's. */
void path_watch_on_own_drops(struct path *path, uint64_t packets, nanos now);

/* A host has dropped packets of that direction. */
void path_watch_add_credit(struct path *path, enum direction direction, uint64_t packets,
                           nanos now);

/* This end has not run for a while. */
void path_watch_on_pause(struct run *run, nanos now);

/* The path's flow ends. Counts what it leaves unacknowledged, so call it before the hooks hear. */
void path_watch_finish(struct path *path, nanos now);

/* Tells the journal and the hooks. */
struct incident_sink path_watch_sink(struct path *path);
void path_watch_tell(struct tunnel *tunnel, struct path_incident entry, bool news);

/* outage.c */

/* Before an ACK that names a higher number is taken. One for a scout is no `answer`: it shows what
 * was lost, but the stall goes on. */
void outage_on_ack(struct path *path, bool answer, nanos now);

/* These return whether the packets belong to a stall, which then accounts for them. */
bool outage_on_gap(struct path *path, uint64_t missing, nanos now);
bool outage_on_lost(struct path *path, const struct sent_packet *packet, uint64_t number);

void outage_review(struct path *path, nanos now);

/* Returns the outage that is still open, whose id is 0 if there is none. */
struct incident outage_finish(struct path *path, nanos now);

/* last_run.c: an outage can outlast its flow, and only the next can say what it took. */

void last_run_keep(struct path *path, const struct incident *outage, nanos now);
void last_run_each_second(struct tunnel *tunnel, nanos now);
void last_run_on_next(struct tunnel *tunnel, nanos now);
void last_run_reckon(struct tunnel *tunnel, uint64_t flow, const struct path_counters *peers);

/* Writes what is still open for the last time. */
void last_run_finish(struct tunnel *tunnel);

/* filler.c: packets that are sent for the watch's sake, after others and never in their place. */

/* Sets the path's `filler_due`. */
void filler_plan(struct path *path, nanos now);

/* Writes the frames of the next. False if none is due. */
bool filler_write(struct path *path, struct writer *writer, nanos now);

/* A FRAME_WORD or FRAME_RECKONING. One that is too short is ignored. */
void filler_on_frame(struct path *path, const struct frame *frame, nanos now);

#endif
