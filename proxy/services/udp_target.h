/* The end of a UDP service that has the target: a socket for each of the peer's senders. */
#ifndef MARKTUN_SERVICES_UDP_TARGET_H
#define MARKTUN_SERVICES_UDP_TARGET_H

#include "proxy/services/service.h"

/* A datagram from the peer that names a service. */
void udp_target_deliver(struct service_set *set, const struct datagram *datagram, nanos now);

#endif
