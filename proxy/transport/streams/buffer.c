#include "proxy/transport/streams/buffer.h"

#include <string.h>

size_t account_room(const struct account *account)
{
    size_t room = pool_room(account->pool, account->use);
    size_t spared = account->held / 4;
    return room > spared ? room - spared : 0;
}

static uint8_t **slot(const struct buffer *buffer, uint64_t index)
{
    return ring_at(&buffer->chunks, index, sizeof(uint8_t *));
}

uint64_t buffer_reserve(struct buffer *buffer, struct account *account, uint64_t start,
                        uint64_t end)
{
    struct ring *chunks = &buffer->chunks;
    if (start == end)
        return end;
    uint64_t last = (end - 1) / POOL_CHUNK_SIZE;
    if (!ring_reserve(chunks, (size_t)(last + 1 - chunks->first), sizeof(uint8_t *)))
        return start;
    while (chunks->end <= last)
        *slot(buffer, chunks->end++) = NULL;
    for (uint64_t index = start / POOL_CHUNK_SIZE; index <= last; index++) {
        uint8_t **chunk = slot(buffer, index);
        if (*chunk)
            continue;
        *chunk = pool_take(account->pool, account->use);
        if (!*chunk)
            return MAX(start, index * POOL_CHUNK_SIZE);
        account->held += POOL_CHUNK_SIZE;
        buffer->held += POOL_CHUNK_SIZE;
    }
    return end;
}

/* As much of `size` bytes at `offset` as lies in one chunk. */
static struct iovec piece_at(const struct buffer *buffer, uint64_t offset, size_t size)
{
    size_t within = offset % POOL_CHUNK_SIZE;
    size_t left = POOL_CHUNK_SIZE - within;
    return (struct iovec){*slot(buffer, offset / POOL_CHUNK_SIZE) + within, MIN(size, left)};
}

/* These copy with memmove: where GCC knows that a memcpy is at most a chunk, it inlines it as
 * `rep movsq`, which is much slower for a packet's worth. */
void buffer_write(struct buffer *buffer, uint64_t offset, const void *bytes, size_t size)
{
    for (size_t done = 0; done < size;) {
        struct iovec piece = piece_at(buffer, offset + done, size - done);
        memmove(piece.iov_base, (const uint8_t *)bytes + done, piece.iov_len);
        done += piece.iov_len;
    }
}

void buffer_read(const struct buffer *buffer, uint64_t offset, void *bytes, size_t size)
{
    for (size_t done = 0; done < size;) {
        struct iovec piece = piece_at(buffer, offset + done, size - done);
        memmove((uint8_t *)bytes + done, piece.iov_base, piece.iov_len);
        done += piece.iov_len;
    }
}

void buffer_prefetch(const struct buffer *buffer, uint64_t offset, size_t size)
{
    for (size_t done = 0; done < size;) {
        struct iovec piece = piece_at(buffer, offset + done, size - done);
        for (size_t at = 0; at < piece.iov_len; at += CACHE_LINE)
            __builtin_prefetch((const uint8_t *)piece.iov_base + at);
        done += piece.iov_len;
    }
}

size_t buffer_lend(const struct buffer *buffer, uint64_t start, uint64_t end, struct iovec *vectors,
                   size_t *count)
{
    size_t used = 0;
    uint64_t at = start;
    for (; at < end && used < *count; used++) {
        vectors[used] = piece_at(buffer, at, (size_t)(end - at));
        at += vectors[used].iov_len;
    }
    *count = used;
    return (size_t)(at - start);
}

static void give_back(struct buffer *buffer, struct account *account, uint64_t index)
{
    uint8_t *chunk = *slot(buffer, index);
    if (!chunk)
        return;
    pool_give(account->pool, account->use, chunk);
    account->held -= POOL_CHUNK_SIZE;
    buffer->held -= POOL_CHUNK_SIZE;
}

void buffer_keep(struct buffer *buffer, struct account *account, uint64_t start, uint64_t end)
{
    struct ring *chunks = &buffer->chunks;
    uint64_t first = start / POOL_CHUNK_SIZE;
    uint64_t after = start == end ? first : (end - 1) / POOL_CHUNK_SIZE + 1;
    while (chunks->end > MAX(after, chunks->first))
        give_back(buffer, account, --chunks->end);
    while (chunks->first < MIN(first, chunks->end))
        give_back(buffer, account, chunks->first++);
    if (chunks->first == chunks->end)
        chunks->first = chunks->end = first;
}

void buffer_clear(struct buffer *buffer, struct account *account)
{
    buffer_keep(buffer, account, 0, 0);
    ring_clear(&buffer->chunks);
}
