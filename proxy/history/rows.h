/* The rows that both the writer and the reader take from a file. All of them may be hostile. */
#ifndef MARKTUN_HISTORY_ROWS_H
#define MARKTUN_HISTORY_ROWS_H

#include <jansson.h>

#include "proxy/history/database.h"

#define MINUTE_COLUMNS                                                                             \
    "time, tunnel, measured, unavailable, measured_bits, unavailable_bits, "                       \
    "sent_c2s, lost_c2s, sent_s2c, lost_s2c, rtt_samples"
enum { MINUTE_TUNNEL_COLUMN = 1 };

/* Fails the database if the row is impossible. */
bool row_read_minute(const struct statement *row, struct minute *minute);

#define TUNNEL_COLUMNS "id, name, role, client_key, server_key, unavailable"

/* Returns its id. */
int64_t row_read_tunnel(const struct statement *row, struct history_tunnel *tunnel);

#define FAULT_COLUMNS "record, \"end\", interrupted"

/* A new object; NULL if the row holds none. If no proxy is `watching` the fault any more, one that
 * is open ends at `last_seen`, and is marked as interrupted. */
json_t *row_read_fault(const struct statement *row, bool watching, nanos last_seen);

#endif
