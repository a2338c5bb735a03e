/* A tunnel's incidents: those that are open, and the latest that are not. */
#ifndef MARKTUN_WATCH_JOURNAL_H
#define MARKTUN_WATCH_JOURNAL_H

#include "observer-lite/incidents/incident.h"
#include "proxy/faults/suspect.h"

enum { JOURNAL_CLOSED_MAX = 20 };

struct path_incident {
    struct incident incident; /* in Unix time; ids count over the tunnel's life */
    uint32_t flow;
    unsigned slot;
    bool active;   /* the path carried the traffic when this was noticed */
    nanos to_wall; /* what was added to its steady times */

    bool blamed;       /* it has a suspect */
    bool only_blamed;  /* in news: nothing but the suspect is new */
    bool untold;       /* the suspect has changed since the last such news */
    nanos quiet_until; /* steady */
    struct suspect suspect;
};

/* Zeroed, it is empty. */
struct journal {
    struct path_incident *entries; /* in the order in which they were noticed */
    size_t count, capacity;
};

/* `entry` is in steady time. It becomes what the journal has of it: in Unix time, and with the path
 * that it had at first. Without memory it is not kept. */
void journal_note(struct journal *journal, struct path_incident *entry);

void journal_clear(struct journal *journal);

#endif
