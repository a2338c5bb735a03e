#include "observer-lite/capture/decode/mirror.h"

#include <netinet/in.h>

#include "common/bytes.h"

enum {
    PORT_GRE = 4754,
    PORT_VXLAN = 4789,
    PORT_VXLAN_GPE = 4790,
    PORT_GENEVE = 6081,
    PORT_LINUX_VXLAN = 8472,
    PORT_TZSP = 37008,

    GRE_CHECKSUM = 0x8000,
    GRE_ROUTING = 0x4000,
    GRE_KEY = 0x2000,
    GRE_SEQUENCE = 0x1000,
    GRE_ACKNOWLEDGEMENT = 0x0080, /* version 1 only */
    GRE_VERSION = 0x0007,

    ERSPAN_2_SIZE = 8,
    ERSPAN_3_SIZE = 12,
    ERSPAN_3_PLATFORM_SIZE = 8,
    ERSPAN_3_ETHERNET = 0,
    ERSPAN_3_IP = 2,

    VXLAN_SIZE = 8,
    VXLAN_HAS_ID = 0x08,
    VXLAN_HAS_PROTOCOL = 0x04,
    VXLAN_HAS_POLICY = 0x80,

    GENEVE_SIZE = 8,
    GENEVE_OPTION_WORDS = 0x3f,
    GENEVE_CRITICAL = 0x40,

    TZSP_SIZE = 4,
    TZSP_VERSION = 1,
    TZSP_TRANSMITTED = 1, /* and 0 is received; the other types hold no frame */
    TZSP_ETHERNET = 1,
    TZSP_TAG_PADDING = 0,
    TZSP_TAG_END = 1,
};

/* draft-foschiano-erspan-03 §4.3 */
static uint16_t skip_erspan_3(struct descent *descent)
{
    const uint8_t *header = descent_take(descent, ERSPAN_3_SIZE);
    if (!header || (header[11] & 1 && !descent_take(descent, ERSPAN_3_PLATFORM_SIZE)))
        return FOLLOWS_NOTHING;
    int type = header[10] >> 2 & 0x1f;
    if (type == ERSPAN_3_IP)
        return FOLLOWS_IPV4;
    return type == ERSPAN_3_ETHERNET ? FOLLOWS_ETHERNET
                                     : descent_stop(descent, OBSTACLE_ERSPAN_CONTENT, type);
}

/* RFC 2784 and RFC 2890, and version 1 of RFC 2637. */
static uint16_t skip_gre(struct descent *descent)
{
    const uint8_t *header = descent_take(descent, 4);
    if (!header)
        return FOLLOWS_NOTHING;
    unsigned flags = bytes_load16(header);
    if (flags & GRE_ROUTING || (flags & GRE_VERSION) > 1)
        return descent_stop(descent, OBSTACLE_IP_PROTOCOL, IPPROTO_GRE);
    unsigned words =
        GRE_CHECKSUM | GRE_KEY | GRE_SEQUENCE | (flags & GRE_VERSION ? GRE_ACKNOWLEDGEMENT : 0);
    if (!descent_take(descent, 4 * (size_t)__builtin_popcount(flags & words)))
        return FOLLOWS_NOTHING;
    uint16_t follows = bytes_load16(header + 2);
    /* ERSPAN I has no header, and differs from II only in having no sequence number. */
    if (follows == FOLLOWS_ERSPAN)
        return descent_take(descent, flags & GRE_SEQUENCE ? ERSPAN_2_SIZE : 0) ? FOLLOWS_ETHERNET
                                                                               : FOLLOWS_NOTHING;
    return follows == FOLLOWS_ERSPAN_3 ? skip_erspan_3(descent) : follows;
}

uint16_t mirror_skip_in_ip(struct descent *descent, uint8_t protocol)
{
    if (protocol == IPPROTO_IPIP || protocol == IPPROTO_IPV6)
        return FOLLOWS_IPV4;
    return protocol == IPPROTO_GRE ? skip_gre(descent)
                                   : descent_stop(descent, OBSTACLE_IP_PROTOCOL, protocol);
}

/* RFC 7348, with the group policy and generic protocol extensions. These start as the tunnel's own
 * control packets do, so they count only on a mirror's port. */
static bool looks_like_vxlan(const uint8_t *header, bool on_its_port)
{
    return on_its_port ? (header[0] & ~(VXLAN_HAS_PROTOCOL | VXLAN_HAS_POLICY)) == VXLAN_HAS_ID
                       : bytes_load32(header) == (uint32_t)VXLAN_HAS_ID << 24;
}

static uint16_t skip_vxlan(struct descent *descent)
{
    static const uint16_t protocols[] = {FOLLOWS_NOTHING,  FOLLOWS_IPV4,    FOLLOWS_IPV6,
                                         FOLLOWS_ETHERNET, FOLLOWS_NOTHING, FOLLOWS_MPLS};
    const uint8_t *header = descent_take(descent, VXLAN_SIZE);
    if (!header)
        return FOLLOWS_NOTHING;
    if (!(header[0] & VXLAN_HAS_PROTOCOL))
        return FOLLOWS_ETHERNET;
    return header[3] < COUNT_OF(protocols) ? protocols[header[3]] : FOLLOWS_NOTHING;
}

/* RFC 8926. Version 0, and no control message. */
static bool looks_like_geneve(const uint8_t *header)
{
    uint16_t follows = bytes_load16(header + 2);
    return header[0] <= GENEVE_OPTION_WORDS && !(header[1] & ~GENEVE_CRITICAL) &&
           (follows == FOLLOWS_ETHERNET || follows == FOLLOWS_IPV4 || follows == FOLLOWS_IPV6);
}

static uint16_t skip_tzsp(struct descent *descent)
{
    const uint8_t *header = descent_take(descent, TZSP_SIZE);
    if (!header)
        return FOLLOWS_NOTHING;
    if (header[3] != TZSP_ETHERNET)
        return descent_stop(descent, OBSTACLE_TZSP_CONTENT, header[3]);
    for (const uint8_t *tag; (tag = descent_take(descent, 1));) {
        if (*tag == TZSP_TAG_END)
            return FOLLOWS_ETHERNET;
        if (*tag != TZSP_TAG_PADDING &&
            !(descent_take(descent, 1) && descent_take(descent, tag[1])))
            break;
    }
    return FOLLOWS_NOTHING;
}

uint16_t mirror_skip_in_udp(struct descent *descent, uint16_t destination_port)
{
    if (destination_port == PORT_GRE)
        return skip_gre(descent);
    if (!descent_has(descent, 4))
        return FOLLOWS_NOTHING;
    const uint8_t *header = descent->rest.bytes;
    if (looks_like_geneve(header) && destination_port != PORT_VXLAN)
        return descent_take(descent, GENEVE_SIZE + 4 * (size_t)header[0]) ? bytes_load16(header + 2)
                                                                          : FOLLOWS_NOTHING;
    if (looks_like_vxlan(header, mirror_has_port(destination_port)))
        return skip_vxlan(descent);
    if (header[0] == TZSP_VERSION && header[1] <= TZSP_TRANSMITTED && !header[2])
        return skip_tzsp(descent);
    return FOLLOWS_NOTHING;
}

bool mirror_has_port(uint16_t port)
{
    return port == PORT_GRE || port == PORT_VXLAN || port == PORT_VXLAN_GPE ||
           port == PORT_GENEVE || port == PORT_LINUX_VXLAN || port == PORT_TZSP;
}
