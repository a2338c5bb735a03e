#include "observer-lite/output/path_table.h"

#include <stdlib.h>
#include <string.h>

#include "common/units.h"
#include "observer-lite/output/verdict.h"

enum { PORTS_NAMED = 8, NOTE_SIZE = 64, SENTENCE_SIZE = 1024, PORT_WIDTH = 6, FLOW_WIDTH = 10 };

struct path_row {
    const struct flow_report *report;
    enum verdict_kind kind;
    double loss; /* the most of any leg or direction */
};

/* Sorted: those with trouble, worst first, and then the others by port. */
struct path_rows {
    size_t count, troubled, unknown;
    const struct flow_report *busiest;
    bool busiest_troubled;
    struct path_row rows[];
};

static unsigned port_of(const struct flow_report *report)
{
    return address_port(&report->flow->client);
}

static uint64_t packets_of(const struct flow_report *report)
{
    return report->packets[DIRECTION_C2S] + report->packets[DIRECTION_S2C];
}

static double most_loss(const struct flow_report *report)
{
    double most = 0;
    for (enum direction direction = DIRECTION_C2S; direction <= DIRECTION_S2C; direction++) {
        for (enum side side = 0; side < SIDE_COUNT; side++) {
            const struct figure *loss = verdict_loss(report, direction, side);
            most = loss ? MAX(most, loss->value) : most;
        }
    }
    return most;
}

static bool had_outage(const struct flow_report *report)
{
    return report->worst && report->worst->kind == INCIDENT_OUTAGE;
}

static int compare_rows(const void *one, const void *other)
{
    const struct path_row *a = one;
    const struct path_row *b = other;
    bool troubled = a->kind == VERDICT_TROUBLE;
    if (troubled != (b->kind == VERDICT_TROUBLE))
        return troubled ? -1 : 1;
    if (troubled && had_outage(a->report) != had_outage(b->report))
        return had_outage(a->report) ? -1 : 1;
    if (troubled && a->loss != b->loss)
        return a->loss > b->loss ? -1 : 1;
    return (int)port_of(a->report) - (int)port_of(b->report);
}

static struct path_rows *judge(const struct flow_report *const *reports, size_t count)
{
    struct path_rows *paths = calloc(1, sizeof *paths + count * sizeof paths->rows[0]);
    if (!paths)
        return NULL;
    paths->count = count;
    for (size_t i = 0; i < count; i++) {
        enum verdict_kind kind = verdict_of(reports[i]).kind;
        paths->rows[i] = (struct path_row){reports[i], kind, most_loss(reports[i])};
        paths->troubled += kind == VERDICT_TROUBLE;
        paths->unknown += kind == VERDICT_UNKNOWN;
        if (!i || packets_of(reports[i]) > packets_of(paths->busiest)) {
            paths->busiest = reports[i];
            paths->busiest_troubled = kind == VERDICT_TROUBLE;
        }
    }
    qsort(paths->rows, count, sizeof paths->rows[0], compare_rows);
    return paths;
}

static void write_interval(struct text_writer *writer, const struct path_rows *paths)
{
    char note[NOTE_SIZE];
    snprintf(note, sizeof note, "busiest of %zu", paths->count);
    text_write_row(writer, paths->busiest, note);
    size_t others = paths->troubled - paths->busiest_troubled;
    if (!others)
        return;
    snprintf(note, sizeof note, "worst of %zu in trouble", others);
    text_write_row(writer, paths->rows[paths->rows[0].report == paths->busiest].report, note);
}

static void write_title(const struct text_writer *writer, const struct path_rows *paths)
{
    char client[ADDRESS_TEXT_SIZE];
    char server[ADDRESS_TEXT_SIZE];
    address_format(&paths->busiest->flow->client, client);
    char *port = strrchr(client, ':');
    fprintf(writer->out, "%s%zu flows%s: client %.*s, server %s\n", writer->colours->bold,
            paths->count, writer->colours->reset, port ? (int)(port - client) : 1, client,
            address_format(&paths->busiest->flow->server, server));
}

static void write_rows(const struct text_writer *writer, const struct path_rows *paths)
{
    struct table_column columns[TEXT_FLOW_COLUMNS];
    struct table_column port = {"port", COLUMN_NUMBER, PORT_WIDTH, "client"};
    struct table_writer table = text_flow_table(writer->out, port, FLOW_WIDTH, columns);
    table.indent = 2;
    fputc('\n', writer->out);
    table_begin(&table);
    size_t shown = 0;
    for (size_t i = 0; i < paths->count; i++) {
        const struct path_row *row = &paths->rows[i];
        if (i >= PATH_TABLE_ROWS_MAX && row->report != paths->busiest)
            continue;
        shown++;
        char text[UNITS_TEXT_SIZE];
        snprintf(text, sizeof text, "%c%5u", row->report == paths->busiest ? '*' : ' ',
                 port_of(row->report));
        table_begin_row(&table, LOOK_PLAIN);
        table_add_cell(&table, text);
        text_add_flow_cells(&table, row->report);
        const struct incident *worst = row->report->worst;
        if (row->kind == VERDICT_TROUBLE)
            table_add_tinted(&table, LOOK_SEVERE,
                             worst ? incident_kind_name(worst->kind) : "trouble");
        else if (row->kind == VERDICT_UNKNOWN)
            table_add_tinted(&table, LOOK_UNKNOWN, "unknown");
    }
    table_finish(&table);
    if (shown < paths->count)
        fprintf(writer->out, "  and %zu more\n", paths->count - shown);
}

