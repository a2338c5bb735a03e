#include "proxy/transport/streams/pool.h"

#include <stdlib.h>
#include <string.h>

size_t pool_share(const struct pool *pool, enum pool_use use)
{
    static const size_t sixteenths[POOL_USE_COUNT] = {6, 9, 1};
    return pool->limit / 16 * sixteenths[use];
}

size_t pool_room(const struct pool *pool, enum pool_use use)
{
    size_t share = pool_share(pool, use);
    return share > pool->used[use] ? share - pool->used[use] : 0;
}

size_t pool_used(const struct pool *pool)
{
    return pool->used[POOL_SEND] + pool->used[POOL_RECEIVE] + pool->used[POOL_DATAGRAM];
}

static uint8_t *pop_spare(struct pool *pool)
{
    uint8_t *chunk = pool->spare;
    memcpy(&pool->spare, chunk, sizeof pool->spare);
    __builtin_prefetch(pool->spare); /* it has long been out of the cache */
    pool->spare_count--;
    pool->spare_low_water = MIN(pool->spare_low_water, pool->spare_count);
    return chunk;
}

uint8_t *pool_take(struct pool *pool, enum pool_use use)
{
    if (pool_room(pool, use) < POOL_CHUNK_SIZE)
        return NULL;
    uint8_t *chunk = pool->spare ? pop_spare(pool) : malloc(POOL_CHUNK_SIZE);
    if (chunk)
        pool->used[use] += POOL_CHUNK_SIZE;
    return chunk;
}

void pool_give(struct pool *pool, enum pool_use use, uint8_t *chunk)
{
    pool->used[use] -= POOL_CHUNK_SIZE;
    memcpy(chunk, &pool->spare, sizeof pool->spare);
    pool->spare = chunk;
    pool->spare_count++;
}

void pool_trim(struct pool *pool)
{
    for (size_t unused = pool->spare_low_water; unused > 0; unused--)
        free(pop_spare(pool));
    pool->spare_low_water = pool->spare_count;
}

void pool_clear(struct pool *pool)
{
    while (pool->spare)
        free(pop_spare(pool));
}
