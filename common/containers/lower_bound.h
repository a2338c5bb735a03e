/* Binary search in anything that is sorted and has an index. */
#ifndef MARKTUN_COMMON_LOWER_BOUND_H
#define MARKTUN_COMMON_LOWER_BOUND_H

#include "common/basics.h"

/* The first index from `low` to before `high` whose item is not below the key, or else `high`.
 * It is always inlined, so that `is_below` can be too. */
__attribute__((always_inline)) static inline uint64_t
lower_bound(const void *items, uint64_t low, uint64_t high, const void *key,
            bool (*is_below)(const void *items, uint64_t index, const void *key))
{
    while (low < high) {
        uint64_t middle = low + (high - low) / 2;
        if (is_below(items, middle, key))
            low = middle + 1;
        else
            high = middle;
    }
    return low;
}

#endif
