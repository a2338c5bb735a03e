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
    ".shaft{stroke:var(--c);stroke-width:5}.severe .shaft{stroke-width:8}.head{fill:var(--c)}\n"
    ".unknown .shaft{stroke-dasharray:6 5;stroke-width:3}\n"
    ".loss{fill:var(--c);font-size:15px;font-weight:700}.unknown .loss{font-weight:400}\n"
    ".rtt{fill:#1c2430;font-size:15px;font-weight:600}\n"
    ".point path,.end path{stroke:#aab2bf}.point rect{fill:#1c2430}\n"
    ".end rect{fill:#fff;stroke:#7b8494}.point text,.end text{font-size:13px;font-weight:600}\n"
    ".point.long text{font-size:10px;font-weight:400}.point text{fill:#fff}\n";

static const char footer[] =
    "Measured on the traffic itself, from marks in its packets. Between two points, loss is an "
    "exact count: captures follow each packet by its number, and records count the same blocks of "
    "packets (Alternate Marking, RFC 9341). Delay is timed on the first packet of a block "
    "(single), "
    "on all of them (mean) and on one marked packet (double). The other methods are the "
    "measurement "
    "bits of RFC 9506. A time's value is its median; c2s is from client to server, and s2c back.";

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

static enum look look_of(const struct join_verdict *verdict)
{
    if (verdict->kind == VERDICT_CLEAN)
        return LOOK_CLEAN;
    return verdict->kind == VERDICT_LOSS ? LOOK_SEVERE : LOOK_SLIGHT;
}

static void write_warnings(FILE *out, const struct join_warnings *warnings)
{
    for (size_t i = 0; i < warnings->count; i++)
        page_write_element(out, "p", "warning", warnings->list[i].text);
}

struct join_table {
    struct table_writer writer;
    struct table_column columns[TABLE_COLUMNS_MAX];
};

/* After the `first`, the columns before `words` hold words, and the rest numbers. */
static struct table_writer *begin_table(struct join_table *table, FILE *out, const char *first,
                                        const char *const *headings, size_t count, size_t words)
{
    table->columns[0] = (struct table_column){.heading = first, .kind = COLUMN_PROSE};
    for (size_t i = 0; i < count; i++)
        table->columns[i + 1] = (struct table_column){
            .heading = headings[i], .kind = i < words ? COLUMN_WORDS : COLUMN_NUMBER};
    table->writer = (struct table_writer){
        .out = out, .format = TABLE_HTML, .columns = table->columns, .column_count = count + 1};
    table_begin(&table->writer);
    return &table->writer;
}

static void write_segments(FILE *out, const struct join_flow *flow)
{
    fputs("<h3>Segments</h3>\n", out);
    struct join_table space;
    struct table_writer *table =
        begin_table(&space, out, "Segment", path_headings, PATH_COLUMNS, 0);
    for (const struct join_leg *leg = flow->legs; leg < flow->legs + flow->leg_count; leg++) {
        if (!join_leg_is_shown(flow, leg))
            continue;
        char name[JOIN_LEG_NAME_SIZE];
        char cells[PATH_COLUMNS][CELL_SIZE];
        join_cells_of_leg(leg, cells);
        table_begin_row(table, LOOK_PLAIN);
        table_add_cell(table, join_row_name(flow, leg, name));
        for (size_t i = 0; i < PATH_COLUMNS; i++)
            table_add_tinted(table, i == PATH_LOSS ? html_loss_look(leg) : LOOK_PLAIN, cells[i]);
    }
    table_finish(table);
    for (size_t i = 0; join_note(flow, i); i++)
        page_write_element(out, "p", "note", join_note(flow, i));
    for (const struct join_leg *leg = flow->legs; leg < flow->legs + flow->leg_count; leg++) {
        char text[JOIN_TEXT_SIZE];
        if (join_describe_clock(flow, leg, text))
            page_write_element(out, "p", "note", text);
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
            page_write_element(out, "p", classes,
                               join_describe_incident(flow, &flow->incidents[i], text));
    }
}

