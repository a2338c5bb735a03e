#include "proxy/routes/route_map.h"

#include <stdlib.h>

#include "observer-lite/signals/figure.h"

const char *route_map_title(unsigned direction)
{
    return direction == DIRECTION_C2S ? "toward the server" : "toward the client";
}

static int compare(const void *first, const void *second)
{
    const struct mapped_route *a = first;
    const struct mapped_route *b = second;
    for (unsigned i = 0; i < a->length && i < b->length; i++) {
        int order = strverscmp(a->hops[i], b->hops[i]);
        if (order != 0)
            return order;
    }
    return (int)a->length - (int)b->length;
}

static void mark(struct mapped_route *route, const json_t *tunnel, unsigned direction)
{
    const json_t *suspects = json_object_get(tunnel, "suspects");
    unsigned outward = field_is(tunnel, "role", "server");
    for (size_t i = 0; i < json_array_size(suspects); i++) {
        const json_t *suspect = json_array_get(suspects, i);
        bool here = field_is(suspect, "direction", direction_name(direction)) ||
                    (field_is(suspect, "direction", "both") && direction == outward);
        if (!here || !(route->paths >> field_slot(suspect) & 1))
            continue;
        route->suspect_hops |= (uint32_t)field_bits(suspect, "hop_numbers");
        route->suspect_links |= (uint32_t)field_bits(suspect, "link_numbers");
    }
}

/* Its site's name, or else its role. */
static const char *sender_of(const json_t *tunnel, unsigned direction)
{
    const char *site =
        field_text(tunnel, direction == field_is(tunnel, "role", "server") ? "site" : "peer_site");
    return *site ? site : direction == DIRECTION_C2S ? "client" : "server";
}

static void add_path(struct route_map *map, const json_t *tunnel, const json_t *path,
                     unsigned direction)
{
    const json_t *hops = field_of_direction(path, "hops", direction);
    struct mapped_route route = {.hops = {sender_of(tunnel, direction)},
                                 .length = 1,
                                 .paths = UINT64_C(1) << field_slot(path)};
    for (; route.length < ROUTE_HOPS_MAX && route.length <= json_array_size(hops); route.length++) {
        const char *hop = json_string_value(json_array_get(hops, route.length - 1));
        route.hops[route.length] = hop ? hop : "*";
    }
    /* The trace did not reach the far end, and a suspect may lie just beyond it. */
    if (route.length > 1 && route.length < ROUTE_HOPS_MAX &&
        !json_is_true(field_of_direction(path, "reached", direction)))
        route.hops[route.length++] = "?";
    size_t i = 0;
    while (i < map->count && compare(&map->routes[i], &route) != 0)
        i++;
    if (route.length == 1)
        map->untraced |= route.paths;
    else if (i < map->count)
        map->routes[i].paths |= route.paths;
    else if (i < PATHS_MAX)
        map->routes[map->count++] = route;
}

static bool all_end_alike(const struct route_map *map, unsigned back)
{
    const struct mapped_route *first = map->routes;
    for (const struct mapped_route *route = first; route < first + map->count; route++) {
        if (back + 2 >= route->length || strcmp(route->hops[route->length - 1 - back],
                                                first->hops[first->length - 1 - back]) != 0)
            return false;
    }
    return true;
}

void route_map_make(struct route_map *map, const json_t *tunnel, unsigned direction)
{
    const json_t *paths = json_object_get(tunnel, "path_list");
    map->count = map->tail = 0;
    map->untraced = 0;
    for (size_t i = 0; i < json_array_size(paths); i++)
        add_path(map, tunnel, json_array_get(paths, i), direction);
    qsort(map->routes, map->count, sizeof *map->routes, compare);
    for (size_t i = 0; i < map->count; i++)
        mark(&map->routes[i], tunnel, direction);
    while (map->count > 1 && all_end_alike(map, map->tail))
        map->tail++;
    /* Silent hops look alike without being one router. */
    while (map->tail > 0 && strchr("*?", map->routes[0].hops[map->routes[0].length - map->tail][0]))
        map->tail--;
}
