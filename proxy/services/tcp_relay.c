#include "proxy/services/tcp_relay.h"

#include <errno.h>
#include <stdio.h>
#include <stdlib.h>

#include "common/clock.h"
#include "proxy/io/sockets.h"
#include "proxy/services/requests.h"
#include "proxy/services/tcp_dial.h"
#include "proxy/services/transparent.h"

enum {
    /* In the stream's buffers. Borrowing many costs time, so only a bulk sender gets them. */
    READ_BUFFERS_FEW = 2,
    READ_BUFFERS_MANY = 64,
    WRITE_BUFFERS = 64,
    READS_PER_TURN = 2,
};

/* Beyond a round trip, the time that the other end gets to pass on a reset's last words. */
#define LAST_WORDS_GRACE (20 * MILLISECOND)

/* A target that resets this soon, without a word, has failed: so does a forwarder with nothing
 * behind it. */
#define INSTANT_RESET SECOND

struct relay {
    struct service *service;
    struct list in_service;
    struct stream *stream;
    struct dial *dial; /* until the target has answered, and then: */
    struct watch *watch;
    struct address source; /* of the application that connected, at whichever end */
    struct request request;
    struct throttle_waiter waiter;
    struct task timer;
    nanos last_active, last_input;
    nanos reset_at; /* once the socket has failed, and is closed */

    nanos connected; /* to the target */
    bool answered;   /* by the target */
    bool bulk, was_bulk;
    bool paused;  /* by the stream or by max_rate, so the socket is not watched for input */
    bool blocked; /* the socket has no room */
    bool input_ended, output_ended;
};

static void note_answer(struct relay *relay)
{
    struct service *service = relay->service;
    if (relay->answered)
        return;
    relay->answered = true;
    service_note_answer(service);
    if (!service->config->listens) {
        struct address local = socket_local_address(relay->watch->descriptor);
        recent_ports_take(&service->set->host->recent, SOCK_STREAM, address_port(&local), NEVER);
    }
}

static void note_early_reset(struct relay *relay, nanos now)
{
    struct service *service = relay->service;
    if (!relay->connected || relay->answered || relay->last_input || service->needs_answer ||
        now - relay->connected > INSTANT_RESET)
        return;
    service_set_health(service, HEALTH_FAILING, "it resets connections without a word");
    service->needs_answer = true;
}

static void destroy(struct relay *relay, enum stream_reset reason)
{
    struct service *service = relay->service;
    if (reason == STREAM_NOT_RESET)
        socket_close_cleanly(relay->watch->descriptor);
    watch_close(relay->watch);
    dial_cancel(relay->dial);
    stream_close(relay->stream, reason);
    service_set_wake(service->set);
    task_cancel(&relay->timer);
    list_remove(&relay->waiter.in_line);
    list_remove(&relay->in_service);
    service->active--;
    free(relay);
}

static void fail(struct relay *relay)
{
    relay->service->counters.errors++;
    destroy(relay, STREAM_RESET_ABORTED);
}

/* A failed socket reads as ended, so the end is not passed on from here. */
static void read_last_words(struct relay *relay, nanos now)
{
    struct iovec buffers[READ_BUFFERS_FEW];
    size_t count = COUNT_OF(buffers);
    if (stream_write_space(relay->stream, buffers, &count) == 0)
        return;
    ssize_t result = readv(relay->watch->descriptor, buffers, (int)count);
    size_t size = result > 0 ? (size_t)result : 0;
    stream_write_commit(relay->stream, size);
    relay->service->counters.bytes_in += size;
    if (size > 0)
        relay->last_input = now;
}

/* Servers often say why they refuse and then reset, and without a tunnel their client would read
 * that. A stream's reset discards what is queued, so after a short message it waits a moment. */
static void fail_socket(struct relay *relay)
{
    struct service_set *set = relay->service->set;
    nanos now = clock_steady();
    struct tunnel_status status;
    tunnel_get_status(set->tunnel, &status);
    bool brief = !relay->bulk && !relay->paused;
    if (brief && !relay->input_ended)
        read_last_words(relay, now);
    note_early_reset(relay, now);
    relay->reset_at = relay->last_input + status.rtt + LAST_WORDS_GRACE;
    if (!brief || relay->reset_at <= now) {
        fail(relay);
        return;
    }
    watch_close(relay->watch);
    relay->watch = NULL;
    service_set_wake(set);
    task_wake_by(&relay->timer, relay->reset_at);
}

static bool would_block(void)
{
    return errno == EAGAIN || errno == EINTR;
}

/* Like stream_write_space, within the service's max_rate. */
static size_t borrow_space(struct relay *relay, struct iovec *buffers, size_t *count)
{
    struct service *service = relay->service;
    uint64_t rate = service->config->max_rate;
    if (!rate)
        return stream_write_space(relay->stream, buffers, count);
    size_t most = throttle_ask(&service->throttle, &relay->waiter, rate, clock_steady());
    if (most == 0 || stream_write_space(relay->stream, buffers, count) == 0)
        return 0;
    size_t space = 0;
    for (size_t i = 0; i < *count; i++) {
        buffers[i].iov_len = MIN(buffers[i].iov_len, most - space);
        space += buffers[i].iov_len;
    }
    return space;
}

