/* Admits TCP connections, from applications and from the peer. */
#ifndef MARKTUN_SERVICES_TCP_SERVICE_H
#define MARKTUN_SERVICES_TCP_SERVICE_H

#include "proxy/services/service.h"

extern const struct service_kind tcp_service_kind;

void tcp_service_handle(struct service_set *set, const struct stream_event *event);

#endif
