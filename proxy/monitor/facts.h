/* The facts of a running proxy, and the hooks of whatever shows it to the outside.
 * Everything here belongs to the loop's thread, and pointers last for the call only. */
#ifndef MARKTUN_MONITOR_FACTS_H
#define MARKTUN_MONITOR_FACTS_H

#include "observer-lite/measure/observer.h"
#include "proxy/faults/link_names.h"
#include "proxy/mesh/summary.h"
#include "proxy/monitor/path_facts.h"
#include "proxy/services/counters.h"
#include "proxy/services/health.h"
#include "proxy/transport/handshake/listener.h"

struct config;

struct service_facts {
    const char *name, *tunnel;
    bool udp;
    bool listens;        /* else it has a target */
    const char *address; /* as the config gives it */
    size_t active;
    struct service_counters counters;
    struct health health;
};

struct tunnel_facts {
    const char *name;
    const char *peer_site; /* NULL unless it is of the mesh */
    bool server;
    const char *address; /* `listen` or `connect`, as the config gives it */
    const char
        *warning; /* a setting of the host that keeps it from working as configured; or NULL */
    struct tunnel_status status;
    bool peer_overloaded;
    uint64_t socket_drops;     /* its own packets that a full receive buffer dropped */
    uint64_t unknown_services; /* connections and datagrams for a service that is not here */
    struct observer *observer; /* for observer_peek; NULL without `observe` */
    /* This end's own figures over the flow so far: method `ack`, and from the block exchange. */
    const struct figure *figures;
    size_t figure_count;
    struct recent_figures recent[RECENT_WINDOWS];
    uint64_t unanswered; /* packets that an open outage has taken, which no counter holds yet */
    const struct path_incident *incidents;
    size_t incident_count;
    const struct path_facts *paths;
    const struct fault_part *parts;
    size_t path_count, part_count;
    void *attachment; /* from proxy_watcher.attach */
};

/* Those that are up, and suffer from no suspect. */
static inline unsigned tunnel_facts_healthy_paths(const struct tunnel_facts *tunnel)
{
    uint64_t healthy = 0;
    for (size_t i = 0; i < tunnel->path_count; i++)
        healthy |= (uint64_t)tunnel->paths[i].up << tunnel->paths[i].slot;
    for (size_t i = 0; i < tunnel->part_count; i++)
        healthy &= tunnel->parts[i].suspect ? ~tunnel->parts[i].affected : UINT64_MAX;
    return (unsigned)__builtin_popcountll(healthy);
}

struct proxy_facts {
    const struct faults *faults;
    const struct link_names *link_names;
    const char *site; /* in the mesh; NULL without one */
    const struct named_gap *gaps;
    size_t gap_count;
    nanos started;                      /* steady time */
    size_t tunnel_count, service_count; /* they change only with `generation` */
    uint64_t generation;                /* of the config in force */
    bool switching;          /* to that config: no tunnel or service may be visited just now */
    bool reloading;          /* a reload has begun, and is not counted yet */
    bool overloaded;         /* short of processor */
    unsigned probe_halvings; /* of the probe rates, for that reason */
    double busy;             /* the share of the last second that the loop did not sleep */
    uint64_t overloaded_seconds;
    uint64_t reloads, reloads_refused;
    const char *reload_error; /* why the last reload was refused, or NULL */
    uint64_t socket_drops; /* by the full receive buffers of every listening port that it has had */
    const char *history;   /* its file, or NULL */
    const char *history_error; /* why that cannot be written, or NULL */
    uint64_t records_dropped, log_lines_dropped;
    struct listener_counters listeners; /* of every port that it has had */
    size_t memory_used, memory_limit;   /* bytes of applications' data */
};

/* How to ask a running proxy. It outlives the watcher's `stop`. */
struct facts_source {
    void *context;
    struct uv_loop_s *loop; /* for the watcher's own handles */
    void (*proxy)(void *context, struct proxy_facts *facts);
    /* These visit one, by its place in the config. */
    void (*tunnel)(void *context, size_t index, void (*visit)(void *, const struct tunnel_facts *),
                   void *visitor);
    void (*service)(void *context, size_t index,
                    void (*visit)(void *, const struct service_facts *), void *visitor);
    struct mesh *mesh; /* for mesh_ask */
};

/* Any hook may be NULL. None may block, but `configure` may use long_work_call. */
struct proxy_watcher {
    void *context;
    /* The last step that can refuse a config, at the start and at each reload. On failure it logs
     * the cause, changes nothing and returns false. The config lasts for the call only. */
    bool (*configure)(void *context, const struct facts_source *source,
                      const struct config *config);
    /* Close every libuv handle now, so that the loop can end. Called once, configured or not. */
    void (*stop)(void *context);

    /* State to keep for a tunnel's life. While it is NULL, the hooks below are not called. */
    void *(*attach)(void *context, const char *tunnel);
    void (*detach)(void *attachment);
    /* Each RTT sample from an acknowledgement. */
    void (*rtt)(void *attachment, nanos rtt);
    /* The built-in observer's output, as in struct observer_sink. */
    void (*report)(void *attachment, const struct flow_report *report);
    void (*sample)(void *attachment, const struct flow_identity *flow, struct figure_key key,
                   nanos value);
    /* A block as both ends counted it, as in struct tunnel_hooks. */
    void (*blocks)(void *attachment, const struct block *sent, const struct block *received);
    /* All news and progress of the incidents that met the traffic. */
    void (*incident)(void *attachment, const struct incident *incident);
};

#endif
