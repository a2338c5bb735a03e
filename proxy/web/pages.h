/* The pages, written from plain data on any thread. Callers learn of failures from ferror. */
#ifndef MARKTUN_WEB_PAGES_H
#define MARKTUN_WEB_PAGES_H

#include <stdio.h>

#include "proxy/mesh/view.h"
#include "proxy/monitor/snapshot.h"

enum {
    WEB_REFRESH_SECONDS = 5,
    WEB_STALE_SECONDS = 15, /* two refreshes in a row have failed */
    WEB_MATRIX_SITES_MAX = 64,
};

struct web_content {
    const struct mesh_view *view;
    const struct snapshot
        *snapshot; /* of the own proxy; NULL in a saved page, which has no links */
    nanos age;     /* of both */
};

/* How far back a pair's plots go. */
struct web_span {
    const char *name;
    nanos length;
};

/* The first if `name` is NULL or unknown. */
const struct web_span *web_span_find(const char *name);

/* One sentence for each fault, over the matrix. */
void web_write_overview(FILE *out, const struct web_content *content);

/* One site's pairs. */
void web_write_site(FILE *out, const struct web_content *content, size_t site);

/* Both directions. `plots` is HTML, or NULL if the proxy keeps no history. */
void web_write_pair(FILE *out, const struct web_content *content, struct site_pair pair,
                    const struct web_span *span, const char *plots);

/* The own proxy's tunnel between the two; NULL if that is an end of none. */
const struct tunnel_snapshot *web_find_tunnel(const struct web_content *content,
                                              struct site_pair pair);

void web_write_faults(FILE *out, const struct web_content *content);

/* One ticket, as a page to save. False, with nothing written, if there is no such fault. */
bool web_write_ticket(FILE *out, const struct web_content *content, const char *id);

/* A sentence in place of a page. It refreshes too. The content's `view` may be NULL. */
void web_write_notice(FILE *out, const struct web_content *content, const char *title,
                      const char *text);

#define WEB_SCRIPT_NAME "live.js"

/* What every served page runs. */
extern const char web_script[];

#endif
