/* Fetches the state of coming packets' flows from memory, which is what many flows cost. Where a
 * part lies is often known only from another, so it goes in steps, a few packets apart. */
#ifndef MARKTUN_MEASURE_PREFETCH_H
#define MARKTUN_MEASURE_PREFETCH_H

#include "observer-lite/measure/flow.h"

enum { PREFETCH_SLOTS = 8 };

/* Zeroed, it expects nothing. */
struct prefetch {
    size_t count;
    struct coming_packet packets[PREFETCH_SLOTS];
    const struct observed_flow *flows[PREFETCH_SLOTS]; /* of those that have steps to go */
};

void prefetch_add(struct prefetch *prefetch, const struct table *flows,
                  struct coming_packet coming);

/* Call it before a flow is freed. */
static inline void prefetch_forget(struct prefetch *prefetch)
{
    for (size_t slot = 0; slot < PREFETCH_SLOTS; slot++)
        prefetch->flows[slot] = NULL;
}

#endif
