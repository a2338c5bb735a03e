/* Serves the pages of `[global] web`. docs/guide/mesh.md describes them. Every call belongs on the
 * loop, and takes NULL for pages that are off. */
#ifndef MARKTUN_WEB_WEB_H
#define MARKTUN_WEB_WEB_H

#include "proxy/config/config.h"
#include "proxy/monitor/facts.h"

struct web;

/* It copies what it needs of the config, and serves nothing yet. NULL without memory. */
struct web *web_create(const struct facts_source *source, const struct config_global *global);

/* Stops it too. */
void web_free(struct web *web);

/* Whether it would be made the same from this config. */
bool web_matches(const struct web *web, const struct config_global *global);

/* False on failure, which it logs. */
bool web_start(struct web *web);

/* Frees the port at once. It can be started again. */
void web_stop(struct web *web);

#endif
