#include <stdlib.h>

#include "common/address.h"
#include "common/endpoint.h"
#include "observer-lite/output/html_parts.h"
#include "observer-lite/signals/figure.h"
#include "proxy/cli/paths/views.h"

static const char style[] =
    "body{font:15px/1.45 system-ui,sans-serif;color:#1c2430;background:#fff;max-width:1180px;"
    "margin:28px auto;padding:0 20px;print-color-adjust:exact}\n"
    "h1{font-size:24px;margin:0}h2{font-size:18px;margin:26px 0 0}h3{font-size:15px;margin:22px 0 "
    "6px}\n"
    "p{margin:4px 0}.note,footer{color:#566070;font-size:13px}footer{margin-top:32px}\n"
    ".verdict{padding:10px 14px;border-left:5px solid #7b8494;border-radius:4px;margin:12px 0;"
    "background:#f1f3f6;font-size:16px;font-weight:600;overflow-wrap:anywhere}\n"
    ".verdict.bad{border-color:#c1121f;background:#fdecec}.scroll{overflow-x:auto}\n"
    "svg{display:block;width:100%}.link{fill:none;stroke:#aab2bf;stroke-width:1.5}\n"
    ".link.suspect{stroke:#c1121f;stroke-width:4}.hop "
    "circle{fill:#1c2430;stroke:#1c2430;stroke-width:1.5}\n"
    ".hop text{text-anchor:middle;font-size:11px;fill:#3a4352}\n"
    ".hop.suspect circle{fill:#c1121f;stroke:#c1121f}.hop.suspect "
    "text{fill:#c1121f;font-weight:700}\n"
    "g.hop.silent circle{fill:#fff}\n"
    "table{border-collapse:collapse;width:100%;font-size:13px;font-variant-numeric:tabular-nums}\n"
    "td,th{padding:3px 8px;text-align:right;white-space:nowrap}.words{text-align:left}\n"
    "thead th{color:#566070;border-bottom:2px solid #aab2bf}tbody tr{border-bottom:1px solid "
    "#dde1e8}\n"
    "tr.bad{color:#c1121f}code{font-size:12px;color:#1c2430}\n";

static void write_text(FILE *out, const char *before, const char *text, const char *after)
{
    fputs(before, out);
    html_write_text(out, text, SIZE_MAX);
    fputs(after, out);
}

/* For the sender of that direction. Only numeric addresses go into a command. */
static void write_command(FILE *out, const char *source, const char *destination)
{
    struct endpoint from;
    struct endpoint to;
    struct address address;
    if (endpoint_parse(&from, source) || endpoint_parse(&to, destination) ||
        !address_from_text(&address, to.host, to.port))
        return;
    char host[ADDRESS_TEXT_SIZE];
    fprintf(out, "<code>traceroute -n -U --sport=%u -p %u ", from.port, to.port);
    write_text(out, "", address_format_host(&address, host), "</code>");
}

static void write_row(FILE *out, const json_t *path, unsigned direction, bool outward,
                      const char *finding)
{
    char text[UNITS_TEXT_SIZE];
    const char *source = field_text(path, outward ? "local" : "remote");
    const char *destination = field_text(path, outward ? "remote" : "local");
    bool bad = strcmp(finding, "bad") == 0;
    fprintf(out, "<tr%s><td>%u</td><td class=\"words\">%s%s</td>", bad ? " class=\"bad\"" : "",
            field_slot(path), finding,
            json_is_true(json_object_get(path, "active")) ? ", in use" : "");
    write_text(out, "<td class=\"words\">", source, "</td>");
    write_text(out, "<td class=\"words\">", destination, "</td>");
    write_text(out, "<td>", field_format_rtt(path, text), "</td>");
    for (size_t i = 0; i < 2; i++) {
        const json_t *count = field_of_direction(path, i ? "lost" : "sent", direction);
        write_text(out, "<td>",
                   count ? units_format_count((uint64_t)json_integer_value(count), text) : "-",
                   "</td>");
    }
    write_text(out, "<td>", field_format_loss(path, direction, text), "</td><td class=\"words\">");
    write_command(out, source, destination);
    fputs("</td></tr>\n", out);
}

/* The bad paths come first. A path is good only if it is cleared of every fault of its direction.
 */
