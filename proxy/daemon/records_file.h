/* Opens and closes the file of `records` on other threads, so that a disk that hangs holds up
 * neither the traffic nor a reload. */
#ifndef MARKTUN_DAEMON_RECORDS_FILE_H
#define MARKTUN_DAEMON_RECORDS_FILE_H

#include "proxy/io/workers.h"
#include "proxy/monitor/meter.h"

/* Set the first two fields, and zero the rest. */
struct records_file {
    uv_loop_t *loop;
    struct meter_outputs *outputs;

    struct workers *threads;
    struct opening *prepared;
    struct opening *late; /* of the path in use, and still waiting for the disk */
};

/* Opens `path`, which is NULL for no records. False, with the cause logged, if it cannot be. If the
 * disk does not answer, a path that is already `in_use` passes, and is reopened once it does.
 * Follow it with records_file_switch or records_file_discard. */
bool records_file_prepare(struct records_file *file, const char *path, bool in_use);

void records_file_switch(struct records_file *file);
void records_file_discard(struct records_file *file);

/* Before the loop ends. The writer stays the caller's to destroy. */
void records_file_clear(struct records_file *file);

#endif
