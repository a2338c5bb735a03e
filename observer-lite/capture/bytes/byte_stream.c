#include "observer-lite/capture/bytes/byte_stream.h"

#include <errno.h>
#include <fcntl.h>
#include <poll.h>
#include <stdlib.h>
#include <string.h>
#include <sys/stat.h>
#include <unistd.h>

#include "common/clock.h"

enum { WAIT_MILLISECONDS = 100 };

/* Small enough to stay in the cache. The rest of the buffer is touched only by large frames. */
#define READ_SIZE (64 * KIB)

/* Ctrl-C reaches the tcpdump that feeds a pipe too, and it then writes what it still holds. */
#define PIPE_GRACE (300 * MILLISECOND)

/* For all the files of a point that are open together. */
#define UNPACK_MEMORY_MAX (320 * MIB)

static bool must_stop(const struct byte_stream *stream)
{
    struct stream_commons *commons = stream->commons;
    if (!commons->settings->stop || !*commons->settings->stop)
        return false;
    if (!commons->stop_noticed)
        commons->stop_noticed = clock_steady();
    return !stream->is_pipe || clock_steady() >= commons->stop_noticed + PIPE_GRACE;
}

/* It waits only after the caller has had the chance to pass on what it holds. */
static bool is_readable(struct byte_stream *stream)
{
    const struct capture_settings *settings = stream->commons->settings;
    struct pollfd input = {.fd = stream->descriptor, .events = POLLIN};
    if (stream->told_waiting && settings->waiting)
        settings->waiting(settings->context);
    stream->told_waiting = poll(&input, 1, stream->told_waiting ? WAIT_MILLISECONDS : 0) <= 0;
    return !stream->told_waiting;
}

static enum input_status read_raw(struct byte_stream *stream, uint8_t **end)
{
    if (stream->is_pipe && !is_readable(stream))
        return INPUT_WAITING;
    ssize_t count = read(stream->descriptor, *end, READ_SIZE);
    if (count < 0 && (errno == EINTR || errno == EAGAIN))
        return INPUT_WAITING;
    if (count < 0) {
        stream->cause = strerror(errno);
        return INPUT_FAILED;
    }
    *end += count;
    progress_add(&stream->commons->progress, (size_t)count);
    return count ? INPUT_READY : INPUT_END;
}

static void account(struct byte_stream *stream, size_t memory)
{
    stream->commons->unpack_memory += memory - stream->unpack_memory;
    stream->unpack_memory = memory;
}

static enum input_status read_packed(struct byte_stream *stream)
{
    struct byte_span room = {stream->unread.end, stream->unread.end + READ_SIZE};
    stream->cause = unpacker_run(stream->unpacker, &stream->packed, &room);
    bool gave = room.at > stream->unread.end;
    stream->unread.end = room.at;
    if (stream->cause)
        return INPUT_DAMAGED;
    account(stream, unpacker_memory(stream->unpacker));
    if (stream->commons->unpack_memory > UNPACK_MEMORY_MAX) {
        stream->cause = "the files that overlap in time take over 320 MiB to unpack together";
        return INPUT_FAILED;
    }
    if (gave || byte_span_size(stream->packed))
        return INPUT_READY;
    stream->packed = (struct byte_span){stream->packed_buffer, stream->packed_buffer};
    enum input_status status = read_raw(stream, &stream->packed.end);
    return status == INPUT_END && !unpacker_is_whole(stream->unpacker) ? INPUT_TRUNCATED : status;
}

enum input_status byte_stream_fill(struct byte_stream *stream, size_t size)
{
    struct byte_span *unread = &stream->unread;
    while (byte_span_size(*unread) < size) {
        size_t held = byte_span_size(*unread);
        if (stream->state == INPUT_END && (held || stream->to_skip))
            return INPUT_TRUNCATED;
        if (stream->state != INPUT_READY)
            return stream->state;
        if (must_stop(stream))
            return INPUT_END;
        if (unread->at != stream->buffer)
            memmove(stream->buffer, unread->at, held);
        *unread = (struct byte_span){stream->buffer, stream->buffer + held};
        enum input_status status =
            stream->unpacker ? read_packed(stream) : read_raw(stream, &unread->end);
        if (status == INPUT_WAITING)
            return status;
        stream->state = status;
        uint64_t owed = stream->to_skip;
        stream->to_skip = 0;
        byte_stream_skip(stream, owed);
    }
    return INPUT_READY;
}

