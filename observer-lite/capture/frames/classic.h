/* The classic pcap format (draft-ietf-opsawg-pcap). libpcap reads it too, but copies each frame
 * through stdio and cannot leave a read half done. */
#ifndef MARKTUN_CAPTURE_CLASSIC_H
#define MARKTUN_CAPTURE_CLASSIC_H

#include "observer-lite/capture/bytes/byte_stream.h"
#include "observer-lite/capture/frames/captured_frame.h"

struct classic_reader {
    bool swapped;
    bool lengths_swapped; /* before version 2.4, the two lengths may come in either order */
    nanos tick;
    size_t record_header_size;
    int link;
};

/* Reads the header of a file that starts with a pcap magic number. Never INPUT_WAITING. */
enum input_status classic_start(struct classic_reader *reader, struct byte_stream *stream);

/* The frame lasts until the stream is next read. INPUT_END with bytes unread says that another
 * capture begins there. */
enum input_status classic_next(const struct classic_reader *reader, struct byte_stream *stream,
                               struct captured_frame *frame);

#endif
