/* A join for a terminal. */
#ifndef MARKTUN_OUTPUT_JOIN_TEXT_H
#define MARKTUN_OUTPUT_JOIN_TEXT_H

#include <stdio.h>

#include "observer-lite/output/join_digest.h"

/* Ends with the flow's verdict. */
void join_text_write_flow(FILE *out, const struct join_flow *flow);

/* A few flows in full; of many, the worst in full and a table of all. */
void join_text_write_digest(FILE *out, const struct join_digest *digest);

/* After several flows, the worst verdict of all. */
void join_text_write_outcome(FILE *out, const struct join_outcome *outcome);

#endif
