#include "proxy/transport/path/notes.h"

void notes_write(struct notes *notes, struct exchange *exchange, struct packet_draft *draft,
                 nanos wall)
{
    for (;;) {
        size_t slot = notes->next_serial % NOTE_SLOTS;
        struct note *note = &notes->slots[slot];
        if (note->size > 0)
            break;
        note->size = exchange_next_note(exchange, wall, note->bytes);
        if (note->size == 0)
            break;
        note->serial = notes->next_serial++;
        notes->due |= 1U << slot;
    }
    while (notes->due) {
        const struct note *note = &notes->slots[__builtin_ctz(notes->due)];
        if (!draft_fits(draft, note->size))
            break;
        draft_add(draft, &(struct frame){FRAME_NOTE, note->serial, .bytes = note->bytes,
                                         .size = note->size});
        notes->due &= notes->due - 1;
    }
}

void notes_on_acked(struct notes *notes, const struct item *item)
{
    size_t slot = item->id % NOTE_SLOTS;
    if (notes->slots[slot].serial == item->id) {
        notes->slots[slot].size = 0;
        notes->due &= ~(1U << slot);
    }
}

void notes_on_lost(struct notes *notes, const struct item *item)
{
    size_t slot = item->id % NOTE_SLOTS;
    if (notes->slots[slot].serial == item->id && notes->slots[slot].size > 0)
        notes->due |= 1U << slot;
}
