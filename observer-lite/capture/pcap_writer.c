#include "observer-lite/capture/pcap_writer.h"

#include <string.h>

#include "observer-lite/capture/wire.h"

enum { FILE_HEADER_SIZE = 24, RECORD_HEADER_SIZE = 16, SNAP_LENGTH = 262144, HOP_LIMIT = 64 };

void pcap_writer_begin(FILE *stream)
{
    uint8_t header[FILE_HEADER_SIZE] = {0};
    bytes_store32(header, PCAP_MAGIC_NANOSECONDS);
    bytes_store16(header + 4, 2); /* version 2.4 */
    bytes_store16(header + 6, 4);
    bytes_store32(header + 16, SNAP_LENGTH);
    bytes_store32(header + 20, LINK_RAW);
    fwrite(header, 1, sizeof header, stream);
}

static uint32_t add_words(uint32_t sum, const uint8_t *bytes, size_t size)
{
    for (size_t i = 0; i < size; i++)
        sum += (uint32_t)bytes[i] << (i % 2 ? 0 : 8);
    return sum;
}

/* RFC 1071. Never 0, which in UDP means that there is none. */
static uint16_t checksum(uint32_t sum)
{
    while (sum >> 16)
        sum = (sum & 0xffff) + (sum >> 16);
    return sum == 0xffff ? 0xffff : (uint16_t)~sum;
}

/* Fills the zeroed IP header and returns its size. Both versions end it with the addresses. */
static size_t fill_ip(uint8_t *ip, const struct pcap_datagram *datagram, size_t *host_size)
{
    const uint8_t *source = address_host(datagram->source, host_size);
    size_t size = *host_size == 4 ? IPV4_HEADER_SIZE : IPV6_HEADER_SIZE;
    size_t unused;
    memcpy(ip + size - 2 * *host_size, source, *host_size);
    memcpy(ip + size - *host_size, address_host(datagram->destination, &unused), *host_size);
    if (size == IPV6_HEADER_SIZE) {
        ip[0] = 0x60;
        ip[1] = (uint8_t)(datagram->ecn << 4);
        bytes_store16(ip + 4, (uint16_t)(UDP_HEADER_SIZE + datagram->size));
        ip[6] = IPPROTO_UDP;
        ip[7] = HOP_LIMIT;
    } else {
        ip[0] = 0x45;
        ip[1] = (uint8_t)datagram->ecn;
        bytes_store16(ip + 2, (uint16_t)(size + UDP_HEADER_SIZE + datagram->size));
        bytes_store16(ip + 6, IPV4_DONT_FRAGMENT);
        ip[8] = HOP_LIMIT;
        ip[9] = IPPROTO_UDP;
        bytes_store16(ip + 10, checksum(add_words(0, ip, size)));
    }
    return size;
}

void pcap_writer_add(FILE *stream, const struct pcap_datagram *datagram)
{
    uint8_t headers[RECORD_HEADER_SIZE + IPV6_HEADER_SIZE + UDP_HEADER_SIZE] = {0};
    size_t kept = datagram->kept ? MIN(datagram->kept, datagram->size) : datagram->size;
    size_t host_size;
    size_t ip_size = fill_ip(headers + RECORD_HEADER_SIZE, datagram, &host_size);

    uint8_t *udp = headers + RECORD_HEADER_SIZE + ip_size;
    uint16_t udp_length = (uint16_t)(UDP_HEADER_SIZE + datagram->size);
    bytes_store16(udp, address_port(datagram->source));
    bytes_store16(udp + 2, address_port(datagram->destination));
    bytes_store16(udp + 4, udp_length);
    if (kept == datagram->size) {
        uint32_t sum = add_words((uint32_t)IPPROTO_UDP + udp_length, udp - 2 * host_size,
                                 2 * host_size + UDP_HEADER_SIZE);
        bytes_store16(udp + 6, checksum(add_words(sum, datagram->payload, kept)));
    }

    bytes_store32(headers, (uint32_t)(datagram->time / SECOND));
    bytes_store32(headers + 4, (uint32_t)(datagram->time % SECOND));
    bytes_store32(headers + 8, (uint32_t)(ip_size + UDP_HEADER_SIZE + kept));
    bytes_store32(headers + 12, (uint32_t)(ip_size + udp_length));
    fwrite(headers, 1, RECORD_HEADER_SIZE + ip_size + UDP_HEADER_SIZE, stream);
    if (kept)
        fwrite(datagram->payload, 1, kept, stream);
}
