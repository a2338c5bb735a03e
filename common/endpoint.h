/* An address as a user writes it: a host that may still need resolving, and a port. */
#ifndef MARKTUN_COMMON_ENDPOINT_H
#define MARKTUN_COMMON_ENDPOINT_H

#include "common/basics.h"

enum { ENDPOINT_HOST_SIZE = 256, ENDPOINT_TEXT_SIZE = ENDPOINT_HOST_SIZE + 14 };

#define ENDPOINT_UNIX_PREFIX "unix:"

/* Zeroed, it is no endpoint. A Unix socket has its absolute path as `host`, and port 0. */
struct endpoint {
    char host[ENDPOINT_HOST_SIZE]; /* a name in lower case, or a numeric address without brackets */
    uint16_t port;
};

static inline bool endpoint_is_unix(const struct endpoint *endpoint)
{
    return endpoint->host[0] == '/';
}

/* What follows "unix:", unless that is a port of a host so named. Else NULL. */
const char *endpoint_unix_path(const char *text);

/* Reads host:port or [v6]:port, and resolves nothing. Returns NULL, or the cause as static text. */
const char *endpoint_parse(struct endpoint *endpoint, const char *text);

/* The same where the port may be left out, and is then 0. Without one, [v6] needs no brackets. */
const char *endpoint_parse_host(struct endpoint *endpoint, const char *text);

/* Every spelling of one numeric address is equal; names are compared as text. */
bool endpoint_equal(const struct endpoint *a, const struct endpoint *b);

/* Writes host:port, [host]:port or unix:path. Returns `text`. */
const char *endpoint_format(const struct endpoint *endpoint, char text[ENDPOINT_TEXT_SIZE]);

/* The same for a range that starts at `first`, as in host:20000-20099. */
const char *endpoint_format_range(const struct endpoint *first, uint16_t further_ports,
                                  char text[ENDPOINT_TEXT_SIZE]);

#endif
