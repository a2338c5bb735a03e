#include "observer-lite/output/join_text.h"

#include <string.h>

#include "common/terminal.h"
#include "observer-lite/output/join_cells.h"

enum { NAME_COLUMN_MIN = 8, DIRECTION_WIDTH = 4, INCIDENTS_SHOWN = 10 };

/* A negative width aligns left. */
static const int path_widths[PATH_COLUMNS] = {9, 9, 13, 10, 10};
static const int figure_widths[FIGURE_COLUMNS] = {-6, -7, 9, 9, 9, 9, 20, 11};

static void write_name(FILE *out, const char *name, const char *direction, size_t width)
{
    fputs("  ", out);
    terminal_write(out, name);
    fprintf(out, "%*s %-*s", (int)(width - terminal_width(name)), "", DIRECTION_WIDTH, direction);
}

static void write_headings(FILE *out, const char *const *headings, const int *widths, size_t count)
{
    for (size_t i = 0; i < count; i++)
        fprintf(out, " %*s", widths[i], headings[i]);
    fprintf(out, "%s\n", terminal_colours(out)->reset);
}

static void write_cells(FILE *out, char (*cells)[CELL_SIZE], const int *widths, size_t count)
{
    while (count && !cells[count - 1][0])
        count--;
    for (size_t i = 0; i < count; i++)
        fprintf(out, " %*s", widths[i], cells[i]);
    fprintf(out, "%s\n", terminal_colours(out)->reset);
}

static size_t name_width(const struct join_flow *flow)
{
    size_t width = NAME_COLUMN_MIN;
    for (const struct join_leg *leg = flow->legs; leg < flow->legs + flow->leg_count; leg++) {
        char name[JOIN_LEG_NAME_SIZE];
        if (join_leg_is_shown(flow, leg))
            width = MAX(width, terminal_width(join_row_name(flow, leg, name)));
    }
    return width;
}

static void write_indented(FILE *out, const char *text)
{
    fputs("  ", out);
    terminal_write_wrapped(out, 2, text);
}

static void write_path(FILE *out, const struct join_flow *flow)
{
    const struct terminal_colours *colours = terminal_colours(out);
    size_t width = name_width(flow);
    fputs(colours->dim, out);
    write_name(out, "Segment", "", width);
    write_headings(out, path_headings, path_widths, PATH_COLUMNS);
    for (const struct join_leg *leg = flow->legs; leg < flow->legs + flow->leg_count; leg++) {
        if (!join_leg_is_shown(flow, leg))
            continue;
        char name[JOIN_LEG_NAME_SIZE];
        char cells[PATH_COLUMNS][CELL_SIZE];
        join_cells_of_leg(leg, cells);
        if (!leg->result.figure_count)
            strcpy(cells[PATH_LOSS], "-");
        fputs(leg->result.lost ? colours->bad : "", out);
        write_name(out, join_row_name(flow, leg, name), direction_name(leg->direction), width);
        write_cells(out, cells, path_widths, PATH_COLUMNS);
    }
    fputs(colours->dim, out);
    for (size_t i = 0; join_note(flow, i); i++)
        write_indented(out, join_note(flow, i));
    for (const struct join_leg *leg = flow->legs; leg < flow->legs + flow->leg_count; leg++) {
        char text[JOIN_TEXT_SIZE];
        if (join_describe_clock(flow, leg, text))
            write_indented(out, text);
    }
    fprintf(out, "%s\n", colours->reset);
}

/* In the order of time, but of many only the worst. */
static void write_incidents(FILE *out, const struct join_flow *flow)
{
    if (!flow->incident_count)
        return;
    bool all = flow->incident_count <= INCIDENTS_SHOWN;
    fprintf(out, "%s:\n", all ? "Incidents" : "The worst incidents (--json has more)");
    for (size_t i = 0; i < flow->incident_count; i++) {
        char text[JOIN_TEXT_SIZE];
        if (join_incident_rank(flow, i) < INCIDENTS_SHOWN)
            write_indented(out, join_describe_incident(flow, &flow->incidents[i], text));
    }
    fputs("\n", out);
}

static void write_methods(FILE *out, const struct join_flow *flow)
{
    bool started = false;
    for (const struct join_leg *leg = flow->legs; leg < flow->legs + flow->leg_count; leg++) {
        if (leg->kind != LEG_SEGMENT || !leg->result.figure_count)
            continue;
        if (!started) {
            fprintf(out, "%s   ", terminal_colours(out)->dim);
            write_headings(out, figure_headings, figure_widths, FIGURE_COLUMNS);
        }
        started = true;
        char name[JOIN_LEG_NAME_SIZE];
        fputs("  ", out);
        terminal_write(out, join_leg_name(flow, leg, name));
        fprintf(out, " (%s)\n", direction_name(leg->direction));
        for (size_t i = 0; i < leg->result.figure_count; i++) {
            char cells[FIGURE_COLUMNS][CELL_SIZE];
            join_cells_of_figure(&leg->result.figures[i], cells);
            fputs("   ", out);
            write_cells(out, cells, figure_widths, FIGURE_COLUMNS);
        }
    }
    fputs(started ? "\n" : "", out);
}

