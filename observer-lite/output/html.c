#include "observer-lite/output/html.h"

#include <stdlib.h>
#include <string.h>

#include "observer-lite/output/html_parts.h"
#include "observer-lite/output/join_digest.h"

enum { INCIDENTS_SHOWN = 20 };

struct html_page {
    struct join_digest digest;
};

static const char style[] =
    "body{font:15px/1.45 system-ui,sans-serif;color:#1c2430;background:#fff;max-width:960px;"
    "margin:28px auto;padding:0 20px;overflow-wrap:anywhere;print-color-adjust:exact}\n"
    "h1{font-size:24px;margin:0}h2{font-size:17px;margin:26px 0 0}\n"
    "h3{font-size:15px;margin:26px 0 6px}p{margin:4px 0}section+section{margin-top:56px}\n"
    ".note,.key,footer{color:#566070;font-size:13px}footer{margin-top:32px}\n"
    ".verdict,.warning{padding:10px 14px;border-left:5px solid var(--c);border-radius:4px;"
    "margin:12px 0;background:var(--b)}.verdict b{display:block;font-size:16px}\n"
    ".warning{font-size:14px;padding:6px 14px;margin:6px 0}\n"
    ".clean{--c:#1a7f4b;--b:#e9f6ee}.slight,.warning{--c:#a37b00;--b:#fdf7e0}\n"
    ".heavy{--c:#d9620f}.severe{--c:#c1121f;--b:#fdecec}.unknown{--c:#7b8494}\n"
    ".c0{--c:#8a94a6}.c1{--c:#0072b2}.c2{--c:#b0399a}.c3{--c:#00a0a0}.c4{--c:#e69f00}\n"
    ".c5{--c:#6a4fd0}.c6{--c:#8c5a2b}.c7{--c:#56b4e9}.whole{--c:#1c2430}\n"
    ".key span{display:inline-block;margin-right:16px}.key span:before{content:'';width:16px;"
    "height:4px;display:inline-block;background:var(--c);margin:0 6px 3px 0;border-radius:2px}\n"
    ".key span{color:#1c2430}.key i{font-style:normal;color:#6b7585;font-size:12px}\n"
    ".scroll{overflow-x:auto}svg{display:block;width:100%}.plot{min-width:640px}\n"
    "text{text-anchor:middle;font-size:12px;fill:#566070}.value{text-anchor:end}\n"
    ".shaft{stroke:var(--c);stroke-width:5}.severe .shaft{stroke-width:8}.head{fill:var(--c)}\n"
    ".unknown .shaft{stroke-dasharray:6 5;stroke-width:3}\n"
    ".loss{fill:var(--c);font-size:15px;font-weight:700}.unknown .loss{font-weight:400}\n"
    ".rtt{fill:#1c2430;font-size:15px;font-weight:600}\n"
    ".point path,.end path{stroke:#aab2bf}.point rect{fill:#1c2430}\n"
    ".end rect{fill:#fff;stroke:#7b8494}.point text,.end text{font-size:13px;font-weight:600}\n"
    ".point.long text{font-size:10px;font-weight:400}\n"
    ".point text{fill:#fff}figure{margin:20px 0 0;break-inside:avoid}.grid{stroke:#dde1e8}\n"
    ".series{fill:none;stroke:var(--c);stroke-width:2;stroke-linejoin:round;stroke-linecap:round}\n"
    ".in-outage{--c:#c1121f}.in-loss{--c:#e8710a}.in-delay{--c:#6a4fd0}.unseen{--c:#7b8494}\n"
    ".shade{fill:var(--c);opacity:.16}.key "
    "span.band:before{height:11px;opacity:.3;margin-bottom:-1px}\n"
    ".event{border-left:4px solid var(--c);padding-left:10px;font-size:14px}\n"
    ".series.bridge{stroke-dasharray:2 4}\n"
    "table{border-collapse:collapse;width:100%;font-size:13px;font-variant-numeric:tabular-nums}\n"
    "td,th{padding:3px 8px;text-align:right;white-space:nowrap}td.words,th.words{text-align:left}\n"
    "thead th{color:#566070;border-bottom:2px solid #aab2bf}\n"
    "tbody{border-bottom:1px solid #dde1e8}\n"
    "tbody th{vertical-align:top;font-weight:600;white-space:normal;min-width:9em}\n"
    "td.loss{color:var(--c);font-size:13px}summary{cursor:pointer;margin:8px 0}\n";

