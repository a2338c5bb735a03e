/* A tunnel's incidents: those that are open, and the latest that are not. */
#ifndef MARKTUN_PATHS_INCIDENTS_JOURNAL_H
#define MARKTUN_PATHS_INCIDENTS_JOURNAL_H

#include "observer-lite/incidents/incident.h"

enum { JOURNAL_CLOSED_MAX = 20 };

struct path_incident {
    struct incident incident; /* in Unix time; ids count over the tunnel's life */
    uint32_t flow;
    unsigned slot;
    bool active;    /* the path carried the traffic when this was noticed */
    uint64_t fault; /* the id of the one that it belongs to; 0 if none is known */
};

/* Zeroed, it is empty. */
struct journal {
    struct path_incident *entries; /* in the order in which they were noticed */
    size_t count, capacity;

    /* May be set. As `news` of struct incident_sink or, if that is false, as its `progress`. */
    void (*tell)(void *context, const struct path_incident *entry, bool news);
    void *context;

    nanos to_wall; /* what is added to a steady time */
    uint32_t last_id;
    uint32_t flow; /* these three describe the path of the latest sink */
    unsigned slot;
    bool active;
};

/* Where a path's detectors report, in steady time. It holds until the next is asked for. An
 * incident keeps the path that it had at first. Without memory it is told, but not kept. */
struct incident_sink journal_sink(struct journal *journal, uint32_t flow, unsigned slot,
                                  bool active);

/* If the wall clock has stepped, all entries move with it, so that lengths and ages stay true. */
void journal_set_clock(struct journal *journal, struct instant now);

void journal_clear(struct journal *journal);

#endif
