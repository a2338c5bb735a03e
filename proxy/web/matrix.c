/* The matrix, from the site of each row to the site of each column. Every cell holds its symbol,
 * RTT and loss, and the style shows as much of that as fits the screen. */
#include "proxy/web/parts.h"

/* The most columns whose whole cells fit a phone, and a desktop; and whose RTTs fit a desktop. */
enum { FEW_SITES = 5, SOME_SITES = 11, MANY_SITES = 32 };

const char web_matrix_style[] =
    ".matrix{width:auto;border-collapse:separate;border-spacing:3px;margin:8px 0;line-height:1.3}\n"
    ".matrix th,.matrix td{padding:0;text-align:center;vertical-align:middle}\n"
    ".matrix th{color:#1c2430;background:#fff}.matrix th small{display:block;color:#c1121f}\n"
    ".matrix th a{display:block;color:inherit;overflow:hidden;text-overflow:ellipsis;"
    "max-width:92px;margin:auto}.matrix a{text-decoration:none}\n"
    ".matrix tbody th{position:sticky;left:0;text-align:right;padding-right:6px}\n"
    ".matrix tbody th a{max-width:160px;margin-right:0}\n"
    ".matrix thead td{color:#566070;font-size:11px;text-align:right;padding-right:6px;"
    "vertical-align:bottom}\n"
    ".matrix td a{display:flex;flex-wrap:wrap;place-content:center;gap:0 4px;width:88px;"
    "height:50px;color:inherit}.matrix td a[href]:hover{outline:2px solid #0060a0}\n"
    ".matrix b{font-weight:600}.matrix i,.legend i{font-style:normal}\n"
    ".matrix u{text-decoration:none}.matrix span{width:100%;font-size:12px}\n"
    ".matrix tbody td,.legend i{background:var(--b);border-radius:3px}\n"
    ".matrix .slight,.legend .slight{box-shadow:inset 0 0 0 1px var(--c)}\n"
    ".matrix .heavy,.legend .heavy{--b:#ffc078;box-shadow:inset 0 0 0 2px #8a3c00}\n"
    ".matrix .severe,.legend .severe{--b:#a50f1a;color:#fff}\n"
    ".matrix td.unknown,.legend i.unknown{color:#3a4352;"
    "background:repeating-linear-gradient(135deg,#fff 0 4px,#dde1e8 4px 6px)}\n"
    ".legend{font-size:13px}.legend span{display:inline-block;margin:2px 16px 2px 0}\n"
    ".legend i{display:inline-block;width:22px;margin-right:6px;text-align:center}\n"
    ".many{border-spacing:1px;font-size:11px}.many td a{width:32px;height:22px}\n"
    ".many u,.many span,.many th small,.many i+b{display:none}\n"
    ".many b{font-weight:400}.many thead th{vertical-align:bottom}\n"
    ".many thead th a{writing-mode:vertical-rl;rotate:180deg;max-height:110px;padding-top:4px}\n"
    ".dense td a{width:15px;height:15px}.dense b{display:none}.dense{line-height:1}\n"
    "@media(max-width:640px){.few td i{width:100%}.few u{font-size:8px}.few td "
    "a{line-height:1.2}.matrix{border-spacing:2px;font-size:11px}\n"
    ".matrix td a{width:calc(min((100vw - 96px)/var(--n) - 2px,88px));min-width:8px;gap:0 2px}\n"
    ".matrix thead th a{max-width:calc((100vw - 96px)/var(--n) - 2px)}\n"
    ".matrix tbody th a{max-width:60px}.matrix span{font-size:11px}\n"
    ".some td a{height:28px}.some u,.some span,.some th small,.some i+b,.many b{display:none}\n"
    ".some b{font-weight:400}.some thead th{vertical-align:bottom}\n"
    ".some thead th a{writing-mode:vertical-rl;rotate:180deg;max-height:80px;max-width:none}\n"
    ".many{border-spacing:1px;font-size:8px;line-height:1}.many thead td{font-size:8px}\n"
    ".many td a{width:calc((100vw - 76px)/var(--n) - 1px);height:12px}\n"
    ".many tbody th a{max-width:42px}.many thead th a{max-height:60px;max-width:none}\n"
    ".matrix.many td{box-shadow:none;border-radius:0}}\n";

