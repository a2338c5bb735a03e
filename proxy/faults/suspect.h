/* A fault, and where the paths say that it lies. */
#ifndef MARKTUN_LOCATE_SUSPECT_H
#define MARKTUN_LOCATE_SUSPECT_H

#include "observer-lite/incidents/incident.h"
#include "proxy/faults/locate.h"

enum { SUSPECTS_MAX = 6 };

/* It holds no pointer. */
struct suspect {
    enum incident_kind kind;
    enum direction direction; /* DIRECTION_BOTH where it cannot be told */
    nanos since;              /* Unix time */
    double loss;              /* share of the packets, for that kind */
    nanos added_delay;        /* likewise */
    unsigned path_count;      /* that the tunnel has */
    uint64_t good;            /* a bit for each path that is shown to be free of it */
    nanos left_after;         /* when the traffic left these paths, from `since`; 0 if it has not */
    bool carries_traffic;

    /* `where` numbers the links of this path: `hops`, between the ends `near` and `far`. Without a
     * direction, they are the asking end's own. */
    unsigned slot;
    struct location where;
    struct hop near, far;
    struct hops hops;
};

/* Hop `number` of its path, from 0 for the near end. The one after an unfinished trace is silent.
 */
static inline struct hop suspect_hop(const struct suspect *suspect, unsigned number)
{
    if (number == 0)
        return suspect->near;
    if (number <= suspect->hops.count)
        return suspect->hops.routers[number - 1];
    return suspect->hops.reached ? suspect->far : (struct hop){0};
}

/* A bit for each hop of the stretch; none where no trace has given any. */
static inline uint32_t suspect_stretch(const struct suspect *suspect)
{
    const struct location *where = &suspect->where;
    return suspect->hops.count || suspect->hops.reached
               ? where->links | where->links >> 1 | where->routers
               : 0;
}

#endif
