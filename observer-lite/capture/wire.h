/* Numbers that capture files and the layers below the tunnel define. */
#ifndef MARKTUN_CAPTURE_WIRE_H
#define MARKTUN_CAPTURE_WIRE_H

#define PCAP_MAGIC_MICROSECONDS 0xa1b2c3d4U
#define PCAP_MAGIC_NANOSECONDS 0xa1b23c4dU
#define PCAPNG_MAGIC 0x0a0d0d0aU

/* Link types, as files number them. */
enum {
    LINK_BSD_LOOPBACK = 0,
    LINK_ETHERNET = 1,
    LINK_PPP = 9,
    LINK_OLD_RAW = 12,
    LINK_OLD_OPENBSD_RAW = 14,
    LINK_PPP_HDLC = 50,
    LINK_PPPOE = 51,
    LINK_RAW = 101,
    LINK_CISCO_HDLC = 104,
    LINK_OPENBSD_LOOPBACK = 108,
    LINK_COOKED_V1 = 113,
    LINK_PPP_WITH_DIRECTION = 204,
    LINK_CISCO_HDLC_WITH_DIRECTION = 205,
    LINK_IPV4 = 228,
    LINK_IPV6 = 229,
    LINK_NFLOG = 239,
    LINK_COOKED_V2 = 276,
};

/* What follows a header, as Ethernet, GRE and Geneve number it. */
enum {
    FOLLOWS_NOTHING = 0,
    FOLLOWS_IPV4 = 0x0800,
    FOLLOWS_ERSPAN_3 = 0x22eb,
    FOLLOWS_ETHERNET = 0x6558,
    FOLLOWS_VLAN = 0x8100,
    FOLLOWS_IPV6 = 0x86dd,
    FOLLOWS_PPP = 0x880b,
    FOLLOWS_MPLS = 0x8847,
    FOLLOWS_PPPOE = 0x8864,
    FOLLOWS_QINQ = 0x88a8,
    FOLLOWS_ERSPAN = 0x88be,
    FOLLOWS_OLD_QINQ = 0x9100,
};

enum {
    IPV4_HEADER_SIZE = 20,
    IPV4_DONT_FRAGMENT = 0x4000,
    IPV4_MORE_FRAGMENTS = 0x2000,
    IPV4_FRAGMENT_OFFSET = 0x1fff,
    IPV6_HEADER_SIZE = 40,
    UDP_HEADER_SIZE = 8,
    TCP_HEADER_SIZE = 20,
};

#endif
