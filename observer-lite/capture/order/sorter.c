#include "observer-lite/capture/order/sorter.h"

#include <stdlib.h>

/* Several processors stamp frames this far out of order, which harms no figure. */
#define LATENESS_IGNORED (100 * MICROSECOND)

enum { PREFETCH_DISTANCE = 16, SHIFT_MAX = 64 };

struct late_packet {
    struct decoded_packet packet;
    uint64_t serial; /* keeps equal times in the order in which they came */
};

void sorter_init(struct sorter *sorter, nanos window, struct tap_quality *quality)
{
    *sorter =
        (struct sorter){.window = window, .quality = quality, .limit = SORTER_CALM_MAX, .due = -1};
}

void sorter_clear(struct sorter *sorter)
{
    ring_clear(&sorter->ring);
    free(sorter->heap);
    sorter->heap = NULL;
}

static struct decoded_packet *in_ring(const struct sorter *sorter, uint64_t index)
{
    return ring_at(&sorter->ring, index, sizeof(struct decoded_packet));
}

struct decoded_packet *sorter_room(struct sorter *sorter)
{
    struct ring *ring = &sorter->ring;
    /* Pages cost nothing until they are used, while growing would copy them. */
    if (!ring_reserve(ring, MAX(ring_count(ring) + 1, (size_t)SORTER_CALM_MAX),
                      sizeof(struct decoded_packet)))
        return NULL;
    return in_ring(sorter, ring->end);
}

static bool comes_first(const struct late_packet *a, const struct late_packet *b)
{
    return decoded_is_before(&a->packet, &b->packet) ||
           (a->serial < b->serial && !decoded_is_before(&b->packet, &a->packet));
}

static bool heap_push(struct sorter *sorter, const struct decoded_packet *packet)
{
    if (sorter->heap_count == sorter->heap_capacity) {
        size_t capacity = MAX(2 * sorter->heap_capacity, KIB);
        struct late_packet *heap = reallocarray(sorter->heap, capacity, sizeof *heap);
        if (!heap)
            return false;
        sorter->heap = heap;
        sorter->heap_capacity = capacity;
    }
    struct late_packet late = {*packet, sorter->serial++};
    size_t at = sorter->heap_count++;
    for (; at && comes_first(&late, &sorter->heap[(at - 1) / 2]); at = (at - 1) / 2)
        sorter->heap[at] = sorter->heap[(at - 1) / 2];
    sorter->heap[at] = late;
    return true;
}

static const struct decoded_packet *heap_pop(struct sorter *sorter)
{
    struct late_packet *heap = sorter->heap;
    sorter->taken = heap[0].packet;
    size_t count = --sorter->heap_count;
    size_t at = 0;
    for (size_t child = 1; child < count; at = child, child = 2 * at + 1) {
        child += child + 1 < count && comes_first(&heap[child + 1], &heap[child]);
        if (!comes_first(&heap[child], &heap[count]))
            break;
        heap[at] = heap[child];
    }
    heap[at] = heap[count];
    return &sorter->taken;
}

/* Most late packets are only a few places late, and moving those costs far less than the heap.
 * False if it is later. */
static bool shift_in(struct sorter *sorter, const struct decoded_packet *packet)
{
    struct ring *ring = &sorter->ring;
    size_t reach = MIN(ring_count(ring), (size_t)SHIFT_MAX);
    if (!reach || decoded_is_before(packet, in_ring(sorter, ring->end - reach)))
        return false;
    uint64_t at = ring->end++;
    sorter->taken = *packet;
    for (; decoded_is_before(&sorter->taken, in_ring(sorter, at - 1)); at--)
        *in_ring(sorter, at) = *in_ring(sorter, at - 1);
    *in_ring(sorter, at) = sorter->taken;
    return true;
}

bool sorter_add(struct sorter *sorter, const struct decoded_packet *packet)
{
    struct ring *ring = &sorter->ring;
    if (packet->flags & DECODED_AFTER_STEP || packet->time < sorter->given - LATENESS_IGNORED) {
        if (packet->flags & DECODED_TIME_ONLY)
            return true;
        sorter->barrier = *packet;
        sorter->has_barrier = true;
        sorter->due = NEVER;
        return true;
    }
    if (packet->time > sorter->latest) {
        sorter->latest = packet->time;
        sorter_release(sorter, packet->time - sorter->window);
    } else if (!ring_count(ring) ? sorter->heap_count > 0
                                 : decoded_is_before(packet, in_ring(sorter, ring->end - 1))) {
        if (packet->time < sorter->latest - LATENESS_IGNORED)
            sorter_expect_disorder(sorter);
        return shift_in(sorter, packet) || heap_push(sorter, packet);
    }
    ring->end++;
    return true;
}

/* Starts afresh from the barrier's time, once all that came before it has been given. */
static void cross_barrier(struct sorter *sorter)
{
    const struct decoded_packet *barrier = &sorter->barrier;
    bool stepped = barrier->flags & DECODED_AFTER_STEP;
    sorter->quality->clock_steps += stepped;
    if (!stepped || barrier->flags & DECODED_RESTLESS) {
        sorter->quality->disorders++;
        sorter_expect_disorder(sorter);
    }
    sorter->has_barrier = false;
    sorter->latest = barrier->time;
    sorter->due = barrier->time - sorter->window;
    sorter->given = 0;
    *in_ring(sorter, sorter->ring.end++) = *barrier;
}

const struct decoded_packet *sorter_take(struct sorter *sorter)
{
    struct ring *ring = &sorter->ring;
    const struct decoded_packet *next = ring_count(ring) ? in_ring(sorter, ring->first) : NULL;
    bool late = sorter->heap_count && (!next || decoded_is_before(&sorter->heap->packet, next));
    if (late)
        next = &sorter->heap->packet;
    if (!next && sorter->has_barrier)
        cross_barrier(sorter);
    if (!next || (next->time > sorter->due && sorter_held(sorter) < sorter->limit))
        return NULL;
    if (!(next->flags & DECODED_TIME_ONLY))
        sorter->given = next->time;
    if (late)
        return heap_pop(sorter);
    const struct decoded_packet *ahead = in_ring(sorter, ring->first++ + PREFETCH_DISTANCE);
    __builtin_prefetch(ahead);
    __builtin_prefetch(ahead->hosts);
    return next;
}
