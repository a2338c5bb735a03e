#include "proxy/services/interceptor.h"

#include <errno.h>
#include <limits.h>
#include <string.h>
#include <unistd.h>

#include "common/clock.h"
#include "proxy/io/sockets.h"
#include "proxy/services/tcp_service.h"
#include "proxy/services/udp_service.h"

#define FOR_EACH_SOCKET(protocol, version)                                                         \
    for (enum service_protocol protocol = SERVICE_TCP; (protocol) <= SERVICE_UDP; (protocol)++)    \
        for (enum ip_version version = IP_V4; (version) < IP_VERSIONS; (version)++)

/* The one with the longest prefix. NULL for traffic that the firewall has not sent here, or sent
 * before a reload. */
static struct service *find_service(const struct interceptor *interceptor,
                                    enum service_protocol protocol,
                                    const struct address *destination)
{
    struct service *found = NULL;
    int length = -1;
    LIST_FOR_EACH (member, &interceptor->services) {
        struct service *service = CONTAINER_OF(member, struct service, in_interceptor);
        const struct prefix *prefix = service->config->protocol == protocol
                                          ? guard_find_intercept(service->config, destination)
                                          : NULL;
        if (prefix && prefix->length > length) {
            found = service;
            length = prefix->length;
        }
    }
    return found;
}

/* The firewall takes nothing that is meant for this host, so such traffic came to the socket's own
 * address. A prefix as wide as 0.0.0.0/0 would match it. */
static bool came_directly(const struct port *port, const struct address *destination)
{
    return address_port(destination) == port->endpoint.port && address_is_loopback(destination);
}

static void take_connection(struct port *port, int descriptor, const struct address *source)
{
    struct address destination = socket_local_address(descriptor);
    struct service *service = came_directly(port, &destination)
                                  ? NULL
                                  : find_service(port->user, SERVICE_TCP, &destination);
    if (service && service->set->draining)
        service_note_drained(service);
    if (service && !service->set->draining)
        tcp_service_take(service, descriptor, source,
                         (struct addressing){.kind = ADDRESSING_TRANSPARENT});
    else
        close(descriptor);
}

static void on_acceptable(void *context, int events)
{
    (void)events;
    struct port *port = context;
    struct interceptor *interceptor = port->user;
    int error = tcp_service_accept(port, interceptor->host, &interceptor->resume, take_connection);
    if (error)
        log_limited(&interceptor->log, clock_steady(), LOG_WARNING,
                    "cannot take intercepted connections: %s", socket_exhaustion_text(error));
}

static void resume_accepting(struct task *task)
{
    struct interceptor *interceptor = CONTAINER_OF(task, struct interceptor, resume);
    for (enum ip_version version = IP_V4; version < IP_VERSIONS; version++) {
        if (interceptor->ports[SERVICE_TCP][version])
            watch_set(interceptor->ports[SERVICE_TCP][version]->watch, UV_READABLE);
    }
}

static void on_datagram(void *context, const struct arrival *arrival)
{
    struct port *port = context;
    const struct address *destination = &arrival->route->local;
    struct service *service = came_directly(port, destination)
                                  ? NULL
                                  : find_service(port->user, SERVICE_UDP, destination);
    if (service)
        udp_service_take(service, port, arrival);
}

/* A datagram that is to draw an ICMP error has no owner, and is always refused. */
static void on_reply_refused(void *context, void *owner, size_t packets, int error)
{
    (void)context;
    (void)error;
    if (owner)
        ((struct service *)owner)->counters.datagrams_dropped += packets;
}

/* Whose they were is not known, so they count for the first service that they could be. */
static void on_overflowed(void *context, uint32_t packets)
{
    const struct interceptor *interceptor = ((struct port *)context)->user;
    LIST_FOR_EACH (member, &interceptor->services) {
        struct service *service = CONTAINER_OF(member, struct service, in_interceptor);
        if (service->config->protocol == SERVICE_UDP) {
            service->counters.datagrams_dropped += packets;
            return;
        }
    }
}

static const struct udp_handlers handlers = {
    .receive = on_datagram, .refused = on_reply_refused, .overflowed = on_overflowed};
static const struct port_kind kinds[] = {
    [SERVICE_TCP] = {.acceptable = on_acceptable},
    [SERVICE_UDP] = {.handlers = &handlers, .use = UDP_TRANSPARENT}};

/* On loopback, with a port that the kernel chooses. */
static int open_socket(enum service_protocol protocol, enum ip_version version)
{
    struct address address;
    address_from_text(&address, version == IP_V4 ? "127.0.0.1" : "::1", 0);
    bool tcp = protocol == SERVICE_TCP;
    int descriptor = socket_open(address.any.sa_family, tcp ? SOCK_STREAM : SOCK_DGRAM);
    if (descriptor < 0)
        return -1;
    /* Its connections may come from other hosts, and need buffers to match. */
    if (tcp)
        socket_prepare_stream(descriptor, &(struct address){0});
    if (!socket_make_transparent(descriptor, address.any.sa_family) ||
        bind(descriptor, &address.any, address_length(&address)) != 0 ||
        (tcp && listen(descriptor, INT_MAX) != 0))
        return socket_abandon(descriptor);
    return descriptor;
}

static bool open_port(struct interceptor *interceptor, enum service_protocol protocol,
                      enum ip_version version)
{
    int descriptor = open_socket(protocol, version);
    struct port *port = port_create(interceptor->host, &kinds[protocol], descriptor);
    if (!port)
        return false;
    struct address address = socket_local_address(descriptor);
    port->endpoint.port = address_port(&address);
    port->user = interceptor;
    port_hold(port, true);
    interceptor->ports[protocol][version] = port;
    return true;
}

static bool needs(const struct config_service *config, enum service_protocol protocol,
                  enum ip_version version)
{
    return config->listens && config->protocol == protocol && ruleset_diverts(config, version);
}

void interceptor_init(struct interceptor *interceptor, struct host *host)
{
    *interceptor = (struct interceptor){.host = host};
    list_init(&interceptor->services);
    task_init(&interceptor->resume, &host->loop, resume_accepting);
}

void interceptor_clear(struct interceptor *interceptor)
{
    interceptor_settle(interceptor);
    task_cancel(&interceptor->resume);
}

bool interceptor_prepare(struct interceptor *interceptor, const struct config *config,
                         struct ruleset_ports *numbers)
{
    FOR_EACH_SOCKET (protocol, version) {
        struct port **port = &interceptor->ports[protocol][version];
        for (size_t i = 0; !*port && i < config->service_count; i++) {
            if (needs(&config->services[i], protocol, version) &&
                !open_port(interceptor, protocol, version)) {
                log_message(LOG_ERROR, "service %s: cannot intercept %s: %s",
                            config->services[i].name, version == IP_V4 ? "IPv4" : "IPv6",
                            strerror(errno));
                return false;
            }
        }
        numbers->of[protocol][version] = *port ? (*port)->endpoint.port : 0;
        if (*port)
            port_hold(*port, true);
    }
    return true;
}

void interceptor_add(struct interceptor *interceptor, struct service *service)
{
    list_append(&interceptor->services, &service->in_interceptor);
}

void interceptor_settle(struct interceptor *interceptor)
{
    FOR_EACH_SOCKET (protocol, version) {
        struct port **port = &interceptor->ports[protocol][version];
        bool needed = false;
        LIST_FOR_EACH (member, &interceptor->services)
            needed |= needs(CONTAINER_OF(member, struct service, in_interceptor)->config, protocol,
                            version);
        if (needed) {
            port_hold(*port, false);
        } else {
            port_close(*port);
            *port = NULL;
        }
    }
}
