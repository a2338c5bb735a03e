#include "observer-lite/capture/decode/link.h"

#include "observer-lite/capture/decode/hash.h"

enum {
    ETHERNET_HEADER_SIZE = 14,
    ETHERNET_LENGTH_MAX = 1500, /* up to this, the type field holds a length */
    LOOPBACK_HEADER_SIZE = 4,
    COOKED_V1_HEADER_SIZE = 16,
    COOKED_V2_HEADER_SIZE = 20,
    COOKED_ADDRESS_MAX = 8,
    CISCO_HDLC_HEADER_SIZE = 4,
    TAG_SIZE = 4,
    PPPOE_HEADER_SIZE = 6,
    SNAP_HEADER_SIZE = 8, /* with the LLC header before it */

    PPP_ADDRESS = 0xff,
    PPP_IPV4 = 0x21,
    PPP_IPV6 = 0x57,
    PPP_MPLS = 0x281,

    NFLOG_HEADER_SIZE = 4,
    NFLOG_PACKET_HEADER = 1,
    NFLOG_TIMESTAMP = 3,
    NFLOG_TIMESTAMP_SIZE = 16,
    NFLOG_IN_DEVICE = 4,
    NFLOG_OUT_DEVICE = 5,
    NFLOG_PAYLOAD = 9,
    NFLOG_TYPE_MASK = 0x3fff,
};

static uint16_t skip_fixed(struct descent *descent, size_t size, uint16_t follows)
{
    return descent_take(descent, size) ? follows : FOLLOWS_NOTHING;
}

/* For a header that ends in the type of what follows. */
static uint16_t skip_typed(struct descent *descent, size_t size)
{
    const uint8_t *header = descent_take(descent, size);
    return header ? bytes_load16(header + size - 2) : FOLLOWS_NOTHING;
}

/* Version 1 names no interface. The packet's type and the link's sender stand in for it. */
static uint16_t skip_cooked_v1(struct descent *descent)
{
    const uint8_t *header = descent_take(descent, COOKED_V1_HEADER_SIZE);
    if (!header)
        return FOLLOWS_NOTHING;
    size_t address_size = MIN(bytes_load16(header + 4), (uint16_t)COOKED_ADDRESS_MAX);
    descent->vantage = (uint32_t)hash_bytes(0, header, 6 + address_size) | 1;
    return bytes_load16(header + 14);
}

static uint16_t skip_cooked_v2(struct descent *descent)
{
    const uint8_t *header = descent_take(descent, COOKED_V2_HEADER_SIZE);
    if (!header)
        return FOLLOWS_NOTHING;
    descent->vantage = bytes_load32(header + 4) << 9 | (uint32_t)header[10] << 1 | 1;
    return bytes_load16(header);
}

/* libpcap stamps a batch of NFLOG frames as it reads them. The kernel's own stamp is seconds and
 * microseconds, each in 64 bits of network order. */
static void take_nflog_time(struct descent *descent, const uint8_t *stamp)
{
    uint32_t seconds = bytes_load32(stamp + 4);
    nanos fraction = bytes_load32(stamp + 12) * MICROSECOND;
    if (seconds && !bytes_load32(stamp) && !bytes_load32(stamp + 8) && fraction < SECOND)
        descent->time = seconds * SECOND + fraction;
}

/* Its attributes are in the byte order of the host that captured it, which a merged file does not
 * tell. But their types are small. */
static uint16_t skip_nflog(struct descent *descent)
{
    uint64_t place = 0;
    const uint8_t *head = descent_take(descent, NFLOG_HEADER_SIZE);
    while (head && (head = descent_take(descent, 4))) {
        bool swapped = (file_load16(head + 2, false) & NFLOG_TYPE_MASK) > UINT8_MAX;
        size_t size = file_load16(head, swapped);
        unsigned type = file_load16(head + 2, swapped) & NFLOG_TYPE_MASK;
        if (type == NFLOG_PAYLOAD) {
            descent->vantage = (uint32_t)place | 1;
            return FOLLOWS_IPV4;
        }
        const uint8_t *value = size >= 4 ? descent_take(descent, (size - 1) & ~(size_t)3) : NULL;
        if (!value)
            break;
        if (type == NFLOG_TIMESTAMP && size == 4 + NFLOG_TIMESTAMP_SIZE)
            take_nflog_time(descent, value);
        if (type == NFLOG_PACKET_HEADER || type == NFLOG_IN_DEVICE || type == NFLOG_OUT_DEVICE)
            place = hash_bytes(place + type, value, size - 4);
    }
    return FOLLOWS_NOTHING;
}

/* Link type 50 holds either kind of frame. Cisco's addresses are 0x0f and 0x8f. */
static uint16_t skip_hdlc(struct descent *descent)
{
    return descent_has(descent, 1) && (descent->rest.bytes[0] & 0x7f) == 0x0f
               ? skip_typed(descent, CISCO_HDLC_HEADER_SIZE)
               : FOLLOWS_PPP;
}

