/* A growing array of equal elements that holds the indices from `first` up to `end`. */
#ifndef MARKTUN_CONTAINERS_RING_H
#define MARKTUN_CONTAINERS_RING_H

#include "common/basics.h"

/* Zeroed, it is empty. Its user moves `first` and `end`, and passes the element's size. */
struct ring {
    void *slots;
    size_t capacity; /* 0 or a power of two */
    uint64_t first, end;
};

static inline void *ring_at(const struct ring *ring, uint64_t index, size_t element)
{
    return (char *)ring->slots + (index & (ring->capacity - 1)) * element;
}

static inline size_t ring_count(const struct ring *ring)
{
    return (size_t)(ring->end - ring->first);
}

/* Moves to the smallest capacity that takes `count` elements, which is at least those it holds.
 * False, and unchanged, if out of memory. */
bool ring_resize(struct ring *ring, size_t count, size_t element);

static inline bool ring_reserve(struct ring *ring, size_t count, size_t element)
{
    return count <= ring->capacity || ring_resize(ring, count, element);
}

/* Frees the memory and leaves the ring zeroed. */
void ring_clear(struct ring *ring);

#endif
