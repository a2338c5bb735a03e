/* Holds packets back for a window of their own time, and gives them in order. */
#ifndef MARKTUN_CAPTURE_SORTER_H
#define MARKTUN_CAPTURE_SORTER_H

#include "common/containers/ring.h"
#include "observer-lite/capture/decode/decoded_packet.h"
#include "observer-lite/measure/observer.h"

/* The most packets that it holds. The first limit keeps a file that is in order within the cache,
 * and holds until there is a reason to expect disorder. */
enum { SORTER_CALM_MAX = (1 << 16) - 1, SORTER_PACKETS_MAX = (1 << 20) - 1 };

struct late_packet;

struct sorter {
    nanos window;
    struct tap_quality *quality; /* where it counts steps and disorders */
    size_t limit;
    struct ring ring;         /* packets that came in order */
    struct late_packet *heap; /* the others */
    size_t heap_count, heap_capacity;
    uint64_t serial;
    nanos latest, due, given;
    bool has_barrier; /* a packet that must follow all those held, whatever its time */
    struct decoded_packet barrier, taken;
};

void sorter_init(struct sorter *sorter, nanos window, struct tap_quality *quality);
void sorter_clear(struct sorter *sorter);

static inline void sorter_expect_disorder(struct sorter *sorter)
{
    sorter->limit = SORTER_PACKETS_MAX;
}

/* Where to write the next packet, once sorter_take has none to give. NULL if out of memory. */
struct decoded_packet *sorter_room(struct sorter *sorter);

/* Takes the packet that was written there. False if out of memory. */
bool sorter_add(struct sorter *sorter, const struct decoded_packet *packet);

static inline size_t sorter_held(const struct sorter *sorter)
{
    return ring_count(&sorter->ring) + sorter->heap_count;
}

/* A packet that is about so many places from its turn; NULL if there is none. */
static inline const struct decoded_packet *sorter_peek(const struct sorter *sorter, size_t places)
{
    const struct ring *ring = &sorter->ring;
    if (ring_count(ring) <= places)
        return NULL;
    return ring_at(ring, ring->first + places, sizeof(struct decoded_packet));
}

/* Stops holding back the packets up to this time. */
static inline void sorter_release(struct sorter *sorter, nanos time)
{
    sorter->due = MAX(sorter->due, time);
}

/* The next packet that is due, or NULL. It lasts until the next call of any of these. */
const struct decoded_packet *sorter_take(struct sorter *sorter);

#endif
