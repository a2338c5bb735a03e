/* What shows a running proxy to the outside: the control socket, the metrics and the web pages. */
#ifndef MARKTUN_DAEMON_OUTLETS_H
#define MARKTUN_DAEMON_OUTLETS_H

#include "proxy/monitor/facts.h"

/* Zeroed, it shows nothing. It must outlive the proxy, and owns nothing once that has stopped. */
struct outlets {
    struct control *control, *spare;
    struct metrics *metrics;
    struct web *web;
};

struct proxy_watcher outlets_watcher(struct outlets *outlets);

#endif
