#include "common/containers/slab.h"

#include <stdlib.h>
#include <string.h>
#include <sys/mman.h>

#define BLOCK_SIZE (2 * MIB)

struct slab_link {
    struct slab_link *next;
};

static void push(struct slab_link **list, struct slab_link *link)
{
    link->next = *list;
    *list = link;
}

static bool add_block(struct slab *slab)
{
    struct slab_link *block = aligned_alloc(BLOCK_SIZE, BLOCK_SIZE);
    if (!block)
        return false;
    madvise(block, BLOCK_SIZE, MADV_HUGEPAGE); /* only a hint */
    push(&slab->blocks, block);
    slab->used = CACHE_LINE;
    return true;
}

void *slab_take(struct slab *slab, size_t size)
{
    size_t room = (size + CACHE_LINE - 1) / CACHE_LINE * CACHE_LINE;
    void *object = slab->spares;
    if (object) {
        slab->spares = slab->spares->next;
    } else if ((slab->blocks && slab->used + room <= BLOCK_SIZE) || add_block(slab)) {
        object = (char *)slab->blocks + slab->used;
        slab->used += room;
    }
    return object ? memset(object, 0, size) : NULL;
}

void slab_give_back(struct slab *slab, void *object)
{
    push(&slab->spares, object);
}

void slab_clear(struct slab *slab)
{
    for (struct slab_link *block = slab->blocks, *next; block; block = next) {
        next = block->next;
        free(block);
    }
    *slab = (struct slab){0};
}
