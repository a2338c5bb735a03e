#include "proxy/transport/streams/streams.h"

#include <stdlib.h>

enum {
    FRESH_TURN = 2048,       /* bytes that a stream may send ahead of the busy ones */
    FRESH_TURNS_IN_A_ROW = 8 /* before a busy stream gets one */
};

static bool needs_repair(const struct stream_sender *out)
{
    return out->lost.count > 0 || (out->end_due && out->sent == out->written);
}

static struct streams_class *class_of(const struct stream *stream)
{
    return &stream->set->classes[stream->priority];
}

void stream_schedule(struct stream *stream)
{
    struct streams *set = stream->set;
    if (!stream->started)
        return;
    if (needs_repair(&stream->out))
        stream_enlist(&class_of(stream)->repair, &stream->repair);
    if (stream->out.sent < stream->out.written && list_is_empty(&stream->schedule)) {
        stream->out.turn = FRESH_TURN;
        list_append(&class_of(stream)->fresh, &stream->schedule);
        set->scheduled_count++;
    }
}

void stream_unschedule(struct stream *stream)
{
    stream->set->scheduled_count -= !list_is_empty(&stream->schedule);
    list_remove(&stream->schedule);
    list_remove(&stream->repair);
}

void stream_set_priority(struct stream *stream, enum priority priority)
{
    if (priority == stream->priority || stream->reset)
        return;
    stream_unschedule(stream);
    stream->priority = priority;
    stream->set->has_priorities = true;
    stream_schedule(stream);
}

static void write_control(struct stream *stream, struct packet_draft *draft, nanos now, nanos rtt)
{
    uint64_t id = stream->entry.key;
    if (stream->open_due) {
        uint8_t bytes[ORIGIN_SIZE_MAX];
        size_t size = origin_encode(stream->origin, bytes);
        draft_add(draft, &(struct frame){FRAME_OPEN, id, .bytes = bytes, .size = size});
        stream->open_due = false;
    } else if (stream->reset_due) {
        draft_add(draft,
                  &(struct frame){FRAME_RESET, id, stream->out.sent, .value = stream->reset});
        stream->reset_due = false;
    } else if (stream->in.credit_due) {
        stream_update_credit(stream, now, rtt);
        draft_add(draft, &(struct frame){FRAME_STREAM_CREDIT, id, .offset = stream->in.limit});
        stream->in.credit_due = false;
    }
    if (!stream->open_due && !stream->reset_due && !stream->in.credit_due)
        list_remove(&stream->control);
}

bool streams_write_control(struct streams *set, struct packet_draft *draft, nanos now, nanos rtt)
{
    size_t before = draft->item_count;
    if (set->credit.due && draft_fits(draft, 0)) {
        draft_add(draft, &(struct frame){FRAME_CREDIT, .offset = set->credit.receive_limit,
                                         .value = set->credit.accept_limit});
        set->credit.due = false;
    }
    while (!list_is_empty(&set->control) && draft_fits(draft, ORIGIN_SIZE_MAX))
        write_control(CONTAINER_OF(set->control.next, struct stream, control), draft, now, rtt);
    return draft->item_count > before;
}

/* Returns how many of the bytes fitted. */
static size_t write_bytes(struct stream *stream, struct packet_draft *draft, uint64_t offset,
                          uint64_t size)
{
    struct stream_sender *out = &stream->out;
    struct frame frame = {FRAME_STREAM, stream->entry.key, .offset = offset};
    size_t room = writer_room(&draft->writer) - frame_head_size(&frame);
    frame.size = (size_t)MIN(size, room);
    if (out->end_due && offset + frame.size == out->written) {
        frame.type = FRAME_STREAM_END;
        out->end_due = false;
    }
    draft_add(draft, &frame);
    uint8_t *bytes = writer_claim(&draft->writer, frame.size);
    if (bytes)
        buffer_read(&out->buffer, offset, bytes, frame.size);
    return frame.size;
}

