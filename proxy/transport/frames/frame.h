/* The frames inside a data packet. docs/protocol.md gives their layout. */
#ifndef MARKTUN_FRAMES_FRAME_H
#define MARKTUN_FRAMES_FRAME_H

#include "common/containers/ranges.h"
#include "common/header.h"
#include "proxy/transport/frames/origin.h"
#include "proxy/transport/frames/wire.h"

enum frame_type {
    FRAME_PADDING,
    FRAME_PING,
    FRAME_ACK,
    FRAME_CLOSE,
    FRAME_REKEY,
    FRAME_CREDIT,
    FRAME_NOTE,
    FRAME_DATAGRAM,
    FRAME_FRAGMENT,
    FRAME_OPEN,
    FRAME_STREAM,
    FRAME_STREAM_END,
    FRAME_STREAM_CREDIT,
    FRAME_RESET,
    FRAME_USE,                   /* only where the terms allow several paths */
    FRAME_FIRST_OPTIONAL = 0x80, /* from here on, a frame has a length and may be skipped */
    FRAME_NOTICE = 0x90,
    FRAME_WORD = 0xA0,  /* what an end knows of the causes of loss */
    FRAME_RECKONING,    /* what it sent and received in the last run */
    FRAME_PAUSE = 0xA2, /* the sender drains its queue, and asks its peer to */
    FRAME_CLOCK,        /* when the highest packet of the ACK that follows arrived */
};

enum close_reason { CLOSE_SHUTDOWN, CLOSE_TIMEOUT, CLOSE_PROTOCOL, CLOSE_INTERNAL };

enum {
    ACK_RANGES_MAX = 64,
    ORIGIN_SIZE_MAX = NAME_SIZE + 2 * (1 + 16 + 2) + 3,
    /* A type and up to four integers: any frame but an ACK, less its bytes. */
    FRAME_HEAD_MAX = 1 + 4 * VARINT_SIZE_MAX,
    ACK_SIZE_MIN = 2 + 7 * VARINT_SIZE_MAX,
};

struct ecn_counts {
    uint64_t ect0, ect1, ce;
};

struct ack {
    nanos delay;      /* since the highest packet arrived */
    uint64_t missing; /* packets below the highest that have not arrived, over the whole flow */
    struct ecn_counts ecn;
    size_t range_count;                  /* at least one */
    struct range ranges[ACK_RANGES_MAX]; /* highest first */
};

/* Which fields a type has is in frame.c's table. */
struct frame {
    enum frame_type type;
    uint64_t id;     /* of a stream or a split datagram */
    uint64_t offset; /* or a limit in bytes, or a final size */
    uint64_t value;  /* a reason, a limit in streams, a datagram's size, or a move's number */
    const uint8_t *bytes;
    size_t size;
};

/* Reads one frame, and an ACK's contents into `ack`. An unknown optional frame reads as padding,
 * and a run of padding may read as one frame. False if the frame is malformed or of an unknown
 * type. */
bool frame_read(struct reader *reader, struct frame *frame, struct ack *ack);

/* Any frame but an ACK. Where `bytes` is NULL, the caller writes `size` bytes next. */
void frame_write(struct writer *writer, const struct frame *frame);

/* What frame_write puts before the bytes. */
size_t frame_head_size(const struct frame *frame);

/* Needs ACK_SIZE_MIN of room, and leaves out the lowest ranges that do not fit. */
void frame_write_ack(struct writer *writer, const struct ack *ack);

/* The bytes of an OPEN frame. */
size_t origin_encode(const struct stream_origin *origin, uint8_t out[ORIGIN_SIZE_MAX]);
bool origin_decode(struct stream_origin *origin, const uint8_t *bytes, size_t size);

/* A length byte, then a name with no NUL in it. */
void name_write(struct writer *writer, const char *name);
bool name_read(struct reader *reader, char name[NAME_SIZE]);

#endif
