/* What TCP and UDP services have in common: their settings, limits and counters. */
#ifndef MARKTUN_SERVICES_SERVICE_H
#define MARKTUN_SERVICES_SERVICE_H

#include "proxy/io/port.h"
#include "proxy/io/resolver.h"
#include "proxy/services/counters.h"
#include "proxy/services/guard.h"
#include "proxy/services/health.h"
#include "proxy/services/service_set.h"
#include "proxy/services/throttle.h"

struct service;

/* The sockets of a `listen`, in the order of its range. The service only borrows them. */
struct service_ports {
    struct port **items;
    size_t count;
};

bool service_ports_equal(struct service_ports a, struct service_ports b);

/* What differs between TCP and UDP. */
struct service_kind {
    struct port_kind port;
    void (*task)(struct task *task);
    /* Applies a new config to the work that is open, before `ports` take effect. */
    void (*configure)(struct service *service, struct service_ports ports);
    void (*end_all)(struct service *service);
    /* For a drain: stops listening (optional), and says whether work is still open. */
    void (*close_door)(struct service *service);
    bool (*is_busy)(const struct service *service, nanos now);
};

struct service {
    const struct service_kind *kind;
    struct service_set *set;
    struct list in_set, in_interceptor;
    const struct config_service *config; /* the running config's */
    struct service_ports ports;          /* if it has `listen` */
    struct resolver target;              /* if it has `target` */
    struct task task;                    /* TCP: resumes accepting. UDP: expires senders. */
    struct throttle throttle;

    struct list members; /* connections, or UDP sessions with the longest idle first */
    size_t active;
    struct table by_route; /* UDP sessions, if it listens */
    struct service_counters counters;
    struct health health; /* as this end has seen it */
    bool needs_answer;    /* the target fails after it is reached, so reaching it proves nothing */
    nanos clean_since;    /* UDP: the first datagram after the last failure, or 0 */
    struct log_limit refusal_log, error_log, health_log;
};

/* Does nothing until service_configure. NULL if out of memory. */
struct service *service_create(struct service_set *set, const struct service_kind *kind,
                               const struct config_service *config);

/* Resets its connections. */
void service_destroy(struct service *service);

/* The tunnel's service of this name, protocol and role; NULL if there is none. */
struct service *service_find(const struct service_set *set, const char *name,
                             enum service_protocol protocol, bool listens);

/* The same for a target that the peer named. A miss is counted and logged. */
struct service *service_find_target(struct service_set *set, const char *name,
                                    enum service_protocol protocol);

/* Starts it, or applies a `config` that was replaced by one of the same name, protocol and role.
 * Open TCP connections go on, except transparent ones that it no longer covers. */
void service_configure(struct service *service, struct service_ports ports);

/* Its `listen` or `target`, or its prefixes and ports, cut short if need be. Returns `text`. */
const char *service_format_address(const struct service *service, char text[ENDPOINT_TEXT_SIZE]);

/* Whether the tunnel is up with a peer that cannot read this service's requests. It is logged. */
bool service_lacks_peer_support(struct service *service);

/* Hands every service to an empty set of another tunnel. Open connections stay on their streams. */
void services_move(struct service_set *to, struct service_set *from);

/* Stops taking new connections and senders from applications. */
void services_drain(struct service_set *set);

bool services_are_busy(const struct service_set *set, nanos now);

static inline bool service_is_full(const struct service *service)
{
    return service->active >= service->config->max_connections;
}

/* Counts and logs new work that is turned away: with an errno, or with 0 at max_connections. */
void service_note_refusal(struct service *service, int error);

/* The same for work that a drain turns away. */
void service_note_drained(struct service *service);

/* Counts and logs a failure of the target. */
void service_note_target_error(struct service *service, const struct request *request,
                               const char *cause);

/* `cause` matters only for HEALTH_FAILING. */
void service_set_health(struct service *service, enum health_state state, const char *cause);

/* Where it listens, that is the peer's word, unless the peer gives none. */
struct health service_get_health(const struct service *service);

/* The target has sent something, or closed cleanly. */
static inline void service_note_answer(struct service *service)
{
    if (service->health.state != HEALTH_WORKING)
        service_set_health(service, HEALTH_WORKING, "");
}

/* How many times in a row new work from this port seems to have come through this proxy before. */
unsigned service_count_laps(struct service *service, uint16_t source_port, nanos now);

/* Ports match by chance too, and a config may chain services on purpose. */
enum { SERVICE_LAPS_MAX = 16 };

/* Counts and logs work that is cut off at SERVICE_LAPS_MAX. */
void service_note_loop(struct service *service, const struct request *request);

/* Notes a new socket to the target, for service_count_laps. */
void service_note_socket(struct service *service, int descriptor, unsigned laps, nanos now);

#endif
