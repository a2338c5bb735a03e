/* A pair's page: both directions, the plots, and the paths with their routes. */
#include <string.h>

#include "common/calendar.h"
#include "proxy/routes/html.h"
#include "proxy/web/parts.h"

/* The list ends with a NULL name. */
static const struct web_span web_spans[] = {
    {"1h", HOUR}, {"24h", DAY}, {"7d", 7 * DAY}, {"30d", 30 * DAY}, {0}};

const struct web_span *web_span_find(const char *name)
{
    for (const struct web_span *span = web_spans; name && span->name; span++) {
        if (strcmp(span->name, name) == 0)
            return span;
    }
    return web_spans;
}

const struct tunnel_snapshot *web_find_tunnel(const struct web_content *content,
                                              struct site_pair pair)
{
    const struct mesh_view *view = content->view;
    const char *name = mesh_view_pair(view, pair.from, pair.to)->tunnel;
    if (pair.from != view->own && pair.to != view->own)
        return NULL;
    for (size_t i = 0; i < content->snapshot->tunnel_count; i++) {
        if (strcmp(content->snapshot->tunnels[i].facts.name, name) == 0)
            return &content->snapshot->tunnels[i];
    }
    return NULL;
}

static void write_history(FILE *out, const struct web_content *content, struct site_pair pair,
                          const struct web_span *shown, const char *plots)
{
    fputs("<section><h2>History</h2>\n", out);
    if (!plots) {
        fputs(
            "<p class=\"note\">This proxy keeps no history. For plots, set <code>history</code> in "
            "<code>[global]</code>.</p></section>\n",
            out);
        return;
    }
    char href[WEB_HREF_SIZE];
    web_pair_href(content, pair, href);
    fputs("<p class=\"spans\">", out);
    for (const struct web_span *span = web_spans; span->name; span++) {
        if (span == shown) {
            fprintf(out, "<b>%s</b>", span->name);
        } else {
            fputs("<a href=\"", out);
            page_write_text(out, href, SIZE_MAX);
            fprintf(out, "&amp;span=%s\">%s</a>", span->name, span->name);
        }
    }
    fprintf(out, "</p>\n%s</section>\n", plots);
}

static void write_paths(FILE *out, const struct web_content *content,
                        const struct tunnel_snapshot *tunnel)
{
    json_t *status = web_describe(content, tunnel);
    const json_t *described = json_array_get(json_object_get(status, "tunnels"), 0);
    if (described)
        paths_write_tunnel(out, described, false);
    json_decref(status);
}

static void write_elsewhere(FILE *out, const struct mesh_view *view, struct site_pair pair)
{
    char text[WEB_PHRASE_SIZE];
    if (mesh_view_pair(view, pair.from, pair.to)->state == PAIR_NO_TUNNEL)
        return;
    snprintf(text, sizeof text,
             "Only a pair's own ends hold its plots, paths and routes. Open this page at %s or %s.",
             view->sites[pair.from].name, view->sites[pair.to].name);
    page_write_element(out, "p", "warning", text);
}

void web_write_pair(FILE *out, const struct web_content *content, struct site_pair pair,
                    const struct web_span *span, const char *plots)
{
    const struct mesh_view *view = content->view;
    const struct tunnel_snapshot *tunnel = web_find_tunnel(content, pair);
    char title[WEB_PHRASE_SIZE];
    snprintf(title, sizeof title, "%s ↔ %s", view->sites[pair.from].name,
             view->sites[pair.to].name);
    web_begin_page(out, content, title);
    fputs("<div>", out);
    web_write_faults_of_pair(out, content, pair);
    if (tunnel && tunnel->facts.status.state != TUNNEL_UP && *tunnel->facts.status.reason) {
        fputs("<p class=\"warning\">The tunnel is not up: ", out);
        page_write_text(out, tunnel->facts.status.reason, SIZE_MAX);
        fputs("</p>\n", out);
    }
    fputs("</div>\n", out);
    web_write_pairs(out, content, (struct site_pair[]){pair, {pair.to, pair.from}}, 2);
    if (tunnel) {
        write_history(out, content, pair, span, plots);
        write_paths(out, content, tunnel);
    } else {
        write_elsewhere(out, view, pair);
    }
    web_end_page(out, tunnel ? paths_html_footer : NULL);
}
