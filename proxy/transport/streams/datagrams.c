#include "proxy/transport/streams/datagrams.h"

/* Stands before each body in the queue. */
struct entry {
    nanos queued;
    size_t size;
};

void datagram_queue_init(struct datagram_queue *queue, struct pool *pool)
{
    *queue = (struct datagram_queue){.account = {.pool = pool, .use = POOL_DATAGRAM}};
}

void datagram_queue_free(struct datagram_queue *queue)
{
    buffer_clear(&queue->buffer, &queue->account);
}

bool datagram_queue_push(struct datagram_queue *queue, const struct datagram *datagram, nanos now)
{
    uint8_t head[sizeof(struct entry) + 4 + NAME_SIZE];
    struct writer writer = {head + sizeof(struct entry), head + sizeof head};
    bytes_store32(writer_skip(&writer, 4), datagram->sender);
    name_write(&writer, datagram->service ? datagram->service : "");
    size_t head_size = (size_t)(writer.at - head);
    struct entry entry = {now, head_size - sizeof entry + datagram->size};
    memcpy(head, &entry, sizeof entry);

    uint64_t end = queue->end + head_size + datagram->size;
    if (datagram->size > DATAGRAM_SIZE_MAX || end - queue->start > DATAGRAM_QUEUE_MAX ||
        end - queue->end > account_room(&queue->account) ||
        buffer_reserve(&queue->buffer, &queue->account, queue->end, end) < end) {
        buffer_keep(&queue->buffer, &queue->account, queue->start, queue->end);
        queue->dropped++;
        return false;
    }
    buffer_write(&queue->buffer, queue->end, head, head_size);
    buffer_write(&queue->buffer, queue->end + head_size, datagram->bytes, datagram->size);
    queue->end = end;
    return true;
}

static void pop(struct datagram_queue *queue, const struct entry *entry)
{
    queue->start += sizeof *entry + entry->size;
    queue->next_id += queue->head_sent > 0;
    queue->head_sent = 0;
    buffer_keep(&queue->buffer, &queue->account, queue->start, queue->end);
}

/* Finds the first datagram that is not too old to send. */
static bool peek(struct datagram_queue *queue, struct entry *entry, nanos now)
{
    while (!datagram_queue_is_empty(queue)) {
        buffer_read(&queue->buffer, queue->start, entry, sizeof *entry);
        if (now - entry->queued <= DATAGRAM_AGE_MAX)
            return true;
        pop(queue, entry);
        queue->dropped++;
    }
    return false;
}

void datagram_queue_expire(struct datagram_queue *queue, nanos now)
{
    struct entry entry = {0};
    peek(queue, &entry, now);
}

bool datagram_queue_write(struct datagram_queue *queue, struct writer *writer, size_t capacity,
                          nanos now)
{
    const uint8_t *before = writer->at;
    struct entry entry = {0};
    while (peek(queue, &entry, now)) {
        struct frame frame = {FRAME_DATAGRAM, .size = entry.size};
        size_t whole = frame_head_size(&frame) + entry.size;
        if (queue->head_sent > 0 || whole > capacity) {
            /* Starting in a packet of its own, it needs the fewest, and so is lost the least. */
            if (writer->at != before || writer_room(writer) <= FRAME_HEAD_MAX)
                break;
            frame = (struct frame){FRAME_FRAGMENT, queue->next_id, queue->head_sent,
                                   .value = entry.size};
            size_t room = writer_room(writer) - frame_head_size(&frame);
            frame.size = MIN(entry.size - queue->head_sent, room);
        } else if (whole > writer_room(writer)) {
            break;
        }
        frame_write(writer, &frame);
        buffer_read(&queue->buffer, queue->start + sizeof entry + frame.offset,
                    writer_skip(writer, frame.size), frame.size);
        if (frame.offset + frame.size < entry.size) {
            queue->head_sent += frame.size;
            break;
        }
        pop(queue, &entry);
        queue->sent++;
    }
    return writer->at != before;
}

bool datagram_decode(struct datagram *datagram, char service[NAME_SIZE], const uint8_t *body,
                     size_t size)
{
    struct reader reader = {body, body + size, false};
    const uint8_t *sender = reader_bytes(&reader, 4);
    if (!sender || !name_read(&reader, service))
        return false;
    *datagram = (struct datagram){service, bytes_load32(sender), reader.at,
                                  (size_t)(reader.end - reader.at)};
    return datagram->size <= DATAGRAM_SIZE_MAX;
}
