/* Dials the address that a peer's application dialled, once guard.h has admitted it. */
#ifndef MARKTUN_SERVICES_TRANSPARENT_H
#define MARKTUN_SERVICES_TRANSPARENT_H

#include "proxy/services/service.h"

/* Like host_connect. With `keep_source` the socket has the application's address, and also its port
 * if that is unprivileged and free here. */
int transparent_connect(struct service *service, const struct request *request, int type,
                        bool scattered);

#endif
