#include "tests/unit/history/scratch_history.h"

#include <stdio.h>
#include <stdlib.h>
#include <unistd.h>

#include "tests/unit/testing.h"

enum { BATCH = 5000 };

void scratch_history_create(struct scratch_history *history)
{
#ifndef MARKTUN_HAVE_SQLITE
    skip();
#endif
    *history =
        (struct scratch_history){.folder = "/tmp/marktun-history-XXXXXX", .store.started = SECOND};
    assert_non_null(mkdtemp(history->folder));
    snprintf(history->path, sizeof history->path, "%.63s/history.db", history->folder);
    assert_true(store_open(&history->store, history->path, NULL, 0));
    assert_true(database_run(&history->store.database, "PRAGMA synchronous = OFF"));
}

void scratch_history_destroy(struct scratch_history *history)
{
    entries_free(history->first);
    store_close(&history->store);
    unlink(history->path);
    assert_int_equal(rmdir(history->folder), 0);
}

void scratch_history_flush(struct scratch_history *history)
{
    if (history->first && !store_write(&history->store, history->first, SECOND))
        fail_msg("%s", history->store.database.problem);
    entries_free(history->first);
    history->first = history->last = NULL;
    history->waiting = 0;
}

void scratch_history_add(void *context, struct history_entry *entry)
{
    struct scratch_history *history = context;
    assert_non_null(entry);
    *(history->last ? &history->last->next : &history->first) = entry;
    history->last = entry;
    if (++history->waiting == BATCH)
        scratch_history_flush(history);
}

static void keep_period(void *kept, const struct period *period)
{
    *(struct period *)kept = *period;
}

struct period scratch_history_read(struct scratch_history *history, nanos since, nanos until)
{
    scratch_history_flush(history);
    struct archive *archive = calloc(1, sizeof *archive);
    struct events events = {0};
    struct period period = {0};
    const char *path = history->path;
    struct time_range range = {since - since % SECOND, until - until % SECOND + SECOND};
    struct cutting cutting = {.visit = keep_period, .context = &period};
    if (!archive_open(archive, &path, 1, true) || !events_read_faults(&events, archive, range) ||
        !periods_read(archive, &events, range, &cutting, 1))
        fail_msg("%s", archive->error);
    events_clear(&events);
    archive_close(archive);
    free(archive);
    return period;
}
