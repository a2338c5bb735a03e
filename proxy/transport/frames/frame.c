#include "proxy/transport/frames/frame.h"

/* The first three are integers. BYTES is a 16-bit length and that many bytes. */
enum frame_field { ID = 1, OFFSET = 2, VALUE = 4, BYTES = 8 };

enum { LENGTH_SIZE = 2 };

/* The first release let a peer append anything to an origin, so what is ours says so. */
enum { LAPS_TAG = 0x4D4C };

#define ACK_DELAY_MAX_MICROSECONDS UINT64_C(3600000000)

const struct frame_kind frame_kinds[UINT8_MAX + 1] = {
#define ROW(name, type, fields, ack, owner, handler)                                               \
    [type] = {true, (fields), ACK_WEIGHT_##ack, FRAME_OWNER_##owner},
    FRAME_TABLE(ROW)
#undef ROW
};

#define ROW(name, type, fields, ack, owner, handler)                                               \
    _Static_assert((type) < FRAME_FIRST_OPTIONAL || (fields) == BYTES,                             \
                   "a peer must be able to skip " #name);
FRAME_TABLE(ROW)
#undef ROW

static uint16_t read_uint16(struct reader *reader)
{
    const uint8_t *at = reader_bytes(reader, 2);
    return at ? bytes_load16(at) : 0;
}

static bool read_ack(struct reader *reader, struct ack *ack)
{
    uint64_t end = reader_varint(reader) + 1;
    uint64_t delay = reader_varint(reader);
    ack->delay = (nanos)MIN(delay, ACK_DELAY_MAX_MICROSECONDS) * MICROSECOND;
    ack->missing = reader_varint(reader);
    ack->ecn.ect0 = reader_varint(reader);
    ack->ecn.ect1 = reader_varint(reader);
    ack->ecn.ce = reader_varint(reader);
    ack->range_count = reader_byte(reader);
    if (ack->range_count == 0 || ack->range_count > ACK_RANGES_MAX)
        return false;
    for (size_t i = 0; i < ack->range_count; i++) {
        uint64_t gap = i ? reader_varint(reader) + 1 : 0;
        uint64_t length = reader_varint(reader) + 1;
        if (gap + length > end)
            return false;
        ack->ranges[i] = (struct range){end - gap - length, end - gap};
        end -= gap + length;
    }
    return !reader->failed;
}

bool frame_read(struct reader *reader, struct frame *frame, struct ack *ack)
{
    uint8_t type = reader_byte(reader);
    const struct frame_kind *kind = &frame_kinds[type];
    *frame = (struct frame){.type = FRAME_PADDING};
    if (type >= FRAME_FIRST_OPTIONAL) {
        frame->type = kind->known ? type : FRAME_PADDING;
        frame->size = read_uint16(reader);
        frame->bytes = reader_bytes(reader, frame->size);
        return !reader->failed;
    }
    /* A large probe is all padding, and would else be a thousand frames. */
    while (type == FRAME_PADDING && reader->end - reader->at >= 8 && !bytes_load64(reader->at))
        reader->at += 8;
    if (!kind->known)
        return false;
    frame->type = type;
    if (type == FRAME_ACK)
        return read_ack(reader, ack);
    if (kind->fields & ID)
        frame->id = reader_varint(reader);
    if (kind->fields & OFFSET)
        frame->offset = reader_varint(reader);
    if (kind->fields & VALUE)
        frame->value = reader_varint(reader);
    if (kind->fields & BYTES) {
        frame->size = read_uint16(reader);
        frame->bytes = reader_bytes(reader, frame->size);
    }
    return !reader->failed;
}

void frame_write(struct writer *writer, const struct frame *frame)
{
    uint8_t fields = frame_kinds[frame->type].fields;
    writer_byte(writer, (uint8_t)frame->type);
    if (fields & ID)
        writer_varint(writer, frame->id);
    if (fields & OFFSET)
        writer_varint(writer, frame->offset);
    if (fields & VALUE)
        writer_varint(writer, frame->value);
    if (fields & BYTES)
        writer_uint16(writer, (uint16_t)frame->size);
    if (frame->bytes)
        writer_bytes(writer, frame->bytes, frame->size);
}

void frame_write_integers(struct writer *writer, enum frame_type type, const uint64_t *values,
                          size_t count)
{
    struct frame frame = {.type = type};
    for (size_t i = 0; i < count; i++)
        frame.size += varint_size(values[i]);
    frame_write(writer, &frame);
    for (size_t i = 0; i < count; i++)
        writer_varint(writer, values[i]);
}

size_t frame_head_size(const struct frame *frame)
{
    uint8_t fields = frame_kinds[frame->type].fields;
    return 1 + (fields & ID ? varint_size(frame->id) : 0) +
           (fields & OFFSET ? varint_size(frame->offset) : 0) +
           (fields & VALUE ? varint_size(frame->value) : 0) + (fields & BYTES ? LENGTH_SIZE : 0);
}

void frame_write_ack(struct writer *writer, const struct ack *ack)
{
    const struct range *ranges = ack->ranges;
    writer_byte(writer, FRAME_ACK);
    writer_varint(writer, ranges[0].end - 1);
    writer_varint(writer, (uint64_t)(ack->delay / MICROSECOND));
    writer_varint(writer, ack->missing);
    writer_varint(writer, ack->ecn.ect0);
    writer_varint(writer, ack->ecn.ect1);
    writer_varint(writer, ack->ecn.ce);
    uint8_t *count = writer_claim(writer, 1);
    writer_varint(writer, ranges[0].end - ranges[0].start - 1);
    uint8_t i = 1;
    for (; i < ack->range_count && writer_room(writer) >= 2 * VARINT_SIZE_MAX + ACK_ROOM_LEFT;
         i++) {
        writer_varint(writer, ranges[i - 1].start - ranges[i].end - 1);
        writer_varint(writer, ranges[i].end - ranges[i].start - 1);
    }
    if (count)
        *count = i;
}

void addressed_name_write(struct writer *writer, const char *name, struct addressing addressing)
{
    size_t size = strnlen(name, NAME_SIZE - 1);
    writer_byte(writer, (uint8_t)((size_t)addressing.kind * NAME_SIZE + size));
    writer_bytes(writer, name, size);
    if (addressing.kind == ADDRESSING_RANGE) {
        writer_uint16(writer, addressing.index);
        writer_uint16(writer, addressing.last_index);
    }
}

bool addressed_name_read(struct reader *reader, char name[NAME_SIZE], struct addressing *addressing)
{
    uint8_t first = reader_byte(reader);
    size_t size = first % NAME_SIZE;
    const uint8_t *bytes = reader_bytes(reader, size);
    *addressing = (struct addressing){.kind = (enum addressing_kind)(first / NAME_SIZE)};
    if (addressing->kind == ADDRESSING_RANGE) {
        addressing->index = read_uint16(reader);
        addressing->last_index = read_uint16(reader);
    }
    if (reader->failed || memchr(bytes, 0, size) || addressing->index > addressing->last_index)
        return false;
    memcpy(name, bytes, size);
    name[size] = '\0';
    return true;
}

void name_write(struct writer *writer, const char *name)
{
    addressed_name_write(writer, name, (struct addressing){.kind = ADDRESSING_FIXED});
}

bool name_read(struct reader *reader, char name[NAME_SIZE])
{
    struct addressing addressing;
    return addressed_name_read(reader, name, &addressing) && addressing.kind == ADDRESSING_FIXED;
}

void address_write(struct writer *writer, const struct address *address)
{
    size_t size;
    const uint8_t *host = address_host(address, &size);
    writer_byte(writer, (uint8_t)size);
    writer_bytes(writer, host, size);
    writer_uint16(writer, address_port(address));
}

struct address address_read(struct reader *reader)
{
    size_t size = reader_byte(reader);
    const uint8_t *host = reader_bytes(reader, size);
    uint16_t port = read_uint16(reader);
    return address_from_bytes(host, host ? size : 0, port);
}

size_t origin_encode(const struct stream_origin *origin, uint8_t out[ORIGIN_SIZE_MAX])
{
    struct writer writer = writer_over(out, ORIGIN_SIZE_MAX);
    addressed_name_write(&writer, origin->service, origin->addressing);
    address_write(&writer, &origin->source);
    address_write(&writer, &origin->destination);
    if (origin->laps) {
        writer_uint16(&writer, LAPS_TAG);
        writer_byte(&writer, origin->laps);
    }
    return (size_t)(writer.at - out);
}

bool origin_decode(struct stream_origin *origin, const uint8_t *bytes, size_t size)
{
    struct reader reader = {bytes, bytes + size, false};
    if (!addressed_name_read(&reader, origin->service, &origin->addressing) ||
        origin->addressing.kind == ADDRESSING_UNREACHABLE)
        return false;
    origin->source = address_read(&reader);
    origin->destination = address_read(&reader);
    bool has_laps = reader.end - reader.at >= 3 && read_uint16(&reader) == LAPS_TAG;
    origin->laps = has_laps ? reader_byte(&reader) : 0;
    return !reader.failed;
}
