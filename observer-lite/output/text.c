#include "observer-lite/output/text.h"

#include <string.h>

#include "common/units.h"
#include "observer-lite/output/incident_record.h"

enum {
    ROWS_PER_HEADING = 40,
    CLOCK_OFFSET = 11,
    CLOCK_SIZE = 8,
    FLOW_WIDTH = 16,
    CODES_SIZE = 256
};

struct text_writer text_writer_for(FILE *out)
{
    return (struct text_writer){.out = out, .colours = terminal_colours(out)};
}

/* A figure's value with its unit, or "-" for NULL. `text` has UNITS_TEXT_SIZE bytes. */
static const char *text_format_value(const struct figure *figure, char *text)
{
    if (!figure)
        return "-";
    if (!metric_is_time(figure->key.metric) && figure->high >= 1 && figure->value < 0.5)
        return "unknown";
    return metric_is_time(figure->key.metric) ? units_format_time(figure->value, text)
                                              : units_format_ratio(figure->value, text);
}

static void write_identity(const struct text_writer *writer, const struct flow_report *report)
{
    static const char *const kinds[] = {"Flow", "QUIC flow", "TCP flow"};
    const struct flow_identity *flow = report->flow;
    char client[ADDRESS_TEXT_SIZE];
    char server[ADDRESS_TEXT_SIZE];
    fprintf(writer->out, "%s%s %s%s: client %s, server %s\n", writer->colours->bold,
            kinds[flow->protocol], flow->name, writer->colours->reset,
            address_format(&flow->client, client), address_format(&flow->server, server));
}

void text_write_verdict(const struct text_writer *writer, enum verdict_kind kind,
                        const char *sentence)
{
    const struct terminal_colours *colours = writer->colours;
    fprintf(writer->out, "\n  %s%s", colours->bold, verdict_colour(colours, kind));
    terminal_write_wrapped(writer->out, 2, sentence);
    fputs(colours->reset, writer->out);
}

static void write_answer(const struct text_writer *writer, const struct flow_report *report)
{
    static const char *const titles[] = {"RTT", "loss to server", "loss to client"};
    static const struct table_column columns[] = {
        {.heading = "", .kind = COLUMN_WORDS},
        {.heading = "client side", .width = 12},
        {.heading = "server side", .width = 12},
        {.heading = "whole path", .width = 12},
    };
    struct table_writer table = {.out = writer->out, TABLE_COLUMNS(columns), .indent = 2};
    fputc('\n', writer->out);
    table_begin(&table);
    for (size_t row = 0; row < COUNT_OF(titles); row++) {
        table_begin_row(&table, LOOK_PLAIN);
        table_add_cell(&table, titles[row]);
        for (enum side side = 0; side < SIDE_COUNT; side++) {
            char text[UNITS_TEXT_SIZE];
            const struct figure *figure =
                row == 0 ? verdict_rtt(report, side)
                         : verdict_loss(report, (enum direction)(row - 1), side);
            table_add_cell(&table, text_format_value(figure, text));
        }
    }
    table_finish(&table);

    struct verdict verdict = verdict_of(report);
    text_write_verdict(writer, verdict.kind, verdict.sentence);
}

static void write_warnings(const struct text_writer *writer, const struct flow_report *report)
{
    for (size_t i = 0; i < report->warning_count; i++) {
        const struct flow_warning *warning = &report->warnings[i];
        char label[32];
        int width = warning->direction == DIRECTION_BOTH
                        ? snprintf(label, sizeof label, "  Warning: ")
                        : snprintf(label, sizeof label,
                                   "  Warning (%s): ", direction_name(warning->direction));
        fprintf(writer->out, "%s%s%s%s", i ? "" : "\n", writer->colours->warning, label,
                writer->colours->reset);
        terminal_write_wrapped(writer->out, (size_t)width, warning->text);
    }
}

static void add_figure_row(struct table_writer *table, const struct figure *figure)
{
    const struct figure_key *key = &figure->key;
    char text[3 * UNITS_TEXT_SIZE];
    table_begin_row(table, LOOK_PLAIN);
    table_add_cell(table, metric_name(key->metric));
    table_add_cell(table, span_name(key->span));
    table_add_cell(table, direction_name(key->direction));
    table_add_cell(table, method_name(key->method));
    table_add_cell(table, text_format_value(figure, text));
    if (metric_is_time(key->metric)) {
        table_add_cell(table, units_format_time(figure->min, text));
        table_add_cell(table, units_format_time(figure->p99, text));
        table_add_cell(table, units_format_time(figure->max, text));
    } else {
        char low[UNITS_TEXT_SIZE];
        char high[UNITS_TEXT_SIZE];
        snprintf(text, sizeof text, "%s to %s", units_format_ratio(figure->low, low),
                 units_format_ratio(figure->high, high));
        table_add_cell(table, text);
    }
    table_add_cell(table, units_format_count(figure->n, text));
}

