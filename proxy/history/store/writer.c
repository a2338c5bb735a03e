#include "proxy/history/store/writer.h"

#include <errno.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#include "common/calendar.h"
#include "common/clock.h"
#include "proxy/io/workers.h"

#define QUEUE_SIZE_MAX (32 * MIB)
#define GATHERING_TIME (200 * MILLISECOND) /* so that all tunnels' rows share a transaction */
#define RETRY_INTERVAL (5 * SECOND)
#define HUNG_AFTER (10 * SECOND)
#define HUNG "the disk hangs: it does not answer"
#define PRUNE_INTERVAL HOUR

/* A clock that jumps ahead must not erase the past, so pruning follows it only this seldom. */
#define CLOCK_TRUST_INTERVAL DAY

struct history_writer {
    pthread_t thread;
    char *path;

    pthread_mutex_t mutex; /* for these, and never held while the disk is used */
    pthread_cond_t changed;
    struct history_entry *first, **last;
    size_t queued_size; /* with those that are being written */
    nanos due;          /* of the thread's next turn */
    nanos busy_since;   /* 0 between turns */
    nanos keep;
    struct history_tunnel *new_tunnels; /* until the thread takes them */
    size_t new_tunnel_count;
    struct history_health health;
    struct recollection recollection;
    bool tried, has_recollection;
    bool stopping, stopped, abandoned;

    /* The thread's own. */
    struct store store;
    struct history_tunnel *tunnels;
    size_t tunnel_count;
    bool recalled;
    bool refused; /* for a lasting cause, as `refused_file` then was */
    struct stat refused_file;
    nanos next_prune;
    struct instant trusted_clock;
};

static void wait_until(struct history_writer *writer, nanos deadline)
{
    struct timespec until = {(time_t)(deadline / SECOND), (long)(deadline % SECOND)};
    if (deadline == NEVER)
        pthread_cond_wait(&writer->changed, &writer->mutex);
    else
        pthread_cond_timedwait(&writer->changed, &writer->mutex, &until);
}

static bool is_same_file(const struct stat *a, const struct stat *b)
{
    return a->st_dev == b->st_dev && a->st_ino == b->st_ino;
}

static bool is_unchanged(const struct stat *a, const struct stat *b)
{
    return is_same_file(a, b) && a->st_size == b->st_size &&
           a->st_mtim.tv_sec == b->st_mtim.tv_sec && a->st_mtim.tv_nsec == b->st_mtim.tv_nsec;
}

static void recall(struct history_writer *writer)
{
    struct recollection recollection = {0};
    writer->recalled = store_recall(&writer->store, &recollection);
    if (!writer->recalled)
        recollection_clear(&recollection);
    pthread_mutex_lock(&writer->mutex);
    writer->recollection = recollection;
    writer->has_recollection = writer->recalled;
    pthread_mutex_unlock(&writer->mutex);
}

/* A file that has been moved or removed makes way for a new one. */
static bool have_file(struct history_writer *writer)
{
    struct store *store = &writer->store;
    struct stat file;
    bool exists = stat(writer->path, &file) == 0;
    if (store_is_open(store) && exists && is_same_file(&file, &store->file))
        return true;
    if (writer->refused && exists && is_unchanged(&file, &writer->refused_file))
        return false;
    store_close(store);
    if (store_open(store, writer->path, writer->tunnels, writer->tunnel_count) && !writer->recalled)
        recall(writer);
    return !store->database.failure;
}

static void prune(struct history_writer *writer, struct instant now, nanos keep)
{
    struct instant *trusted = &writer->trusted_clock;
    if (!trusted->steady || now.steady - trusted->steady > CLOCK_TRUST_INTERVAL)
        *trusted = now;
    nanos wall = MIN(now.wall, trusted->wall + (now.steady - trusted->steady));
    bool more = store_prune(&writer->store, wall - keep);
    writer->next_prune = now.steady + (more ? 0 : MIN(PRUNE_INTERVAL, keep / 4));
}

/* Returns whether the entries are in the file. */
static bool work(struct history_writer *writer, const struct history_entry *entries, nanos keep,
                 bool last)
{
    struct store *store = &writer->store;
    struct instant now = clock_now();
    bool written = false;
    if (have_file(writer)) {
        store->database.failure = FAILURE_NONE;
        /* This comes first, since it may make room on a full disk. */
        if (now.steady >= writer->next_prune && !last)
            prune(writer, now, keep);
        written =
            store->database.failure != FAILURE_LASTING && store_write(store, entries, now.wall);
    }
    /* It is opened afresh after any failure, since a disk or a mode may have been mended. */
    if (store->database.failure)
        store_close(store);
    writer->refused = store->database.failure == FAILURE_LASTING &&
                      stat(writer->path, &writer->refused_file) == 0;
    return written;
}

/* Called with the mutex held, which it lets go meanwhile. */
static void take_turn(struct history_writer *writer)
{
    struct history_entry *entries = writer->first;
    struct history_entry **entries_end = writer->last;
    size_t size = writer->queued_size;
    nanos keep = writer->keep;
    bool last = writer->stopping;
    if (writer->new_tunnels) {
        free(writer->tunnels);
        writer->tunnels = writer->new_tunnels;
        writer->tunnel_count = writer->new_tunnel_count;
        writer->new_tunnels = NULL;
        writer->refused = false;
        writer->next_prune = 0;
    }
    writer->first = NULL;
    writer->last = &writer->first;
    writer->due = NEVER;
    writer->busy_since = clock_steady();
    pthread_mutex_unlock(&writer->mutex);

    bool written = work(writer, entries, keep, last);
    if (written)
        entries_free(entries);

    pthread_mutex_lock(&writer->mutex);
    if (written) {
        writer->queued_size -= size;
    } else if (entries) {
        *entries_end = writer->first;
        writer->last = writer->first ? writer->last : entries_end;
        writer->first = entries;
    }
    const struct database *database = &writer->store.database;
    snprintf(writer->health.problem, sizeof writer->health.problem, "%s",
             database->failure ? database->problem : "");
    writer->due =
        MIN(writer->due, database->failure ? clock_steady() + RETRY_INTERVAL : writer->next_prune);
    writer->busy_since = 0;
    writer->tried = true;
    pthread_cond_broadcast(&writer->changed);
}

