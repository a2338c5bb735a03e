/* A join as one HTML page that needs no network and no script. Its size is bounded: it shows the
 * worst flows, and each plot has a fixed number of steps. */
#ifndef MARKTUN_OUTPUT_HTML_H
#define MARKTUN_OUTPUT_HTML_H

#include <stdio.h>

#include "observer-lite/join/join.h"

struct html_page;

/* NULL if out of memory. */
struct html_page *html_create(void);
void html_destroy(struct html_page *page);

/* A join_visitor whose context is the page. The join must outlive the page's writing. */
void html_add_flow(void *page, const struct join_flow *flow);

/* `subtitle` is plain text, or NULL. The caller learns of failures from ferror and fclose. */
void html_write(const struct html_page *page, const struct join_outcome *outcome,
                const char *subtitle, FILE *out);

#endif
