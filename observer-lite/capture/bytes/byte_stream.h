/* The unpacked bytes of a file or pipe, read in place. No read blocks for long, so a flag can stop
 * it. */
#ifndef MARKTUN_CAPTURE_BYTE_STREAM_H
#define MARKTUN_CAPTURE_BYTE_STREAM_H

#include <stdio.h>

#include "observer-lite/capture/bytes/progress.h"
#include "observer-lite/capture/bytes/status.h"
#include "observer-lite/capture/bytes/unpack.h"
#include "observer-lite/capture/settings.h"

/* The most that can be looked at in one piece. */
#define BYTE_STREAM_PIECE_MAX MIB

/* What the streams of one point share. */
struct stream_commons {
    const struct capture_settings *settings;
    struct progress progress;
    size_t unpack_memory;
    nanos stop_noticed; /* steady; 0 before */
};

struct byte_stream {
    struct byte_span unread; /* in `buffer` */
    uint64_t to_skip;        /* beyond those */
    struct stream_commons *commons;
    int descriptor;
    bool is_stdin, is_pipe;
    bool told_waiting;
    enum input_status state;   /* behind the unread bytes */
    const char *cause;         /* of INPUT_DAMAGED and INPUT_FAILED; static */
    struct unpacker *unpacker; /* NULL for plain bytes */
    size_t unpack_memory;      /* its part of the commons' */
    struct byte_span packed;
    uint8_t *buffer, *packed_buffer;
};

/* Opens a path or "-", and waits until MAGIC_SIZE bytes are unread or no more will come. NULL on
 * failure, with a static phrase in `cause`. `commons` must outlive it. */
struct byte_stream *byte_stream_open(const char *path, struct stream_commons *commons,
                                     const char **cause);

/* Makes it one of another point's streams. */
void byte_stream_move(struct byte_stream *stream, struct stream_commons *commons);

/* Leaves stdin open. */
void byte_stream_close(struct byte_stream *stream);

enum input_status byte_stream_fill(struct byte_stream *stream, size_t size);

/* Makes at least `size` bytes unread, which may move them. */
static inline enum input_status byte_stream_need(struct byte_stream *stream, size_t size)
{
    return byte_span_size(stream->unread) >= size ? INPUT_READY : byte_stream_fill(stream, size);
}

/* As byte_stream_need, but never INPUT_WAITING. */
enum input_status byte_stream_await(struct byte_stream *stream, size_t size);

/* Passes over bytes, whether or not they have come yet. They last until more are needed. */
static inline void byte_stream_skip(struct byte_stream *stream, uint64_t size)
{
    size_t held = MIN(size, byte_span_size(stream->unread));
    stream->unread.at += held;
    stream->to_skip += size - held;
}

/* Ends the stream as INPUT_DAMAGED, which it returns, for a static reason. */
enum input_status byte_stream_refuse(struct byte_stream *stream, const char *cause);

/* The rest of the stream for stdio, which sees any ending as the end of the file: look at `state`
 * then. Closing it leaves the stream open. NULL if out of memory. */
FILE *byte_stream_as_file(struct byte_stream *stream);

#endif
