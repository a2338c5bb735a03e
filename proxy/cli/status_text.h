/* A proxy's status, as the control socket sends it, for people. */
#ifndef MARKTUN_CLI_STATUS_TEXT_H
#define MARKTUN_CLI_STATUS_TEXT_H

#include <stdio.h>

#include <jansson.h>

/* `history` is NULL, or from status_history_add, for sparklines. */
void status_write_text(FILE *out, const json_t *status, const json_t *history);

#endif
