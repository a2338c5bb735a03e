/* A tunnel's paths and suspects in its status. docs/paths.md lists the fields. */
#ifndef MARKTUN_MONITOR_STATUS_PATHS_H
#define MARKTUN_MONITOR_STATUS_PATHS_H

#include <jansson.h>

#include "proxy/monitor/facts.h"

void status_set_paths(json_t *object, const struct tunnel_facts *tunnel);

#endif
