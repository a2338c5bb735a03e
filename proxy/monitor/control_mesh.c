#include "proxy/monitor/control_mesh.h"

#include <errno.h>
#include <fcntl.h>
#include <poll.h>
#include <stdlib.h>
#include <unistd.h>

#include "common/clock.h"
#include "proxy/io/unix_socket.h"
#include "proxy/io/workers.h"
#include "proxy/mesh/mesh.h"
#include "proxy/mesh/view_json.h"

#define WRITING_TIMEOUT SECOND

enum { READERS_MAX = 16, DIGITS = 16 };

struct batch {
    struct job job;
    struct mesh_view *view;
    int descriptors[READERS_MAX];
    size_t count;
};

struct mesh_readers {
    struct mesh *mesh;
    struct mesh_waiter waiter;
    struct workers *writer;
    struct batch *batch; /* that waits for a view; or NULL */
};

static void write_all(int descriptor, const char *bytes, size_t size, nanos deadline)
{
    while (size) {
        ssize_t sent = send(descriptor, bytes, size, MSG_NOSIGNAL | MSG_DONTWAIT);
        nanos left = deadline - clock_steady();
        if (sent < 0 && (errno != EAGAIN || left <= 0))
            return;
        if (sent < 0)
            poll(&(struct pollfd){.fd = descriptor, .events = POLLOUT}, 1,
                 (int)(left / MILLISECOND) + 1);
        bytes += MAX(sent, 0);
        size -= (size_t)MAX(sent, 0);
    }
}

static void write_view(struct job *job)
{
    const struct batch *batch = CONTAINER_OF(job, struct batch, job);
    json_t *object = mesh_view_to_json(batch->view);
    char *text = json_dumps(object, JSON_COMPACT | JSON_REAL_PRECISION(DIGITS));
    json_decref(object);
    size_t length = text ? strlen(text) : 0;
    if (text)
        text[length++] = '\n';
    for (size_t i = 0; i < batch->count; i++)
        write_all(batch->descriptors[i], text, length, clock_steady() + WRITING_TIMEOUT);
    free(text);
}

static void end_batch(struct job *job)
{
    struct batch *batch = CONTAINER_OF(job, struct batch, job);
    for (size_t i = 0; i < batch->count; i++)
        close(batch->descriptors[i]);
    mesh_view_free(batch->view);
    free(batch);
}

static void on_view(struct mesh_waiter *waiter, struct mesh_view *view)
{
    struct mesh_readers *readers = CONTAINER_OF(waiter, struct mesh_readers, waiter);
    struct batch *batch = readers->batch;
    readers->batch = NULL;
    batch->view = view;
    if (!view || workers_add(readers->writer, &batch->job) != 0)
        end_batch(&batch->job);
}

struct mesh_readers *mesh_readers_create(const struct facts_source *source)
{
    struct mesh_readers *readers = malloc(sizeof *readers);
    if (!readers)
        return NULL;
    *readers = (struct mesh_readers){
        .mesh = source->mesh, .waiter.done = on_view, .writer = workers_create(source->loop, 1)};
    if (readers->writer)
        return readers;
    free(readers);
    return NULL;
}

void mesh_readers_destroy(struct mesh_readers *readers)
{
    if (!readers)
        return;
    mesh_cancel(&readers->waiter);
    if (readers->batch)
        end_batch(&readers->batch->job);
    workers_close(readers->writer);
    free(readers);
}

bool mesh_readers_take(struct mesh_readers *readers, int descriptor)
{
    if (!readers->mesh || !unix_socket_peer_is_named(descriptor, CONTROL_MESH_READER))
        return false;
    if (!readers->batch && (readers->batch = calloc(1, sizeof *readers->batch))) {
        readers->batch->job = (struct job){.run = write_view, .done = end_batch};
        mesh_ask(readers->mesh, &readers->waiter);
    }
    struct batch *batch = readers->batch;
    int copy = batch && batch->count < READERS_MAX ? fcntl(descriptor, F_DUPFD_CLOEXEC, 0) : -1;
    if (copy >= 0)
        batch->descriptors[batch->count++] = copy;
    return true;
}