static void note_input(struct relay *relay, size_t size, size_t space)
{
    struct service *service = relay->service;
    relay->bulk = size == space || size > POOL_CHUNK_SIZE;
    relay->last_active = relay->last_input = clock_steady();
    if (service->config->max_rate)
        throttle_charge(&service->throttle, size, service->config->max_rate, relay->last_input);
    if (relay->bulk && !relay->was_bulk && relay->request.addressing.kind == ADDRESSING_TRANSPARENT)
        transparent_size_buffer(service, &relay->request, relay->watch->descriptor);
    relay->was_bulk |= relay->bulk;
}

/* False if the connection failed. A short read means that the socket is empty, so none follows. */
static bool read_input(struct relay *relay)
{
    for (int reads = 0; reads < READS_PER_TURN && !relay->input_ended; reads++) {
        struct iovec buffers[READ_BUFFERS_MANY];
        size_t count = relay->bulk ? READ_BUFFERS_MANY : READ_BUFFERS_FEW;
        size_t space = borrow_space(relay, buffers, &count);
        relay->paused = space == 0;
        service_set_wake(relay->service->set);
        if (relay->paused)
            break;
        ssize_t result = readv(relay->watch->descriptor, buffers, (int)count);
        bool failed = result < 0 && !would_block();
        size_t size = result > 0 ? (size_t)result : 0;
        stream_write_commit(relay->stream, size);
        relay->service->counters.bytes_in += size;
        if (size > 0)
            note_input(relay, size, space);
        if (result >= 0 && relay->connected)
            note_answer(relay);
        if (result == 0) {
            relay->input_ended = true;
            stream_finish(relay->stream);
        }
        if (size < space)
            return !failed;
    }
    return true;
}

/* False if the connection failed. */
static bool write_output(struct relay *relay)
{
    struct iovec buffers[WRITE_BUFFERS];
    for (relay->blocked = false; !relay->blocked;) {
        size_t count = WRITE_BUFFERS;
        size_t ready = stream_read_peek(relay->stream, buffers, &count);
        if (ready == 0)
            break;
        ssize_t result = writev(relay->watch->descriptor, buffers, (int)count);
        if (result < 0 && !would_block())
            return false;
        size_t size = result > 0 ? (size_t)result : 0;
        stream_read_consume(relay->stream, size);
        service_set_wake(relay->service->set);
        relay->service->counters.bytes_out += size;
        relay->blocked = size < ready;
        if (size > 0)
            relay->last_active = clock_steady();
        if (!relay->connected)
            note_answer(relay);
    }
    if (relay->output_ended || !stream_at_end(relay->stream))
        return true;
    relay->output_ended = true;
    return relay->input_ended || shutdown(relay->watch->descriptor, SHUT_WR) == 0;
}

static void pump(struct relay *relay, bool input, bool output)
{
    if ((output && !write_output(relay)) || (input && !read_input(relay)))
        fail_socket(relay);
    else if (relay->input_ended && relay->output_ended)
        destroy(relay, STREAM_NOT_RESET);
    else
        watch_set(relay->watch, (relay->paused || relay->input_ended ? 0 : UV_READABLE) |
                                    (relay->blocked ? UV_WRITABLE : 0));
}

static void on_socket(void *context, int events)
{
    struct relay *relay = context;
    if (events & WATCH_ERROR)
        fail_socket(relay);
    else
        pump(relay, events & UV_READABLE, events & UV_WRITABLE);
}

static void on_turn(struct throttle_waiter *waiter)
{
    struct relay *relay = CONTAINER_OF(waiter, struct relay, waiter);
    if (relay->watch)
        pump(relay, true, false);
}

/* A failure at the other end shows here only as a reset, so the cause is logged at both. */
static void note_reset(struct relay *relay)
{
    struct service *service = relay->service;
    enum stream_reset reason = stream_reset_reason(relay->stream);
    char source[ADDRESS_TEXT_SIZE];
    if (reason != STREAM_RESET_ABORTED)
        log_limited(&service->error_log, clock_steady(), LOG_WARNING,
                    "service %s: a connection was reset: %s (it came from %s)",
                    service->config->name, stream_reset_text(reason),
                    address_format(&relay->source, source));
    if (reason == STREAM_RESET_STALLED)
        log_message(LOG_DEBUG, "service %s: cut off the stalled connection from %s",
                    service->config->name, source);
    if (reason == STREAM_RESET_REFUSED || reason == STREAM_RESET_UNKNOWN_SERVICE)
        service_set_health(service, HEALTH_FAILING, stream_reset_text(reason));
}

