/* What the kernel's routing tables would do with an uplink's packets. */
#ifndef MARKTUN_IO_ROUTING_H
#define MARKTUN_IO_ROUTING_H

#include "common/uplink.h"

/* Interfaces are indices, and 0 where they are not known. */
struct uplink_routing {
    struct address source;
    unsigned own;          /* the interface that the uplink names, or that has its address */
    unsigned leaves_by;    /* toward the remote address */
    bool answers_filtered; /* strict reverse-path filtering drops what comes back on `own` */
};

/* Asks the kernel, and waits for nothing else. */
struct uplink_routing routing_of_uplink(const struct uplink *uplink, const struct address *remote);

#endif
