/* Bounded reading and writing of what is inside a packet. Integers are QUIC's variable-length ones
 * (RFC 9000, section 16). */
#ifndef MARKTUN_FRAMES_WIRE_H
#define MARKTUN_FRAMES_WIRE_H

#include <string.h>

#include "common/basics.h"
#include "common/bytes.h"

enum { VARINT_SIZE_MAX = 8 };

/* Reading past the end sets `failed` and gives zeros, so one check after many reads is enough. */
struct reader {
    const uint8_t *at, *end;
    bool failed;
};

/* NULL if there are fewer bytes. */
static inline const uint8_t *reader_bytes(struct reader *reader, uint64_t size)
{
    if (size > (uint64_t)(reader->end - reader->at)) {
        reader->failed = true;
        reader->at = reader->end;
        return NULL;
    }
    reader->at += size;
    return reader->at - size;
}

static inline uint8_t reader_byte(struct reader *reader)
{
    const uint8_t *at = reader_bytes(reader, 1);
    return at ? *at : 0;
}

static inline uint64_t reader_varint(struct reader *reader)
{
    uint8_t first = reader_byte(reader);
    size_t more = ((size_t)1 << (first >> 6)) - 1;
    const uint8_t *rest = reader_bytes(reader, more);
    if (!rest)
        return 0;
    uint64_t value = first & 0x3F;
    for (size_t i = 0; i < more; i++)
        value = value << 8 | rest[i];
    return value;
}

/* A write that does not fit writes nothing, sets `failed` and leaves no room for any other. What a
 * failed writer holds is cut short, and must not be used. */
struct writer {
    uint8_t *at, *end;
    bool failed;
};

static inline struct writer writer_over(uint8_t *bytes, size_t size)
{
    return (struct writer){bytes, bytes + size, false};
}

static inline size_t writer_room(const struct writer *writer)
{
    return (size_t)(writer->end - writer->at);
}

static inline void writer_fail(struct writer *writer)
{
    writer->failed = true;
    writer->end = writer->at;
}

/* The next bytes, for the caller to fill. NULL if they do not fit. */
static inline uint8_t *writer_claim(struct writer *writer, size_t size)
{
    if (size > writer_room(writer)) {
        writer_fail(writer);
        return NULL;
    }
    writer->at += size;
    return writer->at - size;
}

static inline void writer_bytes(struct writer *writer, const void *bytes, size_t size)
{
    uint8_t *at = writer_claim(writer, size);
    if (at && size > 0)
        memcpy(at, bytes, size);
}

static inline void writer_zeros(struct writer *writer, size_t size)
{
    uint8_t *at = writer_claim(writer, size);
    if (at)
        memset(at, 0, size);
}

static inline void writer_byte(struct writer *writer, uint8_t value)
{
    uint8_t *at = writer_claim(writer, sizeof value);
    if (at)
        *at = value;
}

static inline void writer_uint16(struct writer *writer, uint16_t value)
{
    uint8_t *at = writer_claim(writer, sizeof value);
    if (at)
        bytes_store16(at, value);
}

static inline void writer_uint32(struct writer *writer, uint32_t value)
{
    uint8_t *at = writer_claim(writer, sizeof value);
    if (at)
        bytes_store32(at, value);
}

static inline size_t varint_size(uint64_t value)
{
    if (value < 1 << 14)
        return value < 1 << 6 ? 1 : 2;
    return value < 1 << 30 ? 4 : 8;
}

/* The value is below 2^62. */
static inline void writer_varint(struct writer *writer, uint64_t value)
{
    size_t size = varint_size(value);
    uint8_t *at = writer_claim(writer, size);
    if (!at)
        return;
    if (size == 1)
        *at = (uint8_t)value;
    else if (size == 2)
        bytes_store16(at, (uint16_t)(value | 0x4000));
    else if (size == 4)
        bytes_store32(at, (uint32_t)value | UINT32_C(2) << 30);
    else
        bytes_store64(at, value | UINT64_C(3) << 62);
}

#endif
