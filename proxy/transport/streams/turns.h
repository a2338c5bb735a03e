/* Whose datagram goes next. Services take turns of equal bytes, and so do the senders of each, by
 * deficit round robin. One that was quiet goes ahead of the busy ones, as in RFC 8290. */
#ifndef MARKTUN_STREAMS_TURNS_H
#define MARKTUN_STREAMS_TURNS_H

#include "common/containers/list.h"
#include "common/containers/table.h"

/* A sender, a service, or all the services together. */
struct party {
    struct table_entry entry;
    struct party *parent;
    struct list place;  /* in its parent's `members` */
    struct list ahead;  /* and perhaps in its `fresh` */
    size_t waiting;     /* datagrams */
    int64_t allowance;  /* bytes left of its turn */
    nanos behind_since; /* when it began to want more than its share, or NEVER */

    struct list members;  /* in the order of their turns */
    struct list fresh;    /* those that were quiet, and may take their turn early */
    unsigned fresh_turns; /* in a row */
    nanos fresh_since;    /* `fresh` has not been empty since then, or NEVER */

    uint64_t first, last; /* of a sender: its user's, to find the datagrams by */
};

struct turns {
    struct party all;
    struct table by_key;
};

void turns_init(struct turns *turns);

/* Forgets every party. */
void turns_clear(struct turns *turns);

/* Counts one more datagram, and returns its sender. NULL if out of memory. */
struct party *turns_add(struct turns *turns, uint32_t service, uint32_t sender, size_t size);

/* Only for a sender with a datagram waiting. */
struct party *turns_find(const struct turns *turns, uint32_t service, uint32_t sender);

/* The sender whose turn it is. Only while a datagram waits; it may free those that have none. */
struct party *turns_next(struct turns *turns, nanos now);

/* The sender was served. A datagram in several packets is charged with the last, so that the turn
 * does not pass in the middle of it. */
void turns_charge(struct party *sender, size_t size);

/* Counts one datagram less. */
void turns_remove(struct party *sender);

static inline bool turns_is_fresh(const struct party *party)
{
    return !list_is_empty(&party->ahead);
}

/* Since when the sender has been overloading its share, or NEVER. A flood from ever new senders
 * counts as one. */
static inline nanos turns_behind_since(const struct party *sender)
{
    return turns_is_fresh(sender) ? sender->parent->fresh_since : sender->behind_since;
}

#endif
