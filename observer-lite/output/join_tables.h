/* The tables of a join, which a terminal and a page share. `format` is TABLE_TEXT or TABLE_HTML. */
#ifndef MARKTUN_OUTPUT_JOIN_TABLES_H
#define MARKTUN_OUTPUT_JOIN_TABLES_H

#include "observer-lite/output/join_digest.h"
#include "observer-lite/output/verdict.h"

/* A leg that shows no loss is not clean under an outage or a merged segment's loss. */
enum look join_loss_look(const struct join_flow *flow, const struct join_leg *leg);

void join_write_segments(FILE *out, enum table_format format, const struct join_flow *flow);

/* Every method's figures for each segment. False, with nothing written, if there are none. */
bool join_write_methods(FILE *out, enum table_format format, const struct join_flow *flow);

/* The figures that one point has by itself. */
void join_write_own_figures(FILE *out, enum table_format format, const struct flow_point *point);

/* A line for each troubled flow, and one for the clean flows of each route. */
void join_write_flows(FILE *out, enum table_format format, const struct join_digest *digest);

#endif
