/* Bytes addressed by their offset in a stream, held in pool chunks. It may have holes. */
#ifndef MARKTUN_STREAMS_BUFFER_H
#define MARKTUN_STREAMS_BUFFER_H

#include <sys/uio.h>

#include "common/containers/ring.h"
#include "proxy/transport/streams/pool.h"

/* What one tunnel holds of one share of the pool. */
struct account {
    struct pool *pool;
    enum pool_use use;
    size_t held; /* bytes */
};

/* What the account may still take. It shrinks as the share fills, so that one tunnel always leaves
 * some for the others. */
size_t account_room(const struct account *account);

/* Zeroed, it is empty. */
struct buffer {
    struct ring chunks; /* of pointers, NULL in a hole */
    size_t held;        /* bytes */
};

/* Makes the bytes from `start` to `end` usable, and returns how far it got before memory ran out.
 * `start` is not below what has been released. */
uint64_t buffer_reserve(struct buffer *buffer, struct account *account, uint64_t start,
                        uint64_t end);

/* These three take reserved bytes only. buffer_lend fills up to `*count` vectors, sets `*count`,
 * and returns their total size. */
void buffer_write(struct buffer *buffer, uint64_t offset, const void *bytes, size_t size);
void buffer_read(const struct buffer *buffer, uint64_t offset, void *bytes, size_t size);
size_t buffer_lend(const struct buffer *buffer, uint64_t start, uint64_t end, struct iovec *vectors,
                   size_t *count);

/* Starts to fetch reserved bytes into the cache. */
void buffer_prefetch(const struct buffer *buffer, uint64_t offset, size_t size);

/* Gives back the chunks that hold nothing from `start` to `end`: all of them, if the two are equal.
 * `start` never goes back. */
void buffer_keep(struct buffer *buffer, struct account *account, uint64_t start, uint64_t end);

/* Gives back everything, and leaves the buffer zeroed. */
void buffer_clear(struct buffer *buffer, struct account *account);

#endif
