#include "proxy/demo/schedule.h"

#include <stdlib.h>

static bool is_before(const struct schedule_entry *a, const struct schedule_entry *b)
{
    return a->due != b->due ? a->due < b->due : a->order < b->order;
}

bool schedule_reserve(struct schedule *schedule, size_t count)
{
    if (count <= schedule->capacity)
        return true;
    struct schedule_entry *heap = reallocarray(schedule->heap, 2 * count, sizeof *heap);
    if (!heap)
        return false;
    schedule->heap = heap;
    schedule->capacity = 2 * count;
    return true;
}

void schedule_add(struct schedule *schedule, nanos due, void *item)
{
    struct schedule_entry *heap = schedule->heap;
    struct schedule_entry entry = {due, schedule->added++, item};
    size_t at = schedule->count++;
    for (; at > 0 && is_before(&entry, &heap[(at - 1) / 2]); at = (at - 1) / 2)
        heap[at] = heap[(at - 1) / 2];
    heap[at] = entry;
}

void *schedule_take(struct schedule *schedule)
{
    struct schedule_entry *heap = schedule->heap;
    void *item = heap[0].item;
    size_t count = --schedule->count;
    size_t at = 0;
    for (size_t child = 1; child < count; child = 2 * at + 1) {
        child += child + 1 < count && is_before(&heap[child + 1], &heap[child]);
        if (!is_before(&heap[child], &heap[count]))
            break;
        heap[at] = heap[child];
        at = child;
    }
    heap[at] = heap[count];
    return item;
}

void schedule_free(struct schedule *schedule)
{
    free(schedule->heap);
    *schedule = (struct schedule){0};
}
