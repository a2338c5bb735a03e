/* The two ends of a UDP exchange, and a datagram that came that way. */
#ifndef MARKTUN_COMMON_ROUTE_H
#define MARKTUN_COMMON_ROUTE_H

#include "common/address.h"
#include "common/header.h"

enum { DATAGRAM_SIZE_MAX = 65527 }; /* what UDP over IPv6 can hold */

/* `local` is the address that the peer contacted, so that replies leave from it; it may be absent.
 */
struct route {
    struct address remote, local;
    /* A client has several sockets: its driver's number for this one, and the uplink it is on. */
    uint32_t socket;
    uint8_t uplink;
};

/* One UDP datagram from the network; split what GRO merged. */
struct arrival {
    const uint8_t *bytes;
    size_t size;
    enum ecn ecn;
    const struct route *route;
    struct instant time; /* when the kernel received it */
    uint32_t overflows;  /* the socket's count of drops by then; merged packets count as one */
};

enum icmp_kind { ICMP_TTL_EXCEEDED, ICMP_PORT_CLOSED, ICMP_PROHIBITED, ICMP_NO_ROUTE };

/* An ICMP error about a datagram. Anyone may have forged it. */
struct expiry {
    const uint8_t *bytes; /* as much of the datagram as it quotes, which may be nothing */
    size_t size;
    const struct route *route; /* that the datagram took */
    struct address router;
    enum icmp_kind kind;
    bool labelled;       /* the datagram came to the router with an MPLS label (RFC 4950) */
    uint32_t flow_label; /* that it had, over IPv6 */
};

#endif
