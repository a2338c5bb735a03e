#include "proxy/cli/paths/text.h"
#include "common/terminal.h"
#include "proxy/cli/status_history.h"

enum { KEY_SIZE = 96, INDENT = 2, BRANCH_WIDTH = 3, NOTE_COLUMN = 64, SERIES = 2 };

static const char *const series_names[SERIES] = {"rtt", "loss"};

static const char *history_key(const json_t *tunnel, const json_t *path, char key[KEY_SIZE])
{
    snprintf(key, KEY_SIZE, "%.70s %u", field_text(tunnel, "name"), field_slot(path));
    return key;
}

json_t *paths_history_add(json_t *history, const json_t *status)
{
    json_t *next = json_object();
    const json_t *tunnels = json_object_get(status, "tunnels");
    for (size_t i = 0; i < json_array_size(tunnels); i++) {
        const json_t *tunnel = json_array_get(tunnels, i);
        const json_t *paths = json_object_get(tunnel, "path_list");
        for (size_t j = 0; j < json_array_size(paths); j++) {
            char key[KEY_SIZE];
            const json_t *path = json_array_get(paths, j);
            json_t *known = json_object_get(history, history_key(tunnel, path, key));
            json_t *entry = known ? json_incref(known) : json_object();
            for (size_t k = 0; k < SERIES; k++)
                status_history_extend(entry, series_names[k],
                                      field_number(json_object_get(path, "now"), series_names[k]));
            json_object_set_new(next, key, entry);
        }
    }
    json_decref(history);
    return next;
}

static void write_padded(FILE *out, const char *text, size_t width)
{
    terminal_write(out, text);
    fprintf(out, "%*s", (int)(width - MIN(terminal_width(text), width)), "");
}

static uint64_t affected_paths(const json_t *tunnel)
{
    const json_t *suspects = json_object_get(tunnel, "suspects");
    uint64_t paths = 0;
    for (size_t i = 0; i < json_array_size(suspects); i++)
        paths |= field_bits(json_array_get(suspects, i), "paths");
    return paths;
}

static void write_table(FILE *out, const json_t *tunnel, const json_t *history)
{
    const struct terminal_colours *colours = terminal_colours(out);
    const json_t *paths = json_object_get(tunnel, "path_list");
    uint64_t affected = affected_paths(tunnel);
    size_t width = strlen("local");
    for (size_t i = 0; i < json_array_size(paths); i++)
        width = MAX(width, terminal_width(field_text(json_array_get(paths, i), "local")));
    fprintf(out, "%s  path  state        RTT   to server   to client  ", colours->dim);
    if (history)
        fprintf(out, "%-*s  loss%s\n", STATUS_HISTORY_LENGTH, "RTT", colours->reset);
    else
        fprintf(out, "%-*s  remote%s\n", (int)width, "local", colours->reset);
    for (size_t i = 0; i < json_array_size(paths); i++) {
        const json_t *path = json_array_get(paths, i);
        char texts[3][UNITS_TEXT_SIZE];
        char key[KEY_SIZE];
        bool up = field_is(path, "state", "up");
        bool active = json_is_true(json_object_get(path, "active"));
        bool bad = !up || affected >> field_slot(path) & 1;
        fprintf(out, "%s  %4u  %-6s %9s %11s %11s  ",
                bad      ? colours->bad
                : active ? colours->bold
                         : "",
                field_slot(path),
                !up      ? "down"
                : active ? "in use"
                         : "up",
                field_format_rtt(path, texts[0]), field_format_loss(path, 0, texts[1]),
                field_format_loss(path, 1, texts[2]));
        for (size_t k = 0; history && k < SERIES; k++) {
            status_history_draw(
                out, json_object_get(json_object_get(history, history_key(tunnel, path, key)),
                                     series_names[k]));
            fputs(k == 0 ? "  " : "", out);
        }
        if (!history) {
            write_padded(out, field_text(path, "local"), width + 2);
            terminal_write(out, field_text(path, "remote"));
        }
        fprintf(out, "%s\n", colours->reset);
    }
}

