/* What surrounds every page: its style, the way to the others, and the age of its data. */
#include <ctype.h>
#include <stdlib.h>
#include <string.h>

#include "proxy/routes/html.h"
#include "proxy/web/parts.h"

static const char style[] =
    "body{margin-top:16px}h1{margin:14px 0 4px}\n"
    "nav{display:flex;flex-wrap:wrap;gap:0 18px;align-items:baseline;"
    "border-bottom:1px solid #dde1e8}nav a{padding:8px 0;font-weight:600}\n"
    "nav span{margin-left:auto;color:#566070;font-size:13px}\n"
    "#live{margin:0}#live.stale{position:sticky;top:0;z-index:9;padding:10px 14px;"
    "background:#1c2430;color:#fff;font-weight:600}.stale~main{filter:grayscale(1);opacity:.6}\n"
    ".verdict{margin:8px 0}\n"
    ".verdict small{display:block;font-size:13px;font-weight:400}\n"
    ".spans a,.spans b{display:inline-block;padding:6px 14px 6px 0}\n"
    ".list{max-width:760px}.list td{padding-top:6px;padding-bottom:6px}\n"
    "details{border-top:1px solid #dde1e8}section+section,figure+figure{margin-top:48px}\n"
    "@media(max-width:640px){h1{font-size:20px}.verdict{font-size:15px;padding:8px 10px}"
    ".list td,.list th{padding-left:3px;padding-right:3px}.list th{white-space:normal;"
    "overflow-wrap:normal}.list td:first-child{white-space:normal;min-width:5em}"
    ".directions tr>:nth-child(5){display:none}}\n";

/* On a phone a five-tuple takes two lines, its figures over its ends, and loses its command. */
static const char five_tuple_style[] =
    "@media(max-width:640px){table:has(.code) tr{display:grid;"
    "grid-template-columns:3em 1fr 4.6em 4.6em 3.6em 4.6em;font-size:12px}\n"
    "table:has(.code) tr>*{padding:2px 1px;white-space:normal;text-align:left}\n"
    "table:has(.code) tr>:nth-child(3){grid-area:2/2/3/4}"
    "table:has(.code) tr>:nth-child(4){grid-area:2/4/3/7}table .code{display:none}}\n";

static void write_age(FILE *out, const struct web_content *content)
{
    char date[UNITS_TEXT_SIZE] = "";
    char age[UNITS_TEXT_SIZE];
    if (content->view)
        units_format_date(content->view->time, date);
    fprintf(out,
            "<p id=\"live\" data-every=\"%d\" data-limit=\"%d\" data-age=\"%.1f\" data-time=\"%s\"",
            WEB_REFRESH_SECONDS, WEB_STALE_SECONDS, nanos_to_seconds(content->age), date);
    if (content->view && content->age >= WEB_STALE_SECONDS * SECOND)
        fprintf(out, " class=\"stale\">Stale: this is how things stood %s ago, at %s.</p>\n",
                units_format_elapsed(content->age, age), date);
    else
        fputs("></p>\n", out);
}

static void write_navigation(FILE *out, const struct web_content *content, bool served)
{
    const struct mesh_view *view = content->view;
    char date[UNITS_TEXT_SIZE];
    fputs("<nav>", out);
    if (served) {
        fprintf(out, "<a href=\"./\">%s</a> <a href=\"faults\">Faults",
                view && view->is_mesh ? "Matrix" : "Tunnels");
        if (view && view->fault_count)
            fprintf(out, " (%zu)", view->fault_count);
        fputs("</a> ", out);
    }
    if (view) {
        fputs("<span>Seen from ", out);
        page_write_text(out, view->sites[view->own].name, SIZE_MAX);
        fprintf(out, " at %s</span>", units_format_date(view->time, date));
    }
    fputs("</nav>\n", out);
}

void web_begin_page(FILE *out, const struct web_content *content, const char *title)
{
    bool served = web_is_served(content) || !content->view;
    char *styles;
    if (asprintf(&styles, "%s%s%s%s", paths_html_style, five_tuple_style, web_matrix_style, style) <
        0)
        styles = NULL;
    page_begin(out, &(struct page){.title = title,
                                   .style = styles,
                                   .refresh_seconds = served ? WEB_REFRESH_SECONDS : 0,
                                   .script = served ? WEB_SCRIPT_NAME : NULL,
                                   .own_heading = true});
    free(styles);
    if (served)
        write_age(out, content);
    write_navigation(out, content, served);
    fputs("<main>", out);
    page_write_element(out, "h1", NULL, title);
}

void web_end_page(FILE *out, const char *footer)
{
    fputs("</main>\n", out);
    page_end(out, footer);
}

void web_write_notice(FILE *out, const struct web_content *content, const char *title,
                      const char *text)
{
    web_begin_page(out, content, title);
    page_write_element(out, "p", "verdict unknown", text);
    web_end_page(out, NULL);
}

/* Returns the end of what it wrote. */
static char *append_argument(char *at, const char *before, const char *name)
{
    static const char digits[] = "0123456789ABCDEF";
    at = stpcpy(at, before);
    for (size_t i = 0; i < NAME_SIZE - 1 && name[i]; i++) {
        unsigned char byte = (unsigned char)name[i];
        if (isalnum(byte) || strchr("-_.", byte)) {
            *at++ = name[i];
        } else {
            *at++ = '%';
            *at++ = digits[byte >> 4];
            *at++ = digits[byte & 15];
        }
    }
    *at = '\0';
    return at;
}

const char *web_site_href(const struct web_content *content, size_t site, char href[WEB_HREF_SIZE])
{
    append_argument(href, "site?name=", content->view->sites[site].name);
    return web_is_served(content) ? href : NULL;
}

const char *web_pair_href(const struct web_content *content, struct site_pair pair,
                          char href[WEB_HREF_SIZE])
{
    const struct mesh_site *sites = content->view->sites;
    append_argument(append_argument(href, "pair?from=", sites[pair.from].name),
                    "&to=", sites[pair.to].name);
    return web_is_served(content) ? href : NULL;
}

static void write_attribute(FILE *out, const char *name, const char *value)
{
    if (!value)
        return;
    fprintf(out, " %s=\"", name);
    page_write_text(out, value, SIZE_MAX);
    fputc('"', out);
}

void web_begin_link(FILE *out, const char *href, const char *title)
{
    fputs("<a", out);
    write_attribute(out, "href", href);
    write_attribute(out, "title", title);
    fputc('>', out);
}