enum input_status byte_stream_await(struct byte_stream *stream, size_t size)
{
    enum input_status status;
    do
        status = byte_stream_need(stream, size);
    while (status == INPUT_WAITING);
    return status;
}

enum input_status byte_stream_refuse(struct byte_stream *stream, const char *cause)
{
    stream->unread.at = stream->unread.end;
    /* Corrupt packing explains the nonsense that came out of it. */
    stream->cause = stream->cause ? stream->cause : cause;
    return stream->state = INPUT_DAMAGED;
}

/* NULL, or why the stream is of no use. */
static const char *find_packing(struct byte_stream *stream)
{
    if (byte_stream_await(stream, MAGIC_SIZE) != INPUT_READY)
        return stream->cause;
    enum packing packing = packing_of(stream->unread.at);
    if (packing == PACKING_NONE)
        return NULL;
    const char *cause;
    stream->unpacker = unpacker_create(packing, &cause);
    if (!stream->unpacker)
        return cause;
    size_t size = byte_span_size(stream->unread);
    stream->packed_buffer = malloc(MAX(size, READ_SIZE));
    if (!stream->packed_buffer)
        return "out of memory";
    memcpy(stream->packed_buffer, stream->unread.at, size);
    stream->packed = (struct byte_span){stream->packed_buffer, stream->packed_buffer + size};
    stream->unread.at = stream->unread.end;
    return byte_stream_await(stream, MAGIC_SIZE) == INPUT_READY ? NULL : stream->cause;
}

static const char *start(struct byte_stream *stream, const char *path)
{
    stream->is_stdin = strcmp(path, "-") == 0;
    /* Without O_NONBLOCK, opening a named pipe would wait for its writer, deaf to the stop flag. */
    stream->descriptor =
        stream->is_stdin ? STDIN_FILENO : open(path, O_RDONLY | O_CLOEXEC | O_NONBLOCK);
    if (stream->descriptor < 0)
        return strerror(errno);
    struct stat status;
    stream->is_pipe = fstat(stream->descriptor, &status) != 0 || !S_ISREG(status.st_mode);
    stream->buffer = malloc(BYTE_STREAM_PIECE_MAX + READ_SIZE);
    stream->unread = (struct byte_span){stream->buffer, stream->buffer};
    return stream->buffer ? find_packing(stream) : "out of memory";
}

struct byte_stream *byte_stream_open(const char *path, struct stream_commons *commons,
                                     const char **cause)
{
    struct byte_stream *stream = calloc(1, sizeof *stream);
    *cause = "out of memory";
    if (!stream)
        return NULL;
    stream->commons = commons;
    *cause = start(stream, path);
    if (!*cause)
        return stream;
    byte_stream_close(stream);
    return NULL;
}

void byte_stream_move(struct byte_stream *stream, struct stream_commons *commons)
{
    account(stream, 0);
    stream->commons = commons;
}

void byte_stream_close(struct byte_stream *stream)
{
    if (!stream)
        return;
    account(stream, 0);
    unpacker_destroy(stream->unpacker);
    free(stream->packed_buffer);
    free(stream->buffer);
    if (stream->descriptor >= 0 && !stream->is_stdin)
        close(stream->descriptor);
    free(stream);
}

static ssize_t read_for_stdio(void *cookie, char *buffer, size_t size)
{
    struct byte_stream *stream = cookie;
    if (byte_stream_await(stream, 1) != INPUT_READY)
        return 0;
    size = MIN(size, byte_span_size(stream->unread));
    memcpy(buffer, stream->unread.at, size);
    byte_stream_skip(stream, size);
    return (ssize_t)size;
}

FILE *byte_stream_as_file(struct byte_stream *stream)
{
    return fopencookie(stream, "r", (cookie_io_functions_t){.read = read_for_stdio});
}
