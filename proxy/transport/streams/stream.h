/* A reliable byte stream in each direction, as its user sees it. No call here runs a callback;
 * after any of them the tunnel may have something to send. */
#ifndef MARKTUN_STREAMS_STREAM_H
#define MARKTUN_STREAMS_STREAM_H

#include <sys/uio.h>

#include "proxy/transport/frames/origin.h"
#include "proxy/transport/streams/priority.h"

struct stream;

enum stream_event_flag {
    STREAM_OPENED = 1,   /* by the peer; the user now holds the handle */
    STREAM_READABLE = 2, /* new bytes, or the end */
    STREAM_WRITABLE = 4,
    STREAM_RESET = 8,
};

struct stream_event {
    struct stream *stream;
    unsigned flags;
    struct stream_origin origin; /* with STREAM_OPENED */
};

void stream_set_user(struct stream *stream, void *user);
void *stream_user(const struct stream *stream);

/* At first it is PRIORITY_NORMAL. */
void stream_set_priority(struct stream *stream, enum priority priority);

/* Lends up to `*count` buffers to fill, sets `*count`, and returns their total size. 0 is
 * back-pressure, and STREAM_WRITABLE follows when it lifts. Unless it returned 0, follow it with
 * stream_write_commit, if only of 0 bytes, before any other call on the tunnel. */
size_t stream_write_space(struct stream *stream, struct iovec *buffers, size_t *count);
void stream_write_commit(struct stream *stream, size_t size);

/* Half-close: nothing more will be written. */
void stream_finish(struct stream *stream);

/* Lends the bytes that have arrived in order, like stream_write_space. They stay until consumed,
 * and the peer gets credit only for what is consumed. */
size_t stream_read_peek(struct stream *stream, struct iovec *buffers, size_t *count);
void stream_read_consume(struct stream *stream, size_t size);

/* The peer has finished and every byte is consumed. Never true of a stream that was cut short. */
bool stream_at_end(const struct stream *stream);

enum stream_reset stream_reset_reason(const struct stream *stream);
const char *stream_reset_text(enum stream_reset reason);

/* Gives up the handle; every stream needs this once, a reset one too. With STREAM_NOT_RESET, on a
 * stream that is finished and at its end, the bytes written are still delivered. In every other
 * case the queues are freed at once and the peer sees a reset. */
void stream_close(struct stream *stream, enum stream_reset reason);

#endif
