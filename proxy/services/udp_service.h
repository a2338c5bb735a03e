/* Carries UDP applications. The end that listens gives each sender a number, and the end with the
 * target gives each number a socket of its own, so that replies find their way back. */
#ifndef MARKTUN_SERVICES_UDP_SERVICE_H
#define MARKTUN_SERVICES_UDP_SERVICE_H

#include "proxy/services/service.h"

extern const struct service_kind udp_service_kind;

/* A datagram from an application, on one of the service's ports or the interceptor's. */
void udp_service_take(struct service *service, struct port *port, const struct arrival *arrival);

/* A datagram from the peer. */
void udp_service_deliver(struct service_set *set, const struct datagram *datagram);

#endif
