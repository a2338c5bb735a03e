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
    LINK_RAW = 101,
    LINK_OPENBSD_LOOPBACK = 108,
    LINK_COOKED_V1 = 113,
    LINK_IPV4 = 228,
    LINK_IPV6 = 229,
    LINK_COOKED_V2 = 276,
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
