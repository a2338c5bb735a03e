/* The frames inside a data packet. docs/internals/protocol.md gives their layout. */
#ifndef MARKTUN_FRAMES_FRAME_H
#define MARKTUN_FRAMES_FRAME_H

#include "common/containers/ranges.h"
#include "common/header.h"
#include "proxy/transport/frames/frame_table.h"
#include "proxy/transport/frames/origin.h"
#include "proxy/transport/frames/wire.h"

enum frame_type {
#define ROW(name, type, fields, ack, owner, handler) FRAME_##name = (type),
    FRAME_TABLE(ROW)
#undef ROW
};

enum { FRAME_FIRST_OPTIONAL = 0x80 }; /* from here on, a frame has a length and may be skipped */

/* How strongly a packet asks for an acknowledgement. One is sent at once when they sum to URGENT.
 */
enum ack_weight {
    ACK_WEIGHT_NONE = 0, /* it waits for a packet that leaves anyway */
    ACK_WEIGHT_DATAGRAM = 1,
    ACK_WEIGHT_STREAM = 8,
    ACK_WEIGHT_URGENT = 16,
};

enum frame_owner { FRAME_OWNER_NONE, FRAME_OWNER_STREAMS, FRAME_OWNER_NOTES, FRAME_OWNER_NOTICES };

/* A row of frame_table.h. */
struct frame_kind {
    bool known;
    uint8_t fields;
    uint8_t ack_weight; /* an enum ack_weight */
    uint8_t owner;      /* an enum frame_owner */
};

extern const struct frame_kind frame_kinds[UINT8_MAX + 1]; /* by type */

/* What became of a frame that arrived. */
enum frame_verdict {
    FRAME_TAKEN,
    FRAME_NO_ROOM, /* the packet must not be acknowledged */
    FRAME_ILLEGAL, /* the flow must end */
    FRAME_CLOSES,  /* the peer has ended the flow */
};

enum close_reason { CLOSE_SHUTDOWN, CLOSE_TIMEOUT, CLOSE_PROTOCOL, CLOSE_INTERNAL };

enum {
    ACK_RANGES_MAX = 64,
    ADDRESS_WIRE_SIZE_MAX = 1 + 16 + 2,
    ADDRESSED_NAME_SIZE_MAX = NAME_SIZE + 4,
    ORIGIN_SIZE_MAX = ADDRESSED_NAME_SIZE_MAX + 2 * ADDRESS_WIRE_SIZE_MAX + 3,
    /* A type and up to four integers: any frame but an ACK, less its bytes. */
    FRAME_HEAD_MAX = 1 + 4 * VARINT_SIZE_MAX,
    /* An ACK leaves room for a PING and a REKEY, which cannot wait for another packet. */
    ACK_ROOM_LEFT = 2,
    ACK_SIZE_MIN = 2 + 7 * VARINT_SIZE_MAX + ACK_ROOM_LEFT,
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

/* Which fields a type has is in frame_table.h. */
struct frame {
    enum frame_type type;
    uint64_t id;     /* of a stream or a split datagram */
    uint64_t offset; /* or a limit in bytes, or a final size */
    uint64_t value;  /* a reason, a limit in streams, a datagram's size, or a move's number */
    const uint8_t *bytes;
    size_t size;
};

/* Reads one frame, and an ACK's contents into `ack`. An unknown optional frame reads as padding,
 * and a session of padding may read as one frame. False if the frame is malformed or of an unknown
 * type. */
bool frame_read(struct reader *reader, struct frame *frame, struct ack *ack);

/* Any frame but an ACK. Where `bytes` is NULL, the caller writes `size` bytes next. */
void frame_write(struct writer *writer, const struct frame *frame);

/* A frame whose bytes are a row of integers. */
void frame_write_integers(struct writer *writer, enum frame_type type, const uint64_t *values,
                          size_t count);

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

/* A name whose length byte also holds the kind of addressing, and then a range's indices. */
void addressed_name_write(struct writer *writer, const char *name, struct addressing addressing);
bool addressed_name_read(struct reader *reader, char name[NAME_SIZE],
                         struct addressing *addressing);

/* A size byte, the host and the port. A size other than 4 and 16 reads as no address. */
void address_write(struct writer *writer, const struct address *address);
struct address address_read(struct reader *reader);

#endif
