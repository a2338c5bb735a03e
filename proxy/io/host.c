#include "proxy/io/host.h"

#include <errno.h>
#include <fcntl.h>
#include <unistd.h>

#include "common/clock.h"
#include "proxy/io/sockets.h"

/* Long enough for most replies. Its sender loses only its source port, and the alternative is to
 * refuse new work. */
#define RECLAIM_AFTER (2 * SECOND)

bool host_reclaim(struct host *host)
{
    if (!host->leases.next || list_is_empty(&host->leases))
        return false;
    struct lease *lease = CONTAINER_OF(host->leases.next, struct lease, in_host);
    if (clock_steady() - lease->last_active < RECLAIM_AFTER)
        return false;
    lease->end(lease);
    return true;
}

int host_admit(struct host *host, int descriptor)
{
    while (descriptor >= host->descriptor_ceiling) {
        int lower = host_reclaim(host) ? fcntl(descriptor, F_DUPFD_CLOEXEC, 0) : -1;
        close(descriptor);
        descriptor = lower;
        errno = EMFILE;
    }
    return descriptor;
}

/* TCP says EADDRNOTAVAIL both for want of a port and for want of a source address. UDP says it for
 * the second only. */
static bool lacks_source_address(const struct address *address)
{
    int probe = socket_open(address->any.sa_family, SOCK_DGRAM);
    if (probe < 0)
        return false;
    bool lacks =
        connect(probe, &address->any, address_length(address)) != 0 && errno == EADDRNOTAVAIL;
    close(probe);
    return lacks;
}

static int start_connecting(struct host *host, const struct address *address, int type,
                            bool scattered)
{
    int descriptor = host_admit(host, socket_open(address->any.sa_family, type));
    if (descriptor < 0)
        return -1;
    if (type == SOCK_STREAM)
        socket_prepare_stream(descriptor, address);
    struct address any = {0};
    any.any.sa_family = address->any.sa_family;
    if ((!scattered || bind(descriptor, &any.any, address_length(&any)) == 0) &&
        (connect(descriptor, &address->any, address_length(address)) == 0 || errno == EINPROGRESS))
        return descriptor;
    int error = errno;
    close(descriptor);
    bool no_port = error == EAGAIN || (error == EADDRNOTAVAIL && !lacks_source_address(address));
    errno = no_port ? EADDRINUSE : error;
    return -1;
}

static int connect_from_other_port(struct host *host, const struct address *address, int type,
                                   bool scattered)
{
    int first = start_connecting(host, address, type, scattered);
    if (first < 0)
        return -1;
    struct address local = socket_local_address(first);
    if (address_port(&local) != address_port(address))
        return first;
    /* The first keeps that port from being drawn again. */
    int second = start_connecting(host, address, type, scattered);
    socket_abandon(first);
    return second;
}

int host_connect(struct host *host, const struct address *address, int type, bool scattered)
{
    int descriptor = connect_from_other_port(host, address, type, scattered);
    if (descriptor >= 0)
        return descriptor;
    int error = errno;
    bool helps = error == EMFILE || error == ENFILE || (error == EADDRINUSE && type == SOCK_DGRAM);
    if (helps && host_reclaim(host))
        return connect_from_other_port(host, address, type, scattered);
    errno = error;
    return -1;
}
