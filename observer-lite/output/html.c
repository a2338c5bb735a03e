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

static void write_warnings(FILE *out, const struct join_warnings *warnings)
{
    for (size_t i = 0; i < warnings->count; i++)
        page_write_element(out, "p", "warning", warnings->list[i].text);
}

static void write_segments(FILE *out, const struct join_flow *flow)
{
    fputs("<h3>Segments</h3>\n", out);
    join_write_segments(out, TABLE_HTML, flow);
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
    join_write_flows(out, TABLE_HTML, digest);
    char count[UNITS_TEXT_SIZE];
    if (digest->unlisted)
        fprintf(out, "<p class=\"note\">And %s more.</p>\n",
                units_format_count(digest->unlisted, count));
}

static void write_point_methods(FILE *out, const struct flow_point *point, bool open)
{
    fprintf(out, "<details%s><summary>Measured at <b>", open ? " open" : "");
    page_write_text(out, point->name, SIZE_MAX);
    fputs("</b> alone</summary>\n", out);
    join_write_own_figures(out, TABLE_HTML, point);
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
    fprintf(out, "<p class=\"verdict %s\"><b>", look_class(verdict_look(flow->verdict.kind)));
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
    bool has_segments = join_write_methods(out, TABLE_HTML, flow);
    for (const struct flow_point *point = flow->points; point < flow->points + JOIN_POINT_SLOTS;
         point++) {
        if (point->figure_count)
            write_point_methods(out, point, !has_segments);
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
