#include "proxy/transport/streams/drr.h"

#include <stdlib.h>

enum {
    QUANTUM = 1500, /* bytes */
    FRESH_SIZE_MAX = 4096,
    FRESH_TURNS_IN_A_ROW = 8,
    /* Senders are numbered in order, so those that come to share a flow queue are far apart in
       time. */
    QUEUES_OF_A_SERVICE = 4096,
};

static uint64_t service_key(uint32_t service)
{
    return (uint64_t)service << 32 | QUEUES_OF_A_SERVICE;
}

static uint64_t sender_key(uint32_t service, uint32_t sender)
{
    return (uint64_t)service << 32 | sender % QUEUES_OF_A_SERVICE;
}

static void init(struct flow_queue *queue, struct flow_queue *parent)
{
    *queue = (struct flow_queue){.parent = parent,
                                 .quantum = QUANTUM,
                                 .deficit = QUANTUM,
                                 .behind_since = NEVER,
                                 .fresh_since = NEVER};
    list_init(&queue->place);
    list_init(&queue->fresh);
    list_init(&queue->members);
    list_init(&queue->ahead);
}

static struct flow_queue *queue_at(struct list *place)
{
    return CONTAINER_OF(place, struct flow_queue, place);
}

static void forget(struct drr *drr, struct flow_queue *queue)
{
    list_remove(&queue->place);
    list_remove(&queue->ahead);
    table_remove(&drr->by_key, &queue->entry);
    free(queue);
}

/* Only for a flow queue whose members have none of their own. */
static void forget_with_members(struct drr *drr, struct flow_queue *queue)
{
    LIST_FOR_EACH (place, &queue->members)
        forget(drr, queue_at(place));
    forget(drr, queue);
}

void drr_init(struct drr *drr)
{
    init(&drr->all, NULL);
    drr->by_key = (struct table){0};
}

void drr_clear(struct drr *drr)
{
    LIST_FOR_EACH (place, &drr->all.members)
        forget_with_members(drr, queue_at(place));
    table_clear(&drr->by_key);
    drr_init(drr);
}

static struct flow_queue *find(const struct drr *drr, uint64_t key)
{
    struct table_entry *entry = table_find(&drr->by_key, key);
    return entry ? CONTAINER_OF(entry, struct flow_queue, entry) : NULL;
}

static struct flow_queue *find_or_create(struct drr *drr, struct flow_queue *parent, uint64_t key)
{
    struct flow_queue *queue = find(drr, key);
    if (queue)
        return queue;
    queue = malloc(sizeof *queue);
    if (!queue)
        return NULL;
    init(queue, parent);
    if (!table_insert(&drr->by_key, &queue->entry, key)) {
        free(queue);
        return NULL;
    }
    list_append(&parent->members, &queue->place);
    return queue;
}

struct flow_queue *drr_add(struct drr *drr, uint32_t service, uint32_t sender, size_t size,
                           enum priority priority)
{
    struct flow_queue *group = find_or_create(drr, &drr->all, service_key(service));
    struct flow_queue *member =
        group ? find_or_create(drr, group, sender_key(service, sender)) : NULL;
    if (!member)
        return NULL;
    group->quantum = QUANTUM * priority_weight(priority) / priority_weight(PRIORITY_NORMAL);
    drr->all.waiting++;
    for (struct flow_queue *queue = member; queue->parent; queue = queue->parent) {
        /* Only its turn renews a deficit, so going ahead gains no bytes. */
        if (queue->waiting++ == 0 && queue->deficit > 0 && size <= FRESH_SIZE_MAX) {
            queue->behind_since = NEVER;
            list_append(&queue->parent->fresh, &queue->ahead);
        }
    }
    return member;
}

struct flow_queue *drr_find(const struct drr *drr, uint32_t service, uint32_t sender)
{
    return find(drr, sender_key(service, sender));
}

static struct flow_queue *next_member(struct drr *drr, struct flow_queue *parent, nanos now)
{
    bool any_fresh = !list_is_empty(&parent->fresh);
    parent->fresh_since = any_fresh ? MIN(parent->fresh_since, now) : NEVER;
    if (any_fresh && parent->fresh_turns < FRESH_TURNS_IN_A_ROW)
        return CONTAINER_OF(parent->fresh.next, struct flow_queue, ahead);
    for (;;) {
        /* NOLINTNEXTLINE(clang-analyzer-unix.Malloc): a forgotten flow queue has left the list */
        struct flow_queue *queue = queue_at(parent->members.next);
        if (queue->deficit > 0 && queue->waiting > 0)
            return queue;
        if (queue->deficit > 0) {
            forget_with_members(drr, queue);
            continue;
        }
        if (queue->waiting > 0)
            queue->behind_since = MIN(queue->behind_since, now);
        queue->deficit += queue->quantum;
        list_append(&parent->members, &queue->place);
    }
}

struct flow_queue *drr_next(struct drr *drr, nanos now)
{
    return next_member(drr, next_member(drr, &drr->all, now), now);
}

void drr_charge(struct flow_queue *sender, size_t size)
{
    for (struct flow_queue *queue = sender; queue->parent; queue = queue->parent) {
        struct flow_queue *parent = queue->parent;
        parent->fresh_turns = parent->members.next == &queue->place ? 0 : parent->fresh_turns + 1;
        queue->deficit -= (int64_t)size;
        if (queue->deficit <= 0)
            list_remove(&queue->ahead);
    }
}

void drr_remove(struct flow_queue *sender)
{
    for (struct flow_queue *queue = sender; queue; queue = queue->parent) {
        if (--queue->waiting == 0)
            list_remove(&queue->ahead);
    }
}
