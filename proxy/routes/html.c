#include "proxy/routes/html.h"
#include "common/units.h"
#include "observer-lite/output/render/page.h"
#include "observer-lite/output/render/table.h"
#include "observer-lite/signals/figure.h"
#include "proxy/routes/ticket.h"

enum { TUNNELS_SHOWN = 8 }; /* of a fault's; more would tell a carrier nothing new */

const char paths_html_style[] =
    "body{max-width:1180px}.verdict{font-size:16px;font-weight:600}\n"
    "td:last-child{white-space:normal}\n"
    ".link{fill:none;stroke:#aab2bf;stroke-width:1.5}.link.suspect{stroke:#c1121f;stroke-width:4}\n"
    ".hop circle{fill:#1c2430;stroke:#1c2430;stroke-width:1.5}\n"
    ".hop text{font-size:11px;fill:#3a4352}.hop.suspect circle{fill:#c1121f;stroke:#c1121f}\n"
    ".hop.suspect text{fill:#c1121f;font-weight:700}g.hop.silent circle{fill:#fff}\n";

const char paths_html_footer[] =
    "Loss is counted from the numbered packets of each five-tuple, in each direction, and never "
    "from ICMP. Hops come from probes of rising TTL on those same five-tuples. A * is a router "
    "that did not answer, and a ? is whatever lies beyond the last that did. Red marks the "
    "suspect.\n"
    "The five-tuples are those between the sites, outside any NAT. Each command has the addresses "
    "of the host that sends that direction. Run it there while the proxy is stopped, since that "
    "holds the port. Behind a NAT, run it before the NAT forgets the port. The far proxy does "
    "not answer these probes, so the last hop shows stars on a good path too.";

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

static void add_row(struct table_writer *table, const json_t *path, unsigned direction,
                    bool outward, int dscp, const char *finding)
{
    char text[TICKET_COMMAND_SIZE];
    const json_t *label = field_of_direction(path, "flow_label", direction);
    table_begin_row(table, strcmp(finding, "bad") == 0 ? LOOK_SEVERE : LOOK_PLAIN);
    snprintf(text, sizeof text, "%u", field_slot(path));
    table_add_cell(table, text);
    snprintf(text, sizeof text, "%s%s", finding,
             json_is_true(json_object_get(path, "active")) ? ", in use" : "");
    table_add_cell(table, text);
    table_add_cell(table, ticket_end(path, direction, outward, true));
    snprintf(text, sizeof text, label ? "%.70s, flow label 0x%05x" : "%.70s",
             ticket_end(path, direction, outward, false), (unsigned)json_integer_value(label));
    table_add_cell(table, text);
    table_add_cell(table, field_format_rtt(path, text));
    for (size_t i = 0; i < 2; i++) {
        const json_t *count = field_of_direction(path, i ? "lost" : "sent", direction);
        table_add_cell(table,
                       count ? units_format_count((uint64_t)json_integer_value(count), text) : "-");
    }
    table_add_cell(table, field_format_loss(path, direction, text));
    table_add_cell(table, ticket_command(path, direction, outward, dscp, text));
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
                    ticket_dscp(tunnel, direction),
                    is_bad                         ? "bad"
                    : !bad                         ? state
                    : good >> field_slot(path) & 1 ? "good"
                                                   : "undecided");
    }
    table_finish(&table);
}

/* As in "ams → lon", where the status names the tunnel's sites. */
static void write_heading(FILE *out, const char *before, const json_t *tunnel, unsigned direction,
                          const char *after)
{
    const char *ends[] = {field_text(tunnel, "site"), field_text(tunnel, "peer_site")};
    bool inward = direction != field_is(tunnel, "role", "server");
    fprintf(out, "<h3>%s ", before);
    if (*ends[0] && *ends[1]) {
        write_text(out, "", ends[inward], " → ");
        write_text(out, "", ends[!inward], "");
    } else {
        fputs(route_map_title(direction), out);
    }
    fprintf(out, "%s</h3>\n", after);
}

static void write_routes(FILE *out, const json_t *tunnel, unsigned direction)
{
    struct route_map map;
    char slots[FIELD_SLOTS_SIZE];
    route_map_make(&map, tunnel, direction);
    write_heading(out, "Routes", tunnel, direction, "");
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

/* The direction that a fault is in comes first. */
void paths_write_tunnel(FILE *out, const json_t *tunnel, bool with_verdict)
{
    const json_t *suspects = json_object_get(tunnel, "suspects");
    unsigned first = field_is(json_array_get(suspects, 0), "direction", "s2c");
    char calm[FIELD_SENTENCE_SIZE];
    write_text(out, "<section><h2>Tunnel ", field_text(tunnel, "name"), "");
    if (*field_text(tunnel, "site"))
        write_text(out, ", seen from ", field_text(tunnel, "site"), "</h2>\n");
    else
        write_text(out, ", seen from the ", field_text(tunnel, "role"), "</h2>\n");
    for (size_t i = 0; with_verdict && i < json_array_size(suspects); i++)
        page_write_element(out, "p", "verdict severe",
                           field_text(json_array_get(suspects, i), "text"));
    if (with_verdict && json_array_size(suspects) == 0)
        page_write_element(out, "p", "verdict unknown", field_format_calm(tunnel, calm));
    for (unsigned i = 0; i < 2 && json_array_size(json_object_get(tunnel, "path_list")) > 0; i++) {
        write_routes(out, tunnel, first ^ i);
        write_heading(out, "Five-tuples", tunnel, first ^ i, ", in the last minute");
        ticket_write_dscp(out, tunnel, first ^ i);
        write_table(out, tunnel, first ^ i);
    }
    write_incidents(out, tunnel);
    fputs("</section>\n", out);
}

void paths_write_ticket(FILE *out, const json_t *status, const json_t *fault)
{
    const json_t *tunnels = json_object_get(status, "tunnels");
    page_write_element(out, "p", "verdict severe", field_text(fault, "text"));
    if (json_object_get(fault, "end"))
        page_write_element(out, "p", "note",
                           "The fault is over. The routes and counts below are those of now.");
    size_t count = 0;
    for (size_t i = 0; i < json_array_size(tunnels); i++) {
        json_t *tunnel = ticket_narrow_tunnel(json_array_get(tunnels, i), fault);
        if (tunnel && count++ < TUNNELS_SHOWN)
            paths_write_tunnel(out, tunnel, false);
        json_decref(tunnel);
    }
    if (count > TUNNELS_SHOWN)
        fprintf(out, "<p class=\"note\">%zu more tunnels are left out.</p>\n",
                count - TUNNELS_SHOWN);
}

void paths_write_html(FILE *out, const json_t *status, const json_t *fault)
{
    const json_t *tunnels = json_object_get(status, "tunnels");
    double time = json_number_value(json_object_get(status, "time"));
    char title[UNITS_TEXT_SIZE];
    char date[UNITS_TEXT_SIZE];
    snprintf(title, sizeof title, "Fault %.20s", field_text(fault, "id"));
    page_begin(out, &(struct page){.title = fault ? title : "Routes", .style = paths_html_style});
    fprintf(out, "<p class=\"note\">As of %s.</p>\n",
            units_format_date((nanos)(CLAMP(time, 0, 9e9) * 1e9), date));
    if (fault)
        paths_write_ticket(out, status, fault);
    for (size_t i = 0; !fault && i < json_array_size(tunnels); i++)
        paths_write_tunnel(out, json_array_get(tunnels, i), true);
    page_end(out, paths_html_footer);
}
