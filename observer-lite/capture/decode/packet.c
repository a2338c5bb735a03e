#include "observer-lite/capture/decode/packet.h"

#include <netinet/in.h>

#include "observer-lite/capture/decode/link.h"
#include "observer-lite/capture/decode/mirror.h"

enum {
    EXTENSION_SIZE_MIN = 8,
    TCP_NEEDED_SIZE = 14, /* up to the flags */
    IPV6_FRAGMENT_OFFSET = 0xfff8,
};

/* Cuts off link padding. Offloading leaves a length of 0 on packets too large for the field. */
static void limit_to_length(struct excerpt *excerpt, size_t length)
{
    if (length == 0)
        return;
    excerpt->size = length;
    excerpt->kept = MIN(excerpt->kept, length);
}

static bool read_ipv4(struct packet *packet)
{
    struct descent *descent = &packet->descent;
    const uint8_t *ip = descent->rest.bytes;
    size_t header_size = (size_t)(ip[0] & 0x0f) * 4;
    if (header_size < IPV4_HEADER_SIZE || !descent_has(descent, header_size) ||
        bytes_load16(ip + 6) & IPV4_FRAGMENT_OFFSET)
        return false;
    packet->ecn = (enum ecn)(ip[1] & 3);
    packet->id = bytes_load16(ip + 4);
    packet->protocol = ip[9];
    packet->hosts = ip + 12;
    packet->host_size = sizeof(struct in_addr);
    limit_to_length(&descent->rest, bytes_load16(ip + 2));
    return excerpt_skip(&descent->rest, header_size);
}

/* 0 for what is no extension header, or is a later fragment's. */
static size_t extension_size(uint8_t protocol, const uint8_t *header)
{
    switch (protocol) {
    case IPPROTO_HOPOPTS:
    case IPPROTO_ROUTING:
    case IPPROTO_DSTOPTS:
    case IPPROTO_MH:
        return ((size_t)header[1] + 1) * 8;
    case IPPROTO_AH:
        return ((size_t)header[1] + 2) * 4;
    case IPPROTO_FRAGMENT:
        return bytes_load16(header + 2) & IPV6_FRAGMENT_OFFSET ? 0 : EXTENSION_SIZE_MIN;
    default:
        return 0;
    }
}

static bool read_ipv6(struct packet *packet)
{
    struct excerpt *rest = &packet->descent.rest;
    const uint8_t *ip = descent_take(&packet->descent, IPV6_HEADER_SIZE);
    if (!ip)
        return false;
    packet->ecn = (enum ecn)(ip[1] >> 4 & 3);
    packet->id = 0;
    packet->protocol = ip[6];
    packet->hosts = ip + 8;
    packet->host_size = sizeof(struct in6_addr);
    limit_to_length(rest, bytes_load16(ip + 4));
    while (rest->kept >= EXTENSION_SIZE_MIN) {
        const uint8_t *header = rest->bytes;
        size_t size = extension_size(packet->protocol, header);
        if (size == 0 || !excerpt_skip(rest, size))
            break;
        packet->protocol = header[0];
    }
    return packet->protocol != IPPROTO_FRAGMENT;
}

static bool read_ip(struct packet *packet, uint16_t follows)
{
    if (!link_skip_to_ip(&packet->descent, follows) || !descent_has(&packet->descent, 1))
        return false;
    unsigned version = packet->descent.rest.bytes[0] >> 4;
    return version == 4 ? read_ipv4(packet) : version == 6 && read_ipv6(packet);
}

static bool read_transport(struct packet *packet)
{
    struct descent *descent = &packet->descent;
    const uint8_t *header = descent->rest.bytes;
    bool is_udp = packet->protocol == IPPROTO_UDP;
    if (!descent_has(descent, is_udp ? UDP_HEADER_SIZE : TCP_NEEDED_SIZE))
        return false;
    packet->source_port = bytes_load16(header);
    packet->destination_port = bytes_load16(header + 2);
    if (!is_udp)
        return true;
    /* In a first fragment, this is more than IP's length. */
    limit_to_length(&descent->rest, bytes_load16(header + 4));
    return excerpt_skip(&descent->rest, UDP_HEADER_SIZE);
}

/* True if the packet has become the one that its UDP payload wraps. */
static bool enter_udp_mirror(struct packet *packet)
{
    const struct excerpt *payload = &packet->descent.rest;
    if (packet->protocol != IPPROTO_UDP || (payload->kept && payload->bytes[0] == HEADER_TYPE_DATA))
        return false;
    struct packet inner = *packet;
    uint16_t port = packet->destination_port;
    if (read_ip(&inner, mirror_skip_in_udp(&inner.descent, port))) {
        *packet = inner;
        return true;
    }
    if (mirror_has_port(port))
        packet->descent.obstacle = inner.descent.obstacle;
    else if (unread_is_wrapping_port(port))
        descent_stop(&packet->descent, OBSTACLE_UDP_PORT, port);
    return false;
}

bool packet_read(struct packet *packet, const struct captured_frame *frame)
{
    struct descent *descent = &packet->descent;
    *descent = (struct descent){.rest = frame->content, .time = frame->time};
    bool at_ip_payload = read_ip(packet, link_skip_first(descent, frame->link));
    for (int depth = 0; at_ip_payload; depth++) {
        if (depth > MIRROR_DEPTH_MAX)
            return descent_stop(descent, OBSTACLE_DEPTH, MIRROR_DEPTH_MAX);
        if (packet->protocol != IPPROTO_UDP && packet->protocol != IPPROTO_TCP)
            at_ip_payload = read_ip(packet, mirror_skip_in_ip(descent, packet->protocol));
        else if (!read_transport(packet))
            return false;
        else if (!enter_udp_mirror(packet))
            return true;
    }
    return false;
}
