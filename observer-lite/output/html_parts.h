/* The parts of the page. Private to its files. */
#ifndef MARKTUN_OUTPUT_HTML_PARTS_H
#define MARKTUN_OUTPUT_HTML_PARTS_H

#include <stdio.h>

#include "observer-lite/output/join_cells.h"

enum { HTML_WIDTH = 960 /* of every picture, in its own units */ };

/* Writes outside text so that it stays text, in an element or in a quoted attribute. Beyond
 * `limit` characters it ends with an ellipsis; SIZE_MAX for none. */
void html_write_text(FILE *out, const char *text, size_t limit);

/* The leg's two stops with an arrow between them, each cut to `limit`. */
void html_write_leg_name(FILE *out, const struct join_flow *flow, const struct join_leg *leg,
                         size_t limit);

/* The style class for a leg's loss: unknown, clean, slight, heavy or severe. */
const char *html_loss_class(const struct join_leg *leg);

void html_write_diagram(FILE *out, const struct join_flow *flow);

/* Loss in one direction, or for both the round trips. Writes nothing where there is no data. */
void html_write_plot(FILE *out, const struct join_flow *flow, enum direction direction);

#endif
