/* Learns each path's hops in this end's direction, and exchanges with the peer what each end knows
 * of the paths. It judges nothing but which direction of a silent path is black-holed. */
#ifndef MARKTUN_TRACE_TRACING_H
#define MARKTUN_TRACE_TRACING_H

#include "proxy/faults/path_view.h"
#include "proxy/paths/path_set.h"
#include "proxy/paths/trace/icmp_budget.h"
#include "proxy/paths/trace/path_report.h"
#include "proxy/paths/trace/traceroute.h"
#include "proxy/transport/path_events.h"

/* What it sends by. */
struct tracing_outlet {
    void *context;
    void (*probe)(void *context, unsigned slot, uint8_t ttl);
    void (*report)(void *context, const uint8_t *bytes, size_t size);
    const char *(*device)(void *context, unsigned uplink); /* to which it is bound, or "" */
};

struct path_trace {
    struct traceroute route;
    struct address local; /* the route is that of this address, and of this five-tuple's age */
    nanos route_since;
    uint32_t flow_label;
    nanos rtt_before; /* when the last trace ended */

    /* One probe at a time, since some routers quote too little to tell two apart. */
    uint8_t asking; /* its TTL; 0 for none */
    bool expects_router;
    struct icmp_account *charged; /* may be NULL */
    nanos asked_at, asked_until;

    struct one_way_delays delays;
    enum reach reach[2]; /* by direction */

    struct path_report peers; /* its version is 0 before the first */
    bool untold;              /* its own report has changed */
    unsigned told_flags, repeats;
    uint32_t version;
    nanos next_report;
};

/* One for a session. Zero it, and set the first three. */
struct tracing {
    struct tracing_outlet outlet;
    struct icmp_budget *budget; /* NULL: it sends no probe */
    const char *name;           /* of the tunnel, for the log */
    bool enabled;               /* by this end's config; it may change */

    nanos retrace_since; /* a path whose last trace began before this is traced at once */
    nanos changed_at;    /* when the latest change of routes was first found */
    nanos logged_at;
    nanos answered_at[TTL_MAX]; /* by TTL less one: when a router last did, on any path */
    enum refusal refusal;
    struct hop refuser;
    nanos refused_at;

    uint32_t version, request, peers_request;
    nanos request_since;
    bool peer_reports;
    nanos hearing_since; /* the peer has been heard since, on the path in use; else 0 */
    nanos due;
};

/* tracing.c */

/* Gives each path its `trace`, which is freed with it. Without memory a path has none. */
void tracing_each_second(struct tracing *tracing, const struct path_set *paths, nanos now);

/* Sends what is due, and returns when to call it again at the latest. */
nanos tracing_tick(struct tracing *tracing, const struct path_set *paths, nanos now);

/* Has both ends trace again each path that was last traced before `since`. */
void tracing_retrace(struct tracing *tracing, const struct path_set *paths, nanos since);

/* False for a path that has no `trace` yet. */
bool tracing_view(const struct tracing *tracing, const struct path_set *paths,
                  const struct managed_path *path, struct path_view *view);

/* tracer.c: when to trace which path, and at what pace. */

static inline bool tracing_probes(const struct tracing *tracing, const struct path_set *paths)
{
    return tracing->enabled && tracing->budget && (paths->terms.paths > 1 || paths->terms.traces);
}

void tracer_each_second(struct tracing *tracing, const struct path_set *paths, nanos now);
nanos tracer_tick(struct tracing *tracing, const struct path_set *paths, nanos now);

/* For PATH_EVENT_HOP and PATH_EVENT_TRACE_REACHED. */
void tracer_on_answer(struct tracing *tracing, const struct path_set *paths,
                      struct managed_path *path, const struct path_event *event);

/* reporting.c: the exchange of path reports. */

void reporting_each_second(struct tracing *tracing, const struct path_set *paths, nanos now);
nanos reporting_tick(struct tracing *tracing, const struct path_set *paths, nanos now);

/* One that is malformed or old is ignored. */
void reporting_receive(struct tracing *tracing, const struct path_set *paths, const uint8_t *bytes,
                       size_t size, nanos now);

#endif
