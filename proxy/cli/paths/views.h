/* A status's paths, for people. */
#ifndef MARKTUN_PATHS_VIEWS_H
#define MARKTUN_PATHS_VIEWS_H

#include <stdio.h>

#include "proxy/cli/paths/route_map.h"

/* `history` may be NULL. It maps a tunnel's name and a path's slot to series for sparklines. */
void paths_write_text(FILE *out, const json_t *status, const json_t *history);

/* Takes over `history`, which may be NULL, and returns the next. */
json_t *paths_history_add(json_t *history, const json_t *status);

/* One page, with no script, that fetches nothing. It is about that fault and the tunnels that it
 * touches; with NULL, about all tunnels. */
void paths_write_html(FILE *out, const json_t *status, const json_t *fault);

/* An SVG element of the routes. */
void paths_write_graph(FILE *out, const struct route_map *map);

#endif