struct html_page *html_create(void)
{
    return calloc(1, sizeof(struct html_page));
}

void html_destroy(struct html_page *page)
{
    free(page);
}

void html_add_flow(void *page, const struct join_flow *flow)
{
    join_digest_add(&((struct html_page *)page)->digest, flow);
}

/* The sentences are shared with the terminal, so their arrows are in ASCII. */
static void write_sentence(FILE *out, const char *text)
{
    for (const char *arrow; (arrow = strstr(text, "-> ")); text = arrow + strlen("-> ")) {
        bool both = arrow > text && arrow[-1] == '<';
        char before[JOIN_VERDICT_SIZE];
        snprintf(before, sizeof before, "%.*s", (int)(arrow - text - both), text);
        html_write_text(out, before, SIZE_MAX);
        fputs(both ? "&harr; " : "&rarr; ", out);
    }
    html_write_text(out, text, SIZE_MAX);
}

static void write_paragraph(FILE *out, const char *classes, const char *text)
{
    fprintf(out, "<p class=\"%s\">", classes);
    write_sentence(out, text);
    fputs("</p>\n", out);
}

static const char *look_of(const struct join_verdict *verdict)
{
    if (verdict->kind == VERDICT_CLEAN)
        return "clean";
    return verdict->kind == VERDICT_LOSS ? "severe" : "slight";
}

static void write_warnings(FILE *out, const struct join_warnings *warnings)
{
    for (size_t i = 0; i < warnings->count; i++)
        write_paragraph(out, "warning", warnings->list[i].text);
}

/* The columns before `words` hold words, and the rest numbers. */
static void begin_table(FILE *out, const char *first, const char *const *headings, size_t count,
                        size_t words)
{
    fprintf(out, "<div class=\"scroll\"><table><thead><tr><th class=\"words\">%s</th>", first);
    for (size_t i = 0; i < count; i++)
        fprintf(out, "<th%s>%s</th>", i < words ? " class=\"words\"" : "", headings[i]);
    fputs("</tr></thead>\n", out);
}

static void begin_leg_rows(FILE *out, const struct join_flow *flow, const struct join_leg *leg,
                           size_t rows)
{
    fprintf(out, "<tbody><tr><th class=\"words\" rowspan=\"%zu\">", rows);
    html_write_leg_name(out, flow, leg, SIZE_MAX);
    fputs("</th>", out);
}

static void write_segments(FILE *out, const struct join_flow *flow)
{
    fputs("<h3>Segments</h3>\n", out);
    begin_table(out, "Segment", path_headings, PATH_COLUMNS, 0);
    for (const struct join_leg *leg = flow->legs; leg < flow->legs + flow->leg_count; leg++) {
        if (!join_leg_is_shown(flow, leg))
            continue;
        char cells[PATH_COLUMNS][CELL_SIZE];
        join_cells_of_leg(leg, cells);
        begin_leg_rows(out, flow, leg, 1);
        fprintf(out, "<td class=\"loss %s\">%s</td>", html_loss_class(leg), cells[PATH_LOSS]);
        for (size_t i = PATH_LOSS + 1; i < PATH_COLUMNS; i++)
            fprintf(out, "<td>%s</td>", cells[i]);
        fputs("</tr></tbody>\n", out);
    }
    fputs("</table></div>\n", out);
    for (size_t i = 0; join_note(flow, i); i++)
        write_paragraph(out, "note", join_note(flow, i));
    for (const struct join_leg *leg = flow->legs; leg < flow->legs + flow->leg_count; leg++) {
        char text[JOIN_TEXT_SIZE];
        if (join_describe_clock(flow, leg, text))
            write_paragraph(out, "note", text);
    }
}

