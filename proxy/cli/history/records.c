/* The history as JSON Lines and as CSV. docs/reference/records.md lists the fields. */
#include <inttypes.h>
#include <string.h>

#include "observer-lite/output/record.h"
#include "observer-lite/signals/figure.h"
#include "proxy/cli/history/report.h"

enum { NUMBER_SIZE = 32 };

enum field {
    START,
    END,
    MEASURED,
    UNAVAILABLE,
    DEGRADED,
    AVAILABILITY,
    PACKETS,
    RTT = PACKETS + 4,
    RTT_P99,
    FIELDS
};

static const char *const field_names[FIELDS] = {
    "start",    "end",      "measured", "unavailable", "degraded", "availability",
    "sent_c2s", "lost_c2s", "sent_s2c", "lost_s2c",    "rtt",      "rtt_p99"};

/* One that has no value is empty. */
static void format_fields(const struct period *period, char fields[FIELDS][NUMBER_SIZE])
{
    const uint64_t counts[FIELDS] = {[START] = (uint64_t)(period->range.since / SECOND),
                                     [END] = (uint64_t)(period->range.until / SECOND),
                                     [MEASURED] = period->measured,
                                     [UNAVAILABLE] = period->unavailable,
                                     [DEGRADED] = period->degraded,
                                     [PACKETS] = period->sent[DIRECTION_C2S],
                                     period->lost[DIRECTION_C2S],
                                     period->sent[DIRECTION_S2C],
                                     period->lost[DIRECTION_S2C]};
    for (size_t i = 0; i < FIELDS; i++)
        snprintf(fields[i], NUMBER_SIZE, "%" PRIu64, counts[i]);
    fields[AVAILABILITY][0] = fields[RTT][0] = fields[RTT_P99][0] = '\0';
    if (period->measured)
        snprintf(fields[AVAILABILITY], NUMBER_SIZE, "%.10g", period_availability(period));
    if (period->rtt > 0) {
        snprintf(fields[RTT], NUMBER_SIZE, "%.6f", period->rtt);
        snprintf(fields[RTT_P99], NUMBER_SIZE, "%.6f", period->rtt_p99);
    }
}

static void print_period(void *context, const struct period *period)
{
    const struct history_report *report = context;
    struct record_writer writer = {.write = record_write_to_stream,
                                   .context = stdout,
                                   .tunnel = report->archive.pairs[period->pair].name};
    char fields[FIELDS][NUMBER_SIZE];
    format_fields(period, fields);
    struct record record;
    record_begin(&record, &writer, "period", period->range.until, NULL);
    for (size_t i = 0; i < FIELDS; i++) {
        if (fields[i][0])
            record_add_json(&record, field_names[i], fields[i]);
    }
    record_end(&record);
}

static json_t *hops_to_json(const char *hops)
{
    json_t *list = json_array();
    for (hops += strspn(hops, " "); *hops; hops += strspn(hops, " ")) {
        size_t length = strcspn(hops, " ");
        json_array_append_new(list, *hops == '*' ? json_null() : json_stringn(hops, length));
        hops += length;
    }
    return list;
}

static json_t *route_to_json(const struct history_report *report, const struct past_route *route)
{
    const struct route_change *change = &route->change;
    const char *tunnel = report->archive.pairs[route->pair].name;
    double time = nanos_to_seconds(change->time);
    if (change->direction == DIRECTION_BOTH)
        return json_pack("{ss sf ss sI sI}", "type", "move", "time", time, "tunnel", tunnel,
                         "from_path", (json_int_t)change->from_path, "to_path",
                         (json_int_t)change->to_path);
    return json_pack("{ss sf ss ss sI so so}", "type", "route_change", "time", time, "tunnel",
                     tunnel, "direction", direction_name(change->direction), "path",
                     (json_int_t)change->to_path, "old_hops", hops_to_json(change->before),
                     "new_hops", hops_to_json(change->after));
}

/* Sixteen digits hold a Unix time to the microsecond. */
static void print_object(const json_t *object)
{
    if (json_dumpf(object, stdout, JSON_COMPACT | JSON_REAL_PRECISION(16)) == 0)
        fputc('\n', stdout);
}

bool history_print_json(struct history_report *report)
{
    if (!history_read_steps(report, print_period, report))
        return false;
    for (size_t i = 0; i < report->events.fault_count; i++)
        print_object(report->events.faults[i].record);
    for (size_t i = 0; i < report->events.route_count; i++) {
        json_t *record = route_to_json(report, &report->events.routes[i]);
        print_object(record);
        json_decref(record);
    }
    return true;
}

struct sheet {
    const struct history_report *report;
    struct table_writer table;
};

static void add_row(void *context, const struct period *period)
{
    struct sheet *sheet = context;
    char fields[FIELDS][NUMBER_SIZE];
    char text[CALENDAR_TEXT_SIZE];
    format_fields(period, fields);
    table_begin_row(&sheet->table, LOOK_PLAIN);
    table_add_cell(&sheet->table, sheet->report->archive.pairs[period->pair].name);
    for (size_t i = 0; i < FIELDS; i++)
        table_add_cell(&sheet->table, fields[i]);
    table_add_cell(&sheet->table, calendar_format(period->range.since, "%Y-%m-%d %H:%M:%S", text));
    table_add_cell(&sheet->table, calendar_format(period->range.since, "UTC%z", text));
}

bool history_print_csv(struct history_report *report)
{
    struct table_column columns[FIELDS + 3] = {
        {.heading = "tunnel"}, [FIELDS + 1] = {.heading = "local_start"}, {.heading = "zone"}};
    for (size_t i = 0; i < FIELDS; i++)
        columns[i + 1].heading = field_names[i];
    struct sheet sheet = {report, {.out = stdout, .format = TABLE_CSV, TABLE_COLUMNS(columns)}};
    table_begin(&sheet.table);
    bool read = history_read_steps(report, add_row, &sheet);
    table_finish(&sheet.table);
    return read;
}
