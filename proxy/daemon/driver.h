/* Drives one tunnel: joins it to its socket, the clock and its services. */
#ifndef MARKTUN_DAEMON_DRIVER_H
#define MARKTUN_DAEMON_DRIVER_H

#include "common/containers/table.h"
#include "proxy/config/config.h"
#include "proxy/io/port.h"
#include "proxy/io/resolver.h"
#include "proxy/monitor/meter.h"

struct link {
    struct host *host;
    const struct config_tunnel *config; /* the running config's */
    struct tunnel *tunnel;
    struct port *port; /* a client owns it, and a server shares it */
    struct task task;
    struct list in_waiting;
    bool started;
    size_t turn_bytes; /* received and sent since it was last driven */
    struct meter meter;

    struct list services;
    struct table senders; /* of this end's UDP applications, by number */
    struct table callers; /* the peer's UDP senders, by number */
    uint32_t next_sender;
    uint64_t unknown_services, stray_replies;
    struct log_limit unknown_log, send_log;

    /* A client's way to its server. */
    struct resolver resolver;
    struct resolver_waiter waiter;
    struct address peer;
};

extern const struct port_kind link_server_port;

/* Does nothing until link_configure. `port` is NULL for a client. NULL, with errno, on failure. */
struct link *link_create(struct host *host, const struct config_tunnel *config, struct port *port);

/* Tells the peer at once. Its services must have been destroyed. */
void link_destroy(struct link *link);

/* Whether its flow can go on under this config. */
bool link_suits(const struct link *link, const struct config_tunnel *config,
                const struct port *port);

/* Starts it, or applies a `config` that was replaced by one that suits it. */
void link_configure(struct link *link);

/* Needed after each call that gives the tunnel something to send. */
static inline void link_wake(struct link *link)
{
    task_wake(&link->task);
}

static inline const char *link_name(const struct link *link)
{
    return link->config->settings.name;
}

#endif