/* On one line, so that `tail -1` gives it whole. */
static void write_verdict(FILE *out, const struct join_verdict *verdict)
{
    const struct terminal_colours *colours = terminal_colours(out);
    const char *trouble = verdict->kind == VERDICT_LOSS ? colours->bad : colours->warning;
    fprintf(out, "%s%s", colours->bold, verdict->kind == VERDICT_CLEAN ? colours->good : trouble);
    char text[JOIN_VERDICT_SIZE];
    terminal_write(out, join_describe_verdict(verdict, text));
    fprintf(out, "%s\n", colours->reset);
}

void join_text_write_flow(FILE *out, const struct join_flow *flow)
{
    const struct terminal_colours *colours = terminal_colours(out);
    char description[JOIN_TEXT_SIZE];
    fprintf(out, "%sFlow %s%s: ", colours->bold, flow->name, colours->reset);
    terminal_write(out, join_describe_flow(flow, description));
    fputs("\n\n", out);
    write_path(out, flow);
    write_methods(out, flow);
    write_incidents(out, flow);
    for (size_t i = 0; i < flow->warnings.count; i++) {
        fprintf(out, "%sWarning:%s ", colours->warning, colours->reset);
        terminal_write_wrapped(out, strlen("Warning: "), flow->warnings.list[i].text);
    }
    fputs(flow->warnings.count ? "\n" : "", out);
    write_verdict(out, &flow->verdict);
}

static void write_digest_row(FILE *out, const char *const *cells, const size_t *widths)
{
    size_t padding = 0;
    for (size_t i = 0; i < DIGEST_COLUMNS; i++) {
        padding += widths[i] ? 2 : 0;
        if (widths[i] && cells[i][0]) {
            fprintf(out, "%*s", (int)padding, "");
            terminal_write(out, cells[i]);
            padding = 0;
        }
        padding += widths[i] ? widths[i] - terminal_width(cells[i]) : 0;
    }
    fprintf(out, "%s\n", terminal_colours(out)->reset);
}

static void write_digest_table(FILE *out, const struct join_digest *digest)
{
    const struct terminal_colours *colours = terminal_colours(out);
    const struct digest_line *line = NULL;
    size_t widths[DIGEST_COLUMNS] = {0}; /* 0 for a column with nothing in it */
    for (size_t row = 0; (line = join_digest_line(digest, row)); row++) {
        for (size_t i = 0; i < DIGEST_COLUMNS; i++) {
            size_t width = MAX(terminal_width(line->cells[i]), strlen(digest_headings[i]));
            widths[i] = line->cells[i][0] ? MAX(widths[i], width) : widths[i];
        }
    }
    fputs(colours->dim, out);
    write_digest_row(out, digest_headings, widths);
    for (size_t row = 0; (line = join_digest_line(digest, row)); row++) {
        const char *cells[DIGEST_COLUMNS];
        for (size_t i = 0; i < DIGEST_COLUMNS; i++)
            cells[i] = line->cells[i];
        fputs(line->verdict.kind == VERDICT_LOSS ? colours->bad : "", out);
        write_digest_row(out, cells, widths);
    }
    char count[UNITS_TEXT_SIZE];
    if (digest->unlisted)
        fprintf(out, "  ... and %s more.\n", units_format_count(digest->unlisted, count));
    fprintf(out, "%s  --flow ID shows one flow in full, and --all every flow.%s\n", colours->dim,
            colours->reset);
}

void join_text_write_digest(FILE *out, const struct join_digest *digest)
{
    if (digest->all > DIGEST_FLOWS_MAX) {
        join_text_write_flow(out, digest->ranked[0]);
        fputs("\n", out);
        write_digest_table(out, digest);
        return;
    }
    for (size_t i = 0; i < digest->flow_count; i++) {
        fputs(i ? "\n" : "", out);
        join_text_write_flow(out, &digest->flows[i]);
    }
}

void join_text_write_outcome(FILE *out, const struct join_outcome *outcome)
{
    if (outcome->flows < 2)
        return;
    char count[UNITS_TEXT_SIZE];
    fprintf(out, "\nOf %s flows, %s fared worst. ", units_format_count(outcome->flows, count),
            outcome->worst_flow);
    write_verdict(out, &outcome->verdict);
}
