/* The first word of a classic pcap file, which the readers of both formats must know. */
#ifndef MARKTUN_CAPTURE_PCAP_MAGIC_H
#define MARKTUN_CAPTURE_PCAP_MAGIC_H

#include "observer-lite/capture/frames/captured_frame.h"
#include "observer-lite/capture/wire.h"

/* Of a patched tcpdump that some routers still ship. */
#define PCAP_MAGIC_MODIFIED 0xa1b2cd34U

static inline bool pcap_is_magic_word(uint32_t word)
{
    return word == PCAP_MAGIC_MICROSECONDS || word == PCAP_MAGIC_NANOSECONDS ||
           word == PCAP_MAGIC_MODIFIED;
}

/* In either byte order. Reads four bytes. */
static inline bool pcap_is_magic(const uint8_t *start)
{
    return pcap_is_magic_word(file_load32(start, false)) ||
           pcap_is_magic_word(file_load32(start, true));
}

#endif
