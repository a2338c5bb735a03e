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
#include "proxy/monitor/control_mesh.h"

/* Further ones wait in the socket's queue, where they take no descriptor. */
enum { READERS_MAX = 16 };

/* A reader that takes nothing for this long gives its place to one that waits. */
enum { STALL_MILLISECONDS = 1000 };

/* One status, for all the readers that had connected when its snapshot began. */
struct answer {
    struct job job;
    struct control *control; /* NULL once that has closed */
    struct snapshot *snapshot;
    bool copied; /* the snapshot is whole */
    char *text;
    int holders; /* its readers, and the control until the text is made */
};

struct control {
    uv_pipe_t listener;
    uv_idle_t copying;   /* while a snapshot is taken */
    uv_timer_t stalling; /* while a connection waits for a place */
    int open_handles;
    const struct facts_source *source;
    struct unix_file file;
    char spare_name[CONTROL_NAME_SIZE]; /* if it has no file */
    struct workers *formatter;
    struct mesh_readers *mesh_readers;
    struct answer *answer; /* being made, or NULL */
    struct list readers;
    size_t reader_count;
    bool connection_waits;
};

struct status_reader {
    uv_pipe_t pipe;
    uv_write_t write;
    struct control *control; /* NULL once it is cut off */
    struct list link;
    struct answer *answer; /* NULL until the next one is begun */
    size_t unread;         /* at the last check for stalls; 0 before it */
    uint64_t progressed;   /* when that last changed, on libuv's clock */
};

static void copy_some(uv_idle_t *copying);
static void accept_reader(struct control *control);

static void release_answer(struct answer *answer)
{
    if (!answer || --answer->holders > 0)
        return;
    snapshot_free(answer->snapshot);
    free(answer->text);
    free(answer);
}

static void on_reader_closed(uv_handle_t *pipe)
{
    struct status_reader *reader = pipe->data;
    release_answer(reader->answer);
    free(reader);
}

static void cut_off(struct status_reader *reader)
{
    if (!reader->control)
        return;
    reader->control->reader_count--;
    if (reader->control->connection_waits)
        uv_idle_start(&reader->control->copying, copy_some);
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
    struct answer *answer = CONTAINER_OF(job, struct answer, job);
    answer->text = answer->snapshot ? control_format_status(answer->snapshot) : NULL;
    snapshot_free(answer->snapshot);
    answer->snapshot = NULL;
}

static bool send_text(struct status_reader *reader)
{
    static char newline[] = "\n";
    char *text = reader->answer->text;
    uv_buf_t parts[] = {{.base = text, .len = strlen(text)}, {.base = newline, .len = 1}};
    return uv_write(&reader->write, (uv_stream_t *)&reader->pipe, parts, COUNT_OF(parts),
                    on_written) == 0;
}

static void on_formatted(struct job *job)
{
    struct answer *answer = CONTAINER_OF(job, struct answer, job);
    struct control *control = answer->control;
    if (control) {
        control->answer = NULL;
        uv_idle_start(&control->copying, copy_some);
        LIST_FOR_EACH (link, &control->readers) {
            struct status_reader *reader = CONTAINER_OF(link, struct status_reader, link);
            if (reader->answer == answer && !(answer->text && send_text(reader)))
                cut_off(reader);
        }
    }
    release_answer(answer);
}

static void begin_answer(struct control *control)
{
    LIST_FOR_EACH (link, &control->readers) {
        struct status_reader *reader = CONTAINER_OF(link, struct status_reader, link);
        if (reader->answer)
            continue;
        if (!control->answer && (control->answer = malloc(sizeof *control->answer)))
            *control->answer = (struct answer){
                .job = {.run = format, .done = on_formatted}, .control = control, .holders = 1};
        reader->answer = control->answer;
        if (reader->answer)
            reader->answer->holders++;
        else
            cut_off(reader);
    }
}

/* One slice in a turn. */
static void copy_some(uv_idle_t *copying)
{
    struct control *control = copying->data;
    if (control->connection_waits && control->reader_count < READERS_MAX)
        accept_reader(control);
    if (!control->answer)
        begin_answer(control);
    struct answer *answer = control->answer;
    if (!answer || answer->copied) {
        uv_idle_stop(copying);
        return;
    }
    answer->copied = snapshot_take_slice(&answer->snapshot, control->source, true);
    if (!answer->copied || workers_add(control->formatter, &answer->job) == 0)
        return;
    /* With no thread to be had, the loop pauses for it. */
    format(&answer->job);
    on_formatted(&answer->job);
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

/* Until this is done, libuv accepts no further connection. */
static void accept_reader(struct control *control)
{
    struct status_reader *reader = calloc(1, sizeof *reader);
    if (!reader)
        return;
    control->connection_waits = false;
    uv_timer_stop(&control->stalling);
    uv_pipe_init(control->listener.loop, &reader->pipe, 0);
    reader->pipe.data = reader->write.data = reader;
    reader->control = control;
    list_init(&reader->link);
    list_append(&control->readers, &reader->link);
    control->reader_count++;
    int descriptor;
    if (uv_accept((uv_stream_t *)&control->listener, (uv_stream_t *)&reader->pipe) != 0 ||
        !may_read(reader) || uv_fileno((const uv_handle_t *)&reader->pipe, &descriptor) != 0 ||
        mesh_readers_take(control->mesh_readers, descriptor))
        cut_off(reader);
}

/* Notes how much each reader has left, and cuts off those that have stalled. */
static void check_stalls(uv_timer_t *stalling)
{
    struct control *control = stalling->data;
    LIST_FOR_EACH (link, &control->readers) {
        struct status_reader *reader = CONTAINER_OF(link, struct status_reader, link);
        size_t unread = uv_stream_get_write_queue_size((uv_stream_t *)&reader->pipe);
        if (unread && unread == reader->unread &&
            uv_now(stalling->loop) - reader->progressed >= STALL_MILLISECONDS)
            cut_off(reader);
        else if (unread != reader->unread)
            reader->progressed = uv_now(stalling->loop);
        reader->unread = unread;
    }
    uv_idle_start(&control->copying, copy_some);
}

static void on_connection(uv_stream_t *listener, int status)
{
    struct control *control = listener->data;
    if (status != 0)
        return;
    control->connection_waits = true;
    if (control->reader_count < READERS_MAX)
        accept_reader(control);
    if (control->connection_waits)
        uv_timer_start(&control->stalling, check_stalls, 0, STALL_MILLISECONDS / 4);
    uv_idle_start(&control->copying, copy_some);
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
    control->mesh_readers = control->formatter ? mesh_readers_create(control->source) : NULL;
    if (!control->mesh_readers)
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
    uv_timer_init(source->loop, &control->stalling);
    control->listener.data = control->copying.data = control->stalling.data = control;
    control->open_handles = 3;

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
    if (control->answer)
        control->answer->control = NULL;
    if (control->answer && !control->answer->copied)
        release_answer(control->answer);
    workers_close(control->formatter);
    mesh_readers_destroy(control->mesh_readers);
    uv_close((uv_handle_t *)&control->stalling, on_closed);
    uv_close((uv_handle_t *)&control->copying, on_closed);
    uv_close((uv_handle_t *)&control->listener, on_closed);
}
