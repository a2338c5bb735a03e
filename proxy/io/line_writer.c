#include "proxy/io/line_writer.h"

#include <errno.h>
#include <fcntl.h>
#include <limits.h>
#include <poll.h>
#include <pthread.h>
#include <stdlib.h>
#include <string.h>
#include <sys/stat.h>
#include <time.h>
#include <unistd.h>

#include "proxy/io/workers.h"

enum {
    STALL_CHECK_MILLISECONDS = 100,
    STALL_CHECKS = 20,
    FAREWELL_CHECKS = 3, /* instead, when the writer is stopping or has a new file */
    JOIN_SECONDS = 2,
    GATHER_MILLISECONDS = 5,
};

struct line_writer {
    pthread_t thread;
    size_t capacity;

    pthread_mutex_t lock; /* over this group, and never held across a write */
    pthread_cond_t changed;
    char *waiting;
    size_t waiting_size;
    bool switching, stopping;
    int next_descriptor;
    struct line_writer_losses losses;

    /* The thread's own. */
    char *writing;
    int descriptor;
    bool is_file;  /* a regular one, which takes any amount at once */
    bool mid_line; /* the output ends in part of a line that could not be taken back */
};

/* The lock must be held. */
static void count_lost(struct line_writer *writer, const char *lines, size_t size, int error)
{
    for (size_t i = 0; i < size; i++)
        writer->losses.lines += lines[i] == '\n';
    writer->losses.error = error;
}

/* False once the reader has stalled. */
static bool wait_for_room(struct line_writer *writer)
{
    struct pollfd room = {.fd = writer->descriptor, .events = POLLOUT};
    for (int checks = 0, limit = STALL_CHECKS; checks < limit; checks++) {
        if (poll(&room, 1, STALL_CHECK_MILLISECONDS) != 0)
            return true;
        pthread_mutex_lock(&writer->lock);
        if (writer->stopping || writer->switching)
            limit = FAREWELL_CHECKS;
        pthread_mutex_unlock(&writer->lock);
    }
    return false;
}

/* The size of the whole lines among these bytes. */
static size_t whole_lines(const char *text, size_t size)
{
    const char *last = memrchr(text, '\n', size);
    return last ? (size_t)(last - text) + 1 : 0;
}

/* A full disk can take part of a line. */
static void take_back(struct line_writer *writer, size_t size)
{
    off_t end = lseek(writer->descriptor, 0, SEEK_CUR) - (off_t)size;
    writer->mid_line = end < 0 || ftruncate(writer->descriptor, end) != 0;
    if (!writer->mid_line)
        lseek(writer->descriptor, end, SEEK_SET);
}

/* Returns 0 or errno. A pipe takes up to PIPE_BUF bytes whole or not at all. */
static int write_lines(struct line_writer *writer, const char *lines, size_t size, size_t *done)
{
    while (*done < size) {
        size_t most = writer->is_file ? size - *done : MIN(size - *done, PIPE_BUF);
        size_t whole = whole_lines(lines + *done, most);
        if (!writer->is_file && !wait_for_room(writer))
            return EAGAIN;
        ssize_t written = write(writer->descriptor, lines + *done, whole ? whole : most);
        if (written > 0)
            *done += (size_t)written;
        else if (written == 0 || (errno != EAGAIN && errno != EINTR))
            return written == 0 ? EIO : errno;
    }
    return 0;
}

static void write_batch(struct line_writer *writer, size_t size)
{
    size_t done = 0;
    int error = writer->mid_line ? write_lines(writer, "\n", 1, &done) : 0;
    done = 0;
    if (!error) {
        writer->mid_line = false;
        error = write_lines(writer, writer->writing, size, &done);
    }
    if (!error)
        return;
    size_t kept = whole_lines(writer->writing, done);
    if (kept < done)
        take_back(writer, done - kept);
    pthread_mutex_lock(&writer->lock);
    count_lost(writer, writer->writing + kept, size - kept, error);
    pthread_mutex_unlock(&writer->lock);
}

static void close_if_open(int descriptor)
{
    if (descriptor >= 0)
        close(descriptor);
}

