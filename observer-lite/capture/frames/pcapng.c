#include "observer-lite/capture/frames/pcapng.h"

#include "observer-lite/capture/frames/pcap_magic.h"

#include <stdlib.h>

#include "observer-lite/capture/wire.h"

enum {
    BLOCK_INTERFACE = 1,
    BLOCK_OLD_PACKET = 2,
    BLOCK_SIMPLE_PACKET = 3,
    BLOCK_STATISTICS = 5,
    BLOCK_PACKET = 6,

    BLOCK_HEAD_SIZE = 8,
    BLOCK_SIZE_MIN = 12,
    PACKET_FIELDS_SIZE = 20,
    BYTE_ORDER_MAGIC = 0x1a2b3c4d,

    OPTION_PACKET_DROPS = 4,
    OPTION_INTERFACE_DROPS = 5,
    OPTION_SYSTEM_DROPS = 7,
    OPTION_RESOLUTION = 9,
    OPTION_TIME_OFFSET = 14,
    RESOLUTION_BINARY = 0x80,
};

/* A larger count is a writer's way to say that it does not know. */
#define DROPS_MAX (UINT64_C(1) << 48)

struct pcapng_interface {
    int link;
    uint32_t snap_length;
    uint64_t ticks_per_second; /* 0 if too many */
    nanos tick;                /* 0 unless it is a whole number */
    int64_t offset;            /* seconds */
    /* Packets and statistics tell of the same drops. */
    uint64_t packets_say, statistics_say;
};

bool pcapng_recognises(const uint8_t magic[MAGIC_SIZE])
{
    return file_load32(magic, false) == PCAPNG_MAGIC;
}

void pcapng_clear(struct pcapng_reader *reader)
{
    free(reader->interfaces);
    reader->interfaces = NULL;
    reader->interface_count = 0;
}

static size_t padded(size_t size)
{
    return (size + 3) & ~(size_t)3;
}

/* The value of the first option with this code and size, or NULL. */
static const uint8_t *find_option(const struct pcapng_reader *reader, struct excerpt options,
                                  uint16_t code, size_t size)
{
    for (const uint8_t *at = options.bytes; excerpt_skip(&options, 4); at = options.bytes) {
        uint16_t found = file_load16(at, reader->swapped);
        size_t length = file_load16(at + 2, reader->swapped);
        if (!found || !excerpt_skip(&options, padded(length)))
            break;
        if (found == code && length == size)
            return at + 4;
    }
    return NULL;
}

static uint64_t find_drops(const struct pcapng_reader *reader, struct excerpt options,
                           uint16_t code)
{
    const uint8_t *value = find_option(reader, options, code, sizeof(uint64_t));
    uint64_t drops = value ? file_load64(value, reader->swapped) : 0;
    return drops < DROPS_MAX ? drops : 0;
}

static void note_drops(struct pcapng_reader *reader, struct pcapng_interface *interface,
                       uint64_t since_last_packet, uint64_t in_all)
{
    uint64_t before = MAX(interface->packets_say, interface->statistics_say);
    interface->packets_say = MIN(interface->packets_say + since_last_packet, DROPS_MAX);
    interface->statistics_say = MAX(interface->statistics_say, in_all);
    uint64_t after = MAX(interface->packets_say, interface->statistics_say);
    reader->dropped = MIN(reader->dropped + (after - before), DROPS_MAX);
}

static uint64_t ticks_per_second(uint8_t resolution)
{
    uint64_t ticks = 1;
    for (int i = 0; i < resolution % RESOLUTION_BINARY; i++) {
        if (__builtin_mul_overflow(ticks, resolution & RESOLUTION_BINARY ? 2U : 10U, &ticks))
            return 0;
    }
    return ticks;
}

static nanos read_time(const struct pcapng_interface *interface, const uint8_t *at, bool swapped)
{
    uint64_t ticks = (uint64_t)file_load32(at, swapped) << 32 | file_load32(at + 4, swapped);
    uint64_t rate = interface->ticks_per_second;
    int64_t seconds;
    if (!rate || __builtin_add_overflow(ticks / rate, interface->offset, &seconds) || seconds < 0 ||
        seconds > UINT32_MAX)
        return NO_TIME;
    return seconds * SECOND + (interface->tick
                                   ? (nanos)(ticks % rate) * interface->tick
                                   : (nanos)((double)(ticks % rate) * 1e9 / (double)rate + 0.5));
}

/* These take a block's body, and return NULL or what is wrong with it. */

static const char too_short[] = "a pcapng block is too short for its content";
static const char no_interface[] = "a pcapng block names an interface that was not described";

static const char *read_section(struct pcapng_reader *reader, struct excerpt body)
{
    if (body.kept < 16)
        return too_short;
    pcapng_clear(reader);
    return file_load16(body.bytes + 4, reader->swapped) == 1 ? NULL
                                                             : "its pcapng version is unknown";
}

static const char *read_interface(struct pcapng_reader *reader, struct excerpt body)
{
    const uint8_t *fields = body.bytes;
    if (!excerpt_skip(&body, 8))
        return too_short;
    if (reader->interface_count == PCAPNG_INTERFACES_MAX)
        return "it has more than 4,096 interfaces";
    struct pcapng_interface *all =
        reallocarray(reader->interfaces, reader->interface_count + 1, sizeof *all);
    if (!all)
        return "out of memory";
    reader->interfaces = all;
    const uint8_t *resolution = find_option(reader, body, OPTION_RESOLUTION, 1);
    const uint8_t *offset = find_option(reader, body, OPTION_TIME_OFFSET, sizeof(int64_t));
    uint64_t rate = ticks_per_second(resolution ? *resolution : 6);
    all[reader->interface_count++] = (struct pcapng_interface){
        .link = file_load16(fields, reader->swapped),
        .snap_length = file_load32(fields + 4, reader->swapped),
        .ticks_per_second = rate,
        .tick = rate && (uint64_t)SECOND % rate == 0 ? SECOND / (nanos)rate : 0,
        .offset = offset ? (int64_t)file_load64(offset, reader->swapped) : 0};
    return NULL;
}

