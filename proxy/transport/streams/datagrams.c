#include "proxy/transport/streams/datagrams.h"

/* A wait this long shows that there is something to share. */
#define CONTENDED_AGE (2 * MILLISECOND)

/* A burst may wait for DATAGRAM_AGE_MAX. A sender that stays behind for as long will not catch up,
 * and its datagrams are shed at this age, so that those that pass are fresh. */
#define LATE_AGE (50 * MILLISECOND)

/* Stands before each body in the queue. */
struct entry {
    nanos queued;
    uint32_t size; /* of the body */
    uint32_t group, sender;
    uint32_t next;     /* how far on its sender's next one lies, once sorted; or GONE */
    uint32_t sent, id; /* if it is being split: the bytes that have left, and its id's low bits */
    uint8_t priority;
    bool addressed; /* other than by ADDRESSING_FIXED */
};

#define GONE UINT32_MAX

struct cursor {
    uint64_t offset;
    struct entry entry;
    struct flow_queue *sender; /* NULL unless it is sorted */
};

void datagram_queue_init(struct datagram_queue *queue, struct pool *pool)
{
    *queue = (struct datagram_queue){.account = {.pool = pool, .use = POOL_DATAGRAM}};
    drr_init(&queue->drr);
}

void datagram_queue_free(struct datagram_queue *queue)
{
    buffer_clear(&queue->buffer, &queue->account);
    drr_clear(&queue->drr);
}

static void load(const struct datagram_queue *queue, uint64_t offset, struct cursor *cursor)
{
    cursor->offset = offset;
    cursor->sender = NULL;
    buffer_read(&queue->buffer, offset, &cursor->entry, sizeof cursor->entry);
}

static void set_next(struct datagram_queue *queue, uint64_t offset, uint32_t next)
{
    buffer_write(&queue->buffer, offset + offsetof(struct entry, next), &next, sizeof next);
}

static uint64_t end_of(const struct cursor *cursor)
{
    return cursor->offset + sizeof cursor->entry + cursor->entry.size;
}

/* Takes out the oldest of the queue, or of a sender. */
static void take_out(struct datagram_queue *queue, const struct cursor *cursor)
{
    const struct entry *entry = &cursor->entry;
    queue->waiting[entry->priority]--;
    if (cursor->offset < queue->sorted) {
        struct flow_queue *sender =
            cursor->sender ? cursor->sender : drr_find(&queue->drr, entry->group, entry->sender);
        sender->first += entry->next;
        drr_remove(sender);
    }
    if (cursor->offset > queue->start) {
        set_next(queue, cursor->offset, GONE);
        return;
    }
    struct cursor after;
    for (queue->start = end_of(cursor); queue->start < queue->sorted;
         queue->start = end_of(&after)) {
        load(queue, queue->start, &after);
        if (after.entry.next != GONE)
            break;
    }
    buffer_keep(&queue->buffer, &queue->account, queue->start, queue->end);
}

static void drop(struct datagram_queue *queue, const struct cursor *cursor)
{
    take_out(queue, cursor);
    queue->dropped++;
}

static bool reserve(struct datagram_queue *queue, uint64_t end)
{
    return end - queue->start <= DATAGRAM_QUEUE_MAX &&
           end - queue->end <= account_room(&queue->account) &&
           buffer_reserve(&queue->buffer, &queue->account, queue->end, end) == end;
}

/* Since senders take turns, the oldest datagram belongs to one that is far behind. */
static bool make_room(struct datagram_queue *queue, const struct entry *entry, uint64_t end)
{
    while (!reserve(queue, end)) {
        buffer_keep(&queue->buffer, &queue->account, queue->start, queue->end);
        if (datagram_queue_is_empty(queue))
            return false;
        struct cursor oldest;
        load(queue, queue->start, &oldest);
        if (oldest.entry.group == entry->group && oldest.entry.sender == entry->sender)
            return false;
        drop(queue, &oldest);
    }
    return true;
}

bool datagram_queue_push(struct datagram_queue *queue, const struct datagram *datagram, nanos now)
{
    uint8_t head[sizeof(struct entry) + DATAGRAM_HEAD_MAX];
    struct writer writer =
        writer_over(head + sizeof(struct entry), sizeof head - sizeof(struct entry));
    writer_uint32(&writer, datagram->sender);
    addressed_name_write(&writer, datagram->service ? datagram->service : "", datagram->addressing);
    if (datagram->addressing.kind == ADDRESSING_TRANSPARENT) {
        address_write(&writer, &datagram->source);
        address_write(&writer, &datagram->destination);
    }
    size_t head_size = (size_t)(writer.at - head);
    struct entry entry = {.queued = now,
                          .size = (uint32_t)(head_size - sizeof entry + datagram->size),
                          .group = datagram->group,
                          .sender = datagram->sender,
                          .priority = (uint8_t)datagram->priority,
                          .addressed = datagram->addressing.kind != ADDRESSING_FIXED};
    memcpy(head, &entry, sizeof entry);

    uint64_t end = queue->end + head_size + datagram->size;
    if (datagram->size > DATAGRAM_SIZE_MAX || !make_room(queue, &entry, end)) {
        queue->dropped++;
        return false;
    }
    buffer_write(&queue->buffer, queue->end, head, head_size);
    buffer_write(&queue->buffer, queue->end + head_size, datagram->bytes, datagram->size);
    queue->end = end;
    queue->waiting[entry.priority]++;
    return true;
}

