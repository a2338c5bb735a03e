#include "proxy/services/transparent.h"

#include <errno.h>

#include "proxy/firewall/marks.h"
#include "proxy/io/sockets.h"

/* A target may trust a port below this, and a server here may be about to bind it. */
enum { FIRST_UNPRIVILEGED_PORT = 1024 };

static int connect_from(struct host *host, const struct address *source,
                        const struct address *destination, int type)
{
    int descriptor = host_admit(host, socket_open(destination->any.sa_family, type));
    if (descriptor < 0)
        return -1;
    if (type == SOCK_STREAM)
        socket_prepare_stream(descriptor, destination);
    /* One port of an application may talk to many destinations. */
    if (address_port(source))
        socket_set(descriptor, SOL_SOCKET, SO_REUSEADDR, 1);
    if (socket_set(descriptor, SOL_SOCKET, SO_MARK, FWMARK_KEPT) &&
        socket_make_transparent(descriptor, source->any.sa_family) &&
        bind(descriptor, &source->any, address_length(source)) == 0 &&
        (connect(descriptor, &destination->any, address_length(destination)) == 0 ||
         errno == EINPROGRESS))
        return descriptor;
    return socket_abandon(descriptor);
}

int transparent_connect(struct service *service, const struct request *request, int type,
                        bool scattered)
{
    struct host *host = service->set->host;
    if (service->config->keep_source.count == 0)
        return host_connect(host, &request->destination, type, scattered);
    if (address_port(&request->source) >= FIRST_UNPRIVILEGED_PORT) {
        int descriptor = connect_from(host, &request->source, &request->destination, type);
        if (descriptor >= 0 || (errno != EADDRINUSE && errno != EADDRNOTAVAIL && errno != EACCES))
            return descriptor;
    }
    struct address any_port = address_with_port(&request->source, 0);
    return connect_from(host, &any_port, &request->destination, type);
}

void transparent_size_buffer(struct service *service, const struct request *request, int descriptor)
{
    const struct address *other =
        service->config->listens ? &request->source : &request->destination;
    if (locality_find(&service->set->host->locality, other) == LOCALITY_HERE)
        socket_size_for_loopback(descriptor);
}
