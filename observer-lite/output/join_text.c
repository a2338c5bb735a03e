#include "observer-lite/output/join_text.h"

#include <string.h>

#include "common/terminal.h"
#include "observer-lite/output/join_tables.h"

enum { INCIDENTS_SHOWN = 10 };

static void write_indented(FILE *out, const char *text)
{
    fputs("  ", out);
    terminal_write_wrapped(out, 2, text);
}

static void write_path(FILE *out, const struct join_flow *flow)
{
    const struct terminal_colours *colours = terminal_colours(out);
    join_write_segments(out, TABLE_TEXT, flow);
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

/* On one line, so that `tail -1` gives it whole. */
static void write_verdict(FILE *out, const struct join_verdict *verdict)
{
    const struct terminal_colours *colours = terminal_colours(out);
    fprintf(out, "%s%s", colours->bold, verdict_colour(colours, verdict->kind));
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
    fputs(join_write_methods(out, TABLE_TEXT, flow) ? "\n" : "", out);
    write_incidents(out, flow);
    for (size_t i = 0; i < flow->warnings.count; i++) {
        fprintf(out, "%sWarning:%s ", colours->warning, colours->reset);
        terminal_write_wrapped(out, strlen("Warning: "), flow->warnings.list[i].text);
    }
    fputs(flow->warnings.count ? "\n" : "", out);
    write_verdict(out, &flow->verdict);
}

static void write_digest_table(FILE *out, const struct join_digest *digest)
{
    const struct terminal_colours *colours = terminal_colours(out);
    join_write_flows(out, TABLE_TEXT, digest);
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
    uint64_t flows = outcome->flows + outcome->lonely_flows + outcome->unmeasured_flows;
    if (!outcome->flows || flows < 2)
        return;
    char count[UNITS_TEXT_SIZE];
    fprintf(out, "\nOf %s flows, %s", units_format_count(flows, count), outcome->worst_flow);
    if (outcome->worst_tunnel[0]) {
        fputs(" of tunnel ", out);
        terminal_write(out, outcome->worst_tunnel);
    }
    fputs(" fared worst. ", out);
    write_verdict(out, &outcome->verdict);
}
