/* A running proxy: its loop, its signals and its reloads. */
#ifndef MARKTUN_DAEMON_PROXY_H
#define MARKTUN_DAEMON_PROXY_H

#include "proxy/monitor/facts.h"

/* Runs until SIGTERM or SIGINT, and takes the config. False, with the cause logged, if it could
 * not start. `watcher` may be NULL. It takes over the process's signals and its log. */
bool proxy_run(struct config *config, const struct proxy_watcher *watcher);

#endif
