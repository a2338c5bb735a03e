/* While all of a client's several paths are dark, it surveys a pool of ports for one that works.
 * Each direction is hashed by itself, so if one of 16 routes is back, one port in 256 does. The
 * pool is used over and over, which bounds what a long outage costs a NAT. Private to the
 * transport. */
#ifndef MARKTUN_STEERING_SEARCH_H
#define MARKTUN_STEERING_SEARCH_H

#include "proxy/transport/path/path.h"
#include "proxy/transport/tunnel.h"

/* Zeroed, it is at rest. */
struct search {
    struct route *pool; /* owned; NULL at rest */
    unsigned size, capacity, turn, pair;
    nanos next;
};

nanos search_deadline(const struct run *run);
bool search_send(struct run *run, nanos now, uint8_t *out, struct departure *departure);

/* A survey was echoed. If it was the search's, a scout goes that way next. */
void search_on_echo(struct run *run, const struct route *route, nanos now);

bool search_uses_socket(const struct search *search, uint32_t socket);

/* Gives up the pool. */
void search_end(struct search *search);

#endif
