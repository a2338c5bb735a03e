/* The sockets of transparent requests, which guard.h has admitted. */
#ifndef MARKTUN_SERVICES_TRANSPARENT_H
#define MARKTUN_SERVICES_TRANSPARENT_H

#include "proxy/services/service.h"

/* Like host_connect. With `keep_source` the socket has the application's address, and also its port
 * if that is unprivileged and free here. */
int transparent_connect(struct service *service, const struct request *request, int type,
                        bool scattered);

/* Sizes a connection's buffer by where its application or target is. That takes a question to the
 * kernel, so it is worth doing only for a bulk transfer. */
void transparent_size_buffer(struct service *service, const struct request *request,
                             int descriptor);

#endif