unsigned datagram_queue_top_weight(const struct datagram_queue *queue)
{
    unsigned top = 0;
    for (enum priority priority = 0; priority < PRIORITY_COUNT; priority++)
        top = queue->waiting[priority] ? MAX(top, priority_weight(priority)) : top;
    return top;
}

/* Finds the oldest datagram that is not too old to send. */
static bool find_oldest(struct datagram_queue *queue, struct cursor *cursor, nanos now)
{
    while (!datagram_queue_is_empty(queue)) {
        load(queue, queue->start, cursor);
        if (now - cursor->entry.queued <= DATAGRAM_AGE_MAX)
            return true;
        drop(queue, cursor);
    }
    return false;
}

void datagram_queue_expire(struct datagram_queue *queue, nanos now)
{
    struct cursor cursor;
    if (!find_oldest(queue, &cursor, now))
        drr_clear(&queue->drr);
}

/* Puts the latest datagrams in their senders' lines, as far as there is memory for that. */
static void sort(struct datagram_queue *queue)
{
    struct cursor cursor;
    for (uint64_t at = MAX(queue->sorted, queue->start); at < queue->end; at = queue->sorted) {
        load(queue, at, &cursor);
        struct flow_queue *sender = drr_add(&queue->drr, cursor.entry.group, cursor.entry.sender,
                                            cursor.entry.size, cursor.entry.priority);
        if (!sender)
            return;
        if (sender->waiting == 1)
            sender->first = at;
        else
            set_next(queue, sender->last, (uint32_t)(at - sender->last));
        sender->last = at;
        queue->sorted = end_of(&cursor);
    }
}

/* Finds the datagram to send next, and sheds those on the way that are due for it. */
static bool find_next(struct datagram_queue *queue, struct cursor *cursor, nanos now)
{
    while (find_oldest(queue, cursor, now)) {
        if (now - cursor->entry.queued > CONTENDED_AGE || queue->drr.all.waiting > 0)
            sort(queue);
        if (queue->drr.all.waiting == 0)
            return true;
        struct flow_queue *sender = drr_next(&queue->drr, now);
        load(queue, sender->first, cursor);
        cursor->sender = sender;
        if (now - cursor->entry.queued <= LATE_AGE)
            return true;
        queue->last_late = now;
        /* A slow sender keeps its latest, so that it loses no turn. */
        if (drr_behind_since(sender) > now - DATAGRAM_AGE_MAX || cursor->entry.sent > 0 ||
            (sender->waiting == 1 && !drr_is_fresh(sender)))
            return true;
        drop(queue, cursor);
    }
    return false;
}

/* The next part of a datagram that is split, as large as `room` allows. */
static struct frame next_fragment(struct datagram_queue *queue, struct entry *entry, size_t room)
{
    if (entry->sent == 0)
        entry->id = (uint32_t)queue->next_id++;
    uint64_t id = queue->next_id - (uint32_t)((uint32_t)queue->next_id - entry->id);
    struct frame frame = {FRAME_FRAGMENT, id, entry->sent, .value = entry->size};
    frame.size = MIN(entry->size - entry->sent, room - frame_head_size(&frame));
    return frame;
}

bool datagram_queue_write(struct datagram_queue *queue, struct writer *writer, size_t capacity,
                          nanos now)
{
    const uint8_t *before = writer->at;
    struct cursor cursor;
    struct entry *entry = &cursor.entry;
    while (find_next(queue, &cursor, now)) {
        if (entry->addressed && !queue->peer_reads_addressing) {
            drop(queue, &cursor);
            continue;
        }
        struct frame frame = {FRAME_DATAGRAM, .size = entry->size};
        size_t whole = frame_head_size(&frame) + entry->size;
        if (entry->sent > 0 || whole > capacity) {
            /* Starting in a packet of its own, it needs the fewest, and so is lost the least. */
            if (writer->at != before || writer_room(writer) <= FRAME_HEAD_MAX)
                break;
            frame = next_fragment(queue, entry, writer_room(writer));
        } else if (whole > writer_room(writer)) {
            break;
        }
        frame_write(writer, &frame);
        uint8_t *bytes = writer_claim(writer, frame.size);
        if (!bytes)
            break;
        buffer_read(&queue->buffer, cursor.offset + sizeof *entry + frame.offset, bytes,
                    frame.size);
        entry->sent += (uint32_t)frame.size;
        bool complete = entry->sent == entry->size;
        if (cursor.sender)
            drr_charge(cursor.sender, complete ? whole : 0);
        if (!complete) {
            buffer_write(&queue->buffer, cursor.offset, entry, sizeof *entry);
            break;
        }
        take_out(queue, &cursor);
        queue->sent++;
    }
    return writer->at != before;
}

bool datagram_decode(struct datagram *datagram, char service[NAME_SIZE], const uint8_t *body,
                     size_t size)
{
    struct reader reader = {body, body + size, false};
    const uint8_t *sender = reader_bytes(&reader, 4);
    *datagram = (struct datagram){.service = service};
    if (!sender || !addressed_name_read(&reader, service, &datagram->addressing))
        return false;
    if (datagram->addressing.kind == ADDRESSING_TRANSPARENT) {
        datagram->source = address_read(&reader);
        datagram->destination = address_read(&reader);
    }
    datagram->sender = bytes_load32(sender);
    datagram->bytes = reader.at;
    datagram->size = (size_t)(reader.end - reader.at);
    return !reader.failed && datagram->size <= DATAGRAM_SIZE_MAX;
}
