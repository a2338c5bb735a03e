/* The tunnels and services that one config asks for. A reload prepares a new setup beside the
 * running one, which can fail and changes nothing, and then switches to it, which cannot fail.
 * Each step may take turns of the loop: see long_work.h. */
#ifndef MARKTUN_DAEMON_SETUP_H
#define MARKTUN_DAEMON_SETUP_H

#include "proxy/daemon/driver.h"
#include "proxy/services/service.h"

struct setup_service {
    struct service *service;
    struct service_ports ports; /* the array is the setup's */
};

/* Zeroed, it is empty. The arrays are in the config's order. */
struct setup {
    struct config *config;
    struct driver **drivers;
    struct setup_service *services;
    size_t driver_count, service_count;
    uint64_t generation; /* one more than that of the setup before it */
    bool switching;      /* some of its tunnels and services have not been configured yet */
};

/* Takes the config, and shares with `running` all that can go on. On failure it logs the cause.
 * Either way, follow it with setup_switch or setup_discard. */
bool setup_prepare(struct setup *next, struct config *config, const struct setup *running,
                   struct commons *commons);

/* Puts a prepared setup's firewall rules in force, or changes nothing and logs the cause. Before
 * setup_discard, a success must be undone by the same call for the running setup. */
bool setup_set_rules(const struct setup *setup, struct commons *commons);

void setup_discard(struct setup *next, const struct setup *running, struct commons *commons);

/* Ends what `next` does not share, and moves `next` into `running`. */
void setup_switch(struct setup *running, struct setup *next, struct commons *commons);

#endif
