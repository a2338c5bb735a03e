/* What a tunnel shows of its paths to those who look for faults. Times are steady. */
#ifndef MARKTUN_FAULTS_PATH_VIEW_H
#define MARKTUN_FAULTS_PATH_VIEW_H

#include "observer-lite/incidents/series.h"
#include "proxy/faults/hops.h"
#include "proxy/faults/one_way_delays.h"
#include "proxy/transport/frames/limits.h"

/* Whether one direction of a path lets anything through. */
enum reach { REACH_UNKNOWN, REACH_THROUGH, REACH_BLACK_HOLED };

/* One direction of a path. */
struct way_view {
    enum reach reach;

    /* The ends as the sender sees them. A peer of 0.2.0 does not say, and they are then ours. */
    struct address source, destination;
    uint32_t flow_label; /* of IPv6; 0 if unknown */
    const char *device;  /* to which the sender's socket is bound, or "" */

    bool traced;  /* its sender traces */
    bool tracing; /* and is at it, if that is this end */
    bool undated; /* that is a peer of 0.2.0, which does not say when */
    const struct hops *hops;
    nanos traced_at;  /* when the last finished trace began; 0 before the first */
    nanos changed_at; /* when a trace last found another route; 0 for never */
};

/* What it points to lasts until the next call on the tunnel. */
struct path_view {
    unsigned slot;
    bool active;
    nanos used_at, left_at; /* when the traffic last moved to it, and from it; 0 for never */
    nanos route_since;      /* when it got its five-tuple */
    const struct series *series;
    const struct one_way_delays *delays;
    struct way_view ways[2]; /* by enum direction */
};

/* What a fault does to the affected paths. */
struct comparison {
    enum incident_kind kind;
    nanos start;        /* of the fault */
    nanos since, until; /* a time in which it surely lasted */
    double loss;        /* 1 for an outage */
    nanos added_delay;
};

/* Whether the path's series rules out that it had as much in that time, on its present route. */
bool path_is_clear(const struct path_view *view, enum direction way,
                   const struct comparison *comparison);

/* How to ask one tunnel. */
struct path_source {
    void *context;
    /* Returns how many paths it has. */
    size_t (*view)(void *context, struct path_view views[PATHS_MAX]);
    /* Has both ends trace again each path that was last traced before `since`, and probe them all
     * in full for a while. */
    void (*retrace)(void *context, nanos since);
};

#endif
