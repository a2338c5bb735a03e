#include "proxy/daemon/records_file.h"

#include <errno.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

#include "common/clock.h"
#include "proxy/io/long_work.h"

#define QUEUE_SIZE (8 * MIB)
#define DISK_TIMEOUT (2 * SECOND) /* as long as a stalled reader gets */

enum { THREADS_MAX = 4 }; /* so that a disk that hangs does not keep the records from another */

/* It outlives the reload that began it, if the disk is slow. */
struct opening {
    struct job job;
    struct records_file *file;
    bool in_use, done;
    int descriptor, error;
    char path[];
};

struct closing {
    struct job job;
    int descriptor;
};

static void run_closing(struct job *job)
{
    close(CONTAINER_OF(job, struct closing, job)->descriptor);
}

static void end_closing(struct job *job)
{
    free(CONTAINER_OF(job, struct closing, job));
}

/* On a network's file system, even closing waits for the server. */
static void close_aside(struct records_file *file, int descriptor)
{
    if (descriptor < 0)
        return;
    struct closing *closing = file->threads ? malloc(sizeof *closing) : NULL;
    if (closing) {
        *closing = (struct closing){{.run = run_closing, .done = end_closing}, descriptor};
        if (workers_add(file->threads, &closing->job) == 0)
            return;
    }
    free(closing);
    close(descriptor);
}

static void use(struct records_file *file, int descriptor)
{
    file->outputs->recording = descriptor >= 0;
    if (file->outputs->records)
        close_aside(file, line_writer_use(file->outputs->records, descriptor));
}

static void log_failure(const char *path, const char *cause)
{
    log_message(LOG_ERROR, "cannot open %s for records: %s", path, cause);
}

static void run_opening(struct job *job)
{
    struct opening *opening = CONTAINER_OF(job, struct opening, job);
    opening->descriptor = line_writer_open(opening->path);
    opening->error = errno;
}

static void end_opening(struct job *job)
{
    struct opening *opening = CONTAINER_OF(job, struct opening, job);
    struct records_file *file = opening->file;
    opening->done = true;
    if (opening == file->prepared)
        return;
    if (opening != file->late) {
        close_aside(file, opening->descriptor);
    } else if (opening->descriptor < 0) {
        log_failure(opening->path, strerror(opening->error));
    } else {
        use(file, opening->descriptor);
        log_message(LOG_INFO, "%s is reopened for records", opening->path);
    }
    if (opening == file->late)
        file->late = NULL;
    free(opening);
}

/* NULL if out of memory. */
static struct opening *begin_opening(struct records_file *file, const char *path)
{
    if (!file->threads)
        file->threads = workers_create(file->loop, THREADS_MAX);
    size_t size = strlen(path) + 1;
    struct opening *opening = file->threads ? malloc(sizeof *opening + size) : NULL;
    if (!opening)
        return NULL;
    *opening = (struct opening){
        .job = {.run = run_opening, .done = end_opening}, .file = file, .descriptor = -1};
    memcpy(opening->path, path, size);
    if (!long_work_is_running() || workers_add(file->threads, &opening->job) != 0) {
        run_opening(&opening->job);
        opening->done = true;
    }
    return opening;
}

bool records_file_prepare(struct records_file *file, const char *path, bool in_use)
{
    if (!path)
        return true;
    if (!file->outputs->records)
        file->outputs->records = line_writer_create(QUEUE_SIZE);
    if (!file->outputs->records) {
        log_failure(path, errno == EAGAIN ? "no thread can be started (raise the limit on tasks)"
                                          : strerror(errno));
        return false;
    }
    /* A second thread would only hang beside the first. */
    bool hangs = in_use && file->late;
    struct opening *opening = file->prepared = hangs ? file->late : begin_opening(file, path);
    if (!opening) {
        log_failure(path, strerror(ENOMEM));
        return false;
    }
    if (hangs)
        file->late = NULL;
    else
        long_work_wait(&opening->done, clock_steady() + DISK_TIMEOUT);

    if (opening->done && opening->descriptor < 0)
        log_failure(path, strerror(opening->error));
    else if (!opening->done && !in_use)
        log_failure(path, "its disk does not answer");
    else if (!opening->done)
        log_message(LOG_WARNING, "the disk of %s does not answer; it is reopened once it does",
                    path);
    opening->in_use = in_use;
    return opening->done ? opening->descriptor >= 0 : in_use;
}

void records_file_switch(struct records_file *file)
{
    struct opening *opening = file->prepared;
    file->prepared = file->late = NULL;
    if (opening && !opening->done) {
        file->late = opening;
        return;
    }
    use(file, opening ? opening->descriptor : -1);
    free(opening);
}

void records_file_discard(struct records_file *file)
{
    struct opening *opening = file->prepared;
    file->prepared = NULL;
    if (!opening)
        return;
    if (opening->done) {
        close_aside(file, opening->descriptor);
        free(opening);
    } else if (opening->in_use) {
        file->late = opening;
    } else if (workers_withdraw(file->threads, &opening->job)) {
        free(opening);
    }
}

void records_file_clear(struct records_file *file)
{
    file->late = NULL;
    workers_close(file->threads);
    file->threads = NULL;
}
