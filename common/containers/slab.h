/* Many large objects of one size, in huge pages where the kernel gives them. That saves most page
 * faults and misses of the TLB. Memory goes back to the system only when the slab is cleared. */
#ifndef MARKTUN_CONTAINERS_SLAB_H
#define MARKTUN_CONTAINERS_SLAB_H

#include "common/basics.h"

struct slab_link;

/* Zeroed, it is empty. */
struct slab {
    struct slab_link *blocks, *spares;
    size_t used; /* of the newest block, in bytes */
};

/* A zeroed object, aligned to a cache line. `size` is the same each time, and 1 MiB at most. NULL
 * if out of memory. */
void *slab_take(struct slab *slab, size_t size);

void slab_give_back(struct slab *slab, void *object);

/* Frees all its objects, and leaves it empty. */
void slab_clear(struct slab *slab);

#endif
