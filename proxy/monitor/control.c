#include "proxy/monitor/control.h"

#include <errno.h>
#include <inttypes.h>
#include <libgen.h>
#include <stdlib.h>
#include <string.h>
#include <sys/stat.h>
#include <unistd.h>

#include <sodium.h>

#include "common/bytes.h"
#include "proxy/config/file_names.h"
#include "proxy/io/long_work.h"
#include "proxy/io/unix_socket.h"
#include "proxy/io/workers.h"

/* Beyond this, the reader that has waited longest is cut off. */
enum { READERS_MAX = 16 };

struct control {
    uv_pipe_t listener;
    uv_idle_t copying; /* while a reader waits for its snapshot */
    int open_handles;
    const struct facts_source *source;
    struct unix_file file;
    char spare_name[CONTROL_NAME_SIZE]; /* if it has no file */
    struct workers *formatter;
    struct list readers;
    size_t reader_count;
};

struct status_reader {
    uv_pipe_t pipe;
    struct job job;
    uv_write_t write;
    struct control *control; /* NULL once it is cut off */
    struct list link;
    int holders; /* the pipe, and the job until it is done */
    struct snapshot *snapshot;
    bool copied; /* the snapshot is whole */
    char *text;
};

static void release_reader(struct status_reader *reader)
{
    if (--reader->holders > 0)
        return;
    snapshot_free(reader->snapshot);
    free(reader->text);
    free(reader);
}

static void on_reader_closed(uv_handle_t *pipe)
{
    release_reader(pipe->data);
}

static void cut_off(struct status_reader *reader)
{
    if (!reader->control)
        return;
    reader->control->reader_count--;
    if (reader->holders > 1 && workers_withdraw(reader->control->formatter, &reader->job))
        reader->holders--;
    reader->control = NULL;
    list_remove(&reader->link);
    uv_close((uv_handle_t *)&reader->pipe, on_reader_closed);
}

static void on_written(uv_write_t *write, int status)
{
    (void)status;
    cut_off(write->data);
}

static void format(struct job *job)
{
    struct status_reader *reader = CONTAINER_OF(job, struct status_reader, job);
    reader->text = control_format_status(reader->snapshot);
}

static bool send_text(struct status_reader *reader)
{
    static char newline[] = "\n";
    uv_buf_t parts[] = {{.base = reader->text, .len = strlen(reader->text)},
                        {.base = newline, .len = 1}};
    return uv_write(&reader->write, (uv_stream_t *)&reader->pipe, parts, COUNT_OF(parts),
                    on_written) == 0;
}

static void on_formatted(struct job *job)
{
    struct status_reader *reader = CONTAINER_OF(job, struct status_reader, job);
    if (reader->control && !(reader->text && send_text(reader)))
        cut_off(reader);
    release_reader(reader);
}

/* No file's permissions guard the spare socket. */
static bool may_read(const struct status_reader *reader)
{
    int descriptor;
    struct ucred peer;
    return !*reader->control->spare_name ||
           (uv_fileno((const uv_handle_t *)&reader->pipe, &descriptor) == 0 &&
            unix_socket_peer(descriptor, &peer) && (peer.uid == 0 || peer.uid == geteuid()));
}

static void answer(struct status_reader *reader)
{
    reader->holders++;
    if (workers_add(reader->control->formatter, &reader->job) == 0)
        return;
    /* With no thread to be had, the loop pauses for it. */
    reader->job.begun = true;
    format(&reader->job);
    on_formatted(&reader->job);
}

/* One slice in a turn, however many readers wait. */
static void copy_some(uv_idle_t *copying)
{
    struct control *control = copying->data;
    LIST_FOR_EACH (link, &control->readers) {
        struct status_reader *reader = CONTAINER_OF(link, struct status_reader, link);
        if (reader->copied)
            continue;
        reader->copied = snapshot_take_slice(&reader->snapshot, control->source, true);
        if (!reader->snapshot)
            cut_off(reader);
        else if (reader->copied)
            answer(reader);
        return;
    }
    uv_idle_stop(copying);
}

