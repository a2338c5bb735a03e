/* Admits TCP connections, from applications and from the peer. */
#ifndef MARKTUN_SERVICES_TCP_SERVICE_H
#define MARKTUN_SERVICES_TCP_SERVICE_H

#include "proxy/services/service.h"

extern const struct service_kind tcp_service_kind;

typedef void tcp_taker(struct port *port, int descriptor, const struct address *source);

/* Accepts a turn's worth of connections, and gives each to `take`. If descriptors have run out, it
 * stops watching the port, wakes `resume` a little later and returns the errno; else 0. */
int tcp_service_accept(struct port *port, struct host *host, struct task *resume, tcp_taker *take);

/* An application's connection. Takes the descriptor; a refusal is counted. */
void tcp_service_take(struct service *service, int descriptor, const struct address *source,
                      struct addressing addressing);

void tcp_service_handle(struct service_set *set, const struct stream_event *event);

#endif