/* Routes `first` up to `end` of a map, which share their hops before `from`. */
struct branch {
    size_t first, end;
    unsigned from;
};

struct tree {
    FILE *out;
    const struct route_map *map;
    const struct terminal_colours *colours;
    bool utf8;
    bool goes_on[ROUTE_HOPS_MAX]; /* at each depth, whether more branches follow */
    size_t depth, column;
};

static void start_line(struct tree *tree, bool branches)
{
    static const char *const parts[2][4] = {{"   ", "|  ", "`- ", "|- "},
                                            {"   ", "│  ", "└─ ", "├─ "}};
    fprintf(tree->out, "%*s", INDENT, "");
    for (size_t i = 0; i < tree->depth; i++)
        fputs(parts[tree->utf8][tree->goes_on[i] + 2 * (branches && i + 1 == tree->depth)],
              tree->out);
    tree->column = INDENT + BRANCH_WIDTH * tree->depth;
}

/* A suspect stands in brackets too, for where there is no colour. */
static void write_hop(struct tree *tree, const char *hop, bool first, bool suspect_link,
                      bool suspect)
{
    const struct terminal_colours *colours = tree->colours;
    size_t width = terminal_width(hop) + (suspect ? 2 : 0) + (first ? 0 : tree->utf8 ? 3 : 4);
    if (!first && tree->column + width > TERMINAL_COLUMNS) {
        fputc('\n', tree->out);
        start_line(tree, false);
    }
    if (!first)
        fprintf(tree->out, " %s%s%s ", suspect_link ? colours->bad : "", tree->utf8 ? "→" : "->",
                suspect_link ? colours->reset : "");
    fprintf(tree->out, "%s%s", suspect ? colours->bad : "", suspect ? "[" : "");
    terminal_write(tree->out, hop);
    fprintf(tree->out, "%s%s", suspect ? "]" : "", suspect ? colours->reset : "");
    tree->column += width;
}

static unsigned own_length(const struct route_map *map, size_t route)
{
    return map->routes[route].length - map->tail;
}

static bool share_hop(const struct route_map *map, size_t a, size_t b, unsigned hop)
{
    return hop < own_length(map, a) && hop < own_length(map, b) &&
           strcmp(map->routes[a].hops[hop], map->routes[b].hops[hop]) == 0;
}

/* Writes the hops that the branch's routes share, and moves its `from` past them. */
static void write_stem(struct tree *tree, struct branch *branch)
{
    const struct mapped_route *routes = tree->map->routes;
    uint32_t hops = 0;
    uint32_t links = 0;
    for (size_t i = branch->first; i < branch->end; i++) {
        hops |= routes[i].suspect_hops;
        links |= routes[i].suspect_links;
    }
    start_line(tree, true);
    for (unsigned start = branch->from;
         share_hop(tree->map, branch->first, branch->end - 1, branch->from); branch->from++)
        write_hop(tree, routes[branch->first].hops[branch->from], branch->from == start,
                  links >> branch->from & 1, hops >> branch->from & 1);
    if (branch->end - branch->first == 1) {
        char slots[FIELD_SLOTS_SIZE];
        uint64_t paths = routes[branch->first].paths;
        fprintf(tree->out, "%*s%s  path%s %s%s",
                (int)(NOTE_COLUMN - MIN(tree->column, NOTE_COLUMN)), "", tree->colours->dim,
                paths & (paths - 1) ? "s" : "", field_format_slots(paths, slots),
                tree->colours->reset);
    }
    fputc('\n', tree->out);
}