static void write_repair(struct stream *stream, struct packet_draft *draft)
{
    struct stream_sender *out = &stream->out;
    ranges_remove_below(&out->lost, out->acked);
    if (out->lost.count > 0) {
        struct range lost = out->lost.items[0];
        const struct range *acked = ranges_at_or_after(&out->acked_ahead, lost.start);
        if (acked && acked->start <= lost.start) {
            ranges_remove_below(&out->lost, acked->end);
        } else {
            uint64_t end = acked ? MIN(lost.end, acked->start) : lost.end;
            size_t size = write_bytes(stream, draft, lost.start, end - lost.start);
            ranges_remove_below(&out->lost, lost.start + size);
            stream->set->bytes_retransmitted += size;
        }
    } else if (needs_repair(out)) {
        write_bytes(stream, draft, out->written, 0);
    }
    if (needs_repair(out))
        list_append(&class_of(stream)->repair, &stream->repair);
    else
        list_remove(&stream->repair);
}

/* A repair can be long: after a move to another path, it is all that was in flight. So it takes
 * turns with the new bytes of quiet streams that have lost nothing. */
static bool is_turn_of_repair(const struct streams *set, const struct streams_class *class)
{
    if (list_is_empty(&class->repair))
        return false;
    return !class->repaired_last || list_is_empty(&class->fresh) ||
           set->credit.sent >= set->credit.send_limit ||
           needs_repair(&CONTAINER_OF(class->fresh.next, struct stream, schedule)->out);
}

static struct stream *next_in_line(struct streams_class *class)
{
    bool bulk = list_is_empty(&class->fresh) ||
                (class->fresh_turns >= FRESH_TURNS_IN_A_ROW && !list_is_empty(&class->bulk));
    class->fresh_turns = bulk ? 0 : class->fresh_turns + 1;
    return CONTAINER_OF(bulk ? class->bulk.next : class->fresh.next, struct stream, schedule);
}

static void write_new(struct streams *set, struct streams_class *class, struct packet_draft *draft,
                      size_t turn)
{
    struct stream *stream = next_in_line(class);
    struct stream_sender *out = &stream->out;
    uint64_t allowed = MIN(out->written - out->sent, set->credit.send_limit - set->credit.sent);
    size_t size = write_bytes(stream, draft, out->sent, allowed);
    out->sent += size;
    set->credit.sent += size;
    /* The next packet's bytes come from memory while this one is encrypted. */
    buffer_prefetch(&out->buffer, out->sent, (size_t)MIN(size, out->written - out->sent));
    if (out->sent == out->written) {
        list_remove(&stream->schedule);
        set->scheduled_count--;
    } else if (size >= out->turn) {
        out->turn = turn;
        list_append(&class->bulk, &stream->schedule);
    } else {
        out->turn -= size;
    }
    stream_wake_writer(stream);
}

static bool can_send(const struct streams *set, enum priority priority)
{
    const struct streams_class *class = &set->classes[priority];
    return !list_is_empty(&class->repair) ||
           ((!list_is_empty(&class->bulk) || !list_is_empty(&class->fresh)) &&
            set->credit.sent < set->credit.send_limit);
}

bool streams_have_data(const struct streams *set)
{
    return can_send(set, PRIORITY_NORMAL) ||
           (set->has_priorities && (can_send(set, PRIORITY_HIGH) || can_send(set, PRIORITY_LOW)));
}

unsigned streams_top_weight(const struct streams *set)
{
    unsigned top = 0;
    for (enum priority priority = 0; priority < PRIORITY_COUNT; priority++)
        top = can_send(set, priority) ? MAX(top, priority_weight(priority)) : top;
    return top;
}

static void write_frame(struct streams *set, struct streams_class *class,
                        struct packet_draft *draft, size_t turn)
{
    class->repaired_last = is_turn_of_repair(set, class);
    if (class->repaired_last)
        write_repair(CONTAINER_OF(class->repair.next, struct stream, repair), draft);
    else
        write_new(set, class, draft, turn);
}

