#include "observer-lite/capture/packet.h"

#include <netinet/in.h>

#include "observer-lite/capture/hash.h"
#include "observer-lite/capture/wire.h"

enum {
    ETHERNET_HEADER_SIZE = 14,
    LOOPBACK_HEADER_SIZE = 4,
    COOKED_V1_HEADER_SIZE = 16,
    COOKED_V2_HEADER_SIZE = 20,
    COOKED_ADDRESS_MAX = 8,
    TAG_SIZE = 4,
    PPPOE_HEADER_SIZE = 8, /* with PPP's protocol field */
    EXTENSION_SIZE_MIN = 8,
    TCP_NEEDED_SIZE = 14, /* up to the flags */

    ETHERTYPE_IPV4 = 0x0800,
    ETHERTYPE_IPV6 = 0x86dd,
    ETHERTYPE_VLAN = 0x8100,
    ETHERTYPE_QINQ = 0x88a8,
    ETHERTYPE_OLD_QINQ = 0x9100,
    ETHERTYPE_MPLS = 0x8847,
    ETHERTYPE_PPPOE = 0x8864,
    PPP_IPV4 = 0x21,
    PPP_IPV6 = 0x57,
    IPV6_FRAGMENT_OFFSET = 0xfff8,
};

bool packet_link_is_known(int link)
{
    return link == LINK_BSD_LOOPBACK || link == LINK_ETHERNET || link == LINK_RAW ||
           link == LINK_OPENBSD_LOOPBACK || link == LINK_COOKED_V1 || link == LINK_IPV4 ||
           link == LINK_IPV6 || link == LINK_COOKED_V2;
}

/* Moves over what lies between a link header that ends in `type` and IP. */
static bool skip_tags(struct excerpt *frame, uint16_t type)
{
    const uint8_t *tag = frame->bytes;
    while (type == ETHERTYPE_VLAN || type == ETHERTYPE_QINQ || type == ETHERTYPE_OLD_QINQ) {
        if (!excerpt_skip(frame, TAG_SIZE))
            return false;
        type = bytes_load16(tag + 2);
        tag = frame->bytes;
    }
    if (type == ETHERTYPE_PPPOE)
        return excerpt_skip(frame, PPPOE_HEADER_SIZE) &&
               (bytes_load16(tag + 6) == PPP_IPV4 || bytes_load16(tag + 6) == PPP_IPV6);
    for (; type == ETHERTYPE_MPLS && excerpt_skip(frame, TAG_SIZE); tag = frame->bytes) {
        if (tag[2] & 1) /* the bottom of the stack */
            return true;
    }
    return type == ETHERTYPE_IPV4 || type == ETHERTYPE_IPV6;
}

/* Version 1 names no interface. The packet's type and the link's sender stand in for it. */
static uint32_t cooked_v1_vantage(const uint8_t *header)
{
    size_t address_size = MIN(bytes_load16(header + 4), (uint16_t)COOKED_ADDRESS_MAX);
    return (uint32_t)hash_bytes(0, header, 6 + address_size) | 1;
}

static bool skip_link(struct packet *packet, int link, struct excerpt *frame)
{
    const uint8_t *header = frame->bytes;
    packet->vantage = 0;
    switch (link) {
    case LINK_ETHERNET:
        return excerpt_skip(frame, ETHERNET_HEADER_SIZE) &&
               skip_tags(frame, bytes_load16(header + 12));
    case LINK_COOKED_V1:
        if (!excerpt_skip(frame, COOKED_V1_HEADER_SIZE))
            return false;
        packet->vantage = cooked_v1_vantage(header);
        return skip_tags(frame, bytes_load16(header + 14));
    case LINK_COOKED_V2:
        if (!excerpt_skip(frame, COOKED_V2_HEADER_SIZE))
            return false;
        packet->vantage = bytes_load32(header + 4) << 9 | (uint32_t)header[10] << 1 | 1;
        return skip_tags(frame, bytes_load16(header));
    case LINK_BSD_LOOPBACK:
    case LINK_OPENBSD_LOOPBACK:
        /* The family's number and byte order differ between systems; IP's version tells more. */
        return excerpt_skip(frame, LOOPBACK_HEADER_SIZE);
    default:
        return packet_link_is_known(link);
    }
}

/* Cuts off link padding. Offloading leaves a length of 0 on packets too large for the field. */
static void limit_to_length(struct excerpt *excerpt, size_t length)
{
    if (length == 0)
        return;
    excerpt->size = length;
    excerpt->kept = MIN(excerpt->kept, length);
}

static bool read_ipv4(struct packet *packet, struct excerpt *rest)
{
    const uint8_t *ip = rest->bytes;
    size_t header_size = (size_t)(ip[0] & 0x0f) * 4;
    if (rest->kept < IPV4_HEADER_SIZE || header_size < IPV4_HEADER_SIZE ||
        bytes_load16(ip + 6) & IPV4_FRAGMENT_OFFSET)
        return false;
    packet->ecn = (enum ecn)(ip[1] & 3);
    packet->protocol = ip[9];
    packet->source = ip + 12;
    packet->destination = ip + 16;
    packet->host_size = sizeof(struct in_addr);
    limit_to_length(rest, bytes_load16(ip + 2));
    return excerpt_skip(rest, header_size);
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

static bool read_ipv6(struct packet *packet, struct excerpt *rest)
{
    const uint8_t *ip = rest->bytes;
    if (!excerpt_skip(rest, IPV6_HEADER_SIZE))
        return false;
    packet->ecn = (enum ecn)(ip[1] >> 4 & 3);
    packet->protocol = ip[6];
    packet->source = ip + 8;
    packet->destination = ip + 24;
    packet->host_size = sizeof(struct in6_addr);
    limit_to_length(rest, bytes_load16(ip + 4));
    while (rest->kept >= EXTENSION_SIZE_MIN) {
        const uint8_t *header = rest->bytes;
        size_t size = extension_size(packet->protocol, header);
        if (size == 0 || !excerpt_skip(rest, size))
            break;
        packet->protocol = header[0];
    }
    return true;
}

static bool read_transport(struct packet *packet, struct excerpt rest)
{
    const uint8_t *header = rest.bytes;
    if (packet->protocol == IPPROTO_UDP && rest.kept >= UDP_HEADER_SIZE) {
        /* In a first fragment, this is more than IP's length. */
        limit_to_length(&rest, bytes_load16(header + 4));
        if (!excerpt_skip(&rest, UDP_HEADER_SIZE))
            return false;
    } else if (packet->protocol != IPPROTO_TCP || rest.kept < TCP_NEEDED_SIZE) {
        return false;
    }
    packet->source_port = bytes_load16(header);
    packet->destination_port = bytes_load16(header + 2);
    packet->content = rest;
    return true;
}

bool packet_read(struct packet *packet, int link, struct excerpt frame)
{
    if (!skip_link(packet, link, &frame) || frame.kept == 0)
        return false;
    unsigned version = frame.bytes[0] >> 4;
    bool is_ip =
        version == 4 ? read_ipv4(packet, &frame) : version == 6 && read_ipv6(packet, &frame);
    return is_ip && read_transport(packet, frame);
}
