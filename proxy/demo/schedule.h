/* Items in order of time, and in order of adding where times are equal. Zeroed, it is empty. */
#ifndef MARKTUN_DEMO_SCHEDULE_H
#define MARKTUN_DEMO_SCHEDULE_H

#include "common/basics.h"

struct schedule_entry {
    nanos due;
    uint64_t order;
    void *item;
};

struct schedule {
    struct schedule_entry *heap;
    size_t count, capacity;
    uint64_t added;
};

/* Makes room for this many items in all. False if out of memory. */
bool schedule_reserve(struct schedule *schedule, size_t count);

/* The room must have been reserved. The item stays the caller's. */
void schedule_add(struct schedule *schedule, nanos due, void *item);

/* Removes the earliest item, of which there must be one. */
void *schedule_take(struct schedule *schedule);

void schedule_free(struct schedule *schedule);

static inline nanos schedule_deadline(const struct schedule *schedule)
{
    return schedule->count ? schedule->heap[0].due : NEVER;
}

#endif
