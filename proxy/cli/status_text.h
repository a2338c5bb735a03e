/* The details of a proxy's status, as the control socket sends it, for people. */
#ifndef MARKTUN_CLI_STATUS_TEXT_H
#define MARKTUN_CLI_STATUS_TEXT_H

#include <stdio.h>

#include <jansson.h>

#include "common/units.h"

/* Each of these three begins with an empty line. */

/* The version, and what is wrong with the proxy as a whole. */
void status_write_proxy(FILE *out, const json_t *status);

/* All about one tunnel, and its services. */
void status_write_tunnel(FILE *out, const json_t *status, const json_t *tunnel);

/* `history` is a tunnel's, from status_history_add. */
enum { STATUS_SPARKLINE_ROWS = 4 };
void status_write_sparklines(FILE *out, const json_t *history);

/* A window's loss: "-", a share, or "none seen" where few packets have all arrived. */
const char *status_format_loss(const json_t *window, const char *field, char text[UNITS_TEXT_SIZE]);

#endif
