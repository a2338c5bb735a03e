#include "proxy/services/tcp_service.h"

#include <errno.h>
#include <unistd.h>

#include "common/clock.h"
#include "proxy/io/sockets.h"
#include "proxy/services/tcp_relay.h"

enum { ACCEPTS_PER_TURN = 64 };

/* With no descriptor even to refuse with, the listener would stay readable and spin the loop. */
#define ACCEPT_PAUSE (100 * MILLISECOND)

static void resume(struct task *task)
{
    struct service *service = CONTAINER_OF(task, struct service, task);
    watch_set(service->port->watch, UV_READABLE);
}

/* False when there is nothing more to accept now. */
static bool accept_one(struct service *service)
{
    struct address source = {0};
    socklen_t size = sizeof source;
    int descriptor =
        accept4(service->port->watch->descriptor, &source.any, &size, SOCK_NONBLOCK | SOCK_CLOEXEC);
    if (descriptor < 0 && socket_is_exhaustion(errno)) {
        int error = errno;
        if (host_reclaim(service->set->host))
            return true;
        service_note_refusal(service, error);
        watch_set(service->port->watch, 0);
        task_wake_by(&service->task, clock_steady() + ACCEPT_PAUSE);
        return false;
    }
    if (descriptor < 0)
        return errno != EAGAIN;

    if (service_is_full(service)) {
        service_note_refusal(service, 0);
        close(descriptor);
    } else if ((descriptor = host_admit(service->set->host, descriptor)) < 0) {
        service_note_refusal(service, EMFILE);
    } else {
        source = source.any.sa_family == AF_UNIX ? (struct address){0} : address_unmapped(&source);
        tcp_relay_accept(service, descriptor, &source);
    }
    return true;
}

static void on_acceptable(void *context, int events)
{
    (void)events;
    struct port *port = context;
    for (int accepts = 0; accepts < ACCEPTS_PER_TURN; accepts++)
        if (!accept_one(port->user))
            return;
}

static void admit(struct service_set *set, const struct stream_event *event)
{
    struct service *service = service_find_target(set, event->origin.service, SERVICE_TCP);
    if (!service) {
        stream_close(event->stream, STREAM_RESET_UNKNOWN_SERVICE);
    } else if (tunnel_is_closed_to_peer(set->tunnel)) {
        service_note_drained(service);
        stream_close(event->stream, STREAM_RESET_DRAINING);
    } else if (service_is_full(service)) {
        service_note_refusal(service, 0);
        stream_close(event->stream, STREAM_RESET_LIMIT);
    } else {
        tcp_relay_connect(service, event);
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

static void configure(struct service *service, const struct port *port)
{
    (void)port;
    /* A new idle_timeout holds for the open connections too. */
    LIST_FOR_EACH (member, &service->members)
        tcp_relay_review(member);
}

/* Those in the queue have connected already. */
static void close_door(struct service *service)
{
    on_acceptable(service->port, UV_READABLE);
    task_cancel(&service->task);
    port_stop_listening(service->port);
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
