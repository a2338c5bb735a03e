/* The faults' sentences and tickets. A fault of the mesh may join several of this proxy's own, or
 * none; only its own have tickets, since those show its five-tuples. */
#include <inttypes.h>
#include <string.h>

#include "proxy/mesh/sentences.h"
#include "proxy/routes/html.h"
#include "proxy/routes/ticket.h"
#include "proxy/web/parts.h"

enum { PAIRS_SHOWN = 12, ID_SIZE = sizeof "18446744073709551615" };

static const char *verdict_class(const struct mesh_fault *fault)
{
    if (fault->of_site || fault->fault->kind == INCIDENT_OUTAGE)
        return "verdict severe";
    return fault->fault->kind == INCIDENT_LOSS ? "verdict heavy" : "verdict slight";
}

/* A sentence has no room for dozens of links. */
static void write_links_left_out(FILE *out, const struct mesh_fault *fault)
{
    const struct place *place = &fault->fault->place;
    char from[ADDRESS_TEXT_SIZE];
    char to[ADDRESS_TEXT_SIZE];
    bool all_said = true;
    for (const struct link *link = place->links; link < place->links + place->link_count; link++)
        all_said &= strstr(fault->text, hop_format(&link->from, from)) &&
                    strstr(fault->text, hop_format(&link->to, to));
    if (all_said)
        return;
    fputs("<small>Links:", out);
    for (const struct link *link = place->links; link < place->links + place->link_count; link++)
        fprintf(out, "%s %s → %s", link == place->links ? "" : ",", hop_format(&link->from, from),
                hop_format(&link->to, to));
    fputs("</small>", out);
}

void web_write_fault(FILE *out, const struct mesh_fault *fault)
{
    fprintf(out, "<p class=\"%s\">", verdict_class(fault));
    page_write_sentence(out, fault->text);
    write_links_left_out(out, fault);
    fputs("</p>\n", out);
}

void web_write_health(FILE *out, const struct mesh_view *view)
{
    bool some_up = false;
    bool some_not = false;
    for (size_t i = 0; i < view->site_count * view->site_count; i++) {
        some_up |= view->pairs[i].state == PAIR_UP;
        some_not |= view->pairs[i].state != PAIR_UP && view->pairs[i].state != PAIR_NO_TUNNEL;
    }
    char text[MESH_TEXT_SIZE];
    page_write_element(out, "p", some_up && !some_not ? "verdict clean" : "verdict unknown",
                       sentence_of_health(view, text));
}

void web_write_faults_of_pair(FILE *out, const struct web_content *content, struct site_pair pair)
{
    const struct mesh_view *view = content->view;
    for (const struct mesh_fault *fault = view->faults; fault < view->faults + view->fault_count;
         fault++) {
        bool touches = false;
        for (const struct site_pair *at = fault->pairs; at < fault->pairs + fault->pair_count; at++)
            touches |= (at->from == pair.from && at->to == pair.to) ||
                       (at->from == pair.to && at->to == pair.from);
        if (touches)
            web_write_fault(out, fault);
    }
}

/* Folded, unless it is open. The id lets a refresh keep it as the reader left it. */
static void write_ticket(FILE *out, const json_t *status, const struct fault *fault)
{
    char id[ID_SIZE];
    snprintf(id, sizeof id, "%" PRIu64, fault->id);
    const json_t *record = ticket_find_fault(status, id);
    if (!record)
        return;
    fprintf(out, "<details id=\"fault-%s\"%s><summary><b>Ticket for fault %s</b>", id,
            fault->end ? "" : " open", id);
    if (fault->end) {
        fputs(": ", out);
        page_write_sentence(out, field_text(record, "text"));
    }
    fprintf(out,
            "</summary>\n<p><a href=\"ticket?id=%s\">This ticket alone, to save or print</a></p>\n",
            id);
    paths_write_ticket(out, status, record);
    fputs("</details>\n", out);
}

static void write_mesh_fault(FILE *out, const struct web_content *content, const json_t *status,
                             const struct mesh_fault *fault)
{
    const struct fault *own = snapshot_find_fault(content->snapshot, fault->fault->id);
    size_t pairs = fault->of_site ? 0 : fault->pair_count;
    fputs("<section>", out);
    web_write_fault(out, fault);
    if (pairs)
        web_write_pairs(out, content, fault->pairs, MIN(pairs, (size_t)PAIRS_SHOWN));
    if (pairs > PAIRS_SHOWN)
        fprintf(out, "<p class=\"note\">And %zu more.</p>\n", pairs - PAIRS_SHOWN);
    if (own) {
        write_ticket(out, status, own);
    } else if (strchr(fault->id, ':')) {
        char text[WEB_PHRASE_SIZE];
        snprintf(text, sizeof text,
                 "This site has no ticket for it. For one, open this page at %.*s.",
                 (int)strcspn(fault->id, ":"), fault->id);
        page_write_element(out, "p", "note", text);
    }
    fputs("</section>\n", out);
}

static bool is_in_view(const struct mesh_view *view, const struct fault *fault)
{
    bool found = false;
    for (size_t i = 0; i < view->fault_count; i++)
        found |= view->faults[i].fault->id == fault->id;
    return found;
}

/* The latest first. */
static void write_other_tickets(FILE *out, const struct web_content *content, const json_t *status,
                                bool ended)
{
    size_t count = 0;
    fputs("<div>", out);
    for (size_t i = content->snapshot->fault_count; i-- > 0;) {
        const struct fault *fault = content->snapshot->faults[i];
        if ((fault->end != 0) != ended || is_in_view(content->view, fault))
            continue;
        if (count++ == 0)
            page_write_element(out, "h2", NULL,
                               ended ? "Earlier faults at this site"
                                     : "Tickets for this site's open faults");
        write_ticket(out, status, fault);
    }
    fputs("</div>\n", out);
}

void web_write_faults(FILE *out, const struct web_content *content)
{
    const struct mesh_view *view = content->view;
    json_t *status = web_describe(content, NULL);
    web_begin_page(out, content, "Faults");
    fputs("<div>", out);
    for (size_t i = 0; i < view->fault_count; i++)
        write_mesh_fault(out, content, status, &view->faults[i]);
    if (view->fault_count == 0)
        web_write_health(out, view);
    fputs("</div>\n", out);
    write_other_tickets(out, content, status, false);
    write_other_tickets(out, content, status, true);
    json_decref(status);
    web_end_page(out, content->snapshot->fault_count ? paths_html_footer : NULL);
}

bool web_write_ticket(FILE *out, const struct web_content *content, const char *id)
{
    json_t *status = web_describe(content, NULL);
    const json_t *record = id ? ticket_find_fault(status, id) : NULL;
    if (record)
        paths_write_html(out, status, record);
    json_decref(status);
    return record != NULL;
}
