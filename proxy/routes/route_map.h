/* The distinct routes that a tunnel's paths take in one direction, lined up for drawing. */
#ifndef MARKTUN_ROUTES_ROUTE_MAP_H
#define MARKTUN_ROUTES_ROUTE_MAP_H

#include "proxy/faults/hops.h"
#include "proxy/routes/fields.h"

enum { ROUTE_HOPS_MAX = HOPS_MAX + 2 };

/* The strings are the status's. */
struct route_map {
    struct mapped_route {
        const char *hops[ROUTE_HOPS_MAX]; /* the near end first; "*" for a silent one */
        unsigned length;
        uint64_t paths;
        uint32_t suspect_hops, suspect_links; /* link n leads to hop n */
    } routes[PATHS_MAX]; /* sorted, so that those which start alike are neighbours */
    size_t count;
    unsigned tail;     /* hops that all of several routes end with */
    uint64_t untraced; /* paths with no hops */
};

void route_map_make(struct route_map *map, const json_t *tunnel, unsigned direction);

/* Such as "toward the server". */
const char *route_map_title(unsigned direction);

#endif
