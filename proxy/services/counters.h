/* What a service counts. */
#ifndef MARKTUN_SERVICES_COUNTERS_H
#define MARKTUN_SERVICES_COUNTERS_H

#include "common/basics.h"

/* Over the service's life. A UDP sender counts as a connection. */
struct service_counters {
    uint64_t connections;
    uint64_t refusals; /* at max_connections, out of descriptors or memory, or by guard.h */
    uint64_t errors;   /* the target failed, or a connection ended in a reset */
    uint64_t bytes_in, bytes_out; /* read from, and written to, applications at this end */
    uint64_t datagrams_in, datagrams_out;
    uint64_t datagrams_dropped; /* by this end's sockets, or with nowhere to go */
};

#endif
