#include "proxy/services/tcp_dial.h"

#include <errno.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

#include "common/clock.h"
#include "proxy/io/sockets.h"
#include "proxy/services/proxy_protocol.h"
#include "proxy/services/requests.h"
#include "proxy/services/transparent.h"

/* How long to wait for an address or a name: when it is the last hope, and when it is not. */
#define DIAL_TIMEOUT_LONG (30 * SECOND)
#define DIAL_TIMEOUT_SHORT (2 * SECOND)

/* A Unix socket whose queue is full refuses to be waited for. */
#define FULL_QUEUE_RETRY (20 * MILLISECOND)

struct dial {
    struct service *service;
    dial_callback *callback;
    void *context;
    struct address source, destination;
    struct request request;
    unsigned laps;
    nanos started;

    struct task task;
    struct resolver_waiter waiter;
    nanos deadline;
    uint64_t changes; /* the resolver's, when this round through its addresses began */
    size_t first, tried;
    bool asked_again;
    struct watch *watch;
    struct address address;
    int error;
};

void dial_cancel(struct dial *dial)
{
    if (!dial)
        return;
    watch_close(dial->watch);
    list_remove(&dial->waiter.in_resolver);
    task_cancel(&dial->task);
    free(dial);
}

static void finish(struct dial *dial, enum stream_reset failure)
{
    struct dial done = *dial;
    dial->watch = NULL;
    dial_cancel(dial);
    done.callback(done.context, done.watch, failure);
}

static void drop_attempt(struct dial *dial, int error)
{
    watch_close(dial->watch);
    dial->watch = NULL;
    dial->error = error;
}

/* A new socket always has room for it. */
static bool send_proxy_header(const struct dial *dial)
{
    uint8_t header[PROXY_PROTOCOL_SIZE_MAX];
    size_t size = proxy_protocol_write(header, &dial->source, &dial->destination);
    return write(dial->watch->descriptor, header, size) == (ssize_t)size;
}

static void on_connected(void *context, int events)
{
    struct dial *dial = context;
    int error = events & WATCH_ERROR ? socket_take_error(dial->watch->descriptor) : 0;
    if (!error && dial->service->config->proxy_protocol && !send_proxy_header(dial))
        error = EPIPE;
    /* A target that resets did answer, so no other address is tried. */
    if (!error || error == ECONNRESET || error == EPIPE) {
        resolver_prefer(&dial->service->target, &dial->address);
        finish(dial, error ? STREAM_RESET_ABORTED : STREAM_NOT_RESET);
    } else {
        drop_attempt(dial, error);
        task_wake(&dial->task);
    }
}

/* Takes the descriptor, which is -1 after a failure. */
static void await_answer(struct dial *dial, int descriptor, nanos now)
{
    if (descriptor >= 0) {
        service_note_socket(dial->service, descriptor, dial->laps, now);
        dial->watch = watch_open(&dial->service->set->host->loop, descriptor, UV_WRITABLE,
                                 on_connected, dial);
    }
    if (!dial->watch)
        dial->error = errno;
}

/* Some kernels count ports up, and two hosts that did so in step would look like a loop. */
static bool wants_random_port(const struct dial *dial)
{
    return dial->laps > 0;
}

static void attempt(struct dial *dial, nanos now)
{
    const struct address_set *known = &dial->service->target.known;
    struct host *host = dial->service->set->host;
    dial->address = known->addresses[(dial->first + dial->tried++) % known->count];
    dial->deadline = now + (dial->tried < known->count ? DIAL_TIMEOUT_SHORT : DIAL_TIMEOUT_LONG);
    const struct endpoint *target = &dial->service->target.endpoint;
    struct address address = service_aim(dial->service, &dial->request, &dial->address);
    await_answer(dial,
                 endpoint_is_unix(target)
                     ? host_admit(host, unix_socket_connect(target->host))
                     : host_connect(host, &address, SOCK_STREAM, wants_random_port(dial)),
                 now);
}

/* Once every address has failed, the name may have moved. True while its lookup is awaited. */
static bool await_lookup(struct dial *dial, nanos now)
{
    struct resolver *resolver = &dial->service->target;
    if (dial->asked_again)
        return resolver->lookup && now < dial->deadline;
    dial->asked_again = true;
    dial->deadline = now + (resolver->known.count ? DIAL_TIMEOUT_SHORT : DIAL_TIMEOUT_LONG);
    list_append(&resolver->waiters, &dial->waiter.in_resolver);
    return resolver_refresh(resolver);
}

static void give_up(struct dial *dial)
{
    if (socket_is_exhaustion(dial->error)) {
        service_note_refusal(dial->service, dial->error);
        finish(dial, STREAM_RESET_LIMIT);
    } else {
        const char *cause =
            dial->error == EAGAIN ? "it does not accept connections" : strerror(dial->error);
        service_note_target_error(dial->service, &dial->request,
                                  dial->error ? cause : "its name does not resolve");
        finish(dial, STREAM_RESET_REFUSED);
    }
}

static void advance(struct task *task)
{
    struct dial *dial = CONTAINER_OF(task, struct dial, task);
    struct resolver *resolver = &dial->service->target;
    nanos now = clock_steady();
    if (dial->watch && now >= dial->deadline)
        drop_attempt(dial, ETIMEDOUT);
    if (!dial->watch && dial->changes != resolver->changes) {
        dial->changes = resolver->changes;
        dial->first = resolver->current;
        dial->tried = 0;
    }
    while (!dial->watch && dial->tried < resolver->known.count)
        attempt(dial, now);
    if (!dial->watch && dial->error == EAGAIN && now - dial->started < DIAL_TIMEOUT_LONG) {
        dial->tried = 0;
        task_wake_by(task, now + FULL_QUEUE_RETRY);
    } else if (dial->watch || (!socket_is_exhaustion(dial->error) && await_lookup(dial, now)))
        task_wake_by(task, dial->deadline);
    else
        give_up(dial);
}

/* A transparent request has one address, and so one attempt. */
static void await_only_attempt(struct task *task)
{
    struct dial *dial = CONTAINER_OF(task, struct dial, task);
    if (dial->watch && clock_steady() >= dial->deadline)
        drop_attempt(dial, ETIMEDOUT);
    if (dial->watch)
        task_wake_by(task, dial->deadline);
    else
        give_up(dial);
}

struct dial *dial_start(struct service *service, const struct stream_origin *origin,
                        const struct request *request, unsigned laps, dial_callback *callback,
                        void *context)
{
    struct dial *dial = malloc(sizeof *dial);
    if (!dial)
        return NULL;
    *dial = (struct dial){.service = service,
                          .callback = callback,
                          .context = context,
                          .source = origin->source,
                          .destination = origin->destination,
                          .request = *request,
                          .laps = laps,
                          .started = clock_steady(),
                          .waiter.task = &dial->task};
    list_init(&dial->waiter.in_resolver);
    bool transparent = request->addressing.kind == ADDRESSING_TRANSPARENT;
    task_init(&dial->task, &service->set->host->loop, transparent ? await_only_attempt : advance);
    task_wake(&dial->task);
    if (transparent) {
        dial->deadline = dial->started + DIAL_TIMEOUT_LONG;
        await_answer(dial,
                     transparent_connect(service, request, SOCK_STREAM, wants_random_port(dial)),
                     dial->started);
    } else {
        resolver_refresh_if_stale(&service->target, dial->started);
    }
    return dial;
}
