#include "observer-lite/join/store/paged_array.h"

#include <errno.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

#include "observer-lite/join/store/temporary.h"

bool paged_array_init(struct paged_array *array, size_t element)
{
    *array = (struct paged_array){.element = element};
    char *memory = calloc((size_t)PAGED_ARRAY_PAGES * PAGED_ARRAY_PAGE_ELEMENTS, element);
    for (size_t i = 0; memory && i < PAGED_ARRAY_PAGES; i++)
        array->pages[i].elements = memory + i * PAGED_ARRAY_PAGE_ELEMENTS * element;
    return memory != NULL;
}

void paged_array_reset(struct paged_array *array)
{
    if (array->file)
        fclose(array->file);
    array->file = NULL;
    array->latest = NULL;
    array->count = array->pages_filed = 0;
    for (size_t i = 0; i < PAGED_ARRAY_PAGES; i++)
        array->pages[i].used_at = 0;
}

void paged_array_clear(struct paged_array *array)
{
    paged_array_reset(array);
    free(array->pages[0].elements);
    *array = (struct paged_array){0};
}

static void fail(struct paged_array *array)
{
    if (!array->error)
        array->error = errno ? errno : EIO;
}

static void replace(struct paged_array *array, struct array_page *page, uint64_t number)
{
    size_t size = PAGED_ARRAY_PAGE_ELEMENTS * array->element;
    if (page->used_at && !array->error) {
        if (!array->file)
            array->file = temporary_open();
        if (!array->file || pwrite(fileno(array->file), page->elements, size,
                                   (off_t)(page->number * size)) != (ssize_t)size)
            fail(array);
        array->pages_filed = MAX(array->pages_filed, page->number + 1);
    }
    if (number < array->pages_filed && !array->error &&
        pread(fileno(array->file), page->elements, size, (off_t)(number * size)) != (ssize_t)size)
        fail(array);
    if (array->error)
        memset(page->elements, 0, size);
    page->number = number;
}

void paged_array_turn(struct paged_array *array, uint64_t page)
{
    struct array_page *oldest = array->pages;
    struct array_page *found = NULL;
    for (struct array_page *at = array->pages; !found && at < array->pages + PAGED_ARRAY_PAGES;
         at++) {
        found = at->used_at && at->number == page ? at : NULL;
        oldest = at->used_at < oldest->used_at ? at : oldest;
    }
    if (!found)
        replace(array, oldest, page);
    array->latest = found ? found : oldest;
    array->latest->used_at = ++array->uses;
}

void *paged_array_append(struct paged_array *array)
{
    return memset(paged_array_at(array, array->count++), 0, array->element);
}