/* Always in milliseconds, since a small cell has no room for the unit. */
static void write_rtt(FILE *out, nanos rtt)
{
    double milliseconds = nanos_to_milliseconds(rtt);
    if (rtt > 0)
        fprintf(out, "<b>%.*f<u> ms</u></b>",
                milliseconds < 0.995  ? 2
                : milliseconds < 9.95 ? 1
                                      : 0,
                milliseconds);
    else
        fputs("<b>–</b>", out);
}

static void write_cell(FILE *out, const struct web_content *content, struct site_pair ends)
{
    const struct mesh_pair *pair = mesh_view_pair(content->view, ends.from, ends.to);
    enum grade grade = web_grade(pair);
    const struct grade_style *style = &web_grades[grade];
    char name[WEB_PHRASE_SIZE];
    char rtt[UNITS_TEXT_SIZE];
    char loss[UNITS_TEXT_SIZE];
    char title[2 * WEB_PHRASE_SIZE];
    char href[WEB_HREF_SIZE];
    bool has_figures = pair->state == PAIR_UP || pair->state == PAIR_DEGRADED;
    web_pair_name(content->view, ends, name);
    if (has_figures)
        snprintf(title, sizeof title, "%s: %s, RTT %s, loss %s", name, style->word,
                 web_format_rtt(pair->rtt, rtt), web_format_loss(pair, loss));
    else
        snprintf(title, sizeof title, "%s: %s", name, style->word);

    fprintf(out, "<td class=\"%s\">", look_class(style->look));
    web_begin_link(out, web_pair_href(content, ends, href), title);
    if (*style->symbol)
        fprintf(out, "<i>%s</i>", style->symbol);
    if (has_figures) {
        write_rtt(out, pair->rtt);
        fprintf(out, "<span>%s</span>", web_format_loss(pair, loss));
    } else {
        fprintf(out, "<span>%s</span>", style->word);
    }
    fputs("</a></td>", out);
}

static void write_heading(FILE *out, const struct web_content *content, size_t index, bool of_row)
{
    const struct mesh_site *site = &content->view->sites[index];
    char href[WEB_HREF_SIZE];
    fprintf(out, "<th scope=\"%s\">", of_row ? "row" : "col");
    web_begin_link(out, web_site_href(content, index, href), site->name);
    page_write_text(out, site->name, SIZE_MAX);
    fputs("</a>", out);
    if (of_row && (site->state == SITE_STOPPED || site->state == SITE_UNREACHABLE))
        fprintf(out, "<small>%s</small>", site_state_name(site->state));
    fputs("</th>", out);
}

/* It explains only the grades that are there. */
static void write_legend(FILE *out, const bool shown[GRADE_COUNT])
{
    fputs("<p class=\"legend\">", out);
    for (enum grade grade = 0; grade < GRADE_COUNT; grade++) {
        const struct grade_style *style = &web_grades[grade];
        if (shown[grade])
            fprintf(out, "<span><i class=\"%s\">%s</i>%s</span> ", look_class(style->look),
                    *style->symbol ? style->symbol : "&nbsp;", style->meaning);
    }
    fputs("<span class=\"note\">RTTs are in ms.</span></p>\n", out);
}

void web_write_matrix(FILE *out, const struct web_content *content)
{
    size_t count = content->view->site_count;
    bool shown[GRADE_COUNT] = {0};
    fprintf(out,
            "<div class=\"scroll\"><table class=\"matrix %s\" style=\"--n:%zu\">\n"
            "<thead><tr><td>to →<br>from ↓</td>",
            count <= FEW_SITES    ? "few"
            : count <= SOME_SITES ? "some"
            : count <= MANY_SITES ? "many"
                                  : "many dense",
            count);
    for (size_t to = 0; to < count; to++)
        write_heading(out, content, to, false);
    fputs("</tr></thead>\n<tbody>", out);
    for (size_t from = 0; from < count; from++) {
        fputs("<tr>", out);
        write_heading(out, content, from, true);
        for (size_t to = 0; to < count; to++) {
            if (from == to) {
                fputs("<td></td>", out);
                continue;
            }
            write_cell(out, content, (struct site_pair){from, to});
            shown[web_grade(mesh_view_pair(content->view, from, to))] = true;
        }
        fputs("</tr>\n", out);
    }
    fputs("</tbody></table></div>\n", out);
    write_legend(out, shown);
}
