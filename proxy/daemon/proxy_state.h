/* The inside of a running proxy, for proxy.c, reload.c and facts.c. */
#ifndef MARKTUN_DAEMON_PROXY_STATE_H
#define MARKTUN_DAEMON_PROXY_STATE_H

#include "proxy/daemon/records_file.h"
#include "proxy/daemon/setup.h"

enum { PROXY_SIGNAL_COUNT = 3 };

struct proxy {
    struct commons commons;
    struct facts_source facts;
    struct setup setup;
    struct records_file records;
    uv_signal_t signals[PROXY_SIGNAL_COUNT];
    bool reload_due, drain_due; /* a signal has asked for it, and it has not begun */
    bool reloading;
    struct task housekeeping;
    struct task drain;
    nanos drain_ends;                 /* 0 unless it drains */
    size_t next_kept;                 /* the driver at which housekeeping goes on */
    size_t path_count, paths_counted; /* at its last round, and so far in this one */
    nanos started, next_trim;
    uint64_t reloads, reloads_refused;
    char reload_error[CONFIG_ERROR_SIZE]; /* empty unless the last reload was refused */
    uint64_t records_dropped;             /* as last logged */
    struct log_limit records_log, overload_log;
};

/* In reload.c. */

/* All or nothing. Takes the config. */
bool proxy_apply(struct proxy *proxy, struct config *config);

void proxy_reload(struct proxy *proxy);

/* Logs the event, with the numbers of tunnels and services. */
void proxy_announce(const struct proxy *proxy, const char *event);

/* In facts.c. */
struct facts_source proxy_facts_source(struct proxy *proxy);

#endif
