/* A read-only view of a running proxy, and the hooks of whatever shows it to the outside.
 * Everything here belongs to the loop's thread, and pointers last for the call only. */
#ifndef MARKTUN_MONITOR_FACTS_H
#define MARKTUN_MONITOR_FACTS_H

#include "observer-lite/measure/observer.h"
#include "proxy/transport/handshake/listener.h"

struct config;
struct proxy;

/* Over the service's life. A UDP sender counts as a connection. */
struct service_counters {
    uint64_t connections;
    uint64_t refusals;            /* at max_connections, or out of descriptors or memory */
    uint64_t errors;              /* the target failed, or a connection ended in a reset */
    uint64_t bytes_in, bytes_out; /* read from, and written to, applications at this end */
    uint64_t datagrams_in, datagrams_out;
    uint64_t datagrams_dropped; /* by this end's sockets, or with nowhere to go */
};

struct service_snapshot {
    const char *name, *tunnel;
    bool udp;
    bool listens;        /* else it has a target */
    const char *address; /* as the config gives it */
    size_t active;
    struct service_counters counters;
};

struct tunnel_snapshot {
    const char *name;
    bool server;
    const char *address; /* `listen` or `connect`, as the config gives it */
    struct tunnel_status status;
    uint64_t socket_drops;     /* receive buffer overflows; tunnels on one port share the count */
    uint64_t unknown_services; /* connections and datagrams for a service that is not here */
    struct observer *observer; /* for observer_peek; NULL without `observe` */
    /* This end's own figures over the flow so far: method `ack`, and from the block exchange. */
    const struct figure *figures;
    size_t figure_count;
    void *attachment; /* from proxy_watcher.attach */
};

struct proxy_snapshot {
    nanos started; /* steady time */
    uint64_t reloads, reloads_refused;
    uint64_t records_dropped, log_lines_dropped;
    struct listener_counters listeners; /* of every port that it has had */
    size_t memory_used, memory_limit;   /* bytes of applications' data */
};

void snapshot_proxy(const struct proxy *proxy, struct proxy_snapshot *snapshot);

/* These visit in the order of the config. */
void snapshot_tunnels(struct proxy *proxy, void (*visit)(void *, const struct tunnel_snapshot *),
                      void *context);
void snapshot_services(const struct proxy *proxy,
                       void (*visit)(void *, const struct service_snapshot *), void *context);

/* Any hook may be NULL. None may block. */
struct proxy_watcher {
    void *context;
    /* The last step that can refuse a config, at the start and at each reload. On failure it logs
     * the cause, changes nothing and returns false. The config lasts for the call only. */
    bool (*configure)(void *context, struct proxy *proxy, const struct config *config);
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
};

/* For the watcher's own handles. */
struct uv_loop_s *snapshot_loop(struct proxy *proxy);

#endif
