/* The inside of a running proxy, for proxy.c and facts.c. */
#ifndef MARKTUN_DAEMON_PROXY_STATE_H
#define MARKTUN_DAEMON_PROXY_STATE_H

#include "proxy/daemon/setup.h"

enum { PROXY_SIGNAL_COUNT = 3 };

struct proxy {
    struct commons commons;
    struct facts_source facts;
    struct setup setup;
    uv_signal_t signals[PROXY_SIGNAL_COUNT];
    struct task housekeeping;
    struct task drain;
    nanos drain_ends; /* 0 unless it drains */
    size_t next_kept; /* the driver at which housekeeping goes on */
    nanos started, next_trim;
    uint64_t reloads, reloads_refused;
    char reload_error[CONFIG_ERROR_SIZE]; /* empty unless the last reload was refused */
    uint64_t records_dropped;             /* as last logged */
    struct log_limit records_log;
};

/* In facts.c. */
struct facts_source proxy_facts_source(struct proxy *proxy);

#endif