static void describe_trouble(FILE *text, const struct path_rows *paths)
{
    size_t troubled = paths->troubled;
    if (troubled == paths->count) {
        fprintf(text, "All %zu flows have trouble, so look at what they share.", troubled);
    } else {
        fprintf(text, "%zu of the %zu flows %s trouble: client port%s", troubled, paths->count,
                troubled > 1 ? "have" : "has", troubled > 1 ? "s" : "");
        for (size_t i = 0; i < MIN(troubled, (size_t)PORTS_NAMED); i++)
            fprintf(text, "%s %u", i ? "," : "", port_of(paths->rows[i].report));
        fprintf(text, "%s. The busiest flow is %samong them.",
                troubled > PORTS_NAMED ? " and more" : "", paths->busiest_troubled ? "" : "not ");
    }
    const struct flow_report *worst = paths->rows[0].report;
    if (troubled > 1)
        fprintf(text, " Port %u is the worst.", port_of(worst));
    fprintf(text, " %s", verdict_of(worst).sentence);
}

static void write_verdict(const struct text_writer *writer, const struct path_rows *paths)
{
    char sentence[SENTENCE_SIZE] = "";
    FILE *text = fmemopen(sentence, sizeof sentence - 1, "w");
    if (!text)
        return;
    if (paths->troubled)
        describe_trouble(text, paths);
    else if (!paths->unknown)
        fprintf(text, "No trouble seen on any of the %zu flows.", paths->count);
    else if (paths->unknown < paths->count)
        fprintf(text, "No trouble seen on %zu of the %zu flows.", paths->count - paths->unknown,
                paths->count);
    if (paths->unknown == paths->count)
        fprintf(text, "None of the %zu flows can be judged. The busiest: %s", paths->count,
                verdict_of(paths->busiest).sentence);
    else if (paths->unknown)
        fprintf(text, " %zu cannot be judged.", paths->unknown);
    fclose(text);
    enum verdict_kind untroubled = paths->unknown ? VERDICT_UNKNOWN : VERDICT_CLEAN;
    text_write_verdict(writer, paths->troubled ? VERDICT_TROUBLE : untroubled, sentence);
}

static const struct flow_warning *find_warning(const struct flow_report *report, const char *code)
{
    for (size_t i = 0; i < report->warning_count; i++) {
        if (strcmp(report->warnings[i].code, code) == 0)
            return &report->warnings[i];
    }
    return NULL;
}

/* Writes a row's warning if it is the first of its kind, with the number of flows that have one. */
static void write_warning_once(const struct text_writer *writer, const struct path_rows *paths,
                               size_t row, const struct flow_warning *warning)
{
    size_t flows = 0;
    for (size_t i = 0; i < paths->count; i++) {
        const struct flow_warning *found = find_warning(paths->rows[i].report, warning->code);
        if (found && !flows++ && found != warning)
            return;
    }
    char text[SENTENCE_SIZE];
    char more[NOTE_SIZE] = "";
    if (flows > 1)
        snprintf(more, sizeof more, " and %zu more", flows - 1);
    snprintf(text, sizeof text, "Port %u%s: %s", port_of(paths->rows[row].report), more,
             warning->text);
    fprintf(writer->out, "\n  %sWarning: %s", writer->colours->warning, writer->colours->reset);
    terminal_write_wrapped(writer->out, strlen("  Warning: "), text);
}

static void write_summary(struct text_writer *writer, const struct path_rows *paths)
{
    text_begin_summary(writer);
    write_title(writer, paths);
    write_rows(writer, paths);
    write_verdict(writer, paths);
    nanos start = NEVER;
    nanos end = 0;
    for (size_t i = 0; i < paths->count; i++) {
        const struct flow_report *report = paths->rows[i].report;
        start = MIN(start, report->start);
        end = MAX(end, report->end);
        for (size_t w = 0; w < report->warning_count; w++)
            write_warning_once(writer, paths, i, &report->warnings[w]);
    }
    char cells[2][UNITS_TEXT_SIZE];
    fprintf(writer->out,
            "\n  Seen for %s from %s.\n"
            "  * is the busiest flow. --flow %s shows it in full, and --json shows them all.\n",
            units_format_elapsed(end - start, cells[0]), units_format_date(start, cells[1]),
            paths->busiest->flow->name);
}

bool path_table_write(struct text_writer *writer, const struct flow_report *const *reports,
                      size_t count)
{
    struct path_rows *paths = judge(reports, count);
    if (!paths)
        return false;
    (reports[0]->type == REPORT_INTERVAL ? write_interval : write_summary)(writer, paths);
    free(paths);
    return true;
}

void path_table_write_incidents(struct text_writer *writer,
                                const struct flow_report *const *reports, size_t count)
{
    const struct flow_report *worst = reports[0];
    size_t flows = 0;
    for (size_t i = 0; i < count; i++) {
        worst = incident_is_worse(reports[i]->worst, worst->worst) ? reports[i] : worst;
        size_t first = 0;
        while (reports[first]->flow->id != reports[i]->flow->id)
            first++;
        flows += first == i;
    }
    text_write_incident(writer, worst->flow, worst->worst);
    fprintf(writer->out, "  That is the worst; %zu flows between these hosts have incidents.\n",
            flows);
}
