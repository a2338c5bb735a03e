/* UDP applications' datagrams: queued, split to fit packets, and put together again. */
#ifndef MARKTUN_STREAMS_DATAGRAMS_H
#define MARKTUN_STREAMS_DATAGRAMS_H

#include "common/route.h"
#include "proxy/transport/frames/frame.h"
#include "proxy/transport/streams/buffer.h"
#include "proxy/transport/streams/datagram.h"
#include "proxy/transport/streams/drr.h"

#define DATAGRAM_QUEUE_MAX (4 * MIB)
#define DATAGRAM_AGE_MAX (2 * SECOND) /* in the queue, or incomplete */

/* A datagram's body is its sender's number, its service's name, any addresses and its bytes. */
enum {
    DATAGRAM_HEAD_MAX = 4 + ADDRESSED_NAME_SIZE_MAX + 2 * ADDRESS_WIRE_SIZE_MAX,
    DATAGRAM_BODY_MAX = DATAGRAM_HEAD_MAX + DATAGRAM_SIZE_MAX
};

/* All datagrams lie in one buffer, in the order they came. While they leave at once, that is the
 * order they leave in; once any has to wait, their senders take turns. */
struct datagram_queue {
    struct account account;
    struct buffer buffer;
    uint64_t start, end;
    uint64_t sorted; /* `drr` knows of those below */
    struct drr drr;
    uint64_t next_id;
    nanos last_late; /* when one last left, or was shed, after a long wait */
    uint64_t sent, dropped;
    size_t waiting[PRIORITY_COUNT]; /* datagrams */
    bool peer_reads_addressing; /* the user's to set for each flow; else those with any are dropped
                                 */
};

void datagram_queue_init(struct datagram_queue *queue, struct pool *pool);
void datagram_queue_free(struct datagram_queue *queue);

/* False if it was dropped. In a full queue, the oldest make way if they are another sender's. */
bool datagram_queue_push(struct datagram_queue *queue, const struct datagram *datagram, nanos now);

static inline bool datagram_queue_is_empty(const struct datagram_queue *queue)
{
    return queue->start == queue->end;
}

/* The highest priority_weight among the datagrams that wait; 0 if none does. */
unsigned datagram_queue_top_weight(const struct datagram_queue *queue);

/* About once a second. */
void datagram_queue_expire(struct datagram_queue *queue, nanos now);

/* Adds frames while they fit, and returns whether it added any. A datagram is split only if it
 * would not fit `capacity`, the most room that a packet has now. */
bool datagram_queue_write(struct datagram_queue *queue, struct writer *writer, size_t capacity,
                          nanos now);

struct reassembly {
    struct account account;
    struct partial_datagram *slots; /* made when first needed */
    uint64_t dropped;
};

void reassembly_init(struct reassembly *reassembly, struct pool *pool);

/* Drops the datagrams that were begun before this time. With NEVER it also frees all memory. */
void reassembly_expire(struct reassembly *reassembly, nanos before);

/* Takes a FRAGMENT frame. Returns the body's size once it is whole and copied to `body`, else 0; -1
 * for a frame that no honest peer sends. */
ptrdiff_t reassembly_add(struct reassembly *reassembly, const struct frame *frame, nanos now,
                         uint8_t body[DATAGRAM_BODY_MAX]);

/* The datagram points into `body` and `service`. False if the body is malformed. */
bool datagram_decode(struct datagram *datagram, char service[NAME_SIZE], const uint8_t *body,
                     size_t size);

#endif
