/* Fetches the state of coming packets' flows from memory, which is what many flows cost. Where a
 * part lies is often known only from another, so it goes in steps, a few packets apart. */
#ifndef MARKTUN_MEASURE_FORESIGHT_H
#define MARKTUN_MEASURE_FORESIGHT_H

#include "observer-lite/measure/flow.h"

enum { FORESIGHT_SLOTS = 8 };

/* Zeroed, it expects nothing. */
struct foresight {
    size_t count;
    struct coming_packet packets[FORESIGHT_SLOTS];
    const struct observed_flow *flows[FORESIGHT_SLOTS]; /* of those that have steps to go */
};

void foresight_add(struct foresight *foresight, const struct table *flows,
                   struct coming_packet coming);

/* Call it before a flow is freed. */
static inline void foresight_forget(struct foresight *foresight)
{
    for (size_t slot = 0; slot < FORESIGHT_SLOTS; slot++)
        foresight->flows[slot] = NULL;
}

#endif
