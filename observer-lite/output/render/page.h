/* The shell of every HTML page, and the one place where text is escaped for it. A page fetches
 * nothing and runs no script, unless it is served with a `script`. Callers learn of failures from
 * ferror and fclose.
 *
 * Every page has these style classes:
 * - looks, which set a colour: clean, slight, heavy, severe, unknown; c0 to c7 and whole for
 *   series; in-outage, in-loss, in-delay and unseen for faults and for time without data;
 * - paragraphs: verdict and event (each with a look), warning, note, and key (a span for each
 * look);
 * - scroll, for a div around what may be wider than a phone. */
#ifndef MARKTUN_OUTPUT_RENDER_PAGE_H
#define MARKTUN_OUTPUT_RENDER_PAGE_H

#include <stdio.h>

#include "common/basics.h"

struct page {
    const char *title;        /* plain text; also the first heading */
    const char *style;        /* constant CSS of the page's own, or NULL */
    unsigned refresh_seconds; /* 0 for a page that does not reload itself */
    /* A constant address on the page's own server, or NULL. The script may fetch from that server,
     * and takes over the reloading wherever it can run. */
    const char *script;
    bool own_heading; /* the caller writes the first heading */
};

void page_begin(FILE *out, const struct page *page);

/* `footer` is plain text, with a newline between paragraphs, or NULL. */
void page_end(FILE *out, const char *footer);

/* Writes outside text so that it stays text, in an element or in a quoted attribute. Beyond
 * `limit` characters it ends with an ellipsis; SIZE_MAX for none. */
void page_write_text(FILE *out, const char *text, size_t limit);

/* The same for words shared with the terminal, whose "-> " and "<-> " become arrows. */
void page_write_sentence(FILE *out, const char *text);

/* A sentence in an element such as "p" or "h2". `classes` may be NULL. */
void page_write_element(FILE *out, const char *tag, const char *classes, const char *text);

#endif