static void write_tail(struct tree *tree)
{
    const struct route_map *map = tree->map;
    tree->depth = 0;
    start_line(tree, false);
    fputs("then ", tree->out);
    tree->column += strlen("then ");
    for (unsigned hop = 0; hop < map->tail; hop++) {
        bool marks[2] = {false};
        for (size_t i = 0; i < map->count; i++) {
            marks[0] |= map->routes[i].suspect_links >> (own_length(map, i) + hop) & 1;
            marks[1] |= map->routes[i].suspect_hops >> (own_length(map, i) + hop) & 1;
        }
        write_hop(tree, map->routes[0].hops[own_length(map, 0) + hop], hop == 0, marks[0],
                  marks[1]);
    }
    fputc('\n', tree->out);
}

static void write_tree(FILE *out, const struct route_map *map)
{
    struct tree tree = {
        .out = out, .map = map, .colours = terminal_colours(out), .utf8 = terminal_takes_utf8()};
    struct branch open[ROUTE_HOPS_MAX] = {{0, map->count, 0}};
    write_stem(&tree, open);
    for (size_t depth = map->count > 1; depth > 0;) {
        struct branch *parent = &open[depth - 1];
        if (parent->first == parent->end) {
            depth--;
            continue;
        }
        struct branch child = {parent->first, parent->first + 1, parent->from};
        while (child.end < parent->end && share_hop(map, child.first, child.end, child.from))
            child.end++;
        parent->first = child.end;
        tree.goes_on[depth - 1] = child.end < parent->end;
        tree.depth = depth;
        write_stem(&tree, &child);
        if (child.end - child.first > 1 && depth < ROUTE_HOPS_MAX)
            open[depth++] = child;
    }
    if (map->tail > 0)
        write_tail(&tree);
}

static void write_routes(FILE *out, const json_t *tunnel, unsigned direction)
{
    struct route_map map;
    char slots[FIELD_SLOTS_SIZE];
    route_map_make(&map, tunnel, direction);
    if (map.count == 0) {
        fprintf(out,
                "\n  No hops %s are known: the trace has not begun, or `trace` is off at the %s.\n",
                route_map_title(direction), direction ? "server" : "client");
        return;
    }
    fprintf(out, "\n  %s%zu route%s %s%s\n", terminal_colours(out)->bold, map.count,
            map.count > 1 ? "s" : "", route_map_title(direction), terminal_colours(out)->reset);
    write_tree(out, &map);
    if (map.untraced)
        fprintf(out, "  no hops known of path %s\n", field_format_slots(map.untraced, slots));
}

static void write_tunnel(FILE *out, const json_t *tunnel, const json_t *history)
{
    const struct terminal_colours *colours = terminal_colours(out);
    const json_t *suspects = json_object_get(tunnel, "suspects");
    char calm[FIELD_SENTENCE_SIZE];
    fprintf(out, "%stunnel ", colours->bold);
    terminal_write(out, field_text(tunnel, "name"));
    fputs(colours->reset, out);
    if (json_array_size(json_object_get(tunnel, "path_list")) > 0) {
        fprintf(out, ": %.0f of %.0f paths healthy%s; RTT and loss of the last minute\n\n",
                field_number(tunnel, "healthy_paths"), field_number(tunnel, "paths"),
                json_is_true(json_object_get(tunnel, "tracing")) ? ", still tracing" : "");
        write_table(out, tunnel, history);
        write_routes(out, tunnel, 0);
        write_routes(out, tunnel, 1);
    }
    for (size_t i = 0; i < MAX(json_array_size(suspects), 1); i++) {
        const json_t *suspect = json_array_get(suspects, i);
        if (i > 0 && field_is(json_array_get(suspects, i - 1), "text", field_text(suspect, "text")))
            continue;
        fputs("\n  ", out);
        terminal_write_wrapped(
            out, INDENT, suspect ? field_text(suspect, "text") : field_format_calm(tunnel, calm));
    }
}

void paths_write_text(FILE *out, const json_t *status, const json_t *history)
{
    const json_t *tunnels = json_object_get(status, "tunnels");
    for (size_t i = 0; i < json_array_size(tunnels); i++) {
        fputs(i ? "\n" : "", out);
        write_tunnel(out, json_array_get(tunnels, i), history);
    }
}