/* Waits for work and takes it. False when there will be no more. */
static bool take_batch(struct line_writer *writer, size_t *size)
{
    int old = -1;
    pthread_mutex_lock(&writer->lock);
    while (!writer->waiting_size && !writer->switching && !writer->stopping)
        pthread_cond_wait(&writer->changed, &writer->lock);
    bool switched = writer->switching;
    if (switched) {
        old = writer->descriptor;
        writer->descriptor = writer->next_descriptor;
        writer->switching = writer->mid_line = false;
    }
    char *batch = writer->waiting;
    *size = writer->waiting_size;
    writer->waiting = writer->writing;
    writer->waiting_size = 0;
    writer->writing = batch;
    bool more = *size > 0 || !writer->stopping;
    pthread_mutex_unlock(&writer->lock);
    close_if_open(old);
    struct stat status;
    if (switched)
        writer->is_file = fstat(writer->descriptor, &status) == 0 && S_ISREG(status.st_mode);
    return more;
}

static void *work(void *context)
{
    struct line_writer *writer = context;
    size_t size;
    while (take_batch(writer, &size)) {
        if (size > 0 && writer->descriptor >= 0)
            write_batch(writer, size);
        /* Waking for each line would cost more than making it, on a core shared with the loop. */
        if (size > 0 && size < writer->capacity / 8)
            poll(NULL, 0, GATHER_MILLISECONDS);
    }
    close_if_open(writer->descriptor);
    return NULL;
}

static void release(struct line_writer *writer)
{
    pthread_cond_destroy(&writer->changed);
    pthread_mutex_destroy(&writer->lock);
    free(writer->waiting);
    free(writer->writing);
    free(writer);
}

struct line_writer *line_writer_create(size_t capacity)
{
    struct line_writer *writer = malloc(sizeof *writer);
    if (!writer)
        return NULL;
    *writer = (struct line_writer){.capacity = capacity,
                                   .waiting = malloc(capacity),
                                   .writing = malloc(capacity),
                                   .descriptor = -1};
    pthread_mutex_init(&writer->lock, NULL);
    pthread_cond_init(&writer->changed, NULL);
    int error = writer->waiting && writer->writing
                    ? workers_start_thread(&writer->thread, work, writer)
                    : ENOMEM;
    if (!error)
        return writer;
    release(writer);
    errno = error;
    return NULL;
}

void line_writer_destroy(struct line_writer *writer)
{
    if (!writer)
        return;
    pthread_mutex_lock(&writer->lock);
    writer->stopping = true;
    pthread_cond_signal(&writer->changed);
    pthread_mutex_unlock(&writer->lock);

    struct timespec deadline;
    clock_gettime(CLOCK_REALTIME, &deadline);
    deadline.tv_sec += JOIN_SECONDS;
    if (pthread_timedjoin_np(writer->thread, NULL, &deadline) == 0)
        release(writer);
    else
        pthread_detach(writer->thread); /* stuck in the kernel, and still using its memory */
}

int line_writer_open(const char *path)
{
    if (strcmp(path, "-") == 0)
        return fcntl(STDOUT_FILENO, F_DUPFD_CLOEXEC, 0);
    int flags = O_APPEND | O_CREAT | O_NONBLOCK | O_NOCTTY | O_CLOEXEC;
    int descriptor = open(path, O_WRONLY | flags, 0666);
    /* A named pipe that nobody reads yet. */
    if (descriptor < 0 && errno == ENXIO)
        descriptor = open(path, O_RDWR | flags, 0666);
    return descriptor;
}

int line_writer_use(struct line_writer *writer, int descriptor)
{
    pthread_mutex_lock(&writer->lock);
    int unused = writer->switching ? writer->next_descriptor : -1;
    writer->next_descriptor = descriptor;
    writer->switching = true;
    pthread_cond_signal(&writer->changed);
    pthread_mutex_unlock(&writer->lock);
    return unused;
}

void line_writer_add(struct line_writer *writer, const char *lines, size_t size)
{
    pthread_mutex_lock(&writer->lock);
    if (size > writer->capacity - writer->waiting_size) {
        count_lost(writer, lines, size, EAGAIN);
    } else {
        memcpy(writer->waiting + writer->waiting_size, lines, size);
        writer->waiting_size += size;
        pthread_cond_signal(&writer->changed);
    }
    pthread_mutex_unlock(&writer->lock);
}

struct line_writer_losses line_writer_losses(struct line_writer *writer)
{
    pthread_mutex_lock(&writer->lock);
    struct line_writer_losses losses = writer->losses;
    pthread_mutex_unlock(&writer->lock);
    return losses;
}
