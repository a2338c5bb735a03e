/* While too few of a client's paths work, it probes them from fresh ports as well, which other
 * routes may carry. The server challenges each new address that it hears from, and a path that is
 * still silent then takes the port to which the challenge came. */
#ifndef MARKTUN_STEERING_PORT_SEARCH_H
#define MARKTUN_STEERING_PORT_SEARCH_H

#include "proxy/paths/path_set.h"

/* Zeroed, it is at rest. */
struct port_search {
    nanos since; /* when it began; 0 at rest */
    nanos next;
    unsigned slot, pair; /* of the last probe */

    nanos adopt_at; /* 0 unless a probe was answered */
    struct found_port {
        unsigned slot;
        struct route route;
        uint64_t token;
    } found;
};

struct port_search_step {
    enum { PORT_SEARCH_WAIT, PORT_SEARCH_PROBE, PORT_SEARCH_ADOPT } action;
    unsigned slot, pair; /* to probe; the port to adopt is the search's `found` */
    nanos due;           /* of the next step, or NEVER */
};

void port_search_on_answer(struct port_search *search, const struct path_status *path,
                           const struct route *route, uint64_t token, nanos now);

/* `pairs` are all that the client has: only the session's server can answer, so a standby may be
 * tried without harm. */
struct port_search_step port_search_step(struct port_search *search, const struct path_set *paths,
                                         uint64_t pairs, nanos now);

#endif
