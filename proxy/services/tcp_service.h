/* Admits TCP connections, from applications and from the peer. */
#ifndef MARKTUN_SERVICES_TCP_SERVICE_H
#define MARKTUN_SERVICES_TCP_SERVICE_H

#include "proxy/services/service.h"

extern const struct port_kind tcp_service_port;

void tcp_service_handle(struct link *link, const struct stream_event *event);

/* The task of a service that listens. */
void tcp_service_resume(struct task *task);

void tcp_service_reset_all(struct service *service);

/* Applies a new idle_timeout to the open connections. */
void tcp_service_review_all(struct service *service);

#endif
