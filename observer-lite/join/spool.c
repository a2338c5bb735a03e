/* A merge sort. The file holds sorted runs of one length, of which only the last may be short. */
#include "observer-lite/join/spool.h"

#include <errno.h>
#include <limits.h>
#include <stdio.h>
#include <stdlib.h>
#include <unistd.h>

enum { WINDOW = SPOOL_BATCH / SPOOL_FAN_IN };

struct spool {
    struct spool_entry batch[SPOOL_BATCH]; /* while merging, a window on each run */
    size_t batched;
    FILE *file;
    uint64_t written;
    int error;
};

struct sorted_run {
    uint64_t next, end; /* in the file */
    struct spool_entry *window;
    size_t at, held;
};

typedef void entry_visitor(void *context, const struct spool_entry *entry);

#define ORDER(a, b) (((a) > (b)) - ((a) < (b)))

static int compare(const void *left, const void *right)
{
    const struct spool_entry *a = left;
    const struct spool_entry *b = right;
    if (a->flow != b->flow)
        return ORDER(a->flow, b->flow);
    if (a->kind >= ENTRY_INTERVAL && b->kind >= ENTRY_INTERVAL && a->time != b->time)
        return ORDER(a->time, b->time);
    if (a->kind != b->kind)
        return ORDER(a->kind, b->kind);
    if (a->kind == ENTRY_BLOCK && a->block.period != b->block.period)
        return ORDER(a->block.period, b->block.period);
    return ORDER(a->stop, b->stop);
}

struct spool *spool_create(void)
{
    return calloc(1, sizeof(struct spool));
}

void spool_destroy(struct spool *spool)
{
    if (spool && spool->file)
        fclose(spool->file);
    free(spool);
}

static void fail(struct spool *spool)
{
    if (!spool->error)
        spool->error = errno ? errno : EIO;
}

/* Not in /tmp, which is often memory. */
static FILE *open_temporary(void)
{
    const char *folder = getenv("TMPDIR");
    if (!folder || !*folder)
        folder = access("/var/tmp", W_OK) == 0 ? "/var/tmp" : "/tmp";
    char path[PATH_MAX];
    snprintf(path, sizeof path, "%s/marktun-XXXXXX", folder);
    int descriptor = mkstemp(path);
    if (descriptor < 0)
        return NULL;
    unlink(path);
    FILE *file = fdopen(descriptor, "w+");
    if (!file)
        close(descriptor);
    return file;
}

static void write_entry(void *context, const struct spool_entry *entry)
{
    struct spool *spool = context;
    if (spool->error)
        return;
    if (!spool->file)
        spool->file = open_temporary();
    if (!spool->file || fwrite(entry, sizeof *entry, 1, spool->file) != 1)
        fail(spool);
}

static void drain_batch(struct spool *spool, entry_visitor *visit, void *context)
{
    qsort(spool->batch, spool->batched, sizeof spool->batch[0], compare);
    for (size_t i = 0; i < spool->batched; i++)
        visit(context, &spool->batch[i]);
    spool->written += spool->batched;
    spool->batched = 0;
}

void spool_add(struct spool *spool, const struct spool_entry *entry)
{
    if (spool->batched == SPOOL_BATCH)
        drain_batch(spool, write_entry, spool);
    spool->batch[spool->batched++] = *entry;
}

/* NULL at the end of the run. */
static const struct spool_entry *peek(struct spool *spool, FILE *file, struct sorted_run *run)
{
    if (run->at == run->held && run->next < run->end) {
        run->at = 0;
        run->held = (size_t)MIN(WINDOW, run->end - run->next);
        size_t size = run->held * sizeof *run->window;
        off_t offset = (off_t)(run->next * sizeof *run->window);
        if (pread(fileno(file), run->window, size, offset) != (ssize_t)size)
            fail(spool);
        run->next += run->held;
    }
    return run->at < run->held ? &run->window[run->at] : NULL;
}

/* Merges up to SPOOL_FAN_IN runs, from entry `start` on. */
static void merge(struct spool *spool, FILE *file, uint64_t start, uint64_t run_length,
                  entry_visitor *visit, void *context)
{
    struct sorted_run runs[SPOOL_FAN_IN];
    size_t count = 0;
    for (; count < SPOOL_FAN_IN && start < spool->written; count++, start += run_length) {
        runs[count] = (struct sorted_run){.next = start,
                                          .end = MIN(start + run_length, spool->written),
                                          .window = &spool->batch[count * WINDOW]};
    }
    for (;;) {
        struct sorted_run *lowest = NULL;
        for (size_t i = 0; i < count; i++) {
            const struct spool_entry *entry = peek(spool, file, &runs[i]);
            if (entry && (!lowest || compare(entry, &lowest->window[lowest->at]) < 0))
                lowest = &runs[i];
        }
        if (!lowest || spool->error)
            return;
        visit(context, &lowest->window[lowest->at++]);
    }
}

bool spool_drain(struct spool *spool, entry_visitor *visit, void *context)
{
    if (!spool->written) {
        drain_batch(spool, visit, context);
        return true;
    }
    drain_batch(spool, write_entry, spool);
    for (uint64_t length = SPOOL_BATCH; spool->file && !spool->error; length *= SPOOL_FAN_IN) {
        FILE *file = spool->file;
        spool->file = NULL;
        if (fflush(file) != 0)
            fail(spool);
        bool last = length * SPOOL_FAN_IN >= spool->written;
        for (uint64_t start = 0; start < spool->written; start += length * SPOOL_FAN_IN)
            merge(spool, file, start, length, last ? visit : write_entry, last ? context : spool);
        fclose(file);
    }
    errno = spool->error;
    return !spool->error;
}
