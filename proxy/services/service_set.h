/* The services of one tunnel, and their way to it. */
#ifndef MARKTUN_SERVICES_SERVICE_SET_H
#define MARKTUN_SERVICES_SERVICE_SET_H

#include "common/containers/table.h"
#include "common/log.h"
#include "proxy/config/config.h"
#include "proxy/io/host.h"
#include "proxy/transport/tunnel.h"

/* Its owner sets the first four fields, and keeps them current. */
struct service_set {
    struct host *host;
    struct tunnel *tunnel;
    const char *name;  /* the tunnel's */
    struct task *task; /* that drives the tunnel */

    bool draining;
    bool has_worked; /* for an application, since its owner last cleared this */
    struct list all;
    struct table senders; /* of this end's UDP applications, by number */
    struct table callers; /* the peer's UDP senders, by number */
    uint32_t next_sender;
    uint64_t first_datagrams[32]; /* digests, of recent senders */
    uint64_t unknown_services, stray_replies;
    struct log_limit unknown_log;
};

void service_set_init(struct service_set *set, struct host *host, struct task *task);

/* Its services must have been destroyed. */
void service_set_clear(struct service_set *set);

/* Needed after each call that gives the tunnel something to send. */
static inline void service_set_wake(struct service_set *set)
{
    set->has_worked = true;
    task_wake(set->task);
}

#endif
