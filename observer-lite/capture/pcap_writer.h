/* Writes UDP datagrams as a pcap file of raw IP packets with nanosecond times. Needs no libpcap.
 * The caller opens and closes the stream, and learns of failures from ferror and fclose. */
#ifndef MARKTUN_CAPTURE_PCAP_WRITER_H
#define MARKTUN_CAPTURE_PCAP_WRITER_H

#include <stdio.h>

#include "common/address.h"
#include "common/header.h"

struct pcap_datagram {
    nanos time;                                 /* Unix time */
    const struct address *source, *destination; /* both IPv4, or both IPv6 */
    enum ecn ecn;
    const uint8_t *payload;
    size_t size; /* of the payload on the wire: at most 65,507 */
    size_t kept; /* how much of it to store, as a snap length does; 0: all */
};

/* Writes the file's header. */
void pcap_writer_begin(FILE *stream);

void pcap_writer_add(FILE *stream, const struct pcap_datagram *datagram);

#endif
