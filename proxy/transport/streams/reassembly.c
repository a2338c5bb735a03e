#include "proxy/transport/streams/datagrams.h"

#include <stdlib.h>

enum { SLOT_COUNT = 128, RANGES_MAX = 96 };

#define HELD_MAX (2 * MIB)

/* A datagram's id picks its slot, and a newer one takes the slot from an older. */
struct partial_datagram {
    uint64_t next_id; /* one past the id that it holds or last held */
    size_t size;      /* 0: it holds none */
    nanos begun;
    uint64_t complete;
    struct ranges ahead;
    struct buffer buffer;
};

void reassembly_init(struct reassembly *reassembly, struct pool *pool)
{
    *reassembly = (struct reassembly){.account = {.pool = pool, .use = POOL_DATAGRAM}};
}

static void vacate(struct reassembly *reassembly, struct partial_datagram *slot)
{
    reassembly->dropped += slot->complete < slot->size;
    buffer_keep(&slot->buffer, &reassembly->account, 0, 0);
    slot->ahead.count = 0;
    slot->size = 0;
    slot->complete = 0;
}

void reassembly_expire(struct reassembly *reassembly, nanos before)
{
    for (size_t i = 0; reassembly->slots && i < SLOT_COUNT; i++) {
        struct partial_datagram *slot = &reassembly->slots[i];
        if (slot->begun >= before)
            continue;
        vacate(reassembly, slot);
        buffer_clear(&slot->buffer, &reassembly->account);
        ranges_clear(&slot->ahead);
    }
    if (before == NEVER) {
        free(reassembly->slots);
        reassembly->slots = NULL;
    }
}

/* Datagrams that lost a fragment make way for new ones, the oldest first. */
static void make_room(struct reassembly *reassembly, uint64_t id)
{
    const struct account *account = &reassembly->account;
    for (size_t i = 1; i < SLOT_COUNT; i++) {
        if (account->held < HELD_MAX && account_room(account) >= 2 * POOL_CHUNK_SIZE)
            return;
        vacate(reassembly, &reassembly->slots[(id + i) % SLOT_COUNT]);
    }
}

ptrdiff_t reassembly_add(struct reassembly *reassembly, const struct frame *frame, nanos now,
                         uint8_t body[DATAGRAM_BODY_MAX])
{
    uint64_t end = frame->offset + frame->size;
    if (frame->size == 0 || frame->value > DATAGRAM_BODY_MAX || end > frame->value)
        return -1;
    if (!reassembly->slots)
        reassembly->slots = calloc(SLOT_COUNT, sizeof *reassembly->slots);
    if (!reassembly->slots)
        return 0;
    struct partial_datagram *slot = &reassembly->slots[frame->id % SLOT_COUNT];
    if (frame->id >= slot->next_id) {
        vacate(reassembly, slot);
        slot->next_id = frame->id + 1;
        slot->size = (size_t)frame->value;
        slot->begun = now;
    }
    if (frame->id + 1 != slot->next_id || slot->size == 0)
        return 0;
    if (frame->value != slot->size)
        return -1;

    make_room(reassembly, frame->id);
    if (buffer_reserve(&slot->buffer, &reassembly->account, frame->offset, end) < end ||
        !ranges_extend_prefix(&slot->ahead, &slot->complete, frame->offset, end, RANGES_MAX)) {
        vacate(reassembly, slot);
        return 0;
    }
    buffer_write(&slot->buffer, frame->offset, frame->bytes, frame->size);
    if (slot->complete < slot->size)
        return 0;
    buffer_read(&slot->buffer, 0, body, slot->size);
    vacate(reassembly, slot);
    return (ptrdiff_t)frame->value;
}
