#include "proxy/services/tcp_service.h"

#include <errno.h>
#include <unistd.h>

#include "common/clock.h"
#include "proxy/io/sockets.h"
#include "proxy/services/requests.h"
#include "proxy/services/tcp_relay.h"

enum { ACCEPTS_PER_TURN = 64 };

/* With no descriptor even to refuse with, the listener would stay readable and spin the loop. */
#define ACCEPT_PAUSE (100 * MILLISECOND)

static void resume(struct task *task)
{
    struct service *service = CONTAINER_OF(task, struct service, task);
    for (size_t i = 0; i < service->ports.count; i++)
        watch_set(service->ports.items[i]->watch, UV_READABLE);
}

int tcp_service_accept(struct port *port, struct host *host, struct task *resume, tcp_taker *take)
{
    for (int accepts = 0; accepts < ACCEPTS_PER_TURN; accepts++) {
        struct address source = {0};
        socklen_t size = sizeof source;
        int descriptor =
            accept4(port->watch->descriptor, &source.any, &size, SOCK_NONBLOCK | SOCK_CLOEXEC);
        int error = errno;
        if (descriptor >= 0) {
            source =
                source.any.sa_family == AF_UNIX ? (struct address){0} : address_unmapped(&source);
            take(port, descriptor, &source);
        } else if (error == EAGAIN) {
            break;
        } else if (socket_is_exhaustion(error) && !host_reclaim(host)) {
            watch_set(port->watch, 0);
            task_wake_by(resume, clock_steady() + ACCEPT_PAUSE);
            return error;
        }
    }
    return 0;
}

void tcp_service_take(struct service *service, int descriptor, const struct address *source,
                      struct addressing addressing)
{
    if (service_is_full(service)) {
        service_note_refusal(service, 0);
        close(descriptor);
    } else if ((descriptor = host_admit(service->set->host, descriptor)) < 0) {
        service_note_refusal(service, EMFILE);
    } else {
        tcp_relay_accept(service, descriptor, source, addressing);
    }
}

static void take_from_listener(struct port *port, int descriptor, const struct address *source)
{
    tcp_service_take(port->user, descriptor, source, service_addressing_of(port->user, port));
}

static void on_acceptable(void *context, int events)
{
    (void)events;
    struct port *port = context;
    struct service *service = port->user;
    int error = tcp_service_accept(port, service->set->host, &service->task, take_from_listener);
    if (error)
        service_note_refusal(service, error);
}

static void admit(struct service_set *set, const struct stream_event *event)
{
    struct service *service = service_find_target(set, event->origin.service, SERVICE_TCP);
    const struct stream_origin *origin = &event->origin;
    struct request request =
        request_make(origin->addressing, &origin->source, &origin->destination);
    if (!service) {
        stream_close(event->stream, STREAM_RESET_UNKNOWN_SERVICE);
    } else if (tunnel_is_closed_to_peer(set->tunnel)) {
        service_note_drained(service);
        stream_close(event->stream, STREAM_RESET_DRAINING);
    } else if (service_is_full(service)) {
        service_note_refusal(service, 0);
        stream_close(event->stream, STREAM_RESET_LIMIT);
    } else if (!service_admit(service, &request)) {
        stream_close(event->stream, STREAM_RESET_REFUSED);
    } else {
        tcp_relay_connect(service, event, &request);
    }
}

void tcp_service_handle(struct service_set *set, const struct stream_event *event)
{
    if (!(event->flags & STREAM_OPENED))
        tcp_relay_handle(event);
    else if (event->flags & STREAM_RESET)
        stream_close(event->stream, STREAM_RESET_ABORTED);
    else
        admit(set, event);
}

static void reset_all(struct service *service)
{
    LIST_FOR_EACH (member, &service->members)
        tcp_relay_reset(member);
}

static void configure(struct service *service, struct service_ports ports)
{
    (void)ports;
    LIST_FOR_EACH (member, &service->members)
        tcp_relay_review(member);
}

/* Those in the queue have connected already. */
static void close_door(struct service *service)
{
    for (size_t i = 0; i < service->ports.count; i++) {
        on_acceptable(service->ports.items[i], UV_READABLE);
        port_stop_listening(service->ports.items[i]);
    }
    task_cancel(&service->task);
}

static bool is_busy(const struct service *service, nanos now)
{
    (void)now;
    return service->active > 0;
}

const struct service_kind tcp_service_kind = {.port.acceptable = on_acceptable,
                                              .task = resume,
                                              .configure = configure,
                                              .end_all = reset_all,
                                              .close_door = close_door,
                                              .is_busy = is_busy};
