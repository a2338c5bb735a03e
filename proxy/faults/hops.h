/* The routers that one direction of a path passes, as a trace found them. */
#ifndef MARKTUN_LOCATE_HOPS_H
#define MARKTUN_LOCATE_HOPS_H

#include <string.h>

#include "common/address.h"

enum { HOPS_MAX = 24, OTHER_ROUTERS_MAX = 8 };

/* Zeroed, it is silent. */
struct hop {
    uint8_t size; /* 0, 4 or 16 */
    uint8_t host[16];
};

struct seen_router {
    uint8_t ttl;
    struct hop address;
};

/* What an ICMP error said of a path's ordinary packets. The values are on the wire. */
enum refusal { REFUSAL_NONE, REFUSAL_LOOP, REFUSAL_PROHIBITED, REFUSAL_UNREACHABLE, REFUSAL_COUNT };

/* Hop n, from 1, is `routers[n - 1]`, and link n leads to it. Link `count + 1` leads on from the
 * last router. Zeroed, nothing is known. */
struct hops {
    struct hop routers[HOPS_MAX];
    uint8_t count;
    bool reached;      /* the far end follows the last; else more may */
    uint32_t labelled; /* bit n: hop n quoted an MPLS label (RFC 4950) */

    /* The last trace was made while nothing got through. It found the farthest hop that still
     * answers, and the first after it that used to; 0 where there is none. */
    bool black_holed;
    uint8_t passed, stopped;
    enum refusal refusal;
    struct hop refuser;

    /* Packets of one five-tuple take different routes. These routers were seen too. */
    bool unstable;
    uint8_t other_count;
    struct seen_router others[OTHER_ROUTERS_MAX];
};

static inline struct hop hop_of(const struct address *address)
{
    struct hop hop = {0};
    size_t size;
    const uint8_t *host = address_host(address, &size);
    hop.size = (uint8_t)size;
    if (size > 0)
        memcpy(hop.host, host, size);
    return hop;
}

static inline bool hop_equal(const struct hop *a, const struct hop *b)
{
    return a->size == b->size && memcmp(a->host, b->host, a->size) == 0;
}

/* The two ends of a link have their addresses in one /30, /31 or /126. */
static inline bool hops_are_neighbours(const struct hop *a, const struct hop *b)
{
    size_t last = a->size - 1U;
    return a->size && a->size == b->size && memcmp(a->host, b->host, last) == 0 &&
           (a->host[last] ^ b->host[last]) < 4;
}

/* Most routers answer from their address on the link by which the packet came, which then stands
 * for that link. Some use one address for all. The way back tells which: it shows the link's other
 * end, or else the same address. */
static inline bool names_one_link(const struct hop *address, const struct hops *back)
{
    bool other_end = false;
    for (size_t i = 0; back && i < back->count; i++) {
        if (hop_equal(address, &back->routers[i]))
            return false;
        other_end |= hops_are_neighbours(address, &back->routers[i]);
    }
    return other_end;
}

/* "*" for a silent one. Returns static text or `text`. */
static inline const char *hop_format(const struct hop *hop, char text[ADDRESS_TEXT_SIZE])
{
    struct address address = address_from_bytes(hop->host, hop->size, 0);
    return hop->size ? address_format_host(&address, text) : "*";
}

#endif
