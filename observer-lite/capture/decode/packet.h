/* From a captured frame, through its link layer, IP and any mirrors, to its UDP or TCP header. */
#ifndef MARKTUN_CAPTURE_PACKET_H
#define MARKTUN_CAPTURE_PACKET_H

#include "common/header.h"
#include "observer-lite/capture/decode/descent.h"

enum { MIRROR_DEPTH_MAX = 8 };

/* The innermost packet. Its pointers lead into the frame. */
struct packet {
    struct descent descent; /* its rest is the UDP payload, or the TCP segment with its header */
    const uint8_t *hosts;   /* the source, and then the destination */
    size_t host_size;       /* of each of these: 4 or 16 */
    enum ecn ecn;
    uint16_t id;      /* IPv4's; else 0 */
    uint8_t protocol; /* IPPROTO_UDP or IPPROTO_TCP */
    uint16_t source_port, destination_port;
};

/* False for all but UDP and TCP, for later fragments, and for what is malformed or cut short.
 * Either way, the descent's obstacle may name something that was not looked into. */
bool packet_read(struct packet *packet, const struct captured_frame *frame);

#endif