static unsigned rank(const struct figure *figure)
{
    const struct figure_key *key = &figure->key;
    unsigned place = (key->metric * SPAN_COUNT + key->span) * (DIRECTION_BOTH + 1) + key->direction;
    return place * METHOD_COUNT + key->method;
}

/* The figure that follows `previous` in the table, where methods for one quantity stand together.
 */
static const struct figure *next_figure(const struct flow_report *report,
                                        const struct figure *previous)
{
    const struct figure *next = NULL;
    for (size_t i = 0; i < report->figure_count; i++) {
        const struct figure *figure = &report->figures[i];
        if ((!previous || rank(figure) > rank(previous)) && (!next || rank(figure) < rank(next)))
            next = figure;
    }
    return next;
}

static void write_methods(const struct text_writer *writer, const struct flow_report *report)
{
    static const struct table_column times[] = {
        {"metric", COLUMN_WORDS, 8, NULL},    {"span", COLUMN_WORDS, 13, NULL},
        {"direction", COLUMN_WORDS, 0, NULL}, {"method", COLUMN_WORDS, 7, NULL},
        {"median", COLUMN_NUMBER, 8, NULL},   {"min", COLUMN_NUMBER, 8, NULL},
        {"p99", COLUMN_NUMBER, 8, NULL},      {"max", COLUMN_NUMBER, 8, NULL},
        {"samples", COLUMN_NUMBER, 10, NULL},
    };
    static const struct table_column ratios[] = {
        {"metric", COLUMN_WORDS, 8, NULL},    {"span", COLUMN_WORDS, 13, NULL},
        {"direction", COLUMN_WORDS, 0, NULL}, {"method", COLUMN_WORDS, 7, NULL},
        {"ratio", COLUMN_NUMBER, 8, NULL},    {"95% interval", COLUMN_NUMBER, 28, NULL},
        {"packets", COLUMN_NUMBER, 10, NULL},
    };
    for (const struct figure *figure = next_figure(report, NULL); figure;) {
        bool is_time = metric_is_time(figure->key.metric);
        struct table_writer table = {.out = writer->out,
                                     .columns = is_time ? times : ratios,
                                     .column_count = is_time ? COUNT_OF(times) : COUNT_OF(ratios),
                                     .indent = 2};
        fputc('\n', writer->out);
        table_begin(&table);
        for (; figure && metric_is_time(figure->key.metric) == is_time;
             figure = next_figure(report, figure))
            add_figure_row(&table, figure);
        table_finish(&table);
    }
}

static void write_extent(const struct text_writer *writer, const struct flow_report *report)
{
    char cells[4][UNITS_TEXT_SIZE];
    char marks[MARKS_TEXT_SIZE];
    fprintf(writer->out,
            "\n  Seen for %s from %s.\n"
            "  Packets: %s from client to server (c2s), %s from server to client (s2c).\n"
            "  Marks: %s.",
            units_format_elapsed(report->end - report->start, cells[0]),
            units_format_date(report->start, cells[1]),
            units_format_count(report->packets[DIRECTION_C2S], cells[2]),
            units_format_count(report->packets[DIRECTION_S2C], cells[3]),
            marks_format(report->flow->enabled, marks));
    if (report->flow->q_block && report->flow->enabled & MARK_Q)
        fprintf(writer->out, " Q block: %u.", report->flow->q_block);
    fputc('\n', writer->out);
}

