#include "proxy/history/rows.h"

#include <stdio.h>
#include <string.h>

#include "proxy/faults/fault_record.h"
#include "proxy/faults/fault_text.h"

/* Far more than any link carries in a minute, and few enough that no sum overflows. */
#define MINUTE_PACKETS_MAX (INT64_C(1) << 36)

enum {
    TIME,
    TUNNEL,
    MEASURED,
    UNAVAILABLE,
    MEASURED_BITS,
    UNAVAILABLE_BITS,
    PACKETS,
    RTTS = PACKETS + 4
};

static uint64_t read_bits(const struct statement *row, int count_column, int bits_column)
{
    int64_t count = statement_integer(row, count_column);
    if (count <= 0 || count >= MINUTE_SECONDS)
        return count > 0 ? WHOLE_MINUTE : 0;
    return (uint64_t)statement_integer(row, bits_column) & WHOLE_MINUTE;
}

bool row_read_minute(const struct statement *row, struct minute *minute)
{
    minute->time = statement_integer(row, TIME);
    minute->measured = read_bits(row, MEASURED, MEASURED_BITS);
    minute->unavailable = read_bits(row, UNAVAILABLE, UNAVAILABLE_BITS) & minute->measured;
    bool valid = minute->time % MINUTE_SECONDS == 0;
    for (int way = 0; way < 2; way++) {
        int64_t sent = statement_integer(row, PACKETS + 2 * way);
        int64_t lost = statement_integer(row, PACKETS + 2 * way + 1);
        valid &= lost >= 0 && lost <= sent;
        minute->sent[way] = (uint64_t)MIN(sent, MINUTE_PACKETS_MAX);
        minute->lost[way] = (uint64_t)MIN(lost, MINUTE_PACKETS_MAX);
    }
    size_t size = 0;
    const uint8_t *bytes = statement_blob(row, RTTS, &size);
    return (valid && minute_decode_rtts(minute, bytes, size)) ||
           database_fail(row->database, FAILURE_LASTING,
                         "it is damaged: the row of the minute at %lld is impossible",
                         (long long)minute->time);
}

int64_t row_read_tunnel(const struct statement *row, struct history_tunnel *tunnel)
{
    enum { ID, NAME, ROLE, CLIENT_KEY, SERVER_KEY, WAS_UNAVAILABLE };
    *tunnel = (struct history_tunnel){.server = strcmp(statement_text(row, ROLE), "server") == 0,
                                      .unavailable = statement_integer(row, WAS_UNAVAILABLE) != 0};
    snprintf(tunnel->name, sizeof tunnel->name, "%s", statement_text(row, NAME));
    snprintf(tunnel->client_key, sizeof tunnel->client_key, "%s", statement_text(row, CLIENT_KEY));
    snprintf(tunnel->server_key, sizeof tunnel->server_key, "%s", statement_text(row, SERVER_KEY));
    return statement_integer(row, ID);
}

/* The stored sentence speaks of a fault that still lasts, so it is written anew. */
static void interrupt(json_t *record, nanos end)
{
    struct fault *fault = fault_from_json(record);
    if (!fault)
        return;
    char text[FAULT_TEXT_SIZE];
    fault->end = MAX(end, fault->start);
    fault->interrupted = true;
    json_object_set_new(record, "end", json_real(nanos_to_seconds(fault->end)));
    json_object_set_new(record, "interrupted", json_true());
    json_object_set_new(record, "text", json_string(fault_text(fault, NULL, text)));
    free(fault);
}

json_t *row_read_fault(const struct statement *row, bool watching, nanos last_seen)
{
    enum { RECORD, END, INTERRUPTED };
    json_t *record = json_loads(statement_text(row, RECORD), 0, NULL);
    nanos end = statement_time(row, END);
    if (record && (end ? statement_integer(row, INTERRUPTED) != 0 : !watching))
        interrupt(record, end ? end : last_seen);
    return record;
}
