/* Joins a running proxy to its history file. Whatever is wrong with the file, the traffic goes on:
 * the cause is logged, and `status` shows it. */
#ifndef MARKTUN_DAEMON_HISTORY_DESK_H
#define MARKTUN_DAEMON_HISTORY_DESK_H

#include "common/log.h"
#include "proxy/faults/link_names.h"
#include "proxy/history/store/writer.h"

struct driver;
struct setup;

/* Zeroed, it is off. */
struct history_desk {
    char *path; /* NULL while it is off */
    struct history_writer *writer;
    nanos started;                /* as in struct store */
    struct history_health health; /* as last seen and logged */
    nanos next_reminder;

    /* Gets the latest faults of earlier runs, when the file has been opened. May be NULL. */
    void (*restore)(void *context, const struct fault *fault);
    void *context;
};

/* After each config has been put in force. It is long work (long_work.h). */
void history_desk_configure(struct history_desk *desk, const struct setup *setup);

/* Call both once a second, the second for each driver. */
void history_desk_keep_house(struct history_desk *desk, const struct setup *setup, nanos now);
void history_desk_tick(struct history_desk *desk, struct driver *driver);

void history_desk_add_fault(struct history_desk *desk, const struct fault *fault,
                            const struct link_names *names);

/* After the drivers are gone. False if the file's thread is stuck on its disk. */
bool history_desk_stop(struct history_desk *desk);

#endif
