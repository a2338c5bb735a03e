/* Whether the proxy is short of processor, and how far its probing gives way to applications. It
 * reads no clock. */
#ifndef MARKTUN_DAEMON_OVERLOAD_H
#define MARKTUN_DAEMON_OVERLOAD_H

#include "proxy/io/loop.h"

/* Zeroed, the proxy has kept up so far. */
struct overload {
    bool overloaded;
    unsigned halvings; /* of every path's probe rate */
    double busy;       /* the share of the last period that the loop did not sleep */
    nanos total;       /* of the time that it was overloaded */

    struct loop_load seen;
    nanos reviewed, calm_since;
};

/* Call it about once a second. `paths` are those of all the tunnels. */
void overload_review(struct overload *overload, const struct loop_load *load, size_t paths,
                     nanos now);

#endif