static void on_connection(uv_stream_t *listener, int status)
{
    struct control *control = listener->data;
    struct status_reader *reader = status == 0 ? calloc(1, sizeof *reader) : NULL;
    if (!reader)
        return;
    if (control->reader_count == READERS_MAX)
        cut_off(CONTAINER_OF(control->readers.next, struct status_reader, link));
    uv_pipe_init(listener->loop, &reader->pipe, 0);
    reader->pipe.data = reader->write.data = reader;
    reader->job = (struct job){.run = format, .done = on_formatted};
    reader->control = control;
    reader->holders = 1;
    list_init(&reader->link);
    list_append(&control->readers, &reader->link);
    control->reader_count++;

    if (uv_accept(listener, (uv_stream_t *)&reader->pipe) == 0 && may_read(reader))
        uv_idle_start(&control->copying, copy_some);
    else
        cut_off(reader);
}

struct naming {
    const char *config_path;
    char *name;
};

static void make_spare_name(void *context)
{
    const struct naming *naming = context;
    /* Not the folder's path, which two containers on one network may have in common. */
    struct stat status = {0};
    char *path = file_name_absolute(naming->config_path);
    char *folder = path ? file_name_folder(path) : NULL;
    const char *file = path ? strrchr(path, '/') : "";
    if (folder)
        stat(folder, &status);
    uint8_t hash[crypto_hash_sha256_BYTES];
    crypto_hash_sha256(hash, (const uint8_t *)file, strlen(file));
    snprintf(naming->name, CONTROL_NAME_SIZE, "@marktun-%" PRIx64 "-%" PRIx64 "-%016" PRIx64,
             (uint64_t)status.st_dev, (uint64_t)status.st_ino, bytes_load64(hash));
    free(folder);
    free(path);
}

/* NOLINTNEXTLINE(readability-non-const-parameter): it is written through `naming` */
void control_spare_name(const char *config_path, char name[CONTROL_NAME_SIZE])
{
    long_work_call(make_spare_name, &(struct naming){config_path, name});
}

static void on_closed(uv_handle_t *handle)
{
    struct control *control = handle->data;
    if (--control->open_handles == 0)
        free(control);
}

/* Returns 0 or libuv's error. */
static int start(struct control *control, int descriptor)
{
    int status = uv_pipe_open(&control->listener, descriptor);
    if (status < 0) {
        close(descriptor);
        return status;
    }
    control->formatter = workers_create(control->source->loop, 1);
    if (!control->formatter)
        return -errno;
    return uv_listen((uv_stream_t *)&control->listener, SOMAXCONN, on_connection);
}

/* Leaves errno 0 or EEXIST if the folder is there. */
static void make_folder(void *folder)
{
    if (mkdir(folder, S_IRWXU) == 0)
        errno = 0;
}

struct control *control_open(const struct facts_source *source, const char *path,
                             const char **cause)
{
    char folder[UNIX_PATH_SIZE];
    snprintf(folder, sizeof folder, "%s", path);
    bool spare = *path == '@';
    if (!spare)
        long_work_call(make_folder, dirname(folder));
    bool housed = spare || errno == 0 || errno == EEXIST;
    struct control *control = housed ? calloc(1, sizeof *control) : NULL;
    *cause = strerror(errno);
    int descriptor = control ? unix_socket_listen(path, &control->file, cause) : -1;
    if (descriptor < 0) {
        free(control);
        return NULL;
    }
    control->source = source;
    list_init(&control->readers);
    snprintf(control->spare_name, sizeof control->spare_name, "%s", spare ? path : "");
    uv_pipe_init(source->loop, &control->listener, 0);
    uv_idle_init(source->loop, &control->copying);
    control->listener.data = control->copying.data = control;
    control->open_handles = 2;

    int status = start(control, descriptor);
    if (status == 0)
        return control;
    *cause = uv_strerror(status);
    control_close(control);
    return NULL;
}

bool control_is_at(const struct control *control, const char *path)
{
    return control &&
           (strcmp(control->spare_name, path) == 0 || unix_file_is_at(&control->file, path));
}

void control_close(struct control *control)
{
    if (!control)
        return;
    unix_file_remove(&control->file);
    LIST_FOR_EACH (link, &control->readers)
        cut_off(CONTAINER_OF(link, struct status_reader, link));
    workers_close(control->formatter);
    uv_close((uv_handle_t *)&control->copying, on_closed);
    uv_close((uv_handle_t *)&control->listener, on_closed);
}
