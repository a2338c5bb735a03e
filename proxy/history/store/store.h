/* Writing a history file. Every call may block on the disk, and so belongs on the writer's thread.
 * After a failure, `database` holds the cause. */
#ifndef MARKTUN_HISTORY_STORE_STORE_H
#define MARKTUN_HISTORY_STORE_STORE_H

#include <sys/stat.h>

#include "proxy/history/database.h"

enum { STORE_FAULTS_RECALLED = 20 };

/* Set `started`, and zero the rest. */
struct store {
    nanos started; /* the Unix time at which this process did; faults' ids are unique within it */

    struct database database;
    bool locked;
    int lock;         /* a descriptor of the file, while `locked` */
    struct stat file; /* as it was when it was opened */
    bool checked;     /* its pages have been read through */
    struct statement put_tunnel, get_minute, put_minute, put_route, put_fault;
};

/* What the file says of the proxy's last run. Zeroed, it is empty. */
struct recollection {
    struct history_tunnel *tunnels;
    size_t tunnel_count;
    struct fault *faults[STORE_FAULTS_RECALLED + 1]; /* the latest, oldest first; all have ended */
    size_t fault_count;
};

void recollection_clear(struct recollection *recollection);

/* Makes the file if there is none. It refuses, and leaves untouched, one that is not a history, is
 * damaged, is newer, is in use, or holds only tunnels other than these. Faults that an earlier run
 * left open are ended at its last sign of life. */
bool store_open(struct store *store, const char *path, const struct history_tunnel *tunnels,
                size_t count);

void store_close(struct store *store);

static inline bool store_is_open(const struct store *store)
{
    return store->locked;
}

bool store_recall(struct store *store, struct recollection *recollection);

/* Adds the whole list or none of it. `now` is a Unix time. */
bool store_write(struct store *store, const struct history_entry *first, nanos now);

/* Removes some of what is older than the Unix time `before`, and gives its space back to the file
 * system. Returns whether more is left. */
bool store_prune(struct store *store, nanos before);

#endif
