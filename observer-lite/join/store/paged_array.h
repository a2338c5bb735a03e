/* An array of any length in fixed memory: the pages that do not fit lie in a temporary file. */
#ifndef MARKTUN_STORE_PAGED_ARRAY_H
#define MARKTUN_STORE_PAGED_ARRAY_H

#include <stdio.h>

#include "common/basics.h"

enum { PAGED_ARRAY_PAGES = 12, PAGED_ARRAY_PAGE_ELEMENTS = 256 };

struct array_page {
    uint64_t number, used_at; /* a page that was never used is free */
    char *elements;
};

/* Its user may read `count` and `error`, and lower `count`. */
struct paged_array {
    uint64_t count;
    int error; /* the errno of the first failure, after which elements may read as zeros */
    size_t element;
    struct array_page pages[PAGED_ARRAY_PAGES];
    struct array_page *latest;
    uint64_t uses, pages_filed;
    FILE *file;
};

/* False if out of memory. Either way, paged_array_clear frees what it holds. */
bool paged_array_init(struct paged_array *array, size_t element);
void paged_array_clear(struct paged_array *array);

/* Empties it, but keeps its memory and its error. */
void paged_array_reset(struct paged_array *array);

void paged_array_turn(struct paged_array *array, uint64_t page);

/* An element, to read or change. The pointer lasts until PAGED_ARRAY_PAGES - 1 other pages are
 * used. */
static inline void *paged_array_at(struct paged_array *array, uint64_t index)
{
    if (!array->latest || array->latest->number != index / PAGED_ARRAY_PAGE_ELEMENTS)
        paged_array_turn(array, index / PAGED_ARRAY_PAGE_ELEMENTS);
    return array->latest->elements + index % PAGED_ARRAY_PAGE_ELEMENTS * array->element;
}

/* A new, zeroed element at the end. */
void *paged_array_append(struct paged_array *array);

#endif