static void write_incidents(FILE *out, const struct join_flow *flow)
{
    if (!flow->incident_count)
        return;
    fprintf(out, "<h3>%s</h3>\n",
            flow->incident_count > INCIDENTS_SHOWN ? "The worst incidents" : "Incidents");
    for (size_t i = 0; i < flow->incident_count; i++) {
        char text[JOIN_TEXT_SIZE];
        char classes[JOIN_CODE_SIZE];
        snprintf(classes, sizeof classes, "event in-%s",
                 incident_kind_name(flow->incidents[i].what.kind));
        if (join_incident_rank(flow, i) < INCIDENTS_SHOWN)
            write_paragraph(out, classes, join_describe_incident(flow, &flow->incidents[i], text));
    }
}

static void write_digest(FILE *out, const struct join_digest *digest)
{
    begin_table(out, digest_headings[0], digest_headings + 1, DIGEST_COLUMNS - 1, DIGEST_RTT - 1);
    const struct digest_line *line = NULL;
    for (size_t row = 0; (line = join_digest_line(digest, row)); row++) {
        fputs("<tbody><tr>", out);
        for (size_t i = 0; i < DIGEST_COLUMNS; i++) {
            fprintf(out, "<td class=\"%s", i == DIGEST_RTT ? "" : "words");
            if (i == DIGEST_FINDING)
                fprintf(out, " loss %s", look_of(&line->verdict));
            fputs("\">", out);
            write_sentence(out, line->cells[i]);
            fputs("</td>", out);
        }
        fputs("</tr></tbody>\n", out);
    }
    fputs("</table></div>\n", out);
    char count[UNITS_TEXT_SIZE];
    if (digest->unlisted)
        fprintf(out, "<p class=\"note\">And %s more.</p>\n",
                units_format_count(digest->unlisted, count));
}

static void write_figure_cells(FILE *out, const struct figure *figure)
{
    char cells[FIGURE_COLUMNS][CELL_SIZE];
    join_cells_of_figure(figure, cells);
    for (size_t i = 0; i < FIGURE_COLUMNS; i++)
        fprintf(out, "<td%s>%s</td>", i < FIGURE_VALUE ? " class=\"words\"" : "", cells[i]);
    fputs("</tr>\n", out);
}

/* False if the flow has no segment with figures. */
static bool write_segment_methods(FILE *out, const struct join_flow *flow)
{
    bool started = false;
    for (const struct join_leg *leg = flow->legs; leg < flow->legs + flow->leg_count; leg++) {
        if (leg->kind != LEG_SEGMENT || !leg->result.figure_count)
            continue;
        if (!started)
            begin_table(out, "Segment", figure_headings, FIGURE_COLUMNS, FIGURE_VALUE);
        started = true;
        begin_leg_rows(out, flow, leg, leg->result.figure_count);
        for (size_t i = 0; i < leg->result.figure_count; i++) {
            fputs(i ? "<tr>" : "", out);
            write_figure_cells(out, &leg->result.figures[i]);
        }
        fputs("</tbody>\n", out);
    }
    fputs(started ? "</table></div>\n" : "", out);
    return started;
}

static int compare_figures(const void *left, const void *right)
{
    const struct figure_key *a = &((const struct figure *)left)->key;
    const struct figure_key *b = &((const struct figure *)right)->key;
    if (a->metric != b->metric)
        return (int)a->metric - (int)b->metric;
    if (a->span != b->span)
        return (int)a->span - (int)b->span;
    if (a->direction != b->direction)
        return (int)a->direction - (int)b->direction;
    return (int)a->method - (int)b->method;
}

static void write_point_methods(FILE *out, const struct join_stop *stop, bool open)
{
    struct figure figures[JOIN_POINT_FIGURES_MAX];
    memcpy(figures, stop->figures, sizeof figures);
    qsort(figures, stop->figure_count, sizeof figures[0], compare_figures);
    fprintf(out, "<details%s><summary>Measured at <b>", open ? " open" : "");
    html_write_text(out, stop->name, SIZE_MAX);
    fputs("</b> alone</summary>\n", out);
    begin_table(out, "Span", figure_headings, FIGURE_COLUMNS, FIGURE_VALUE);
    for (size_t i = 0; i < stop->figure_count; i++) {
        struct figure_key key = figures[i].key;
        bool first = !i || key.metric != figures[i - 1].key.metric ||
                     key.span != figures[i - 1].key.span ||
                     key.direction != figures[i - 1].key.direction;
        if (first)
            fprintf(out, "%s<tbody><tr><th class=\"words\">%s, %s</th>", i ? "</tbody>" : "",
                    span_name(key.span), direction_name(key.direction));
        else
            fputs("<tr><td></td>", out);
        write_figure_cells(out, &figures[i]);
    }
    fputs("</tbody></table></div></details>\n", out);
}

