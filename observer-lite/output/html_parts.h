/* The parts of the page. Private to its files. */
#ifndef MARKTUN_OUTPUT_HTML_PARTS_H
#define MARKTUN_OUTPUT_HTML_PARTS_H

#include <stdio.h>

#include "observer-lite/output/join_tables.h"
#include "observer-lite/output/render/page.h"
#include "observer-lite/output/render/table.h"

enum { HTML_WIDTH = 960 /* of the diagram, in its own units */ };

void html_write_diagram(FILE *out, const struct join_flow *flow);

/* Loss in one direction, or for both the round trips. Writes nothing where there is no data. */
void html_write_plot(FILE *out, const struct join_flow *flow, enum direction direction);

#endif