static void write_table(FILE *out, const json_t *tunnel, unsigned direction)
{
    const json_t *suspects = json_object_get(tunnel, "suspects");
    const json_t *paths = json_object_get(tunnel, "path_list");
    uint64_t bad = 0;
    uint64_t good = UINT64_MAX;
    for (size_t i = 0; i < json_array_size(suspects); i++) {
        const json_t *suspect = json_array_get(suspects, i);
        if (field_is(suspect, "direction", direction_name(!direction)))
            continue;
        bad |= field_bits(suspect, "paths");
        good &= field_bits(suspect, "good_paths");
    }
    fputs("<div class=\"scroll\"><table><thead><tr><th>Path</th><th class=\"words\">Finding</th>"
          "<th class=\"words\">UDP from</th><th class=\"words\">to</th><th>RTT</th><th>Packets</th>"
          "<th>Lost</th><th>Loss</th><th class=\"words\">To trace it</th></tr></thead><tbody>\n",
          out);
    for (size_t i = 0; i < 2 * json_array_size(paths); i++) {
        const json_t *path = json_array_get(paths, i % json_array_size(paths));
        bool is_bad = bad >> field_slot(path) & 1;
        const char *state = field_is(path, "state", "up") ? "up" : "down";
        if (is_bad == (i < json_array_size(paths)))
            write_row(out, path, direction, direction == field_is(tunnel, "role", "server"),
                      is_bad                         ? "bad"
                      : !bad                         ? state
                      : good >> field_slot(path) & 1 ? "good"
                                                     : "undecided");
    }
    fputs("</tbody></table></div>\n", out);
}

static void write_routes(FILE *out, const json_t *tunnel, unsigned direction)
{
    struct route_map map;
    char slots[FIELD_SLOTS_SIZE];
    route_map_make(&map, tunnel, direction);
    fprintf(out, "<h3>Routes %s</h3>\n", route_map_title(direction));
    if (map.count > 0) {
        fputs("<div class=\"scroll\">", out);
        paths_write_graph(out, &map);
        fputs("</div>\n", out);
    }
    if (map.untraced)
        fprintf(out, "<p class=\"note\">No hops are known of path %s.</p>\n",
                field_format_slots(map.untraced, slots));
}

static void write_incidents(FILE *out, const json_t *tunnel)
{
    const json_t *incidents = json_object_get(tunnel, "incidents");
    if (json_array_size(incidents) == 0)
        return;
    fputs("<h3>Incidents</h3>\n<ul class=\"note\">\n", out);
    for (size_t i = 0; i < json_array_size(incidents); i++) {
        const json_t *incident = json_array_get(incidents, i);
        fprintf(out, "<li>Path %u: ", field_slot(incident));
        write_text(out, "", field_text(incident, "text"), "</li>\n");
    }
    fputs("</ul>\n", out);
}

static void write_tunnel(FILE *out, const json_t *tunnel)
{
    const json_t *suspects = json_object_get(tunnel, "suspects");
    char calm[FIELD_SENTENCE_SIZE];
    write_text(out, "<section><h2>Tunnel ", field_text(tunnel, "name"), "");
    write_text(out, ", seen from the ", field_text(tunnel, "role"), "</h2>\n");
    for (size_t i = 0; i < json_array_size(suspects); i++)
        write_text(out, "<p class=\"verdict bad\">",
                   field_text(json_array_get(suspects, i), "text"), "</p>\n");
    if (json_array_size(suspects) == 0)
        write_text(out, "<p class=\"verdict\">", field_format_calm(tunnel, calm), "</p>\n");
    bool has_paths = json_array_size(json_object_get(tunnel, "path_list")) > 0;
    for (unsigned direction = 0; direction < 2 && has_paths; direction++)
        write_routes(out, tunnel, direction);
    for (unsigned direction = 0; direction < 2 && has_paths; direction++) {
        fprintf(out, "<h3>Five-tuples %s, in the last minute</h3>\n", route_map_title(direction));
        write_table(out, tunnel, direction);
    }
    write_incidents(out, tunnel);
    fputs("</section>\n", out);
}

void paths_write_html(FILE *out, const json_t *status)
{
    const json_t *tunnels = json_object_get(status, "tunnels");
    double time = json_number_value(json_object_get(status, "time"));
    char date[UNITS_TEXT_SIZE];
    fprintf(out,
            "<!DOCTYPE html>\n<html lang=\"en\"><head><meta charset=\"utf-8\">\n"
            "<meta name=\"viewport\" content=\"width=device-width,initial-scale=1\">\n"
            "<meta http-equiv=\"Content-Security-Policy\" content=\"default-src 'none'; style-src "
            "'unsafe-inline'\">\n"
            "<title>Routes and faults</title>\n<style>\n%s</style></head><body>\n<h1>Routes and "
            "faults</h1>\n"
            "<p class=\"note\">As of %s.</p>\n",
            style, units_format_date((nanos)(CLAMP(time, 0, 9e9) * 1e9), date));
    for (size_t i = 0; i < json_array_size(tunnels); i++)
        write_tunnel(out, json_array_get(tunnels, i));
    fputs("<footer><p>Loss is counted from the numbered packets of each five-tuple, in each "
          "direction, and never "
          "from ICMP. Hops come from probes of rising TTL on those same five-tuples. A * is a "
          "router that "
          "did not answer, and a ? is whatever lies beyond the last that did. Red marks the "
          "suspect.</p>"
          "<p>Run each command on the host that sends that direction, while the proxy there is "
          "stopped, since it holds the port. "
          "Addresses are as this end sees them; a NAT between the sites changes them.</p>"
          "<p>Made by marktun " MARKTUN_VERSION ".</p></footer></body></html>\n",
          out);
}
