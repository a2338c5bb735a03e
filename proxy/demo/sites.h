/* The demo's two proxies: child processes that run this same program on throw-away configs. */
#ifndef MARKTUN_DEMO_SITES_H
#define MARKTUN_DEMO_SITES_H

#include <sys/types.h>

#include "proxy/demo/traffic.h"

#define SITES_HANDSHAKE_TIMEOUT (60 * SECOND)

struct site {
    pid_t process; /* 0 if it is not running */
    int log;       /* its stderr, in memory */
};

struct sites_plan {
    uint16_t relay_port; /* which the client dials */
    struct service_ports targets;
    nanos altmark_period;
    unsigned probe_rate, paths;
};

/* Zeroed, nothing runs. */
struct sites {
    struct site ends[2]; /* by the direction in which each sends */
    uint16_t server_port;
    struct service_ports entrance;
};

/* Returns when both are ready, by which time their files are gone again. The children die with
 * this process, however it ends. Logs and gives false on failure. */
bool sites_start(struct sites *sites, const struct sites_plan *plan);

/* Whether both have logged that the tunnel is up. */
bool sites_are_up(const struct sites *sites);

/* False, after logging what it said, if one has ended. */
bool sites_check(struct sites *sites);

/* Logs all that the proxies have said. */
void sites_show_logs(const struct sites *sites);

/* False, after logging what it said, if one that was running did not stop cleanly. */
bool sites_stop(struct sites *sites);

#endif
