#include "observer-lite/capture/frames/classic.h"

#include "observer-lite/capture/frames/pcap_magic.h"

#include "observer-lite/capture/frames/pcapng.h"
#include "observer-lite/capture/wire.h"

enum { FILE_HEADER_SIZE = 24, RECORD_HEADER_SIZE = 16, MODIFIED_RECORD_HEADER_SIZE = 24 };

enum input_status classic_start(struct classic_reader *reader, struct byte_stream *stream)
{
    enum input_status status = byte_stream_await(stream, FILE_HEADER_SIZE);
    if (status != INPUT_READY)
        return status;
    const uint8_t *header = stream->unread.at;
    bool swapped = !pcap_is_magic_word(file_load32(header, false));
    uint32_t magic = file_load32(header, swapped);
    if (file_load16(header + 4, swapped) != 2)
        return byte_stream_refuse(stream, "its pcap version is unknown");
    *reader = (struct classic_reader){
        .swapped = swapped,
        .lengths_swapped = file_load16(header + 6, swapped) < 4,
        .tick = magic == PCAP_MAGIC_NANOSECONDS ? 1 : MICROSECOND,
        .record_header_size =
            magic == PCAP_MAGIC_MODIFIED ? MODIFIED_RECORD_HEADER_SIZE : RECORD_HEADER_SIZE,
        .link = (uint16_t)file_load32(header + 20, swapped)}; /* the rest tells of checksums */
    byte_stream_skip(stream, FILE_HEADER_SIZE);
    return INPUT_READY;
}

enum input_status classic_next(const struct classic_reader *reader, struct byte_stream *stream,
                               struct captured_frame *frame)
{
    size_t header_size = reader->record_header_size;
    enum input_status status = byte_stream_need(stream, header_size);
    if (status != INPUT_READY)
        return status;
    const uint8_t *header = stream->unread.at;
    nanos seconds = file_load32(header, reader->swapped);
    nanos fraction = file_load32(header + 4, reader->swapped) * reader->tick;
    size_t stated = file_load32(header + 8, reader->swapped);
    size_t size = file_load32(header + 12, reader->swapped);
    size_t kept = reader->lengths_swapped ? MIN(stated, size) : stated;
    /* Where a frame has its lengths, a pcap header has zeros and a pcapng header a huge number. */
    if (!stated && pcap_is_magic(header))
        return INPUT_END;
    if (kept > BYTE_STREAM_PIECE_MAX - header_size)
        return pcapng_recognises(header)
                   ? INPUT_END
                   : byte_stream_refuse(stream, "a frame has an impossible length");
    status = byte_stream_need(stream, header_size + kept);
    if (status != INPUT_READY)
        return status;
    /* A writer that rounds may give a whole second as the fraction. */
    *frame = (struct captured_frame){
        .time = fraction <= SECOND ? seconds * SECOND + fraction : NO_TIME,
        .link = reader->link,
        .content = {stream->unread.at + header_size, kept, MAX(size, stated)}};
    stream->unread.at += header_size + kept;
    return INPUT_READY;
}
