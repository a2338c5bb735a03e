#include <stdlib.h>

#include "common/address.h"
#include "common/endpoint.h"
#include "common/units.h"
#include "observer-lite/output/render/page.h"
#include "observer-lite/output/render/table.h"
#include "observer-lite/signals/figure.h"
#include "proxy/cli/paths/views.h"

enum { COMMAND_SIZE = 64 + ADDRESS_TEXT_SIZE };

static const char style[] =
    "body{max-width:1180px}.verdict{font-size:16px;font-weight:600}\n"
    ".link{fill:none;stroke:#aab2bf;stroke-width:1.5}.link.suspect{stroke:#c1121f;stroke-width:4}\n"
    ".hop circle{fill:#1c2430;stroke:#1c2430;stroke-width:1.5}\n"
    ".hop text{font-size:11px;fill:#3a4352}.hop.suspect circle{fill:#c1121f;stroke:#c1121f}\n"
    ".hop.suspect text{fill:#c1121f;font-weight:700}g.hop.silent circle{fill:#fff}\n";

static const char footer[] =
    "Loss is counted from the numbered packets of each five-tuple, in each direction, and never "
    "from ICMP. Hops come from probes of rising TTL on those same five-tuples. A * is a router "
    "that "
    "did not answer, and a ? is whatever lies beyond the last that did. Red marks the suspect.\n"
    "Run each command on the host that sends that direction, while the proxy there is stopped, "
    "since it holds the port. Addresses are as this end sees them; a NAT between the sites changes "
    "them.";

static const struct table_column columns[] = {
    {.heading = "Path"},
    {.heading = "Finding", .kind = COLUMN_WORDS},
    {.heading = "UDP from", .kind = COLUMN_WORDS},
    {.heading = "to", .kind = COLUMN_WORDS},
    {.heading = "RTT"},
    {.heading = "Packets"},
    {.heading = "Lost"},
    {.heading = "Loss"},
    {.heading = "To trace it", .kind = COLUMN_CODE},
};

static void write_text(FILE *out, const char *before, const char *text, const char *after)
{
    fputs(before, out);
    page_write_text(out, text, SIZE_MAX);
    fputs(after, out);
}

/* For the sender of that direction. Only numeric addresses go into a command. */
static const char *format_command(const char *source, const char *destination,
                                  char text[COMMAND_SIZE])
{
    struct endpoint from;
    struct endpoint to;
    struct address address;
    if (endpoint_parse(&from, source) || endpoint_parse(&to, destination) ||
        !address_from_text(&address, to.host, to.port))
        return "";
    char host[ADDRESS_TEXT_SIZE];
    snprintf(text, COMMAND_SIZE, "traceroute -n -U --sport=%u -p %u %s", from.port, to.port,
             address_format_host(&address, host));
    return text;
}

static void add_row(struct table_writer *table, const json_t *path, unsigned direction,
                    bool outward, const char *finding)
{
    char text[COMMAND_SIZE];
    const char *source = field_text(path, outward ? "local" : "remote");
    const char *destination = field_text(path, outward ? "remote" : "local");
    table_begin_row(table, strcmp(finding, "bad") == 0 ? LOOK_SEVERE : LOOK_PLAIN);
    snprintf(text, sizeof text, "%u", field_slot(path));
    table_add_cell(table, text);
    snprintf(text, sizeof text, "%s%s", finding,
             json_is_true(json_object_get(path, "active")) ? ", in use" : "");
    table_add_cell(table, text);
    table_add_cell(table, source);
    table_add_cell(table, destination);
    table_add_cell(table, field_format_rtt(path, text));
    for (size_t i = 0; i < 2; i++) {
        const json_t *count = field_of_direction(path, i ? "lost" : "sent", direction);
        table_add_cell(table,
                       count ? units_format_count((uint64_t)json_integer_value(count), text) : "-");
    }
    table_add_cell(table, field_format_loss(path, direction, text));
    table_add_cell(table, format_command(source, destination, text));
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
    struct table_writer table = {.out = out, .format = TABLE_HTML, TABLE_COLUMNS(columns)};
    table_begin(&table);
    for (size_t i = 0; i < 2 * json_array_size(paths); i++) {
        const json_t *path = json_array_get(paths, i % json_array_size(paths));
        bool is_bad = bad >> field_slot(path) & 1;
        const char *state = field_is(path, "state", "up") ? "up" : "down";
        if (is_bad == (i < json_array_size(paths)))
            add_row(&table, path, direction, direction == field_is(tunnel, "role", "server"),
                    is_bad                         ? "bad"
                    : !bad                         ? state
                    : good >> field_slot(path) & 1 ? "good"
                                                   : "undecided");
    }
    table_finish(&table);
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
        write_text(out, "<p class=\"verdict severe\">",
                   field_text(json_array_get(suspects, i), "text"), "</p>\n");
    if (json_array_size(suspects) == 0)
        write_text(out, "<p class=\"verdict unknown\">", field_format_calm(tunnel, calm), "</p>\n");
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
    page_begin(out, &(struct page){.title = "Routes and faults", .style = style});
    fprintf(out, "<p class=\"note\">As of %s.</p>\n",
            units_format_date((nanos)(CLAMP(time, 0, 9e9) * 1e9), date));
    for (size_t i = 0; i < json_array_size(tunnels); i++)
        write_tunnel(out, json_array_get(tunnels, i));
    page_end(out, footer);
}
