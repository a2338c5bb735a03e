/* The header of HAProxy's PROXY protocol, version 2. */
#ifndef MARKTUN_SERVICES_PROXY_PROTOCOL_H
#define MARKTUN_SERVICES_PROXY_PROTOCOL_H

#include "common/address.h"

enum { PROXY_PROTOCOL_SIZE_MAX = 52 };

/* Returns its size. Unless both addresses are of one family, it says that they are unknown. */
size_t proxy_protocol_write(uint8_t out[PROXY_PROTOCOL_SIZE_MAX], const struct address *source,
                            const struct address *destination);

#endif
