/* A session's paths, as every policy in this folder sees them. It is plain data, so a test can make
 * one up. */
#ifndef MARKTUN_PATHS_PATH_SET_H
#define MARKTUN_PATHS_PATH_SET_H

#include "observer-lite/incidents/series.h"
#include "proxy/transport/frames/limits.h"
#include "proxy/transport/path/status.h"

struct managed_path {
    struct path_manager *manager;
    struct path_status status; /* a copy, renewed before a policy runs */
    struct path_load load;     /* likewise */
    struct series series;      /* of its present five-tuple */
    nanos used_at;             /* when the traffic last moved to it; 0 if it never has */
    nanos left_at;             /* when the traffic last left it; 0 if it never has */
    bool probed_sparingly;     /* it is one of several, and nothing calls for more: see probing.h */

    struct path_detection *detection;
    struct path_trace *trace; /* may be NULL */
};

struct path_set {
    struct path_terms terms;
    bool server;
    bool overloaded; /* this proxy or the peer is so short of processor that it probes less */
    struct managed_path *active;             /* NULL without a session */
    struct managed_path *by_slot[PATHS_MAX]; /* NULL where there is none */
};

#define PATH_SET_FOR_EACH(each, set)                                                               \
    for (struct managed_path * (each) = path_set_from(set, 0); (each);                             \
         (each) = path_set_from(set, (each)->status.slot + 1))

static inline struct managed_path *path_set_from(const struct path_set *set, unsigned slot)
{
    for (; slot < set->terms.paths; slot++) {
        if (set->by_slot[slot])
            return set->by_slot[slot];
    }
    return NULL;
}

/* The direction in which this end sends. */
static inline enum direction path_set_outward(const struct path_set *set)
{
    return set->server ? DIRECTION_S2C : DIRECTION_C2S;
}

#endif