struct table_writer text_flow_table(FILE *out, struct table_column first, unsigned flow_width,
                                    struct table_column columns[TEXT_FLOW_COLUMNS])
{
    enum { WIDTH = 8 };
    const struct table_column all[TEXT_FLOW_COLUMNS] = {
        first,
        {"flow", COLUMN_WORDS, flow_width, NULL},
        {"packets", COLUMN_NUMBER, WIDTH, NULL},
        {"whole", COLUMN_NUMBER, WIDTH, "RTT"},
        {"client", COLUMN_NUMBER, WIDTH, "RTT"},
        {"server", COLUMN_NUMBER, WIDTH, "RTT"},
        {"client", COLUMN_NUMBER, WIDTH, "loss to server"},
        {"server", COLUMN_NUMBER, WIDTH, "loss to server"},
        {"client", COLUMN_NUMBER, WIDTH, "loss to client"},
        {"server", COLUMN_NUMBER, WIDTH, "loss to client"},
        {"", COLUMN_WORDS, 0, NULL},
        {"", COLUMN_WORDS, 0, NULL},
    };
    memcpy(columns, all, sizeof all);
    return (struct table_writer){.out = out,
                                 .format = TABLE_TEXT_STREAM,
                                 .columns = columns,
                                 .column_count = TEXT_FLOW_COLUMNS};
}

void text_add_flow_cells(struct table_writer *table, const struct flow_report *report)
{
    const struct figure *figures[] = {
        verdict_rtt(report, SIDE_BOTH),
        verdict_rtt(report, SIDE_CLIENT),
        verdict_rtt(report, SIDE_SERVER),
        verdict_loss(report, DIRECTION_C2S, SIDE_CLIENT),
        verdict_loss(report, DIRECTION_C2S, SIDE_SERVER),
        verdict_loss(report, DIRECTION_S2C, SIDE_CLIENT),
        verdict_loss(report, DIRECTION_S2C, SIDE_SERVER),
    };
    char text[UNITS_TEXT_SIZE];
    table_add_cell(table, report->flow->name);
    table_add_cell(table, units_format_count(report->packets[0] + report->packets[1], text));
    for (size_t i = 0; i < COUNT_OF(figures); i++)
        table_add_cell(table, text_format_value(figures[i], text));
}

void text_write_row(struct text_writer *writer, const struct flow_report *report, const char *note)
{
    struct table_column columns[TEXT_FLOW_COLUMNS];
    struct table_column clock = {"UTC", COLUMN_WORDS, CLOCK_SIZE, NULL};
    struct table_writer table = text_flow_table(writer->out, clock, FLOW_WIDTH, columns);
    table.continued = writer->rows++ % ROWS_PER_HEADING != 0;
    table_begin(&table);
    table_begin_row(&table, LOOK_PLAIN);
    char date[UNITS_TEXT_SIZE];
    units_format_date(report->end, date);
    date[CLOCK_OFFSET + CLOCK_SIZE] = '\0';
    table_add_cell(&table, date + CLOCK_OFFSET);
    text_add_flow_cells(&table, report);
    if (note)
        table_add_cell(&table, note);
    char codes[CODES_SIZE] = "";
    for (size_t i = 0; i < report->warning_count; i++) {
        size_t used = strlen(codes);
        snprintf(codes + used, sizeof codes - used, "%s%s", i ? " " : "", report->warnings[i].code);
    }
    table_add_tinted(&table, LOOK_SLIGHT, codes);
    table_finish(&table);
}

void text_write_incident(struct text_writer *writer, const struct flow_identity *flow,
                         const struct incident *incident)
{
    char text[INCIDENT_TEXT_SIZE];
    const struct terminal_colours *colours = writer->colours;
    fprintf(writer->out, "%sIncident %u of flow %s:%s\n  ",
            incident->cause == CAUSE_OWN_LOAD ? colours->warning : colours->bad,
            (unsigned)incident->id, flow->name, colours->reset);
    terminal_write_wrapped(writer->out, 2, incident_text(incident, NULL, NULL, text));
    writer->rows += writer->rows ? 0 : ROWS_PER_HEADING; /* so that a summary stands apart */
}

void text_begin_summary(struct text_writer *writer)
{
    if (writer->summaries++ || writer->rows)
        fputc('\n', writer->out);
    writer->rows = 0;
}

void text_write_report(struct text_writer *writer, const struct flow_report *report)
{
    if (report->type == REPORT_INTERVAL) {
        text_write_row(writer, report, NULL);
        return;
    }
    if (writer->summaries >= TEXT_FULL_SUMMARIES_MAX) {
        if (writer->summaries++ == TEXT_FULL_SUMMARIES_MAX)
            fputs("\nFurther flows take one row each; --json gives all their figures.\n",
                  writer->out);
        text_write_row(writer, report, NULL);
        return;
    }
    text_begin_summary(writer);
    write_identity(writer, report);
    write_answer(writer, report);
    write_warnings(writer, report);
    write_methods(writer, report);
    write_extent(writer, report);
}
