/* What the two ends of a path tell each other, so that both flag the same buckets and name the same
 * cause. */
#ifndef MARKTUN_PATHS_INCIDENTS_HOST_REPORTS_H
#define MARKTUN_PATHS_INCIDENTS_HOST_REPORTS_H

#include "observer-lite/incidents/incident.h"
#include "proxy/paths/incidents/recorder.h"

/* Zeroed, nothing has been said. */
struct host_reports {
    struct host_report own; /* its owner keeps it up to date */
    struct host_report sent, peers;
    nanos cause_at, counted_at, sent_at, heard_at;
};

/* The cause of this end's loss. It is told for some seconds after the last call, since the peer may
 * end its incident later. */
static inline void host_reports_set_cause(struct host_reports *reports, enum cause cause, nanos now)
{
    reports->own.cause = cause;
    reports->cause_at = now;
}

/* This host has stalled for so long. */
void host_reports_add_stall(struct host_reports *reports, nanos length);

/* Returns how many copies of `own` to send now, and takes them for sent. */
unsigned host_reports_due(struct host_reports *reports, nanos now);

/* Hands the peer's drops and stalls to the recorder. */
void host_reports_take(struct host_reports *reports, const struct host_report *report,
                       struct recorder *recorder, struct series *series, nanos rtt, nanos now);

/* The peer's report, without the cause and the loads once it has stopped repeating them. */
struct host_report host_reports_peers(const struct host_reports *reports, nanos now);

#endif
