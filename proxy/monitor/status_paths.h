/* The parts of a status that are about paths and faults. */
#ifndef MARKTUN_MONITOR_STATUS_PATHS_H
#define MARKTUN_MONITOR_STATUS_PATHS_H

#include <jansson.h>

#include "proxy/monitor/snapshot.h"

/* Adds `path_list` and the counts of paths to a tunnel's object. */
void status_set_paths(json_t *object, const struct snapshot *snapshot,
                      const struct tunnel_facts *tunnel);

/* status_faults.c */

/* Adds `faults` to the proxy's object. */
void status_set_faults(json_t *object, const struct snapshot *snapshot);

/* Adds what the faults do to one tunnel: `fault_paths`, and for the open ones `suspects`. */
void status_set_suspects(json_t *object, const struct snapshot *snapshot,
                         const struct tunnel_facts *tunnel);

#endif
