/* From a captured frame, through its link layer and IP, to its UDP or TCP header. */
#ifndef MARKTUN_CAPTURE_PACKET_H
#define MARKTUN_CAPTURE_PACKET_H

#include "common/header.h"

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

/* Its pointers lead into the frame. */
struct packet {
    /* In a Linux cooked capture, tells apart the places in the host where it was seen; else 0. */
    uint32_t vantage;
    const uint8_t *source, *destination;
    size_t host_size; /* of each of these: 4 or 16 */
    enum ecn ecn;
    uint8_t protocol; /* IPPROTO_UDP or IPPROTO_TCP */
    uint16_t source_port, destination_port;
    struct excerpt content; /* the UDP payload, or the TCP segment with its header */
};

/* `link` is a link type of wire.h. */
bool packet_link_is_known(int link);

/* False for all but UDP and TCP, for later fragments, and for what is malformed or cut short. */
bool packet_read(struct packet *packet, int link, struct excerpt frame);

#endif
