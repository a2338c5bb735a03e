#include "proxy/io/port.h"

#include <errno.h>
#include <limits.h>
#include <stdlib.h>
#include <string.h>

#include "proxy/io/long_work.h"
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
    watch_close(port->watch);
    port->watch = NULL;
    unix_file_remove(&port->file);
}

void port_close(struct port *port)
{
    if (!port)
        return;
    list_remove(&port->in_ports);
    list_remove(&port->in_shared);
    port_stop_listening(port);
    udp_socket_close(&port->udp);
    free(port);
}

static void on_acceptable(void *context, int events)
{
    struct port *port = context;
    if (port->held)
        watch_set(port->watch, 0);
    else
        port->kind->acceptable(port, events);
}

void port_hold(struct port *port, bool held)
{
    port->held = held;
    if (port->udp.watch)
        udp_socket_pause(&port->udp, held);
    else if (port->watch && !held)
        watch_set(port->watch, UV_READABLE);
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
    list_init(&port->in_shared);
    list_init(&port->waiting);
    port->udp = (struct udp_socket){
        .use = kind->use, .buffers = &host->buffers, .handlers = kind->handlers, .context = port};
    if (is_tcp(kind))
        port->watch = watch_open(&host->loop, descriptor, UV_READABLE, on_acceptable, port);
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
    for (struct table_entry *entry = table_find(&ports->by_place, number); entry;
         entry = table_find_next(entry)) {
        struct port *port = CONTAINER_OF(entry, struct port, by_place);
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

/* A Unix socket is known by its file, so that a reload brings back one that was removed. */
static struct port *find(struct ports *ports, const struct port_kind *kind,
                         const struct endpoint *endpoint)
{
    bool is_unix = endpoint_is_unix(endpoint);
    struct unix_file file = is_unix ? unix_file_find(endpoint->host) : (struct unix_file){0};
    struct port *found = NULL;
    for (struct table_entry *entry =
             table_find(&ports->by_place, is_unix ? file.inode : endpoint->port);
         entry && !found; entry = table_find_next(entry)) {
        struct port *port = CONTAINER_OF(entry, struct port, by_place);
        if (port->kind == kind && (is_unix ? unix_file_equal(&port->file, &file)
                                           : endpoint_equal(&port->endpoint, endpoint)))
            found = port;
    }
    return found;
}

void ports_init(struct ports *ports, void *context)
{
    *ports = (struct ports){.context = context};
    list_init(&ports->all);
    list_init(&ports->shared);
}

void ports_want(struct ports *ports, const struct port_kind *kind, const struct endpoint *endpoint)
{
    long_work_yield();
    struct port *port = find(ports, kind, endpoint);
    if (port)
        port->wanted = true;
}

static void release(struct ports *ports, struct port *port)
{
    if (port->kind->unshare)
        port->kind->unshare(ports->context, port->user);
    port_close(port);
}

struct port *ports_claim(struct ports *ports, struct host *host, const struct port_kind *kind,
                         const struct endpoint *endpoint, const char **cause)
{
    struct port *port = find(ports, kind, endpoint);
    if (!port || (port->claimed && !kind->share)) {
        bool is_unix = endpoint_is_unix(endpoint);
        port = is_unix ? open_unix(host, kind, endpoint->host, cause)
                       : open_bound(ports, host, kind, endpoint, cause);
        if (!port)
            return NULL;
        port_hold(port, true);
        if (!table_insert(&ports->by_place, &port->by_place,
                          is_unix ? port->file.inode : endpoint->port)) {
            release(ports, port);
            *cause = strerror(ENOMEM);
            return NULL;
        }
        port->endpoint = *endpoint;
        list_append(&ports->all, &port->in_ports);
        if (kind->share)
            list_append(&ports->shared, &port->in_shared);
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
        if (port->held && port->in_use)
            port_hold(port, false);
        long_work_yield();
    }
    LIST_FOR_EACH (member, &ports->all) {
        struct port *port = CONTAINER_OF(member, struct port, in_ports);
        if (!port->in_use) {
            table_remove(&ports->by_place, &port->by_place);
            release(ports, port);
        }
        long_work_yield();
    }
    if (list_is_empty(&ports->all))
        table_clear(&ports->by_place);
}