static void write_flow(FILE *out, const struct join_flow *flow)
{
    char description[JOIN_TEXT_SIZE];
    fprintf(out, "<section>\n<p class=\"note\"><b>Flow %s</b>: ", flow->name);
    html_write_text(out, join_describe_flow(flow, description), SIZE_MAX);
    fputs("</p>\n", out);
    char verdict[JOIN_VERDICT_SIZE];
    join_describe_verdict(&flow->verdict, verdict);
    fprintf(out, "<p class=\"verdict %s\"><b>", look_of(&flow->verdict));
    write_sentence(out, flow->verdict.text);
    fputs("</b>", out);
    write_sentence(out, verdict + strlen(flow->verdict.text));
    fputs("</p>\n", out);
    write_warnings(out, &flow->warnings);
    html_write_diagram(out, flow);
    html_write_plot(out, flow, DIRECTION_BOTH);
    html_write_plot(out, flow, DIRECTION_C2S);
    html_write_plot(out, flow, DIRECTION_S2C);
    write_incidents(out, flow);
    write_segments(out, flow);
    fputs("<h3>Methods</h3>\n", out);
    bool has_segments = write_segment_methods(out, flow);
    for (const struct join_stop *stop = flow->stops; stop < flow->stops + JOIN_STOPS; stop++) {
        if (stop->figure_count)
            write_point_methods(out, stop, !has_segments);
    }
    fputs("</section>\n", out);
}

static void write_head(FILE *out)
{
    fputs("<!DOCTYPE html>\n<html lang=\"en\"><head><meta charset=\"utf-8\">\n"
          "<meta name=\"viewport\" content=\"width=device-width,initial-scale=1\">\n"
          "<meta http-equiv=\"Content-Security-Policy\" "
          "content=\"default-src 'none'; style-src 'unsafe-inline'\">\n"
          "<title>Path report</title>\n<style>\n",
          out);
    fputs(style, out);
    fputs("</style></head><body>\n<h1>Path report</h1>\n", out);
}

/* Among many flows, clean ones need no more than their line. */
static size_t shown_of(const struct join_digest *digest)
{
    size_t count = digest->flow_count;
    while (digest->all > DIGEST_FLOWS_MAX && count > 1 &&
           digest->ranked[count - 1]->verdict.kind == VERDICT_CLEAN)
        count--;
    return count;
}

void html_write(const struct html_page *page, const struct join_outcome *outcome,
                const char *subtitle, FILE *out)
{
    write_head(out);
    if (subtitle)
        write_paragraph(out, "subtitle", subtitle);
    char text[JOIN_TEXT_SIZE];
    const struct join_digest *digest = &page->digest;
    if (digest->all > 1) {
        write_digest(out, digest);
        fprintf(out, "<p>%zu of %s flows follow in full, the worst first.</p>\n", shown_of(digest),
                units_format_count(digest->all, text));
    }
    if (join_describe_lonely(outcome, text))
        write_paragraph(out, "note", text);
    write_warnings(out, &outcome->warnings);
    for (size_t i = 0; i < shown_of(digest); i++)
        write_flow(out, digest->ranked[i]);
    fputs(
        "<footer>Measured on the traffic itself, from marks in its packets. Between two points, "
        "loss is an exact count: captures follow each packet by its number, and records count the "
        "same blocks of packets (Alternate Marking, RFC 9341). Delay is timed on the first packet "
        "of a block (single), on all of them "
        "(mean) and on one marked packet (double). The other methods are the measurement bits "
        "of RFC 9506. A time's value is its median; c2s is from client to server, and s2c back. "
        "Written by marktun " MARKTUN_VERSION ".</footer>\n</body></html>\n",
        out);
}