void tcp_relay_handle(const struct stream_event *event)
{
    struct relay *relay = stream_user(event->stream);
    if (event->flags & STREAM_RESET) {
        note_reset(relay);
        fail(relay);
    } else if (relay->watch) {
        pump(relay, (event->flags & STREAM_WRITABLE) && relay->paused,
             (event->flags & STREAM_READABLE) && !relay->blocked);
    }
}

static void on_timer(struct task *task)
{
    struct relay *relay = CONTAINER_OF(task, struct relay, timer);
    const struct config_service *config = relay->service->config;
    nanos idle_at = config->idle_timeout ? relay->last_active + config->idle_timeout : NEVER;
    nanos end = relay->reset_at ? relay->reset_at : idle_at;
    if (clock_steady() < end) {
        task_wake_by(task, end);
    } else if (relay->reset_at) {
        fail(relay);
    } else {
        log_message(LOG_DEBUG, "service %s: a connection reached idle_timeout", config->name);
        destroy(relay, STREAM_RESET_ABORTED);
    }
}

static void follow_config(struct relay *relay)
{
    stream_set_priority(relay->stream, relay->service->config->priority);
    if (relay->service->config->idle_timeout)
        task_wake(&relay->timer);
}

void tcp_relay_review(struct list *member)
{
    struct relay *relay = CONTAINER_OF(member, struct relay, in_service);
    if (relay->request.addressing.kind == ADDRESSING_TRANSPARENT &&
        !service_still_covers(relay->service, &relay->request))
        destroy(relay, STREAM_RESET_ABORTED);
    else
        follow_config(relay);
}

void tcp_relay_reset(struct list *member)
{
    destroy(CONTAINER_OF(member, struct relay, in_service), STREAM_RESET_ABORTED);
}

/* Takes the stream, which may be NULL. A failure is counted as a refusal. */
static struct relay *create(struct service *service, struct stream *stream)
{
    struct relay *relay = stream ? malloc(sizeof *relay) : NULL;
    service_set_wake(service->set);
    if (!relay) {
        if (stream)
            stream_close(stream, STREAM_RESET_LIMIT);
        service_note_refusal(service, ENOBUFS);
        return NULL;
    }
    *relay = (struct relay){.service = service,
                            .stream = stream,
                            .waiter.resume = on_turn,
                            .last_active = clock_steady()};
    stream_set_user(stream, relay);
    task_init(&relay->timer, &service->set->host->loop, on_timer);
    list_init(&relay->waiter.in_line);
    list_init(&relay->in_service);
    list_append(&service->members, &relay->in_service);
    service->active++;
    service->counters.connections++;
    follow_config(relay);
    return relay;
}

static void refuse(struct relay *relay)
{
    service_note_refusal(relay->service, ENOMEM);
    destroy(relay, STREAM_RESET_LIMIT);
}

void tcp_relay_accept(struct service *service, int descriptor, const struct address *source,
                      struct addressing addressing)
{
    struct service_set *set = service->set;
    struct stream_origin origin = {.source = *source,
                                   .destination = socket_local_address(descriptor),
                                   .addressing = addressing};
    origin.laps = (uint8_t)service_count_laps(service, address_port(source), clock_steady());
    snprintf(origin.service, sizeof origin.service, "%s", service->config->name);
    struct relay *relay = create(service, tunnel_open_stream(set->tunnel, &origin, clock_steady()));
    if (!relay) {
        socket_abandon(descriptor);
        return;
    }
    relay->source = *source;
    relay->request = request_make(addressing, source, &origin.destination);
    relay->watch = watch_open(&set->host->loop, descriptor, UV_READABLE, on_socket, relay);
    /* A request that is here already can leave in the packet that opens the stream. */
    if (relay->watch)
        pump(relay, true, false);
    else
        refuse(relay);
}

static void on_dialled(void *context, struct watch *watch, enum stream_reset failure)
{
    struct relay *relay = context;
    relay->dial = NULL;
    if (!watch) {
        destroy(relay, failure);
        return;
    }
    relay->watch = watch;
    relay->connected = clock_steady();
    if (!relay->service->needs_answer)
        service_note_answer(relay->service);
    watch->callback = on_socket;
    watch->context = relay;
    if (failure == STREAM_NOT_RESET)
        pump(relay, false, true);
    else
        fail_socket(relay);
}

void tcp_relay_connect(struct service *service, const struct stream_event *event,
                       const struct request *request)
{
    struct relay *relay = create(service, event->stream);
    if (!relay)
        return;
    relay->source = event->origin.source;
    relay->request = *request;
    unsigned laps =
        service_count_laps(service, address_port(&event->origin.source), relay->last_active);
    laps = MAX(laps, event->origin.laps);
    if (laps >= SERVICE_LAPS_MAX) {
        service_note_loop(service, request);
        destroy(relay, STREAM_RESET_REFUSED);
        return;
    }
    relay->dial = dial_start(service, &event->origin, request, laps, on_dialled, relay);
    if (!relay->dial)
        refuse(relay);
}
