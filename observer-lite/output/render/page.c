#include "observer-lite/output/render/page.h"

#include <string.h>

#include "common/terminal.h"
#include "common/utf8.h"

static const char text_style[] =
    "body{font:15px/1.45 system-ui,sans-serif;color:#1c2430;background:#fff;max-width:960px;"
    "margin:28px auto;padding:0 20px;overflow-wrap:anywhere;"
    "-webkit-print-color-adjust:exact;print-color-adjust:exact}\n"
    "h1{font-size:24px;margin:0}h2{font-size:18px;margin:26px 0 6px}a{color:#0060a0}\n"
    "h3{font-size:15px;margin:26px 0 6px}p{margin:4px 0}section+section{margin-top:56px}\n"
    "h2,h3,figcaption{break-after:avoid}summary{cursor:pointer;margin:8px 0}code{font-size:12px}\n"
    ".note,.key,footer{color:#566070;font-size:13px}footer{margin-top:32px}\n"
    ".verdict,.warning{padding:10px 14px;border-left:5px solid var(--c);border-radius:4px;"
    "margin:12px 0;background:var(--b)}.verdict b{display:block;font-size:16px}\n"
    ".warning{font-size:14px;padding:6px 14px;margin:6px 0}\n"
    ".event{border-left:4px solid var(--c);padding-left:10px;font-size:14px;break-inside:avoid}\n"
    ".scroll{overflow-x:auto}svg{display:block;width:100%}\n"
    "text{text-anchor:middle;font-size:12px;fill:#566070}\n";

static const char look_style[] =
    ".clean{--c:#1a7f4b;--b:#e9f6ee}.slight,.warning{--c:#a37b00;--b:#fdf7e0}\n"
    ".heavy{--c:#d9620f;--b:#fdeedf}.severe{--c:#c1121f;--b:#fdecec}\n"
    ".unknown,.unseen{--c:#7b8494;--b:#f1f3f6}\n"
    ".c0{--c:#8a94a6}.c1{--c:#0072b2}.c2{--c:#b0399a}.c3{--c:#00a0a0}.c4{--c:#e69f00}\n"
    ".c5{--c:#6a4fd0}.c6{--c:#8c5a2b}.c7{--c:#56b4e9}.whole{--c:#1c2430}\n"
    ".in-outage{--c:#c1121f}.in-loss{--c:#e8710a}.in-delay{--c:#6a4fd0}\n"
    ".key span{display:inline-block;margin-right:16px;color:#1c2430}\n"
    ".key span:before{content:'';width:16px;height:4px;display:inline-block;background:var(--c);"
    "margin:0 6px 3px 0;border-radius:2px}.key i{font-style:normal;color:#6b7585;font-size:12px}\n"
    ".key span.band:before{height:11px;opacity:.3;margin-bottom:-1px}\n";

static const char table_style[] =
    "table{border-collapse:collapse;width:100%;font-size:13px;font-variant-numeric:tabular-nums}\n"
    "td,th{padding:3px 8px;text-align:right;white-space:nowrap;vertical-align:top}\n"
    "td.words,th.words{text-align:left}th.group:not(:empty){text-align:center;"
    "border-bottom:1px solid #dde1e8}\n"
    "td.prose,th.prose{text-align:left;white-space:normal;min-width:12em}\n"
    "thead th{color:#566070}thead{border-bottom:2px solid #aab2bf}tr{break-inside:avoid}\n"
    "tbody tr{border-top:1px solid #dde1e8}tbody tr.more{border-top:0}\n"
    "tbody{border-bottom:1px solid #dde1e8}tr.tinted{color:var(--c)}\n"
    "td.tinted{color:var(--c);font-weight:600}td.code{font:12px monospace;color:#1c2430}\n";

