#include "observer-lite/capture/stream.h"

#include <errno.h>
#include <fcntl.h>
#include <poll.h>
#include <stdio_ext.h>
#include <string.h>
#include <sys/stat.h>
#include <unistd.h>

#include "common/bytes.h"
#include "common/clock.h"
#include "observer-lite/capture/wire.h"

enum { WAIT_MILLISECONDS = 100 };

/* Ctrl-C reaches the tcpdump that feeds a pipe too, and it then writes what it still holds. */
#define PIPE_GRACE (300 * MILLISECOND)

static bool must_stop(struct capture_stream *stream)
{
    if (!stream->settings->stop || !*stream->settings->stop)
        return false;
    if (!stream->stop_at)
        stream->stop_at = clock_steady() + (stream->is_pipe ? PIPE_GRACE : 0);
    return clock_steady() >= stream->stop_at;
}

/* False if the input is to end here. */
static bool wait_for_bytes(struct capture_stream *stream)
{
    struct pollfd input = {.fd = stream->descriptor, .events = POLLIN};
    for (int wait = 0; !must_stop(stream); wait = WAIT_MILLISECONDS) {
        if (!stream->is_pipe || poll(&input, 1, wait) > 0)
            return true;
        if (stream->settings->waiting)
            stream->settings->waiting(stream->settings->context);
    }
    return false;
}

static ssize_t read_bytes(void *cookie, char *buffer, size_t size)
{
    struct capture_stream *stream = cookie;
    ssize_t count;
    do {
        if (!wait_for_bytes(stream))
            return 0;
        count = read(stream->descriptor, buffer, size);
    } while (count < 0 && (errno == EINTR || errno == EAGAIN));

    if (count < 0)
        stream->error = errno;
    stream->ended = count == 0;
    for (ssize_t i = 0; i < count && stream->magic_size < CAPTURE_MAGIC_SIZE; i++)
        stream->magic[stream->magic_size++] = (uint8_t)buffer[i];
    return count;
}

static int close_descriptor(void *cookie)
{
    struct capture_stream *stream = cookie;
    return strcmp(stream->settings->path, "-") == 0 ? 0 : close(stream->descriptor);
}

FILE *capture_stream_open(struct capture_stream *stream, const struct capture_settings *settings)
{
    stream->settings = settings;
    /* Without O_NONBLOCK, opening a named pipe would wait for its writer, deaf to the stop flag. */
    stream->descriptor = strcmp(settings->path, "-") == 0
                             ? STDIN_FILENO
                             : open(settings->path, O_RDONLY | O_CLOEXEC | O_NONBLOCK);
    if (stream->descriptor < 0)
        return NULL;
    struct stat status;
    stream->is_pipe = fstat(stream->descriptor, &status) != 0 || !S_ISREG(status.st_mode);

    FILE *file = fopencookie(
        stream, "r", (cookie_io_functions_t){.read = read_bytes, .close = close_descriptor});
    if (!file) {
        close_descriptor(stream);
        errno = ENOMEM;
        return NULL;
    }
    setvbuf(file, stream->buffer, _IOFBF, sizeof stream->buffer);
    __fsetlocking(file, FSETLOCKING_BYCALLER);
    return file;
}

bool capture_recognises(const uint8_t magic[CAPTURE_MAGIC_SIZE])
{
    static const uint32_t known[] = {PCAP_MAGIC_MICROSECONDS, PCAP_MAGIC_NANOSECONDS, PCAPNG_MAGIC};
    for (size_t i = 0; i < COUNT_OF(known); i++) {
        if (bytes_load32(magic) == known[i] || bytes_load32(magic) == __builtin_bswap32(known[i]))
            return true;
    }
    return false;
}
