/* A set of integers, kept as sorted ranges that do not touch. */
#ifndef MARKTUN_CONTAINERS_RANGES_H
#define MARKTUN_CONTAINERS_RANGES_H

#include "common/basics.h"

struct range {
    uint64_t start, end; /* the end is not in it */
};

/* Zeroed, it is empty. */
struct ranges {
    struct range *items;
    uint32_t count, capacity;
};

/* False, with the set unchanged, if it would take more than `limit` ranges or memory ran out. */
bool ranges_add(struct ranges *ranges, uint64_t start, uint64_t end, size_t limit);

void ranges_remove_below(struct ranges *ranges, uint64_t bound);

/* The first range that ends after `value`, or NULL. */
const struct range *ranges_at_or_after(const struct ranges *ranges, uint64_t value);

/* For a set that stands beside a prefix, everything below `*prefix`: adds to the prefix what joins
 * it, and the rest to the set. Fails as ranges_add does. */
bool ranges_extend_prefix(struct ranges *ranges, uint64_t *prefix, uint64_t start, uint64_t end,
                          size_t limit);

/* Frees the memory and leaves the set empty. */
void ranges_clear(struct ranges *ranges);

#endif