/* A plot stretches to the page while its labels keep their size, so it reads on a phone. */
static const char plot_style[] =
    "figure{margin:14px 0 0;padding-bottom:1px;break-inside:avoid}\n"
    "svg.plot{width:calc(100% - 88px);height:130px;margin:12px 24px 28px 64px;overflow:visible}\n"
    ".plot path{vector-effect:non-scaling-stroke}.grid{stroke:#dde1e8}.value{text-anchor:end}\n"
    ".series{fill:none;stroke:var(--c);stroke-width:2;stroke-linejoin:round;stroke-linecap:round}\n"
    ".series.dotted{stroke-dasharray:2 4}.series.thin{stroke-width:1}\n"
    ".shades{fill:var(--c);stroke:var(--c);opacity:.2}\n";

static const char media_style[] =
    "@media(max-width:640px){body{margin:16px auto;padding:0 12px}.minor{display:none}}\n"
    "@media print{body{margin:0;padding:0;max-width:none;font-size:12px}.scroll{overflow:visible}"
    "table{font-size:10px}td,th{padding:2px 4px}th{white-space:normal;overflow-wrap:normal}"
    ".scroll svg{min-width:0!important}}\n";

void page_begin(FILE *out, const struct page *page)
{
    fputs("<!DOCTYPE html>\n<html lang=\"en\"><head><meta charset=\"utf-8\">\n"
          "<meta name=\"viewport\" content=\"width=device-width,initial-scale=1\">\n"
          "<meta http-equiv=\"Content-Security-Policy\" "
          "content=\"default-src 'none'; style-src 'unsafe-inline'",
          out);
    fputs(page->script ? "; script-src 'self'; connect-src 'self'\">\n" : "\">\n", out);
    if (page->script)
        fprintf(out, "<script src=\"%s\" defer></script>\n<noscript>", page->script);
    if (page->refresh_seconds)
        fprintf(out, "<meta http-equiv=\"refresh\" content=\"%u\">\n", page->refresh_seconds);
    fputs(page->script ? "</noscript>" : "", out);
    page_write_element(out, "title", NULL, page->title);
    fprintf(out, "<style>\n%s%s%s%s%s%s</style></head><body>\n", text_style, look_style,
            table_style, plot_style, media_style, page->style ? page->style : "");
    if (!page->own_heading)
        page_write_element(out, "h1", NULL, page->title);
}

/* Writes one character, and returns the text after it. */
static const char *write_character(FILE *out, const char *text)
{
    size_t length = utf8_length(text);
    if (!utf8_printable_length(text))
        fputs(UTF8_REPLACEMENT, out);
    else if (strchr("<>&\"'", *text))
        fprintf(out, "&#%d;", *text);
    else
        fwrite(text, 1, length, out);
    return text + MAX(length, 1);
}

void page_end(FILE *out, const char *footer)
{
    fputs("<footer><p>", out);
    for (const char *at = footer ? footer : ""; *at;) {
        if (*at == '\n') {
            fputs("</p>\n<p>", out);
            at++;
        } else {
            at = write_character(out, at);
        }
    }
    fputs("</p>\n<p>Written by marktun " MARKTUN_VERSION ".</p></footer>\n</body></html>\n", out);
}

void page_write_text(FILE *out, const char *text, size_t limit)
{
    bool cut = terminal_width(text) > limit;
    for (size_t written = 0; *text && (!cut || written + 1 < limit); written++)
        text = write_character(out, text);
    fputs(cut && *text ? "&hellip;" : "", out);
}

void page_write_sentence(FILE *out, const char *text)
{
    while (*text) {
        bool both = strncmp(text, "<-> ", strlen("<-> ")) == 0;
        if (both || strncmp(text, "-> ", strlen("-> ")) == 0) {
            fputs(both ? "&harr;" : "&rarr;", out);
            text = strchr(text, ' ');
        } else {
            text = write_character(out, text);
        }
    }
}

void page_write_element(FILE *out, const char *tag, const char *classes, const char *text)
{
    fprintf(out, "<%s", tag);
    if (classes) {
        fputs(" class=\"", out);
        page_write_text(out, classes, SIZE_MAX);
        fputc('"', out);
    }
    fputc('>', out);
    page_write_sentence(out, text);
    fprintf(out, "</%s>\n", tag);
}