uint16_t link_skip_first(struct descent *descent, int link)
{
    switch (link) {
    case LINK_ETHERNET:
        return skip_typed(descent, ETHERNET_HEADER_SIZE);
    case LINK_RAW:
    case LINK_OLD_RAW:
    case LINK_OLD_OPENBSD_RAW:
    case LINK_IPV4:
    case LINK_IPV6:
        return FOLLOWS_IPV4; /* here and below, IP's own version field decides */
    case LINK_BSD_LOOPBACK:
    case LINK_OPENBSD_LOOPBACK:
        return skip_fixed(descent, LOOPBACK_HEADER_SIZE, FOLLOWS_IPV4);
    case LINK_COOKED_V1:
        return skip_cooked_v1(descent);
    case LINK_COOKED_V2:
        return skip_cooked_v2(descent);
    case LINK_NFLOG:
        return skip_nflog(descent);
    case LINK_PPP:
    case LINK_PPP_HDLC:
        return skip_hdlc(descent);
    case LINK_PPP_WITH_DIRECTION:
        return skip_fixed(descent, 1, FOLLOWS_PPP);
    case LINK_PPPOE:
        return FOLLOWS_PPPOE;
    case LINK_CISCO_HDLC:
        return skip_typed(descent, CISCO_HDLC_HEADER_SIZE);
    case LINK_CISCO_HDLC_WITH_DIRECTION:
        return skip_typed(descent, 1 + CISCO_HDLC_HEADER_SIZE);
    default:
        return descent_stop(descent, OBSTACLE_LINK, link);
    }
}

bool link_is_known(int link)
{
    struct descent descent = {0};
    link_skip_first(&descent, link);
    return descent.obstacle.kind != OBSTACLE_LINK;
}

/* The address and control bytes may be left out, and so may the protocol's first byte (RFC 1661
 * §6.5 and §6.6). */
static uint16_t skip_ppp(struct descent *descent)
{
    if (!descent_has(descent, 4))
        return FOLLOWS_NOTHING;
    if (descent->rest.bytes[0] == PPP_ADDRESS)
        descent_take(descent, 2);
    const uint8_t *field = descent->rest.bytes;
    uint16_t protocol = field[0] & 1 ? field[0] : bytes_load16(field);
    descent_take(descent, field[0] & 1 ? 1 : 2);
    if (protocol == PPP_IPV4 || protocol == PPP_IPV6)
        return FOLLOWS_IPV4;
    return protocol == PPP_MPLS ? FOLLOWS_MPLS
                                : descent_stop(descent, OBSTACLE_PPP_PROTOCOL, protocol);
}

static uint16_t skip_label(struct descent *descent)
{
    const uint8_t *label = descent_take(descent, TAG_SIZE);
    if (!label || !descent_has(descent, 1))
        return FOLLOWS_NOTHING;
    if (!(label[2] & 1)) /* the bottom of the stack */
        return FOLLOWS_MPLS;
    /* A pseudowire's control word starts with 0 where IP has its version (RFC 4385). */
    return descent->rest.bytes[0] >> 4 ? FOLLOWS_IPV4
                                       : skip_fixed(descent, TAG_SIZE, FOLLOWS_ETHERNET);
}

/* IP travels in LLC behind a SNAP header (RFC 1042). Other LLC frames, such as those of spanning
 * tree, hide no packet. */
static uint16_t skip_llc(struct descent *descent)
{
    static const uint8_t snap[] = {0xaa, 0xaa, 0x03, 0, 0, 0};
    if (descent->rest.kept < sizeof snap || memcmp(descent->rest.bytes, snap, sizeof snap) != 0)
        return FOLLOWS_NOTHING;
    return skip_typed(descent, SNAP_HEADER_SIZE);
}

bool link_skip_to_ip(struct descent *descent, uint16_t follows)
{
    while (follows != FOLLOWS_IPV4 && follows != FOLLOWS_IPV6) {
        switch (follows) {
        case FOLLOWS_ETHERNET:
            follows = skip_typed(descent, ETHERNET_HEADER_SIZE);
            break;
        case FOLLOWS_VLAN:
        case FOLLOWS_QINQ:
        case FOLLOWS_OLD_QINQ:
            follows = skip_typed(descent, TAG_SIZE);
            break;
        case FOLLOWS_MPLS:
            follows = skip_label(descent);
            break;
        case FOLLOWS_PPPOE:
            follows = skip_fixed(descent, PPPOE_HEADER_SIZE, FOLLOWS_PPP);
            break;
        case FOLLOWS_PPP:
            follows = skip_ppp(descent);
            break;
        case FOLLOWS_NOTHING:
            return false;
        default:
            follows = follows <= ETHERNET_LENGTH_MAX || follows == FOLLOWS_JUMBO_LLC
                          ? skip_llc(descent)
                          : descent_stop(descent, OBSTACLE_ETHERTYPE, follows);
        }
    }
    return true;
}
