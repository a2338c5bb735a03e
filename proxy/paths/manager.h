/* A tunnel's path manager. It listens to the transport's events, keeps each path's series, and
 * answers with commands: which path to use, which ports to try, and when to trace. Like the
 * transport, it has no socket and no clock.
 *
 * The tunnel's driver calls manager_tick after each input, before it asks the tunnel for packets,
 * and wakes by manager_deadline as well as by the tunnel's. */
#ifndef MARKTUN_PATHS_MANAGER_H
#define MARKTUN_PATHS_MANAGER_H

#include "proxy/faults/faults.h"
#include "proxy/paths/incidents/journal.h"
#include "proxy/paths/incidents/load.h"
#include "proxy/paths/incidents/recent.h"
#include "proxy/paths/path_set.h"
#include "proxy/paths/trace/icmp_budget.h"

struct tunnel;

/* Any may be NULL. Arguments last for the call only. */
struct manager_hooks {
    void *context;
    /* As `news` of struct incident_sink or, if that is false, as its `progress`. */
    void (*incident)(void *context, const struct path_incident *incident, bool news);
    /* One for all managers of a proxy, which it must outlive. */
    struct shared_load *shared_load;
    /* Likewise. Without them it traces nothing, and its incidents make no faults. */
    struct icmp_budget *icmp_budget;
    struct faults *faults;
    /* The interface to which a client's uplink is bound, or "". */
    const char *(*device)(void *context, unsigned uplink);
};

/* Becomes the listener of a tunnel that has had no session yet. NULL if out of memory. */
struct path_manager *manager_create(struct tunnel *tunnel, const struct manager_hooks *hooks);

/* Before the tunnel is destroyed. Runs no hook, and takes NULL. */
void manager_destroy(struct path_manager *manager);

void manager_tick(struct path_manager *manager, struct instant now);

/* A steady time, which may be in the past, or NEVER. */
nanos manager_deadline(const struct path_manager *manager);

/* This process was behind its input from `since` until now. */
void manager_note_stall(struct path_manager *manager, nanos since, nanos now);

/* This proxy is so short of processor that every probe rate is to be halved this often, at both
 * ends; 0 ends it. True if that is news, which the tunnel then has to send. */
bool manager_set_overload(struct path_manager *manager, unsigned halvings);

/* From the next second until this steady time, healthy spares are probed as hard as any path. Only
 * a client's call has that effect in both directions. */
void manager_probe_fully(struct path_manager *manager, nanos until);

/* What the getters return is valid until the next call on the manager or its tunnel. */

/* With each path's status renewed. */
const struct path_set *manager_paths(struct path_manager *manager, nanos now);

/* Of the traffic's path, as of `now`. What cannot be known during an outage is left out. Returns
 * the packets that an outage of the outward direction has taken, and that no counter holds yet. */
uint64_t manager_get_recent(const struct path_manager *manager, nanos now,
                            struct recent_figures figures[RECENT_WINDOWS]);

/* With each entry's `fault` renewed. */
const struct journal *manager_journal(struct path_manager *manager);

/* What the two ends together know of a path. False in its first second. */
bool manager_view(const struct managed_path *path, struct path_view *view);

/* Those of the path that carries the traffic, by direction; zeroed where none are known. */
void manager_get_hops(const struct path_manager *manager, struct hops hops[2]);

struct path_source manager_path_source(struct path_manager *manager);

/* For faults_get_parts. May be NULL. */
const struct fault_tunnel *manager_fault_tunnel(const struct path_manager *manager);

#endif