static const char *read_statistics(struct pcapng_reader *reader, struct excerpt body)
{
    const uint8_t *fields = body.bytes;
    if (!excerpt_skip(&body, 12))
        return too_short;
    uint32_t index = file_load32(fields, reader->swapped);
    if (index >= reader->interface_count)
        return no_interface;
    note_drops(reader, &reader->interfaces[index], 0,
               find_drops(reader, body, OPTION_INTERFACE_DROPS) +
                   find_drops(reader, body, OPTION_SYSTEM_DROPS));
    return NULL;
}

static const char *read_packet(struct pcapng_reader *reader, struct excerpt body, bool old,
                               struct captured_frame *frame)
{
    const uint8_t *fields = body.bytes;
    bool swapped = reader->swapped;
    if (!excerpt_skip(&body, PACKET_FIELDS_SIZE))
        return too_short;
    uint32_t index = old ? file_load16(fields, swapped) : file_load32(fields, swapped);
    size_t kept = file_load32(fields + 12, swapped);
    size_t size = file_load32(fields + 16, swapped);
    if (index >= reader->interface_count)
        return no_interface;
    if (kept > body.kept)
        return too_short;
    struct pcapng_interface *interface = &reader->interfaces[index];
    *frame = (struct captured_frame){.time = read_time(interface, fields + 4, swapped),
                                     .link = interface->link,
                                     .interface = index,
                                     .content = {body.bytes, kept, MAX(size, kept)}};
    excerpt_skip(&body, padded(kept));
    if (old && file_load16(fields + 2, swapped) != UINT16_MAX)
        note_drops(reader, interface, file_load16(fields + 2, swapped), 0);
    else if (body.kept)
        note_drops(reader, interface, find_drops(reader, body, OPTION_PACKET_DROPS), 0);
    return NULL;
}

static const char *read_simple_packet(const struct pcapng_reader *reader, struct excerpt body,
                                      struct captured_frame *frame)
{
    const uint8_t *fields = body.bytes;
    if (!excerpt_skip(&body, 4))
        return too_short;
    if (!reader->interface_count)
        return no_interface;
    size_t size = file_load32(fields, reader->swapped);
    size_t snap_length = reader->interfaces->snap_length;
    size_t kept = MIN(size, body.kept);
    *frame = (struct captured_frame){
        .time = NO_TIME,
        .link = reader->interfaces->link,
        .content = {body.bytes, snap_length ? MIN(kept, snap_length) : kept, size}};
    return NULL;
}

static const char *read_block(struct pcapng_reader *reader, uint32_t type, struct excerpt body,
                              struct captured_frame *frame)
{
    switch (type) {
    case PCAPNG_MAGIC:
        return read_section(reader, body);
    case BLOCK_INTERFACE:
        return read_interface(reader, body);
    case BLOCK_STATISTICS:
        return read_statistics(reader, body);
    case BLOCK_SIMPLE_PACKET:
        return read_simple_packet(reader, body, frame);
    default:
        return read_packet(reader, body, type == BLOCK_OLD_PACKET, frame);
    }
}

enum input_status pcapng_next(struct pcapng_reader *reader, struct byte_stream *stream,
                              struct captured_frame *frame)
{
    enum input_status status;
    while ((status = byte_stream_need(stream, BLOCK_SIZE_MIN)) == INPUT_READY) {
        const uint8_t *block = stream->unread.at;
        uint32_t type = file_load32(block, reader->swapped);
        if (type == PCAPNG_MAGIC) {
            reader->swapped = file_load32(block + 8, false) != BYTE_ORDER_MAGIC;
            if (file_load32(block + 8, reader->swapped) != BYTE_ORDER_MAGIC)
                return byte_stream_refuse(stream, "a pcapng section has no byte order");
        }
        size_t size = file_load32(block + 4, reader->swapped);
        bool is_frame =
            type == BLOCK_PACKET || type == BLOCK_OLD_PACKET || type == BLOCK_SIMPLE_PACKET;
        bool wanted =
            is_frame || type == PCAPNG_MAGIC || type == BLOCK_INTERFACE || type == BLOCK_STATISTICS;
        if (!wanted && pcap_is_magic(block))
            return INPUT_END; /* a pcap file was appended */
        if (size < BLOCK_SIZE_MIN || size % 4 || (wanted && size > BYTE_STREAM_PIECE_MAX))
            return byte_stream_refuse(stream, "a pcapng block has an impossible length");
        if (!wanted) {
            byte_stream_skip(stream, size);
            continue;
        }
        if ((status = byte_stream_need(stream, size)) != INPUT_READY)
            break;
        block = stream->unread.at;
        stream->unread.at += size;
        if (file_load32(block + size - 4, reader->swapped) != size)
            return byte_stream_refuse(stream, "the two lengths of a pcapng block differ");
        size -= BLOCK_SIZE_MIN;
        const char *fault =
            read_block(reader, type, (struct excerpt){block + BLOCK_HEAD_SIZE, size, size}, frame);
        if (fault)
            return byte_stream_refuse(stream, fault);
        if (is_frame)
            break;
    }
    return status;
}
