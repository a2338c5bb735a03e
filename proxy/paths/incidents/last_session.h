/* An outage can outlast its session. It ends when the next session begins, and only then can the
 * peer say what it took. */
#ifndef MARKTUN_PATHS_INCIDENTS_LAST_SESSION_H
#define MARKTUN_PATHS_INCIDENTS_LAST_SESSION_H

#include "observer-lite/incidents/incident.h"
#include "proxy/transport/path_events.h"

/* Zeroed, there is none. */
struct last_session {
    struct incident outage;  /* its id is 0 if there is none */
    uint64_t sent_by_notice; /* its path's count when it was noticed */
};

/* The session's path in use has been closed, with this outage open if that has an id. */
void last_session_keep(struct last_session *last, const struct incident *outage,
                       uint64_t sent_by_notice, struct incident_sink *sink);

void last_session_each_second(struct last_session *last, nanos now, struct incident_sink *sink);

/* The next session has begun. */
void last_session_on_next(struct last_session *last, nanos now, struct incident_sink *sink);

/* For PATH_EVENT_FINAL_COUNTERS. With `host_failed`, a host has owned up to the silence. */
void last_session_settle(struct last_session *last, const struct final_counters *final,
                         enum direction outward, bool host_failed, struct incident_sink *sink);

/* Writes the outage for the last time, as it stands. */
void last_session_finish(struct last_session *last, struct incident_sink *sink);

#endif
