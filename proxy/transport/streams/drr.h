/* Whose datagram goes next. Services take turns of bytes in proportion to their priority's weight,
 * and the senders of each take equal ones, by deficit round robin (DRR). One that was quiet goes
 * ahead of the busy ones, as in RFC 8290. */
#ifndef MARKTUN_STREAMS_DRR_H
#define MARKTUN_STREAMS_DRR_H

#include "common/containers/list.h"
#include "common/containers/table.h"
#include "proxy/transport/streams/priority.h"

/* A sender, a service, or all the services together. */
struct flow_queue {
    struct table_entry entry;
    struct flow_queue *parent;
    struct list place;        /* in its parent's `members` */
    struct list ahead;        /* and perhaps in its `fresh` */
    size_t waiting;           /* datagrams */
    int64_t quantum, deficit; /* the bytes of a turn, and those left of this one */
    nanos behind_since;       /* when it began to want more than its share, or NEVER */

    struct list members;  /* in the order of their turns */
    struct list fresh;    /* those that were quiet, and may take their turn early */
    unsigned fresh_turns; /* in a row */
    nanos fresh_since;    /* `fresh` has not been empty since then, or NEVER */

    uint64_t first, last; /* of a sender: its user's, to find the datagrams by */
};

struct drr {
    struct flow_queue all;
    struct table by_key;
};

void drr_init(struct drr *drr);

/* Forgets every flow queue. */
void drr_clear(struct drr *drr);

/* Counts one more datagram, and returns its sender. NULL if out of memory. */
struct flow_queue *drr_add(struct drr *drr, uint32_t service, uint32_t sender, size_t size,
                           enum priority priority);

/* Only for a sender with a datagram waiting. */
struct flow_queue *drr_find(const struct drr *drr, uint32_t service, uint32_t sender);

/* The sender whose turn it is. Only while a datagram waits; it may free those that have none. */
struct flow_queue *drr_next(struct drr *drr, nanos now);

/* The sender was served. A datagram in several packets is charged with the last, so that the turn
 * does not pass in the middle of it. */
void drr_charge(struct flow_queue *sender, size_t size);

/* Counts one datagram less. */
void drr_remove(struct flow_queue *sender);

static inline bool drr_is_fresh(const struct flow_queue *queue)
{
    return !list_is_empty(&queue->ahead);
}

/* Since when the sender has been overloading its share, or NEVER. A flood from ever new senders
 * counts as one. */
static inline nanos drr_behind_since(const struct flow_queue *sender)
{
    return drr_is_fresh(sender) ? sender->parent->fresh_since : sender->behind_since;
}

#endif
