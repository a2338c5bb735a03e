/* Drives one tunnel: joins it to its socket, the clock and its services. */
#ifndef MARKTUN_DAEMON_DRIVER_H
#define MARKTUN_DAEMON_DRIVER_H

#include "proxy/config/config.h"
#include "proxy/daemon/client.h"
#include "proxy/daemon/commons.h"
#include "proxy/monitor/meters.h"
#include "proxy/services/service_set.h"

struct driver {
    struct commons *commons;
    const struct config_tunnel *config; /* the running config's */
    struct tunnel *tunnel;
    struct path_manager *manager;
    struct mesh_link *link; /* may be NULL */
    struct port *port;      /* a server's, which it may share */
    struct client client;   /* a client's */
    struct task task;
    struct list in_waiting;
    bool started;
    uint64_t active_bytes; /* the tunnel's, when it was last driven */
    nanos stall_told;      /* when its paths last heard of a stall of the loop */
    nanos stalled_since;   /* of one that they have yet to hear of; or 0 */
    struct meters meters;
    struct history_feed *feed; /* the history desk's; may be NULL */
    struct service_set services;
    struct log_limit send_log;

    /* When a server drains, its client's driver hands the services, and its place, to a successor
     * that dials a standby. It lives on for the streams that it has, until its flow ends. */
    struct driver **place; /* its owner's pointer to it, set by the owner */
    struct driver *predecessor, *successor;
    uint64_t flows; /* that its tunnel had had when it handed over */
};

/* Its ports' user is a listener. */
extern const struct port_kind driver_server_port;

/* Of every server port that the proxy has had. */
struct listener_counters driver_listener_counters(const struct commons *commons);

/* Does nothing until driver_configure. `port` is NULL for a client. NULL, with errno, on failure.
 */
struct driver *driver_create(struct commons *commons, const struct config_tunnel *config,
                             struct port *port);

/* Tells the peer at once. Its services must have been destroyed. */
void driver_destroy(struct driver *driver);

/* Only tells the peers, and writes the last records, for a process that ends at once. */
void driver_say_goodbye(struct driver *driver);

/* Whether its flow can go on under this config. */
bool driver_suits(const struct driver *driver, const struct config_tunnel *config,
                  const struct port *port);

/* Starts it, or applies a `config` that was replaced by one that suits it. */
void driver_configure(struct driver *driver);

/* Tells the peer, and takes no new work. */
void driver_drain(struct driver *driver);

/* No work is left, at either end. */
bool driver_is_drained(const struct driver *driver, nanos now);

/* Call it once in each METER_INTERVAL. */
void driver_keep_house(struct driver *driver, nanos wall);

/* Needed after each call that gives the tunnel something to send. */
static inline void driver_wake(struct driver *driver)
{
    task_wake(&driver->task);
}

/* Between driver.c and handover.c. */

/* After the tunnel's events have been handled. False if the driver has been destroyed. */
bool handover_review(struct driver *driver);

/* Resets a predecessor's connections, and destroys it. */
void handover_end(struct driver *driver);

static inline struct service_set *driver_services(struct driver *driver)
{
    while (driver->successor)
        driver = driver->successor;
    return &driver->services;
}

static inline const char *driver_name(const struct driver *driver)
{
    return driver->config->settings.name;
}

#endif