static void write_digest(FILE *out, const struct join_digest *digest)
{
    struct join_table space;
    struct table_writer *table = begin_table(&space, out, digest_headings[0], digest_headings + 1,
                                             DIGEST_COLUMNS - 1, DIGEST_RTT - 1);
    const struct digest_line *line = NULL;
    for (size_t row = 0; (line = join_digest_line(digest, row)); row++) {
        table_begin_row(table, LOOK_PLAIN);
        for (size_t i = 0; i < DIGEST_COLUMNS; i++)
            table_add_tinted(table, i == DIGEST_FINDING ? look_of(&line->verdict) : LOOK_PLAIN,
                             line->cells[i]);
    }
    table_finish(table);
    char count[UNITS_TEXT_SIZE];
    if (digest->unlisted)
        fprintf(out, "<p class=\"note\">And %s more.</p>\n",
                units_format_count(digest->unlisted, count));
}

static void add_figure_row(struct table_writer *table, const char *name,
                           const struct figure *figure)
{
    char cells[FIGURE_COLUMNS][CELL_SIZE];
    join_cells_of_figure(figure, cells);
    table_begin_row(table, LOOK_PLAIN);
    table_add_cell(table, name);
    for (size_t i = 0; i < FIGURE_COLUMNS; i++)
        table_add_cell(table, cells[i]);
}

/* False if the flow has no segment with figures. */
static bool write_segment_methods(FILE *out, const struct join_flow *flow)
{
    struct join_table space;
    struct table_writer *table = NULL;
    for (const struct join_leg *leg = flow->legs; leg < flow->legs + flow->leg_count; leg++) {
        if (leg->kind != LEG_SEGMENT || !leg->result.figure_count)
            continue;
        if (!table)
            table =
                begin_table(&space, out, "Segment", figure_headings, FIGURE_COLUMNS, FIGURE_VALUE);
        char name[JOIN_LEG_NAME_SIZE];
        for (size_t i = 0; i < leg->result.figure_count; i++)
            add_figure_row(table, i ? "" : join_row_name(flow, leg, name), &leg->result.figures[i]);
    }
    if (table)
        table_finish(table);
    return table != NULL;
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
    page_write_text(out, stop->name, SIZE_MAX);
    fputs("</b> alone</summary>\n", out);
    struct join_table space;
    struct table_writer *table =
        begin_table(&space, out, "Span", figure_headings, FIGURE_COLUMNS, FIGURE_VALUE);
    for (size_t i = 0; i < stop->figure_count; i++) {
        struct figure_key key = figures[i].key;
        bool first = !i || key.metric != figures[i - 1].key.metric ||
                     key.span != figures[i - 1].key.span ||
                     key.direction != figures[i - 1].key.direction;
        char name[CELL_SIZE];
        snprintf(name, sizeof name, "%s, %s", span_name(key.span), direction_name(key.direction));
        add_figure_row(table, first ? name : "", &figures[i]);
    }
    table_finish(table);
    fputs("</details>\n", out);
}

static void write_flow(FILE *out, const struct join_flow *flow)
{
    char description[JOIN_TEXT_SIZE];
    fprintf(out, "<section>\n<p class=\"note\"><b>Flow %s</b>: ", flow->name);
    page_write_text(out, join_describe_flow(flow, description), SIZE_MAX);
    fputs("</p>\n", out);
    char verdict[JOIN_VERDICT_SIZE];
    join_describe_verdict(&flow->verdict, verdict);
    fprintf(out, "<p class=\"verdict %s\"><b>", look_class(look_of(&flow->verdict)));
    page_write_sentence(out, flow->verdict.text);
    fputs("</b>", out);
    page_write_sentence(out, verdict + strlen(flow->verdict.text));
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
    page_begin(out, &(struct page){.title = "Path report", .style = style});
    if (subtitle)
        page_write_element(out, "p", "subtitle", subtitle);
    char text[JOIN_TEXT_SIZE];
    const struct join_digest *digest = &page->digest;
    if (digest->all > 1) {
        write_digest(out, digest);
        fprintf(out, "<p>%zu of %s flows follow in full, the worst first.</p>\n", shown_of(digest),
                units_format_count(digest->all, text));
    }
    if (join_describe_lonely(outcome, text))
        page_write_element(out, "p", "note", text);
    write_warnings(out, &outcome->warnings);
    for (size_t i = 0; i < shown_of(digest); i++)
        write_flow(out, digest->ranked[i]);
    page_end(out, footer);
}
