/* The first page, and a site's. */
#include "proxy/mesh/sentences.h"
#include "proxy/web/parts.h"

enum { TROUBLED_PAIRS_MAX = 40 };

static const char figures_note[] =
    "The figures are of the last minute: the RTT of the path that carries the traffic, and the "
    "loss on all the pair's paths in that direction.";

static bool is_gone(const struct mesh_site *site)
{
    return site->state == SITE_STOPPED || site->state == SITE_UNREACHABLE;
}

/* It leaves out the pairs of a site that is gone, of which there is no more to say. */
static void write_troubled_pairs(FILE *out, const struct web_content *content)
{
    const struct mesh_view *view = content->view;
    struct site_pair pairs[TROUBLED_PAIRS_MAX];
    size_t count = 0;
    /* Those that are down come last: the matrix already shows all that is known of them. */
    static const enum grade order[] = {GRADE_FAULT, GRADE_UNUSUAL, GRADE_DOWN};
    for (size_t rank = 0; rank < COUNT_OF(order); rank++) {
        for (size_t i = 0; i < view->site_count * view->site_count; i++) {
            struct site_pair pair = {i / view->site_count, i % view->site_count};
            if (web_grade(&view->pairs[i]) == order[rank] && !is_gone(&view->sites[pair.from]) &&
                !is_gone(&view->sites[pair.to]) && count++ < TROUBLED_PAIRS_MAX)
                pairs[count - 1] = pair;
        }
    }
    if (count == 0)
        return;
    fputs("<h2>Pairs to look at</h2>\n", out);
    web_write_pairs(out, content, pairs, MIN(count, (size_t)TROUBLED_PAIRS_MAX));
    if (count > TROUBLED_PAIRS_MAX)
        fprintf(out, "<p class=\"note\">And %zu more.</p>\n", count - TROUBLED_PAIRS_MAX);
}

static void write_warnings(FILE *out, const struct mesh_view *view)
{
    char text[MESH_TEXT_SIZE];
    if (*sentence_of_unanswered(view, text))
        page_write_element(out, "p", "warning", text);
    for (size_t site = 0; view->gap_count && site < view->site_count; site++) {
        if (*sentence_of_gaps(view, site, text))
            page_write_element(out, "p", "warning", text);
    }
}

static void write_large_mesh(FILE *out, const struct web_content *content)
{
    fprintf(
        out,
        "<p class=\"note\">A matrix of more than %d sites is too large for this page, so here are "
        "this site's own pairs. The Grafana dashboard has the whole matrix.</p>\n",
        WEB_MATRIX_SITES_MAX);
    web_write_peers(out, content, content->view->own);
}

void web_write_overview(FILE *out, const struct web_content *content)
{
    const struct mesh_view *view = content->view;
    char title[WEB_PHRASE_SIZE] = "Tunnels";
    if (view->is_mesh)
        snprintf(title, sizeof title, "Mesh of %zu site%s", view->site_count,
                 view->site_count == 1 ? "" : "s");
    web_begin_page(out, content, title);
    /* An element of its own, so that a refresh finds the matrix where it was. */
    fputs("<div>", out);
    for (size_t i = 0; i < view->fault_count; i++)
        web_write_fault(out, &view->faults[i]);
    if (view->fault_count == 0)
        web_write_health(out, view);
    fputs("</div>\n", out);

    if (!view->is_mesh) {
        web_write_peers(out, content, view->own);
    } else {
        if (view->site_count > WEB_MATRIX_SITES_MAX)
            write_large_mesh(out, content);
        else
            web_write_matrix(out, content);
        write_warnings(out, view);
        write_troubled_pairs(out, content);
    }
    web_end_page(out, figures_note);
}

static bool touches_site(const struct mesh_fault *fault, size_t site)
{
    bool touches = fault->of_site && fault->site == site;
    for (size_t i = 0; i < fault->pair_count; i++)
        touches |= fault->pairs[i].from == site || fault->pairs[i].to == site;
    return touches;
}

void web_write_site(FILE *out, const struct web_content *content, size_t site)
{
    const struct mesh_view *view = content->view;
    char title[WEB_PHRASE_SIZE];
    snprintf(title, sizeof title, "Site %s", view->sites[site].name);
    web_begin_page(out, content, title);
    fputs("<div>", out);
    for (size_t i = 0; i < view->fault_count; i++) {
        if (touches_site(&view->faults[i], site))
            web_write_fault(out, &view->faults[i]);
    }
    fputs("</div>\n", out);
    web_write_peers(out, content, site);
    web_end_page(out, figures_note);
}
