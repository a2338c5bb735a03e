/* A history file in a folder of its own, written and read in the test's thread. */
#ifndef MARKTUN_TESTS_SCRATCH_HISTORY_H
#define MARKTUN_TESTS_SCRATCH_HISTORY_H

#include "proxy/history/read/periods.h"
#include "proxy/history/store/store.h"

struct scratch_history {
    char folder[64], path[96];
    struct store store;
    struct history_entry *first, *last; /* not yet written */
    size_t waiting;
};

/* Skips the test in a build without SQLite. */
void scratch_history_create(struct scratch_history *history);
void scratch_history_destroy(struct scratch_history *history);

/* An entry_sink. Entries are written in batches, and before any reading. */
void scratch_history_add(void *context, struct history_entry *entry);
void scratch_history_flush(struct scratch_history *history);

/* Of its only tunnel. The range is widened to whole seconds. */
struct period scratch_history_read(struct scratch_history *history, nanos since, nanos until);

#endif
