/* A status's paths, routes and tickets as HTML, for `marktun paths` and the web pages. */
#ifndef MARKTUN_ROUTES_HTML_H
#define MARKTUN_ROUTES_HTML_H

#include <stdio.h>

#include "proxy/routes/route_map.h"

/* One page, with no script, that fetches nothing. It is about that fault and the tunnels that it
 * touches; with NULL, about all tunnels. */
void paths_write_html(FILE *out, const json_t *status, const json_t *fault);

/* The parts of that, for other pages. */
extern const char paths_html_style[], paths_html_footer[];
void paths_write_ticket(FILE *out, const json_t *status, const json_t *fault);
void paths_write_tunnel(FILE *out, const json_t *tunnel, bool with_verdict);

/* An SVG element of the routes. */
void paths_write_graph(FILE *out, const struct route_map *map);

#endif
