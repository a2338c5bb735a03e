/* While too few of a client's paths work, it sends their PINGs from fresh ports as well, which
 * other routes may carry. The server challenges each new address that it hears from, and a path
 * that is still silent then takes the port to which the challenge came. Private to the transport.
 */
#ifndef MARKTUN_STEERING_SCOUTS_H
#define MARKTUN_STEERING_SCOUTS_H

#include "proxy/transport/path/path.h"
#include "proxy/transport/tunnel.h"

/* Zeroed, it is at rest. */
struct scouts {
    nanos since; /* when it began; 0 at rest */
    nanos next;
    unsigned slot, pair; /* of the last */
    bool own_port_asked; /* just now, for the scout that is next */
    struct route lead;   /* that the next is to take; or none */
    nanos lead_until;    /* until when the last lead may still be answered */

    struct path *found; /* whose scout was answered, or NULL */
    struct route found_route;
    uint64_t found_token;
    nanos adopt_at;
};

/* The server's challenge came to a socket that is not the path's. */
void scouts_on_answer(struct path *path, uint64_t token, const struct arrival *arrival);

/* The route has just worked both ways: the active path's scout takes it at once. */
void scouts_follow_lead(struct run *run, const struct route *route, nanos now);

nanos scouts_deadline(const struct run *run);
bool scouts_send(struct run *run, struct instant now, uint8_t *out, struct departure *departure);

#endif
