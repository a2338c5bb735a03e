/* The top of a status: the open faults, and a line for each tunnel, the worst first. */
#ifndef MARKTUN_CLI_STATUS_OVERVIEW_H
#define MARKTUN_CLI_STATUS_OVERVIEW_H

#include <stdio.h>

#include <jansson.h>

#include "common/basics.h"

/* `history` is NULL, or from status_history_add, for sparklines; no line is then wider than
 * TERMINAL_NARROW. It leaves out what does not fit in `rows`, and returns how many it took. */
size_t status_write_overview(FILE *out, const json_t *status, const json_t *history, size_t rows);

/* The latest faults that are over. */
void status_write_earlier_faults(FILE *out, const json_t *status);

#endif