static void free_writer(struct history_writer *writer)
{
    entries_free(writer->first);
    recollection_clear(&writer->recollection);
    pthread_cond_destroy(&writer->changed);
    pthread_mutex_destroy(&writer->mutex);
    free(writer->new_tunnels);
    free(writer->tunnels);
    free(writer->path);
    free(writer);
}

static void *run(void *context)
{
    struct history_writer *writer = context;
    pthread_mutex_lock(&writer->mutex);
    for (bool last = false; !last;) {
        while (!writer->stopping && clock_steady() < writer->due)
            wait_until(writer, writer->due);
        last = writer->stopping;
        take_turn(writer);
    }
    pthread_mutex_unlock(&writer->mutex);
    store_close(&writer->store);

    pthread_mutex_lock(&writer->mutex);
    bool abandoned = writer->abandoned;
    writer->stopped = true;
    pthread_cond_broadcast(&writer->changed);
    pthread_mutex_unlock(&writer->mutex);
    if (abandoned)
        free_writer(writer);
    return NULL;
}

struct history_writer *history_writer_create(const struct history_settings *settings)
{
    struct history_writer *writer = calloc(1, sizeof *writer);
    if (!writer)
        return NULL;
    pthread_condattr_t attributes;
    pthread_condattr_init(&attributes);
    pthread_condattr_setclock(&attributes, CLOCK_MONOTONIC);
    pthread_cond_init(&writer->changed, &attributes);
    pthread_condattr_destroy(&attributes);
    pthread_mutex_init(&writer->mutex, NULL);
    writer->last = &writer->first;
    writer->store.started = settings->started;
    writer->path = strdup(settings->path);
    history_writer_configure(writer, settings);
    int error = writer->path && writer->new_tunnels
                    ? workers_start_thread(&writer->thread, run, writer)
                    : ENOMEM;
    if (!error)
        return writer;
    free_writer(writer);
    errno = error;
    return NULL;
}

void history_writer_configure(struct history_writer *writer,
                              const struct history_settings *settings)
{
    struct history_tunnel *tunnels = calloc(settings->tunnel_count + 1, sizeof *tunnels);
    if (tunnels)
        memcpy(tunnels, settings->tunnels, settings->tunnel_count * sizeof *tunnels);
    pthread_mutex_lock(&writer->mutex);
    free(writer->new_tunnels);
    writer->new_tunnels = tunnels;
    writer->new_tunnel_count = settings->tunnel_count;
    writer->keep = settings->keep;
    writer->due = 0;
    pthread_cond_broadcast(&writer->changed);
    pthread_mutex_unlock(&writer->mutex);
}

void history_writer_add(struct history_writer *writer, struct history_entry *entry)
{
    pthread_mutex_lock(&writer->mutex);
    bool fits = entry && writer->queued_size + entry->size <= QUEUE_SIZE_MAX;
    bool wakes = fits && !writer->first && !writer->health.problem[0];
    if (fits) {
        *writer->last = entry;
        writer->last = &entry->next;
        writer->queued_size += entry->size;
    } else {
        writer->health.dropped++;
        free(entry);
    }
    if (wakes) {
        nanos due = clock_steady() + GATHERING_TIME;
        writer->due = MIN(writer->due, due);
        pthread_cond_broadcast(&writer->changed);
    }
    pthread_mutex_unlock(&writer->mutex);
}

struct history_health history_writer_health(struct history_writer *writer)
{
    pthread_mutex_lock(&writer->mutex);
    struct history_health health = writer->health;
    if (writer->busy_since && clock_steady() - writer->busy_since > HUNG_AFTER)
        snprintf(health.problem, sizeof health.problem, HUNG);
    pthread_mutex_unlock(&writer->mutex);
    return health;
}

bool history_writer_recall(struct history_writer *writer, nanos timeout,
                           struct recollection *recollection)
{
    nanos deadline = clock_steady() + timeout;
    pthread_mutex_lock(&writer->mutex);
    while (!writer->tried && clock_steady() < deadline)
        wait_until(writer, deadline);
    bool has = writer->has_recollection;
    *recollection = writer->recollection;
    writer->recollection = (struct recollection){0};
    writer->has_recollection = false;
    pthread_mutex_unlock(&writer->mutex);
    return has;
}

bool history_writer_destroy(struct history_writer *writer, nanos timeout,
                            struct history_health *health)
{
    nanos deadline = clock_steady() + timeout;
    pthread_t thread = writer->thread;
    pthread_mutex_lock(&writer->mutex);
    writer->stopping = true;
    pthread_cond_broadcast(&writer->changed);
    while (!writer->stopped && clock_steady() < deadline)
        wait_until(writer, deadline);
    bool stopped = writer->stopped;
    writer->abandoned = !stopped;
    *health = writer->health;
    if (!stopped)
        snprintf(health->problem, sizeof health->problem, HUNG);
    pthread_mutex_unlock(&writer->mutex);
    if (stopped) {
        pthread_join(thread, NULL);
        free_writer(writer);
    } else {
        pthread_detach(thread);
    }
    return stopped;
}
