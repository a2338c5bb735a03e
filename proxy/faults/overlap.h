/* Whether one path passes a link or a router of another. Silent hops leave that open. */
#ifndef MARKTUN_LOCATE_OVERLAP_H
#define MARKTUN_LOCATE_OVERLAP_H

#include "proxy/faults/hops.h"

enum overlap { OVERLAP_NO, OVERLAP_UNLIKELY, OVERLAP_LIKELY, OVERLAP_SURE };

/* A path's hops as numbers: 0 for a silent one. Hop 0 is the near end, and the last the far end if
 * that was reached, else silent. */
struct chain {
    uint32_t names[HOPS_MAX + 2];
    unsigned links;
    bool open; /* more hops may follow */
};

struct chain chain_of(const struct hops *hops, const struct hop *far);

struct overlap_at {
    enum overlap link, router; /* the link, and the router that it leads to */
    int position;              /* the number that the link has on the other path */
};

/* For link `link` of `owner`, from 1. */
struct overlap_at overlap_find(const struct chain *owner, unsigned link, const struct chain *other);

#endif
