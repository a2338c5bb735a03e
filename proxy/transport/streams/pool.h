/* The memory that holds applications' bytes, under one cap for all the tunnels of a thread. */
#ifndef MARKTUN_STREAMS_POOL_H
#define MARKTUN_STREAMS_POOL_H

#include "common/basics.h"

#define POOL_CHUNK_SIZE (8 * KIB)
#define POOL_LIMIT_MIN (4 * MIB)
#define POOL_LIMIT_DEFAULT (192 * MIB)

/* Each use has its own share, so that none can starve another. */
enum pool_use { POOL_SEND, POOL_RECEIVE, POOL_DATAGRAM, POOL_USE_COUNT };

/* Zero it and set `limit`, which may change later. All sizes are in bytes. */
struct pool {
    size_t limit;
    size_t used[POOL_USE_COUNT];
    void *spare; /* chunks kept for reuse */
    size_t spare_count, spare_low_water;
};

size_t pool_share(const struct pool *pool, enum pool_use use);
size_t pool_room(const struct pool *pool, enum pool_use use);
size_t pool_used(const struct pool *pool);

/* A chunk with unspecified contents. NULL when the share is spent. */
uint8_t *pool_take(struct pool *pool, enum pool_use use);
void pool_give(struct pool *pool, enum pool_use use, uint8_t *chunk);

/* Frees the spare chunks that went unused since the last call. Call it every few seconds. */
void pool_trim(struct pool *pool);

/* Frees all spare chunks. */
void pool_clear(struct pool *pool);

#endif
