/* A frame as a file or an interface gives it. */
#ifndef MARKTUN_CAPTURE_CAPTURED_FRAME_H
#define MARKTUN_CAPTURE_CAPTURED_FRAME_H

#include <string.h>

#include "common/basics.h"

/* Part of a frame, of which a snap length or fragmentation may have kept only the start. */
struct excerpt {
    const uint8_t *bytes;
    size_t kept; /* readable at `bytes` */
    size_t size; /* on the wire; never less than `kept` */
};

/* Moves the start on. False, with nothing changed, if fewer bytes were kept. */
static inline bool excerpt_skip(struct excerpt *excerpt, size_t count)
{
    if (count > excerpt->kept)
        return false;
    excerpt->bytes += count;
    excerpt->kept -= count;
    excerpt->size -= count;
    return true;
}

#define NO_TIME INT64_C(-1)

struct captured_frame {
    nanos time;         /* Unix time, or NO_TIME if it has none that can be true */
    int link;           /* a link type of wire.h */
    uint32_t interface; /* within its file */
    struct excerpt content;
};

/* Files hold their numbers in the byte order of the host that wrote them. */
static inline uint16_t file_load16(const uint8_t *at, bool swapped)
{
    uint16_t value;
    memcpy(&value, at, sizeof value);
    return swapped ? __builtin_bswap16(value) : value;
}

static inline uint32_t file_load32(const uint8_t *at, bool swapped)
{
    uint32_t value;
    memcpy(&value, at, sizeof value);
    return swapped ? __builtin_bswap32(value) : value;
}

static inline uint64_t file_load64(const uint8_t *at, bool swapped)
{
    uint64_t value;
    memcpy(&value, at, sizeof value);
    return swapped ? __builtin_bswap64(value) : value;
}

#endif
