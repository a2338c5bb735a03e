/* A merge sort. The file holds sorted runs of one length, of which only the last may be short. */
#include "observer-lite/join/store/spool.h"

#include <errno.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

#include "observer-lite/join/store/temporary.h"

struct sorted_run {
    uint64_t next, end; /* in the file */
    char *window, *at, *window_end;
};

struct spool {
    size_t element, capacity, batched;
    int (*compare)(const void *, const void *);
    char *batch; /* while merging, a window on each run */
    FILE *input, *output;
    uint64_t written;
    int error;
    struct sorted_run heap[SPOOL_FAN_IN]; /* the runs being merged, by their next element */
    size_t runs;
};

struct spool *spool_create(size_t element, size_t batch, int (*compare)(const void *, const void *))
{
    struct spool *spool = malloc(sizeof *spool);
    char *memory = calloc(batch, element);
    if (!spool || !memory) {
        free(spool);
        free(memory);
        return NULL;
    }
    *spool =
        (struct spool){.element = element, .capacity = batch, .compare = compare, .batch = memory};
    return spool;
}

void spool_destroy(struct spool *spool)
{
    if (!spool)
        return;
    if (spool->input)
        fclose(spool->input);
    if (spool->output)
        fclose(spool->output);
    free(spool->batch);
    free(spool);
}

static void fail(struct spool *spool)
{
    if (!spool->error)
        spool->error = errno ? errno : EIO;
}

static void write_out(struct spool *spool, const void *elements, size_t count)
{
    if (spool->error)
        return;
    if (!spool->output)
        spool->output = temporary_open();
    if (!spool->output || fwrite(elements, spool->element, count, spool->output) != count)
        fail(spool);
}

static void write_batch(struct spool *spool)
{
    qsort(spool->batch, spool->batched, spool->element, spool->compare);
    write_out(spool, spool->batch, spool->batched);
    spool->written += spool->batched;
    spool->batched = 0;
}

void spool_add(struct spool *spool, const void *element)
{
    if (spool->batched == spool->capacity)
        write_batch(spool);
    memcpy(spool->batch + spool->batched++ * spool->element, element, spool->element);
}

/* False at the end of the run. */
static bool refill(struct spool *spool, struct sorted_run *run)
{
    size_t count = (size_t)MIN(spool->capacity / SPOOL_FAN_IN, run->end - run->next);
    size_t size = count * spool->element;
    if (count && pread(fileno(spool->input), run->window, size,
                       (off_t)(run->next * spool->element)) != (ssize_t)size)
        fail(spool);
    run->next += count;
    run->at = run->window;
    run->window_end = run->window + size;
    return count > 0;
}

static void sift_down(struct spool *spool, size_t at)
{
    struct sorted_run *heap = spool->heap;
    for (size_t child; (child = 2 * at + 1) < spool->runs; at = child) {
        child += child + 1 < spool->runs && spool->compare(heap[child + 1].at, heap[child].at) < 0;
        if (spool->compare(heap[child].at, heap[at].at) >= 0)
            return;
        struct sorted_run parent = heap[at];
        heap[at] = heap[child];
        heap[child] = parent;
    }
}

const void *spool_peek(const struct spool *spool)
{
    return spool->runs && !spool->error ? spool->heap[0].at : NULL;
}

void spool_pop(struct spool *spool)
{
    struct sorted_run *lowest = &spool->heap[0];
    lowest->at += spool->element;
    if (lowest->at == lowest->window_end && !refill(spool, lowest))
        *lowest = spool->heap[--spool->runs];
    sift_down(spool, 0);
}

/* Of up to SPOOL_FAN_IN runs, from element `start` on. */
static void begin_merge(struct spool *spool, uint64_t start, uint64_t length)
{
    size_t window = spool->capacity / SPOOL_FAN_IN * spool->element;
    for (spool->runs = 0; spool->runs < SPOOL_FAN_IN && start < spool->written; start += length) {
        struct sorted_run *run = &spool->heap[spool->runs];
        *run = (struct sorted_run){.next = start,
                                   .end = MIN(start + length, spool->written),
                                   .window = spool->batch + spool->runs++ * window};
        refill(spool, run);
    }
    for (size_t at = spool->runs / 2; at-- > 0;)
        sift_down(spool, at);
}

void spool_sort(struct spool *spool)
{
    if (!spool->written) {
        qsort(spool->batch, spool->batched, spool->element, spool->compare);
        spool->heap[0] = (struct sorted_run){.window = spool->batch, .at = spool->batch};
        spool->heap[0].window_end = spool->batch + spool->batched * spool->element;
        spool->runs = spool->batched > 0;
        return;
    }
    write_batch(spool);
    for (uint64_t length = spool->capacity; !spool->error; length *= SPOOL_FAN_IN) {
        if (spool->input)
            fclose(spool->input);
        spool->input = spool->output;
        spool->output = NULL;
        if (fflush(spool->input) != 0)
            fail(spool);
        if (length * SPOOL_FAN_IN >= spool->written) {
            begin_merge(spool, 0, length);
            return;
        }
        for (uint64_t start = 0; start < spool->written; start += length * SPOOL_FAN_IN) {
            for (begin_merge(spool, start, length); spool_peek(spool); spool_pop(spool))
                write_out(spool, spool_peek(spool), 1);
        }
    }
}

int spool_error(const struct spool *spool)
{
    return spool->error;
}
