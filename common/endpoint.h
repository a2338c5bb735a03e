/* An address as a user writes it: a host that may still need resolving, and a port. */
#ifndef MARKTUN_COMMON_ENDPOINT_H
#define MARKTUN_COMMON_ENDPOINT_H

#include "common/basics.h"

enum { ENDPOINT_HOST_SIZE = 256, ENDPOINT_TEXT_SIZE = ENDPOINT_HOST_SIZE + 8 };

/* Zeroed, it is no endpoint. */
struct endpoint {
    char host[ENDPOINT_HOST_SIZE]; /* a name in lower case, or a numeric address without brackets */
    uint16_t port;
};

/* Reads host:port or [v6]:port, and resolves nothing. Returns NULL, or the cause as static text. */
const char *endpoint_parse(struct endpoint *endpoint, const char *text);

/* Every spelling of one numeric address is equal; names are compared as text. */
bool endpoint_equal(const struct endpoint *a, const struct endpoint *b);

/* Writes host:port or [host]:port. Returns `text`. */
const char *endpoint_format(const struct endpoint *endpoint, char text[ENDPOINT_TEXT_SIZE]);

#endif
