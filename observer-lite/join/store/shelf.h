/* An array of any length in fixed memory: the pages that do not fit lie in a temporary file. */
#ifndef MARKTUN_STORE_SHELF_H
#define MARKTUN_STORE_SHELF_H

#include <stdio.h>

#include "common/basics.h"

enum { SHELF_PAGES = 24, SHELF_PAGE_ELEMENTS = 256 };

struct shelf_page {
    uint64_t number, used_at; /* a page that was never used is free */
    char *elements;
};

/* Its user may read `count` and `error`, and lower `count`. */
struct shelf {
    uint64_t count;
    int error; /* the errno of the first failure, after which elements may read as zeros */
    size_t element;
    struct shelf_page pages[SHELF_PAGES];
    struct shelf_page *latest;
    uint64_t uses, pages_filed;
    FILE *file;
};

/* False if out of memory. Either way, shelf_clear frees what it holds. */
bool shelf_init(struct shelf *shelf, size_t element);
void shelf_clear(struct shelf *shelf);

/* Empties it, but keeps its memory and its error. */
void shelf_reset(struct shelf *shelf);

void shelf_turn(struct shelf *shelf, uint64_t page);

/* An element, to read or change. The pointer lasts until SHELF_PAGES - 1 other pages are used. */
static inline void *shelf_at(struct shelf *shelf, uint64_t index)
{
    if (!shelf->latest || shelf->latest->number != index / SHELF_PAGE_ELEMENTS)
        shelf_turn(shelf, index / SHELF_PAGE_ELEMENTS);
    return shelf->latest->elements + index % SHELF_PAGE_ELEMENTS * shelf->element;
}

/* A new, zeroed element at the end. */
void *shelf_append(struct shelf *shelf);

#endif
