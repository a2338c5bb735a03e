#include "observer-lite/capture/decode/quic.h"

#include <string.h>

#include "common/bytes.h"

enum {
    LONG_FORM = 0x80,
    FIXED_BIT = 0x40,
    VERSION_END = 5,
    ID_SIZE_MIN = 4, /* of the connection ids that are used, where they are not empty */
};

/* As version 1 numbers them. Version 2 counts on by one (RFC 9369 §3.2). */
enum long_type { TYPE_INITIAL, TYPE_ZERO_RTT, TYPE_HANDSHAKE, TYPE_RETRY };

#define VERSION_2 0x6b3343cfU

/* Moves over a variable-length integer (RFC 9000 §16) and as many bytes as it counts. */
static bool skip_counted(struct excerpt *rest)
{
    const uint8_t *at = rest->bytes;
    if (rest->kept == 0 || !excerpt_skip(rest, (size_t)1 << (at[0] >> 6)))
        return false;
    uint64_t count = at[0] & 0x3f;
    while (++at < rest->bytes)
        count = count << 8 | *at;
    return count <= rest->kept && excerpt_skip(rest, (size_t)count);
}

static bool skip_id(struct excerpt *rest)
{
    return rest->kept > 0 && excerpt_skip(rest, 1 + (size_t)rest->bytes[0]);
}

/* Version Negotiation and Retry packets have no length, and nothing follows them. */
static bool skip_long_packet(struct excerpt *rest)
{
    const uint8_t *header = rest->bytes;
    if (!excerpt_skip(rest, VERSION_END))
        return false;
    uint32_t version = bytes_load32(header + 1);
    unsigned type = ((unsigned)header[0] / 16 - (version == VERSION_2)) % 4;
    if (version == 0 || type == TYPE_RETRY || !skip_id(rest))
        return false;
    return skip_id(rest) && (type != TYPE_INITIAL || skip_counted(rest)) && skip_counted(rest);
}

bool quic_find_short_header(struct excerpt *datagram)
{
    const uint8_t *first = datagram->bytes;
    while (datagram->kept > 0 && datagram->bytes[0] & LONG_FORM) {
        if (!skip_long_packet(datagram))
            return false;
    }
    if (datagram->kept == 0)
        return false;
    if (datagram->bytes == first)
        return true;
    /* Coalesced packets share their connection id (RFC 9000 §12.2), which padding does not. */
    size_t id_size = first[VERSION_END];
    return datagram->bytes[0] & FIXED_BIT && datagram->kept > id_size &&
           memcmp(datagram->bytes + 1, first + VERSION_END + 1, id_size) == 0;
}

static bool starts_datagrams(const struct excerpt *payload, size_t stride)
{
    for (size_t at = stride; at + ID_SIZE_MIN < payload->kept; at += stride) {
        if (payload->bytes[at] & LONG_FORM ||
            memcmp(payload->bytes + at + 1, payload->bytes + 1, ID_SIZE_MIN) != 0)
            return false;
    }
    return true;
}

size_t quic_datagram_size(const struct excerpt *payload)
{
    /* Senders merge packets that fill the path, which carries 1200 bytes or more. */
    enum { STRIDE_MIN = 1200 };
    if (payload->kept <= STRIDE_MIN + ID_SIZE_MIN || payload->bytes[0] & LONG_FORM)
        return payload->size;
    const uint8_t *id = payload->bytes + 1;
    const uint8_t *again = memmem(id + STRIDE_MIN, payload->kept - STRIDE_MIN - 1, id, ID_SIZE_MIN);
    return again && starts_datagrams(payload, (size_t)(again - id)) ? (size_t)(again - id)
                                                                    : payload->size;
}
