/* The routers that one direction of a path passes, as a trace found them. */
#ifndef MARKTUN_LOCATE_HOPS_H
#define MARKTUN_LOCATE_HOPS_H

#include <string.h>

#include "common/address.h"

enum { HOPS_MAX = 24 };

/* Zeroed, it is silent. */
struct hop {
    uint8_t size; /* 0, 4 or 16 */
    uint8_t host[16];
};

/* Hop n, from 1, is `routers[n - 1]`, and link n leads to it. Link `count + 1` leads on from the
 * last router. Zeroed, nothing is known. */
struct hops {
    struct hop routers[HOPS_MAX];
    uint8_t count;
    bool reached; /* the far end follows the last; else more may */

    /* While nothing gets through, from a new trace: the farthest hop that still answers, and the
     * first after it that used to. 0 where that is not known. */
    uint8_t passed, stopped;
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

/* "*" for a silent one. Returns static text or `text`. */
static inline const char *hop_format(const struct hop *hop, char text[ADDRESS_TEXT_SIZE])
{
    struct address address = address_from_bytes(hop->host, hop->size, 0);
    return hop->size ? address_format_host(&address, text) : "*";
}

#endif
