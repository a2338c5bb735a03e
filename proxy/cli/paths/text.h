/* A status's paths, for a terminal. */
#ifndef MARKTUN_PATHS_TEXT_H
#define MARKTUN_PATHS_TEXT_H

#include <stdio.h>

#include "proxy/routes/route_map.h"

/* `history` may be NULL. It maps a tunnel's name and a path's slot to series for sparklines. */
void paths_write_text(FILE *out, const json_t *status, const json_t *history);

/* Takes over `history`, which may be NULL, and returns the next. */
json_t *paths_history_add(json_t *history, const json_t *status);

#endif
