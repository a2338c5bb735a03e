/* What the pages share. */
#ifndef MARKTUN_WEB_PARTS_H
#define MARKTUN_WEB_PARTS_H

#include <jansson.h>

#include "common/units.h"
#include "observer-lite/output/render/page.h"
#include "observer-lite/output/render/table.h"
#include "proxy/web/pages.h"

enum { WEB_PHRASE_SIZE = 2 * NAME_SIZE + 96, WEB_HREF_SIZE = 6 * NAME_SIZE + 48 };

static inline bool web_is_served(const struct web_content *content)
{
    return content->snapshot != NULL;
}

/* frame.c */

void web_begin_page(FILE *out, const struct web_content *content, const char *title);
void web_end_page(FILE *out, const char *footer);

/* These give relative addresses, so that the pages work under any prefix. They return `href`, or
 * NULL in a saved page. */
const char *web_site_href(const struct web_content *content, size_t site, char href[WEB_HREF_SIZE]);
const char *web_pair_href(const struct web_content *content, struct site_pair pair,
                          char href[WEB_HREF_SIZE]);

/* Without `href`, an element that leads nowhere. The caller closes it with "</a>". */
void web_begin_link(FILE *out, const char *href, const char *title);

/* pairs.c */

/* How a direction fares, in rising order of concern. */
enum grade {
    GRADE_UP,
    GRADE_NO_TUNNEL,
    GRADE_NO_DATA,
    GRADE_UNUSUAL,
    GRADE_FAULT,
    GRADE_DOWN,
    GRADE_COUNT
};

/* Each has a shape of its own, for readers who see no colour. */
struct grade_style {
    const char *symbol, *word, *meaning;
    enum look look;
};

extern const struct grade_style web_grades[GRADE_COUNT];

enum grade web_grade(const struct mesh_pair *pair);

/* As in "ams → lon". Returns `text`. */
const char *web_pair_name(const struct mesh_view *view, struct site_pair pair,
                          char text[WEB_PHRASE_SIZE]);

/* A dash where it is unknown. These return `text` or constant text. */
const char *web_format_rtt(nanos rtt, char text[UNITS_TEXT_SIZE]);
const char *web_format_loss(const struct mesh_pair *pair, char text[UNITS_TEXT_SIZE]);

/* A table with a row for each. */
void web_write_pairs(FILE *out, const struct web_content *content, const struct site_pair *pairs,
                     size_t count);

/* A table with a row for each other site that this one has a tunnel to, the worst first. */
void web_write_peers(FILE *out, const struct web_content *content, size_t site);

/* matrix.c */

extern const char web_matrix_style[];

void web_write_matrix(FILE *out, const struct web_content *content);

/* describe.c */

/* The proxy's status with one of its tunnels, or with NULL those that its faults touch. The caller
 * releases it. NULL without memory. */
json_t *web_describe(const struct web_content *content, const struct tunnel_snapshot *only);

/* faults.c */

/* The fault's sentence, and every address of its links. */
void web_write_fault(FILE *out, const struct mesh_fault *fault);

/* The sentence for a view without faults. */
void web_write_health(FILE *out, const struct mesh_view *view);

/* The sentences of the faults that touch the pair, either way. */
void web_write_faults_of_pair(FILE *out, const struct web_content *content, struct site_pair pair);

#endif
