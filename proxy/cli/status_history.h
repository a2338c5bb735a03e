/* The recent RTT and loss of each tunnel, from one status to the next, drawn as sparklines. */
#ifndef MARKTUN_CLI_STATUS_HISTORY_H
#define MARKTUN_CLI_STATUS_HISTORY_H

#include <stdio.h>

#include <jansson.h>

enum { STATUS_HISTORY_LENGTH = 30 };

/* Takes over `history`, which may be NULL, and returns the next. It maps each tunnel's name to an
 * object with the series "rtt", "loss_c2s", "loss_s2c" and "loss", the larger of those two. */
json_t *status_history_add(json_t *history, json_t *status);

/* Adds to the series of that name. A value that is not finite becomes a gap. */
void status_history_extend(json_t *entry, const char *name, double value);

/* Draws from 0 to the largest value, in STATUS_HISTORY_LENGTH columns. Returns that value, or NAN
 * if the series has none. */
double status_history_draw(FILE *out, const json_t *series);

/* Draws the last `width` values, from 1, into `text`, which has three bytes for each and one more.
 * Returns `text`. */
const char *status_history_format(const json_t *series, size_t width, char *text);

#endif