/* Start-time fair queueing: the class that is furthest behind goes next, and one that was idle has
 * saved nothing up. Some class must be able to send. */
static enum priority next_priority(struct streams *set)
{
    enum priority next = PRIORITY_NORMAL;
    uint64_t earliest = UINT64_MAX;
    for (enum priority priority = 0; priority < PRIORITY_COUNT; priority++) {
        struct streams_class *class = &set->classes[priority];
        class->virtual_time = MAX(class->virtual_time, set->virtual_time);
        if (can_send(set, priority) && class->virtual_time < earliest) {
            next = priority;
            earliest = class->virtual_time;
        }
    }
    return next;
}

static void charge(struct streams *set, enum priority priority, size_t size)
{
    struct streams_class *class = &set->classes[priority];
    set->virtual_time = class->virtual_time;
    class->virtual_time += (uint64_t)size * (PRIORITY_WEIGHT_MAX / priority_weight(priority));
}

bool streams_write_data(struct streams *set, struct packet_draft *draft, size_t turn)
{
    size_t before = draft->item_count;
    while (draft_fits(draft, 1) && streams_have_data(set)) {
        enum priority priority = set->has_priorities ? next_priority(set) : PRIORITY_NORMAL;
        size_t room = writer_room(&draft->writer);
        write_frame(set, &set->classes[priority], draft, turn);
        if (set->has_priorities)
            charge(set, priority, room - writer_room(&draft->writer));
    }
    return draft->item_count > before;
}

static void on_bytes_acked(struct stream *stream, const struct item *item)
{
    struct stream_sender *out = &stream->out;
    if (!ranges_extend_prefix(&out->acked_ahead, &out->acked, item->offset,
                              item->offset + item->size, STREAM_RANGES_MAX)) {
        stream_abort(stream, STREAM_RESET_LIMIT);
        return;
    }
    if (item->type == FRAME_STREAM_END) {
        out->end_acked = true;
        out->end_due = false;
    }
    buffer_keep(&out->buffer, &stream->set->sending, out->acked, out->written);
    if (out->sent == out->written)
        stream_wake_writer(stream);
}

void streams_on_acked(struct streams *set, const struct item *item)
{
    struct stream *stream = item->type == FRAME_CREDIT ? NULL : streams_find(set, item->id);
    if (!stream)
        return;

    if (item->type == FRAME_RESET) {
        stream->reset_acked = true;
    } else if (item->type == FRAME_OPEN) {
        free(stream->origin);
        stream->origin = NULL;
        stream->open_due = false;
    } else if (item->type != FRAME_STREAM_CREDIT && !stream->reset) {
        on_bytes_acked(stream, item);
    }
    stream_retire_if_done(stream);
}

static void on_bytes_lost(struct stream *stream, const struct item *item)
{
    struct stream_sender *out = &stream->out;
    if (!ranges_add(&out->lost, MAX(item->offset, out->acked), item->offset + item->size,
                    STREAM_RANGES_MAX)) {
        stream_abort(stream, STREAM_RESET_LIMIT);
        return;
    }
    out->end_due |= item->type == FRAME_STREAM_END && !out->end_acked;
    stream_schedule(stream);
}

void streams_on_lost(struct streams *set, const struct item *item)
{
    if (item->type == FRAME_CREDIT) {
        set->credit.due = true;
        return;
    }
    struct stream *stream = streams_find(set, item->id);
    if (!stream || (stream->reset && item->type != FRAME_RESET))
        return;
    if (item->type == FRAME_STREAM || item->type == FRAME_STREAM_END) {
        on_bytes_lost(stream, item);
        return;
    }
    if (item->type == FRAME_RESET)
        stream->reset_due = !stream->reset_acked;
    else if (item->type == FRAME_OPEN)
        stream->open_due = stream->origin != NULL;
    else
        stream->in.credit_due |= item->offset == stream->in.limit;
    if (stream->reset_due || stream->open_due || stream->in.credit_due)
        stream_enlist(&set->control, &stream->control);
}
