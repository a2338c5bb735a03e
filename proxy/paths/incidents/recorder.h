/* Writes an end's counts into a path's series, and flags the buckets in which a host dropped
 * packets or stalled. */
#ifndef MARKTUN_PATHS_INCIDENTS_RECORDER_H
#define MARKTUN_PATHS_INCIDENTS_RECORDER_H

#include "observer-lite/incidents/series.h"
#include "proxy/transport/path_events.h"

/* Zero it, and set `outward` and `counted_at`. */
struct recorder {
    enum direction outward;
    nanos counted_at;             /* what has been counted since belongs to this time's bucket */
    struct path_counters counted; /* as far as they have been written */
    struct bucket_packets pending[2]; /* what events have said since; by direction */
    uint64_t lost_end;                /* one past the number of the latest packet lost */
    uint64_t old_route_end;           /* nothing is written until packets below it have settled */

    /* Drops by a host that have yet to be matched with losses; by direction. */
    struct host_drops {
        uint64_t packets;
        nanos latest;
    } drops[2];
    nanos stalled_since, stalled_at; /* the latest stall of either host, as far as is known */
    nanos refused_at;                /* when this host last refused most of what was sent */
};

void recorder_on_lost(struct recorder *recorder, const struct lost_packet *packet);

/* The peer's packets: some are missing, or one that was has come after all. */
void recorder_on_gap(struct recorder *recorder, uint64_t missing);
void recorder_on_late(struct recorder *recorder, struct series *series);

/* A host has dropped packets of that direction, or either host has not run since that time. */
void recorder_on_drops(struct recorder *recorder, struct series *series, enum direction direction,
                       uint64_t packets, nanos since, nanos now);
void recorder_on_stall(struct recorder *recorder, struct series *series, nanos since, nanos now);

/* Returns how many of these lost packets a host has owned up to. Each drop is matched once. */
uint64_t recorder_match_drops(struct recorder *recorder, enum direction direction, uint64_t lost,
                              nanos now);

/* This end's packets that are lost, and neither written yet nor given to an outage. */
static inline uint64_t recorder_unclaimed_lost(const struct recorder *recorder,
                                               const struct path_status *status)
{
    uint64_t known =
        recorder->counted.packets_lost + recorder->pending[recorder->outward].outage_lost;
    return status->counters.packets_lost - MIN(known, status->counters.packets_lost);
}

/* An outage took so many packets of that direction. For the outward one, that is all the unclaimed.
 */
void recorder_on_outage(struct recorder *recorder, enum direction direction, uint64_t lost);

/* Writes what has been counted since the last call, and returns that in `written`, by direction.
 * With `hold`, this end's packets wait for a later call, since they may be an outage's. */
void recorder_write(struct recorder *recorder, struct series *series,
                    const struct path_status *status, bool hold, nanos now,
                    struct bucket_packets written[2]);

#endif
