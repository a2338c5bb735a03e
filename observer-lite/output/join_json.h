/* A join as records. docs/reference/records.md lists the fields. */
#ifndef MARKTUN_OUTPUT_JOIN_JSON_H
#define MARKTUN_OUTPUT_JOIN_JSON_H

#include <stdio.h>

#include "observer-lite/join/join.h"

void join_json_write_flow(FILE *out, const struct join_flow *flow);

/* The warnings about the inputs as a whole. */
void join_json_write_outcome(FILE *out, const struct join_outcome *outcome);

#endif
