/* The thread that writes a proxy's history. Only the loop's thread calls these, and none of them
 * but the last two waits for the disk. While the file cannot be written, entries wait in a queue of
 * bounded size, and it is tried again. */
#ifndef MARKTUN_HISTORY_STORE_WRITER_H
#define MARKTUN_HISTORY_STORE_WRITER_H

#include "proxy/history/store/store.h"

struct history_settings {
    const char *path;
    nanos keep;
    nanos started; /* as in struct store */
    const struct history_tunnel *tunnels;
    size_t tunnel_count;
};

struct history_writer;

/* Copies the settings. NULL, with errno, without memory or a thread. */
struct history_writer *history_writer_create(const struct history_settings *settings);

/* Takes a new `keep` and new tunnels; the path stays. A file that was refused is tried again. */
void history_writer_configure(struct history_writer *writer,
                              const struct history_settings *settings);

/* Takes the entry, which may be NULL. */
void history_writer_add(struct history_writer *writer, struct history_entry *entry);

struct history_health {
    char problem[HISTORY_PROBLEM_SIZE]; /* empty while all is well */
    uint64_t dropped;                   /* entries for which the queue had no room */
};

struct history_health history_writer_health(struct history_writer *writer);

/* True once, after the file has been opened. The caller then clears `recollection`. It waits up to
 * `timeout` for the first attempt to open it. */
bool history_writer_recall(struct history_writer *writer, nanos timeout,
                           struct recollection *recollection);

/* Waits up to `timeout` for the queue to be written, and returns whether the thread has ended. If
 * not, that goes on alone and frees the writer. `health` gets its last state. */
bool history_writer_destroy(struct history_writer *writer, nanos timeout,
                            struct history_health *health);

#endif
