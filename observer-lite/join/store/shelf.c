#include "observer-lite/join/store/shelf.h"

#include <errno.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

#include "observer-lite/join/store/temporary.h"

bool shelf_init(struct shelf *shelf, size_t element)
{
    *shelf = (struct shelf){.element = element};
    char *memory = calloc((size_t)SHELF_PAGES * SHELF_PAGE_ELEMENTS, element);
    for (size_t i = 0; memory && i < SHELF_PAGES; i++)
        shelf->pages[i].elements = memory + i * SHELF_PAGE_ELEMENTS * element;
    return memory != NULL;
}

void shelf_reset(struct shelf *shelf)
{
    if (shelf->file)
        fclose(shelf->file);
    shelf->file = NULL;
    shelf->latest = NULL;
    shelf->count = shelf->pages_filed = 0;
    for (size_t i = 0; i < SHELF_PAGES; i++)
        shelf->pages[i].used_at = 0;
}

void shelf_clear(struct shelf *shelf)
{
    shelf_reset(shelf);
    free(shelf->pages[0].elements);
    *shelf = (struct shelf){0};
}

static void fail(struct shelf *shelf)
{
    if (!shelf->error)
        shelf->error = errno ? errno : EIO;
}

static void replace(struct shelf *shelf, struct shelf_page *page, uint64_t number)
{
    size_t size = SHELF_PAGE_ELEMENTS * shelf->element;
    if (page->used_at && !shelf->error) {
        if (!shelf->file)
            shelf->file = temporary_open();
        if (!shelf->file || pwrite(fileno(shelf->file), page->elements, size,
                                   (off_t)(page->number * size)) != (ssize_t)size)
            fail(shelf);
        shelf->pages_filed = MAX(shelf->pages_filed, page->number + 1);
    }
    if (number < shelf->pages_filed && !shelf->error &&
        pread(fileno(shelf->file), page->elements, size, (off_t)(number * size)) != (ssize_t)size)
        fail(shelf);
    if (shelf->error)
        memset(page->elements, 0, size);
    page->number = number;
}

void shelf_turn(struct shelf *shelf, uint64_t page)
{
    struct shelf_page *oldest = shelf->pages;
    struct shelf_page *found = NULL;
    for (struct shelf_page *at = shelf->pages; !found && at < shelf->pages + SHELF_PAGES; at++) {
        found = at->used_at && at->number == page ? at : NULL;
        oldest = at->used_at < oldest->used_at ? at : oldest;
    }
    if (!found)
        replace(shelf, oldest, page);
    shelf->latest = found ? found : oldest;
    shelf->latest->used_at = ++shelf->uses;
}

void *shelf_append(struct shelf *shelf)
{
    return memset(shelf_at(shelf, shelf->count++), 0, shelf->element);
}
