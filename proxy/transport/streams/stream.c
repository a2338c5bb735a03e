#include "proxy/transport/streams/streams.h"

/* How much may wait unsent: enough for few and large reads. */
#define BACKLOG_MIN (16 * KIB)
#define BACKLOG_MAX (512 * KIB)
#define BACKLOG_OF_TUNNEL (16 * MIB)

void stream_set_user(struct stream *stream, void *user)
{
    stream->user = user;
}

void *stream_user(const struct stream *stream)
{
    return stream->user;
}

/* Nothing is taken beyond the peer's credit, so a stream whose far reader has stalled holds no
 * memory at this end. Room comes in halves of the backlog, which keeps the user's reads large. */
static size_t write_room(const struct stream *stream)
{
    const struct stream_sender *out = &stream->out;
    size_t fair = BACKLOG_OF_TUNNEL / (stream->set->scheduled_count + 1);
    size_t backlog = stream->started ? CLAMP(fair, BACKLOG_MIN, BACKLOG_MAX) : BACKLOG_MIN;
    uint64_t unsent = out->written - out->sent;
    if (unsent > backlog / 2)
        return 0;
    uint64_t limit = MIN(out->limit, out->acked + STREAM_WINDOW_MAX);
    return (size_t)MIN(backlog - unsent, limit - out->written);
}

void stream_wake_writer(struct stream *stream)
{
    if (stream->out.blocked && write_room(stream) > 0) {
        stream->out.blocked = false;
        stream_notify(stream, STREAM_WRITABLE);
    }
}

size_t stream_write_space(struct stream *stream, struct iovec *buffers, size_t *count)
{
    struct stream_sender *out = &stream->out;
    struct account *account = &stream->set->sending;
    if (stream->reset || out->finished) {
        *count = 0;
        return 0;
    }
    size_t room = write_room(stream);
    size_t affordable = account_room(account) / POOL_CHUNK_SIZE * POOL_CHUNK_SIZE;
    size_t wanted = MIN(MIN(room, affordable), *count * POOL_CHUNK_SIZE);
    uint64_t end = buffer_reserve(&out->buffer, account, out->written, out->written + wanted);
    out->blocked = room == 0;
    if (room > 0 && end == out->written)
        stream_enlist(&stream->set->starved, &stream->starved);
    return buffer_lend(&out->buffer, out->written, end, buffers, count);
}

void stream_write_commit(struct stream *stream, size_t size)
{
    struct stream_sender *out = &stream->out;
    if (stream->reset)
        return;
    out->written += size;
    buffer_keep(&out->buffer, &stream->set->sending, out->acked, out->written);
    stream_schedule(stream);
}

void stream_finish(struct stream *stream)
{
    if (stream->reset || stream->out.finished)
        return;
    stream->out.finished = stream->out.end_due = true;
    stream->out.blocked = false;
    list_remove(&stream->starved);
    stream_schedule(stream);
}

size_t stream_read_peek(struct stream *stream, struct iovec *buffers, size_t *count)
{
    const struct stream_receiver *in = &stream->in;
    return buffer_lend(&in->buffer, in->consumed, stream->reset ? in->consumed : in->complete,
                       buffers, count);
}

void stream_read_consume(struct stream *stream, size_t size)
{
    struct stream_receiver *in = &stream->in;
    if (stream->reset)
        return;
    in->consumed += size;
    if (size > 0)
        in->stalled_since = NEVER;
    stream->set->credit.consumed += size;
    buffer_keep(&in->buffer, &stream->set->receiving, in->consumed, in->highest);
    if (stream_wants_credit(stream))
        stream_owe_credit(stream);
}

bool stream_at_end(const struct stream *stream)
{
    return !stream->reset && stream->in.end_known && stream->in.consumed == stream->in.highest;
}

enum stream_reset stream_reset_reason(const struct stream *stream)
{
    return stream->reset;
}

const char *stream_reset_text(enum stream_reset reason)
{
    static const char *const texts[STREAM_RESET_COUNT] = {
        "not reset",
        "the application aborted the connection",
        "the target could not be reached, or the other end does not allow it",
        "the other end has no target for this service",
        "a limit on connections or memory was reached",
        "the peer broke the protocol",
        "the tunnel is down",
        "its reader had stalled, and others needed the memory; see memory_limit",
        "the other end is draining",
        "the other end runs a version without port ranges and intercept",
    };
    return texts[reason];
}

void stream_close(struct stream *stream, enum stream_reset reason)
{
    if (reason || !stream->out.finished || !stream_at_end(stream))
        stream_abort(stream, reason ? reason : STREAM_RESET_ABORTED);
    stream->holder = HELD_NO_MORE;
    stream->user = NULL;
    stream->events = 0;
    list_remove(&stream->event);
    stream_retire_if_done(stream);
}
