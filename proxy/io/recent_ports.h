/* The source ports of this proxy's newest sockets to targets that have not answered. Work that
 * comes from such a port may be the proxy's own, led back to it. Ports are compared and addresses
 * are not, since NAT mostly keeps the one and changes the other; so one match proves nothing, and
 * each socket notes how many in a row led to it. */
#ifndef MARKTUN_IO_RECENT_PORTS_H
#define MARKTUN_IO_RECENT_PORTS_H

#include "common/basics.h"

enum { RECENT_PORTS_SIZE = 1021 };

/* Zeroed, it is empty. A newer socket may push an older one out. */
struct recent_ports {
    struct recent_port {
        nanos opened;
        uint16_t port;
        uint8_t type, laps;
    } slots[RECENT_PORTS_SIZE];
};

static inline void recent_ports_add(struct recent_ports *recent, int type, uint16_t port,
                                    unsigned laps, nanos now)
{
    recent->slots[port % RECENT_PORTS_SIZE] =
        (struct recent_port){now, port, (uint8_t)type, (uint8_t)laps};
}

/* Forgets the socket. If it was opened after `since`, returns its laps plus one, and else 0. */
static inline unsigned recent_ports_take(struct recent_ports *recent, int type, uint16_t port,
                                         nanos since)
{
    struct recent_port *slot = &recent->slots[port % RECENT_PORTS_SIZE];
    if (!port || slot->port != port || slot->type != type)
        return 0;
    slot->port = 0;
    return slot->opened > since ? slot->laps + 1U : 0;
}

#endif
