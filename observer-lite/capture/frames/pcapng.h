/* The pcapng format (draft-ietf-opsawg-pcapng). libpcap refuses a file whose interfaces differ, and
 * hides its drop counts. */
#ifndef MARKTUN_CAPTURE_PCAPNG_H
#define MARKTUN_CAPTURE_PCAPNG_H

#include "observer-lite/capture/bytes/byte_stream.h"
#include "observer-lite/capture/frames/captured_frame.h"

enum { PCAPNG_INTERFACES_MAX = 4096 /* in one section */ };

struct pcapng_interface;

/* Zeroed, it is at the start of a file. */
struct pcapng_reader {
    bool swapped;
    struct pcapng_interface *interfaces;
    size_t interface_count;
    uint64_t dropped; /* frames that the file says its capture missed, so far */
};

bool pcapng_recognises(const uint8_t magic[MAGIC_SIZE]);

/* The frame lasts until the stream is next read. */
enum input_status pcapng_next(struct pcapng_reader *reader, struct byte_stream *stream,
                              struct captured_frame *frame);

void pcapng_clear(struct pcapng_reader *reader);

#endif
