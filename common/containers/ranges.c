#include "common/containers/ranges.h"

#include <stdlib.h>
#include <string.h>

#include "common/containers/lower_bound.h"

enum { FIRST_CAPACITY = 4 };

static bool ends_below(const void *items, uint64_t index, const void *value)
{
    return ((const struct range *)items)[index].end < *(const uint64_t *)value;
}

/* The index of the first range whose end is at least `value`. */
static uint32_t first_reaching(const struct ranges *ranges, uint64_t value)
{
    return (uint32_t)lower_bound(ranges->items, 0, ranges->count, &value, ends_below);
}

static bool make_room(struct ranges *ranges, size_t limit)
{
    if (ranges->count >= limit)
        return false;
    if (ranges->count < ranges->capacity)
        return true;
    uint32_t capacity = MAX(ranges->capacity * 2, FIRST_CAPACITY);
    struct range *items = realloc(ranges->items, capacity * sizeof *items);
    if (!items)
        return false;
    ranges->items = items;
    ranges->capacity = capacity;
    return true;
}

/* Moves the ranges from index `from` on, so that they start at index `to`. */
static void shift(struct ranges *ranges, uint32_t from, uint32_t to)
{
    if (from != to)
        memmove(ranges->items + to, ranges->items + from,
                (ranges->count - from) * sizeof(struct range));
    ranges->count = ranges->count - from + to;
}

bool ranges_add(struct ranges *ranges, uint64_t start, uint64_t end, size_t limit)
{
    if (start >= end)
        return true;
    if (ranges->count && ranges->items[ranges->count - 1].end == start) {
        ranges->items[ranges->count - 1].end = end;
        return true;
    }
    uint32_t first = first_reaching(ranges, start);
    uint32_t after = first;
    for (; after < ranges->count && ranges->items[after].start <= end; after++) {
        start = MIN(start, ranges->items[after].start);
        end = MAX(end, ranges->items[after].end);
    }
    if (after == first && !make_room(ranges, limit))
        return false;
    shift(ranges, after, first + 1);
    ranges->items[first] = (struct range){start, end};
    return true;
}

void ranges_remove_below(struct ranges *ranges, uint64_t bound)
{
    shift(ranges, first_reaching(ranges, bound + 1), 0);
    if (ranges->count)
        ranges->items[0].start = MAX(ranges->items[0].start, bound);
}

const struct range *ranges_at_or_after(const struct ranges *ranges, uint64_t value)
{
    uint32_t index = first_reaching(ranges, value + 1);
    return index < ranges->count ? &ranges->items[index] : NULL;
}

bool ranges_extend_prefix(struct ranges *ranges, uint64_t *prefix, uint64_t start, uint64_t end,
                          size_t limit)
{
    if (start > *prefix)
        return ranges_add(ranges, start, end, limit);
    *prefix = MAX(*prefix, end);
    uint32_t joined = 0;
    for (; joined < ranges->count && ranges->items[joined].start <= *prefix; joined++)
        *prefix = MAX(*prefix, ranges->items[joined].end);
    shift(ranges, joined, 0);
    return true;
}

void ranges_clear(struct ranges *ranges)
{
    free(ranges->items);
    *ranges = (struct ranges){0};
}
