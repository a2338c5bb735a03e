/* The numbers by which the proxy's sockets, its firewall rules and its routes know each other.
 * Every proxy on a host uses the same, so none captures another's packets. docs/guide/clusters.md
 * gives them to operators, whose own rules depend on them. */
#ifndef MARKTUN_FIREWALL_MARKS_H
#define MARKTUN_FIREWALL_MARKS_H

enum {
    /* Of packets. */
    FWMARK_DIVERTED = 0x6d000001, /* it is routed to this host, whatever its destination */
    FWMARK_OWN = 0x6d000002,      /* it comes from a proxy's socket */
    FWMARK_KEPT = 0x6d000003,     /* likewise, under an application's address; also a ct mark */
    FWMARK_CARRIED = 0x6d000004,  /* it answers an intercepted datagram; also a ct mark */
    FWMARK_REFUSED = 0x6d000005,  /* it is to draw an ICMP error for an application */

    /* A datagram with one of these gets its mark's low half as its source port, and then the mark
     * FWMARK_CARRIED or FWMARK_REFUSED. A socket bound to that port would do instead, but would
     * collide with any program here that has the port on every address. */
    FWMARK_CARRIED_FROM_PORT = 0x6d020000,
    FWMARK_REFUSED_FROM_PORT = 0x6d030000,

    ROUTING_TABLE = 0x6d00,
    ROUTING_RULE_PRIORITY = 109,
};

#endif
