#include "proxy/mesh/exchange.h"

#include <stdlib.h>

#include "common/clock.h"

/* For a request to arrive, and for its reply to be taken. */
#define ACCEPTED_TIMEOUT (5 * SECOND)

/* What one peer's requests and their replies may hold at a time. */
enum { ACCEPTED_MAX = 64, HELD_MAX = 4 * MESSAGE_SIZE_MAX };

struct exchange {
    struct list in_channel;
    struct channel *channel;
    struct stream *stream;
    struct task task; /* runs at the deadline, and to write a reply */
    nanos deadline;
    bool accepted, reading, writing;
    struct message in, out;
    size_t written;
    exchange_callback *callback;
    void *context;
};

static void destroy(struct exchange *exchange, enum stream_reset reason)
{
    stream_close(exchange->stream, reason);
    task_wake(exchange->channel->driver);
    task_cancel(&exchange->task);
    list_remove(&exchange->in_channel);
    free(exchange->in.bytes);
    free(exchange->out.bytes);
    free(exchange);
}

static void finish(struct exchange *exchange, enum exchange_result result)
{
    if (exchange->callback)
        exchange->callback(exchange->context, exchange, result,
                           result == EXCHANGE_READ ? exchange->in : (struct message){0});
    destroy(exchange, result == EXCHANGE_READ ? STREAM_NOT_RESET : STREAM_RESET_ABORTED);
}

static bool has_room(const struct channel *channel, size_t more)
{
    size_t count = 0;
    LIST_FOR_EACH (member, &channel->exchanges) {
        const struct exchange *exchange = CONTAINER_OF(member, struct exchange, in_channel);
        count += exchange->accepted;
        more += exchange->accepted ? exchange->in.size + exchange->out.size : 0;
    }
    return count <= ACCEPTED_MAX && more <= HELD_MAX;
}

static void write_some(struct exchange *exchange)
{
    while (exchange->written < exchange->out.size) {
        struct iovec room;
        size_t count = 1;
        size_t size = stream_write_space(exchange->stream, &room, &count);
        if (!size)
            return;
        size = MIN(size, exchange->out.size - exchange->written);
        memcpy(room.iov_base, exchange->out.bytes + exchange->written, size);
        stream_write_commit(exchange->stream, size);
        exchange->written += size;
    }
    stream_finish(exchange->stream);
    exchange->writing = false;
}

/* False if the message is too large. */
static bool read_some(struct exchange *exchange)
{
    struct message *in = &exchange->in;
    for (;;) {
        struct iovec piece;
        size_t count = 1;
        size_t size = stream_read_peek(exchange->stream, &piece, &count);
        if (!size)
            return true;
        bool fits = in->size + size <= MESSAGE_SIZE_MAX &&
                    (!exchange->accepted || has_room(exchange->channel, size));
        uint8_t *bytes = fits ? realloc(in->bytes, in->size + size) : NULL;
        if (!bytes)
            return false;
        memcpy(bytes + in->size, piece.iov_base, size);
        *in = (struct message){bytes, in->size + size};
        stream_read_consume(exchange->stream, size);
    }
}

/* It may free the exchange. */
static void advance(struct exchange *exchange)
{
    if (exchange->writing) {
        write_some(exchange);
        task_wake(exchange->channel->driver);
        if (exchange->accepted && !exchange->writing) {
            destroy(exchange, STREAM_NOT_RESET);
            return;
        }
    }
    if (!exchange->reading)
        return;
    if (!read_some(exchange)) {
        finish(exchange, EXCHANGE_FAILED);
    } else if (stream_at_end(exchange->stream) && !exchange->accepted) {
        finish(exchange, EXCHANGE_READ);
    } else if (stream_at_end(exchange->stream)) {
        struct message request = exchange->in;
        exchange->in = (struct message){0};
        exchange->reading = false;
        exchange->callback(exchange->context, exchange, EXCHANGE_READ, request);
        free(request.bytes);
    }
}

static void run(struct task *task)
{
    struct exchange *exchange = CONTAINER_OF(task, struct exchange, task);
    if (clock_steady() >= exchange->deadline) {
        finish(exchange, EXCHANGE_FAILED);
        return;
    }
    task_wake_by(task, exchange->deadline);
    task_wake(exchange->channel->driver);
    advance(exchange);
}

/* Resets the stream without memory. */
static struct exchange *create(struct channel *channel, struct stream *stream, nanos timeout,
                               exchange_callback *callback, void *context)
{
    struct exchange *exchange = malloc(sizeof *exchange);
    if (!exchange) {
        stream_close(stream, STREAM_RESET_LIMIT);
        return NULL;
    }
    *exchange = (struct exchange){.channel = channel,
                                  .stream = stream,
                                  .deadline = clock_steady() + timeout,
                                  .reading = true,
                                  .callback = callback,
                                  .context = context};
    list_init(&exchange->in_channel);
    list_append(&channel->exchanges, &exchange->in_channel);
    task_init(&exchange->task, channel->driver->loop, run);
    task_wake(&exchange->task);
    stream_set_priority(stream, PRIORITY_LOW);
    return exchange;
}

struct exchange *exchange_ask(struct channel *channel, struct message request, nanos timeout,
                              exchange_callback *callback, void *context)
{
    static const struct stream_origin origin = {.service = MESH_STREAM_NAME};
    struct stream *stream =
        request.bytes ? tunnel_open_stream(channel->tunnel, &origin, clock_steady()) : NULL;
    struct exchange *exchange = stream ? create(channel, stream, timeout, callback, context) : NULL;
    if (!exchange) {
        free(request.bytes);
        return NULL;
    }
    exchange->out = request;
    exchange->writing = true;
    return exchange;
}

void exchange_accept(struct channel *channel, struct stream *stream, exchange_callback *callback,
                     void *context)
{
    struct exchange *exchange = create(channel, stream, ACCEPTED_TIMEOUT, callback, context);
    if (exchange)
        exchange->accepted = true;
    if (exchange && !has_room(channel, 0))
        destroy(exchange, STREAM_RESET_LIMIT);
}

void exchange_redirect(struct exchange *exchange, exchange_callback *callback, void *context)
{
    exchange->callback = callback;
    exchange->context = context;
}

void exchange_reply(struct exchange *exchange, struct message reply)
{
    exchange->callback = NULL;
    exchange->out = reply;
    exchange->writing = true;
    if (has_room(exchange->channel, 0))
        task_wake(&exchange->task);
    else
        destroy(exchange, STREAM_RESET_LIMIT);
}

void exchange_cancel(struct exchange *exchange)
{
    destroy(exchange, STREAM_RESET_ABORTED);
}

bool channel_handle(struct channel *channel, const struct stream_event *event)
{
    LIST_FOR_EACH (member, &channel->exchanges) {
        struct exchange *exchange = CONTAINER_OF(member, struct exchange, in_channel);
        if (exchange->stream != event->stream)
            continue;
        if (!(event->flags & STREAM_RESET))
            advance(exchange);
        else if (stream_reset_reason(event->stream) == STREAM_RESET_UNKNOWN_SERVICE)
            finish(exchange, EXCHANGE_REFUSED);
        else
            finish(exchange, EXCHANGE_FAILED);
        return true;
    }
    return false;
}

void channel_clear(struct channel *channel)
{
    while (!list_is_empty(&channel->exchanges))
        /* NOLINTNEXTLINE(clang-analyzer-unix.Malloc): a finished exchange has left the list */
        finish(CONTAINER_OF(channel->exchanges.next, struct exchange, in_channel), EXCHANGE_FAILED);
}
