#include "proxy/io/port.h"

#include <errno.h>
#include <fcntl.h>
#include <limits.h>
#include <stdlib.h>
#include <string.h>
#include <sys/stat.h>

#include "proxy/io/resolver.h"
#include "proxy/io/sockets.h"

static bool is_tcp(const struct port_kind *kind)
{
    return kind->acceptable != NULL;
}

static int descriptor_of(const struct port *port)
{
    return (is_tcp(port->kind) ? port->watch : port->udp.watch)->descriptor;
}

void port_stop_listening(struct port *port)
{
    unix_file_remove(&port->file);
    watch_close(port->watch);
    port->watch = NULL;
}

void port_close(struct port *port)
{
    if (!port)
        return;
    list_remove(&port->in_ports);
    port_stop_listening(port);
    udp_socket_close(&port->udp);
    free(port);
}

struct port *port_create(struct host *host, const struct port_kind *kind, int descriptor)
{
    if (descriptor < 0)
        return NULL;
    struct port *port = calloc(1, sizeof *port);
    if (!port) {
        socket_abandon(descriptor);
        return NULL;
    }
    port->kind = kind;
    list_init(&port->in_ports);
    list_init(&port->waiting);
    port->udp = (struct udp_socket){
        .use = kind->use, .buffers = &host->buffers, .handlers = kind->handlers, .context = port};
    if (is_tcp(kind))
        port->watch = watch_open(&host->loop, descriptor, UV_READABLE, kind->acceptable, port);
    else
        udp_socket_start(&port->udp, &host->loop, descriptor);
    if (port->watch || port->udp.watch)
        return port;
    port_close(port);
    errno = ENOMEM;
    return NULL;
}

static int bind_socket(const struct address *address, bool tcp, bool beside)
{
    int descriptor = socket_open(address->any.sa_family, tcp ? SOCK_STREAM : SOCK_DGRAM);
    if (descriptor < 0)
        return -1;
    if (tcp) {
        socket_set(descriptor, SOL_SOCKET, SO_REUSEADDR, 1);
        socket_prepare_stream(descriptor, address);
    }
    if (beside)
        socket_set(descriptor, SOL_SOCKET, SO_REUSEPORT, 1);
    /* The kernel cuts the backlog to net.core.somaxconn. */
    if (bind(descriptor, &address->any, address_length(address)) != 0 ||
        (tcp && listen(descriptor, INT_MAX) != 0))
        return socket_abandon(descriptor);
    if (beside)
        socket_set(descriptor, SOL_SOCKET, SO_REUSEPORT, 0);
    return descriptor;
}

/* Lets a new socket bind beside those that this reload will close, as when 127.0.0.1:80 becomes
 * 0.0.0.0:80. Closing them first would leave no way back. True if there are any. */
static bool share_outgoing(struct ports *ports, bool tcp, uint16_t number, bool share)
{
    bool found = false;
    LIST_FOR_EACH (member, &ports->all) {
        struct port *port = CONTAINER_OF(member, struct port, in_ports);
        if (!port->wanted && port->endpoint.port == number && is_tcp(port->kind) == tcp)
            found |= socket_set(descriptor_of(port), SOL_SOCKET, SO_REUSEPORT, share);
    }
    return found;
}

static struct port *open_bound(struct ports *ports, struct host *host, const struct port_kind *kind,
                               const struct endpoint *endpoint, const char **cause)
{
    struct address address;
    *cause = resolver_find_now(endpoint, &address);
    if (*cause)
        return NULL;
    bool tcp = is_tcp(kind);
    bool beside = share_outgoing(ports, tcp, endpoint->port, true);
    struct port *port = port_create(host, kind, bind_socket(&address, tcp, beside));
    if (port && kind->share)
        port->user = kind->share(ports->context);
    if (port && kind->share && !port->user) {
        port_close(port);
        port = NULL;
        errno = ENOMEM;
    }
    *cause = port ? NULL : strerror(errno);
    if (beside)
        share_outgoing(ports, tcp, endpoint->port, false);
    return port;
}

static struct port *open_unix(struct host *host, const struct port_kind *kind, const char *path,
                              const char **cause)
{
    struct unix_file file;
    struct port *port = port_create(host, kind, unix_socket_listen(path, &file, cause));
    if (port)
        port->file = file;
    else
        unix_file_remove(&file);
    if (!port && !*cause)
        *cause = strerror(ENOMEM);
    return port;
}

bool port_set_mode(const struct port *port, unsigned mode)
{
    return !unix_file_is_at(&port->file, port->file.path) ||
           fchmodat(AT_FDCWD, port->file.path, mode, AT_SYMLINK_NOFOLLOW) == 0;
}

/* A Unix socket is known by its file, so that a reload brings back one that was removed. */
static bool is_at(const struct port *port, const struct endpoint *endpoint)
{
    return endpoint_is_unix(endpoint) ? unix_file_is_at(&port->file, endpoint->host)
                                      : endpoint_equal(&port->endpoint, endpoint);
}

static struct port *find(struct ports *ports, const struct port_kind *kind,
                         const struct endpoint *endpoint)
{
    LIST_FOR_EACH (member, &ports->all) {
        struct port *port = CONTAINER_OF(member, struct port, in_ports);
        if (port->kind == kind && is_at(port, endpoint))
            return port;
    }
    return NULL;
}

void ports_want(struct ports *ports, const struct port_kind *kind, const struct endpoint *endpoint)
{
    struct port *port = find(ports, kind, endpoint);
    if (port)
        port->wanted = true;
}

struct port *ports_claim(struct ports *ports, struct host *host, const struct port_kind *kind,
                         const struct endpoint *endpoint, const char **cause)
{
    struct port *port = find(ports, kind, endpoint);
    if (!port || (port->claimed && !kind->share)) {
        port = endpoint_is_unix(endpoint) ? open_unix(host, kind, endpoint->host, cause)
                                          : open_bound(ports, host, kind, endpoint, cause);
        if (!port)
            return NULL;
        port->endpoint = *endpoint;
        list_append(&ports->all, &port->in_ports);
    }
    port->wanted = port->claimed = true;
    return port;
}

void ports_settle(struct ports *ports, bool applied)
{
    LIST_FOR_EACH (member, &ports->all) {
        struct port *port = CONTAINER_OF(member, struct port, in_ports);
        if (applied)
            port->in_use = port->claimed;
        port->wanted = port->claimed = false;
        if (port->in_use)
            continue;
        if (port->kind->unshare)
            port->kind->unshare(ports->context, port->user);
        port_close(port);
    }
}
