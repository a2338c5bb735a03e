/* What a sent packet carried that must be acted on when it is acknowledged or lost. */
#ifndef MARKTUN_FRAMES_ITEM_H
#define MARKTUN_FRAMES_ITEM_H

#include "proxy/transport/frames/frame.h"

enum { ITEMS_PER_PACKET = 48 };

struct item {
    uint64_t id, offset;
    uint32_t size;
    enum frame_type type;
};

/* A packet that is being filled. */
struct packet_draft {
    struct writer writer;
    size_t item_count;
    struct item items[ITEMS_PER_PACKET];
};

/* Whether a frame with this many bytes after its head surely fits. */
static inline bool draft_fits(const struct packet_draft *draft, size_t size)
{
    return draft->item_count < ITEMS_PER_PACKET &&
           writer_room(&draft->writer) >= FRAME_HEAD_MAX + size;
}

/* Writes the frame and keeps an item for it. The writer fails if either does not fit. */
static inline void draft_add(struct packet_draft *draft, const struct frame *frame)
{
    if (draft->item_count == ITEMS_PER_PACKET) {
        writer_fail(&draft->writer);
        return;
    }
    frame_write(&draft->writer, frame);
    draft->items[draft->item_count++] =
        (struct item){frame->id, frame->offset, (uint32_t)frame->size, frame->type};
}

#endif
