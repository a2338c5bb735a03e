/* Connects to a service's target, trying each of its addresses, or to the one that a transparent
 * request names. */
#ifndef MARKTUN_SERVICES_TCP_DIAL_H
#define MARKTUN_SERVICES_TCP_DIAL_H

#include "proxy/services/service.h"

struct dial;

/* Called once, and never from dial_start; the dial is gone by then. The callee owns the watch and
 * must set its callback. With a watch, a failure means that the target has reset already. Without
 * one, the failure has been counted and logged. */
typedef void dial_callback(void *context, struct watch *watch, enum stream_reset failure);

/* The request must have been admitted in this turn. Sends the PROXY header first if the service
 * asks for it. `laps` is from service_count_laps. NULL if out of memory. */
struct dial *dial_start(struct service *service, const struct stream_origin *origin,
                        const struct request *request, unsigned laps, dial_callback *callback,
                        void *context);

/* Takes NULL. */
void dial_cancel(struct dial *dial);

#endif
