#include "proxy/transport/path/path.h"

#include <stdlib.h>

enum { IPV4_OVERHEAD = 28, IPV6_OVERHEAD = 48 };

#define PATIENCE_MIN (500 * MILLISECOND)

void path_destroy(struct path *path)
{
    if (path->exchange)
        exchange_destroy(path->exchange);
    if (path->marking)
        marking_destroy(path->marking);
    recovery_free(&path->recovery);
    acks_clear(&path->acks);
    free(path);
}

size_t path_ip_overhead(const struct path *path)
{
    const struct address *peer = &path->route.remote;
    return peer->any.sa_family == AF_INET6 && !IN6_IS_ADDR_V4MAPPED(&peer->v6.sin6_addr)
               ? IPV6_OVERHEAD
               : IPV4_OVERHEAD;
}

nanos path_patience(const struct path *path)
{
    nanos timeout = rtt_timeout(&path->recovery.rtt);
    return MAX(PATIENCE_MIN, 2 * timeout);
}
