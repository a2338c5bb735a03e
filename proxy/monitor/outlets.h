/* What shows a running proxy to the outside: the control socket and the metrics endpoint. */
#ifndef MARKTUN_MONITOR_OUTLETS_H
#define MARKTUN_MONITOR_OUTLETS_H

#include "proxy/monitor/facts.h"

/* Zeroed, it shows nothing. It must outlive the proxy, and owns nothing once that has stopped. */
struct monitor {
    struct control *control;
    struct metrics *metrics;
};

struct proxy_watcher monitor_watcher(struct monitor *monitor);

#endif
