/* What all the sockets of one loop share. */
#ifndef MARKTUN_IO_HOST_H
#define MARKTUN_IO_HOST_H

#include "proxy/io/locality.h"
#include "proxy/io/recent_ports.h"
#include "proxy/io/udp_socket.h"

/* A socket that may be closed when it is quiet and descriptors or ports have run out. */
struct lease {
    struct list in_host;
    nanos last_active;
    void (*end)(struct lease *lease); /* closes the socket, and leaves the list */
};

struct host {
    struct loop loop;
    struct udp_buffers buffers;
    int descriptor_ceiling; /* see socket_descriptor_ceiling */
    struct list leases;     /* the quietest first; zeroed until there is one */
    struct recent_ports recent;
    struct locality_probe locality;
};

/* Starts the lease, or notes that its socket has just been used. */
static inline void host_renew(struct host *host, struct lease *lease)
{
    if (!host->leases.next)
        list_init(&host->leases);
    list_append(&host->leases, &lease->in_host);
}

/* Ends the quietest lease, if it is quiet enough. Not from a leased socket's handler. */
bool host_reclaim(struct host *host);

/* Starts to connect a new socket, ending a lease if that helps. Its port is never the target's, so
 * it cannot answer itself, and is drawn at random if `scattered`. -1 on failure: with EMFILE at the
 * ceiling, and with EADDRINUSE if no port is free. */
int host_connect(struct host *host, const struct address *address, int type, bool scattered);

/* Takes a descriptor, and gives it or a copy below the ceiling. Else closes it: -1, with EMFILE.
 * Passes -1 on. */
int host_admit(struct host *host, int descriptor);

#endif
