/* Where a service's work is going: as the end that listens says it, and as the other admits it. */
#ifndef MARKTUN_SERVICES_REQUESTS_H
#define MARKTUN_SERVICES_REQUESTS_H

#include "proxy/services/service.h"

/* How to tell the peer that work arrived on this port of its `listen`. */
struct addressing service_addressing_of(const struct service *service, const struct port *port);

/* The address to dial for a request, from one that the service's resolver knows. */
struct address service_aim(const struct service *service, const struct request *request,
                           const struct address *known);

/* Whether the peer may have this of a service with its target here. A refusal is counted, logged
 * and told to the peer. It sets `source_kept`. */
bool service_admit(struct service *service, struct request *request);

/* Whether open work may go on under the config that is now in force. */
bool service_still_covers(struct service *service, const struct request *request);

#endif
