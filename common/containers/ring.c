#include "common/containers/ring.h"

#include <stdlib.h>
#include <string.h>

bool ring_resize(struct ring *ring, size_t count, size_t element)
{
    struct ring resized = *ring;
    for (resized.capacity = 4; resized.capacity < count;)
        resized.capacity *= 2;
    resized.slots = malloc(resized.capacity * element);
    if (!resized.slots)
        return false;
    for (uint64_t i = ring->first; i < ring->end; i++)
        memcpy(ring_at(&resized, i, element), ring_at(ring, i, element), element);
    free(ring->slots);
    *ring = resized;
    return true;
}

void ring_clear(struct ring *ring)
{
    free(ring->slots);
    *ring = (struct ring){0};
}
