#include "observer-lite/output/text.h"

#include <string.h>

#include "common/units.h"
#include "observer-lite/output/incident_record.h"

enum { ROWS_PER_HEADING = 40, CLOCK_OFFSET = 11, CLOCK_SIZE = 8 };

struct text_writer text_writer_for(FILE *out)
{
    return (struct text_writer){.out = out, .colours = terminal_colours(out)};
}

const char *text_format_value(const struct figure *figure, char *text)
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
    const char *const tints[] = {colours->warning, colours->good, colours->bad};
    fprintf(writer->out, "\n  %s%s", colours->bold, tints[kind]);
    terminal_write_wrapped(writer->out, 2, sentence);
    fputs(colours->reset, writer->out);
}

static void write_answer(const struct text_writer *writer, const struct flow_report *report)
{
    static const char *const titles[] = {"RTT", "loss to server", "loss to client"};
    const struct terminal_colours *colours = writer->colours;
    fprintf(writer->out, "\n  %s%-14s%14s%14s%14s%s\n", colours->dim, "", "client side",
            "server side", "whole path", colours->reset);
    for (size_t row = 0; row < COUNT_OF(titles); row++) {
        fprintf(writer->out, "  %-14s", titles[row]);
        for (enum side side = 0; side < SIDE_COUNT; side++) {
            char text[UNITS_TEXT_SIZE];
            const struct figure *figure =
                row == 0 ? verdict_rtt(report, side)
                         : verdict_loss(report, (enum direction)(row - 1), side);
            fprintf(writer->out, "%14s", text_format_value(figure, text));
        }
        fputc('\n', writer->out);
    }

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

static void write_figure(const struct text_writer *writer, const struct figure *figure)
{
    const struct figure_key *key = &figure->key;
    char cells[5][UNITS_TEXT_SIZE];
    fprintf(writer->out, "  %-10s%-15s%-10s%-7s%10s", metric_name(key->metric),
            span_name(key->span), direction_name(key->direction), method_name(key->method),
            text_format_value(figure, cells[0]));
    if (metric_is_time(key->metric))
        fprintf(writer->out, "%10s%10s%10s", units_format_time(figure->min, cells[1]),
                units_format_time(figure->p99, cells[2]), units_format_time(figure->max, cells[3]));
    else
        fprintf(writer->out, "%16s to %-10s", units_format_ratio(figure->low, cells[1]),
                units_format_ratio(figure->high, cells[2]));
    fprintf(writer->out, "%12s\n", units_format_count(figure->n, cells[4]));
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
    const char *heading = NULL;
    for (const struct figure *figure = next_figure(report, NULL); figure;
         figure = next_figure(report, figure)) {
        const char *columns = metric_is_time(figure->key.metric)
                                  ? "    median       min       p99       max     samples"
                                  : "     ratio            95% interval           packets";
        if (!heading || strcmp(heading, columns) != 0)
            fprintf(writer->out, "\n  %smetric    span           direction method %s%s\n",
                    writer->colours->dim, columns, writer->colours->reset);
        heading = columns;
        write_figure(writer, figure);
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

void text_write_cells(const struct text_writer *writer, const struct flow_report *report)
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
    fprintf(writer->out, " %8s", units_format_count(report->packets[0] + report->packets[1], text));
    for (size_t i = 0; i < COUNT_OF(figures); i++)
        fprintf(writer->out, " %8s", text_format_value(figures[i], text));
}

void text_write_row(struct text_writer *writer, const struct flow_report *report, const char *note)
{
    if (writer->rows++ % ROWS_PER_HEADING == 0)
        fprintf(writer->out,
                "%s                                       RTT                 loss to server    "
                "loss to client\n"
                "UTC      flow              packets    whole   client   server   client   server   "
                "client   server%s\n",
                writer->colours->dim, writer->colours->reset);
    char text[UNITS_TEXT_SIZE];
    fprintf(writer->out, "%.*s %-16s", CLOCK_SIZE,
            units_format_date(report->end, text) + CLOCK_OFFSET, report->flow->name);
    text_write_cells(writer, report);
    if (note)
        fprintf(writer->out, " %s", note);
    for (size_t i = 0; i < report->warning_count; i++)
        fprintf(writer->out, " %s%s%s", writer->colours->warning, report->warnings[i].code,
                writer->colours->reset);
    fputc('\n', writer->out);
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
