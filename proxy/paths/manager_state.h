/* The inside of struct path_manager. Private to this folder. */
#ifndef MARKTUN_PATHS_MANAGER_STATE_H
#define MARKTUN_PATHS_MANAGER_STATE_H

#include "proxy/paths/incidents/detection.h"
#include "proxy/paths/incidents/last_session.h"
#include "proxy/paths/manager.h"
#include "proxy/paths/probing.h"
#include "proxy/paths/steering/steering.h"
#include "proxy/paths/trace/tracing.h"
#include "proxy/transport/path_commands.h"

struct path_manager {
    struct tunnel *tunnel;
    const struct tunnel_settings *settings; /* the tunnel's */
    struct manager_hooks hooks;
    struct path_set paths;
    nanos due;       /* of the next tick that has work */
    bool new_second; /* has begun since the last */

    struct probing probing;
    struct steering steering;
    struct journal journal;
    struct recent_minutes recent;
    struct last_session last_session;
    struct tracing tracing;
    struct fault_tunnel *in_faults; /* may be NULL */
};

/* In manager_faults.c. The last is the journal's `tell`. */
void manager_reset_tracing(struct path_manager *manager);
void manager_trace_each_second(struct path_manager *manager, nanos now);
void manager_tell_incident(void *context, const struct path_incident *entry, bool news);

static inline enum direction outward_of(const struct managed_path *path)
{
    return path_set_outward(&path->manager->paths);
}

#endif
