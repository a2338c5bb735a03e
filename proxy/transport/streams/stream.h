/* A reliable byte stream in each direction, as its user sees it. No call here runs a callback;
 * after any of them the tunnel may have something to send. */
#ifndef MARKTUN_STREAMS_STREAM_H
#define MARKTUN_STREAMS_STREAM_H

#include <sys/uio.h>

#include "common/address.h"
#include "proxy/transport/settings.h"

/* The values are on the wire. */
enum stream_reset {
    STREAM_NOT_RESET,
    STREAM_RESET_ABORTED,         /* by the application */
    STREAM_RESET_REFUSED,         /* the target could not be reached */
    STREAM_RESET_UNKNOWN_SERVICE, /* the other end has no such target */
    STREAM_RESET_LIMIT,           /* connections, descriptors or memory ran out */
    STREAM_RESET_PROTOCOL,        /* the peer broke a rule */
    STREAM_RESET_FLOW_ENDED,      /* the flow ended, or none came up in time */
    STREAM_RESET_COUNT
};

/* What the opener says about a stream. From the peer, the name is any text without a NUL. */
struct stream_origin {
    char service[NAME_SIZE];
    struct address source, destination; /* of the application's connection; may be absent */
};

struct stream;

void stream_set_user(struct stream *stream, void *user);
void *stream_user(const struct stream *stream);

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
