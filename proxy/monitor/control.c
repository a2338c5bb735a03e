#include "proxy/monitor/control.h"

#include <errno.h>
#include <libgen.h>
#include <stdlib.h>
#include <string.h>
#include <sys/stat.h>
#include <sys/un.h>
#include <unistd.h>

#include <uv.h>

#include "common/containers/list.h"

/* Beyond this, the reader that has waited longest is cut off. */
enum { READERS_MAX = 16 };

struct control {
    uv_pipe_t listener;
    const struct facts_source *source;
    struct sockaddr_un address;
    struct stat identity; /* of the socket's file */
    struct list readers;
    size_t reader_count;
};

struct status_reader {
    uv_pipe_t pipe;
    uv_work_t work;
    uv_write_t write;
    struct control *control; /* NULL once it is cut off */
    struct list link;
    int holders; /* the pipe, and the work while it runs */
    struct snapshot *snapshot;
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
    reader->control = NULL;
    list_remove(&reader->link);
    if (reader->holders > 1)
        uv_cancel((uv_req_t *)&reader->work);
    uv_close((uv_handle_t *)&reader->pipe, on_reader_closed);
}

static void on_written(uv_write_t *write, int status)
{
    (void)status;
    cut_off(write->data);
}

/* On one of libuv's worker threads. */
static void format(uv_work_t *work)
{
    struct status_reader *reader = work->data;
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

static void on_formatted(uv_work_t *work, int status)
{
    (void)status;
    struct status_reader *reader = work->data;
    if (reader->control && !(reader->text && send_text(reader)))
        cut_off(reader);
    release_reader(reader);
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
    reader->pipe.data = reader->work.data = reader->write.data = reader;
    reader->control = control;
    reader->holders = 1;
    list_init(&reader->link);
    list_append(&control->readers, &reader->link);
    control->reader_count++;

    if (uv_accept(listener, (uv_stream_t *)&reader->pipe) == 0)
        reader->snapshot = snapshot_take(control->source, true);
    if (reader->snapshot && uv_queue_work(listener->loop, &reader->work, format, on_formatted) == 0)
        reader->holders++;
    else
        cut_off(reader);
}

/* A socket that is bound or connected to `path`, or -1 and errno. */
static int open_socket(const char *path, bool binds)
{
    struct sockaddr_un address = {.sun_family = AF_UNIX};
    if (strlen(path) >= sizeof address.sun_path) {
        errno = ENAMETOOLONG;
        return -1;
    }
    memcpy(address.sun_path, path, strlen(path));
    int descriptor = socket(AF_UNIX, SOCK_STREAM | SOCK_CLOEXEC | SOCK_NONBLOCK, 0);
    if (descriptor < 0)
        return -1;
    /* On Linux, the file takes its mode from the socket, so it is never open to others. */
    const struct sockaddr *any = (const struct sockaddr *)&address;
    if (binds ? fchmod(descriptor, S_IRUSR | S_IWUSR) == 0 &&
                    bind(descriptor, any, sizeof address) == 0
              : connect(descriptor, any, sizeof address) == 0)
        return descriptor;
    int cause = errno;
    close(descriptor);
    errno = cause;
    return -1;
}

int control_connect(const char *path)
{
    return open_socket(path, false);
}

/* Returns NULL, or why the path cannot be used. */
static const char *clear_path(const char *path)
{
    struct stat status;
    if (lstat(path, &status) != 0) {
        char folder[sizeof((struct sockaddr_un *)0)->sun_path];
        snprintf(folder, sizeof folder, "%s", path);
        return mkdir(dirname(folder), S_IRWXU) == 0 || errno == EEXIST ? NULL : strerror(errno);
    }
    if (!S_ISSOCK(status.st_mode))
        return "a file that is no socket is in the way";
    int other = control_connect(path);
    if (other >= 0)
        close(other);
    if (other >= 0 || errno == EAGAIN)
        return "another process is listening on it";
    return errno == ECONNREFUSED && unlink(path) == 0 ? NULL : strerror(errno);
}

static void on_closed(uv_handle_t *listener)
{
    free(listener->data);
}

struct control *control_open(const struct facts_source *source, const char *path,
                             const char **cause)
{
    *cause = clear_path(path);
    if (*cause)
        return NULL;
    struct control *control = calloc(1, sizeof *control);
    int descriptor = control ? open_socket(path, true) : -1;
    if (descriptor < 0) {
        *cause = strerror(errno);
        free(control);
        return NULL;
    }
    control->source = source;
    list_init(&control->readers);
    snprintf(control->address.sun_path, sizeof control->address.sun_path, "%s", path);
    lstat(path, &control->identity);
    uv_pipe_init(source->loop, &control->listener, 0);
    control->listener.data = control;

    int status = uv_pipe_open(&control->listener, descriptor);
    if (status < 0)
        close(descriptor);
    else
        status = uv_listen((uv_stream_t *)&control->listener, SOMAXCONN, on_connection);
    if (status == 0)
        return control;
    *cause = uv_strerror(status);
    control_close(control);
    return NULL;
}

bool control_is_at(const struct control *control, const char *path)
{
    struct stat status;
    return lstat(path, &status) == 0 && status.st_dev == control->identity.st_dev &&
           status.st_ino == control->identity.st_ino;
}

void control_close(struct control *control)
{
    if (!control)
        return;
    if (control_is_at(control, control->address.sun_path))
        unlink(control->address.sun_path);
    LIST_FOR_EACH (link, &control->readers)
        cut_off(CONTAINER_OF(link, struct status_reader, link));
    uv_close((uv_handle_t *)&control->listener, on_closed);
}
