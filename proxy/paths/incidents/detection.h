/* Feeds each path's series from the transport's events, and runs the detector on it. An end knows
 * the fate of what it sends from ACKs, and of what it receives from packet numbers.
 *
 * The manager calls these with the path's status and load renewed. */
#ifndef MARKTUN_PATHS_INCIDENTS_DETECTION_H
#define MARKTUN_PATHS_INCIDENTS_DETECTION_H

#include "observer-lite/incidents/incident.h"
#include "proxy/paths/path_set.h"
#include "proxy/transport/path_events.h"

/* Sets the path's `detection`, which is freed with free(). False if out of memory. */
bool detection_start(struct managed_path *path, nanos now);

/* Any event of the path but PATH_EVENT_OPENED and PATH_EVENT_ACKED. */
void detection_on_event(struct managed_path *path, const struct path_event *event);

/* Call it at least once a second. */
void detection_advance(struct managed_path *path, nanos now);

/* This process was not run from `since` until now. */
void detection_on_stall(struct path_set *paths, nanos since, nanos now);

/* The path's incident of that kind that has not ended, or NULL. Only loss has one for each
 * direction. Its times are steady. */
const struct incident *detection_open_incident(const struct managed_path *path,
                                               enum incident_kind kind, enum direction direction);

/* Whether there is an incident, or signs of one that more packets would settle. */
bool detection_has_doubt(const struct managed_path *path);

/* Whether the peer has ever reported a stall on this path. */
bool detection_peer_has_stalled(const struct managed_path *path);

/* Whether an outage has ended whose losses the series does not hold yet. */
bool detection_awaits_losses(const struct managed_path *path);

#endif
