/* Moves bytes between one TCP connection and its stream, with no buffer between them. */
#ifndef MARKTUN_SERVICES_TCP_RELAY_H
#define MARKTUN_SERVICES_TCP_RELAY_H

#include "proxy/services/service.h"

/* An application's connection. Takes the descriptor; a failure is counted as a refusal. */
void tcp_relay_accept(struct service *service, int descriptor, const struct address *source,
                      struct addressing addressing);

/* A stream that the peer opened, with a request that has just been admitted. Takes the stream. */
void tcp_relay_connect(struct service *service, const struct stream_event *event,
                       const struct request *request);

/* An event of a stream that has a relay. */
void tcp_relay_handle(const struct stream_event *event);

/* These take a member of service.members. */
void tcp_relay_reset(struct list *member);
void tcp_relay_review(
    struct list *member); /* after its service's config has changed; may reset it */

#endif
