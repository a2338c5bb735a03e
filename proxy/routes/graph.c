/* Routes as a graph in SVG: a column for each hop, and a row for each route. */
#include <stdlib.h>

#include "common/terminal.h"
#include "observer-lite/output/render/page.h"
#include "proxy/routes/html.h"

enum { ROW = 34, MARGIN = 22, GAP = 22, LABEL_MAX = 60, NODES_MAX = PATHS_MAX * ROUTE_HOPS_MAX };
#define CHARACTER_WIDTH 6.3

struct node {
    const char *name;
    const struct node *after; /* for a silent hop: it is the same one only behind the same router */
    unsigned column, routes;
    double row;
    bool suspect;
};

struct graph {
    const struct route_map *map;
    struct node nodes[NODES_MAX];
    size_t count;
    struct node *of[PATHS_MAX][ROUTE_HOPS_MAX];
    unsigned columns;
    double x[ROUTE_HOPS_MAX + 1];
    double rows;
};

static struct node *find_node(struct graph *graph, const struct node *like)
{
    struct node *node = graph->nodes;
    while (node < graph->nodes + graph->count &&
           (node->column != like->column || node->after != like->after ||
            strcmp(node->name, like->name) != 0))
        node++;
    if (node == graph->nodes + graph->count)
        graph->nodes[graph->count++] = *like;
    return node;
}

static void add_route(struct graph *graph, size_t index)
{
    const struct mapped_route *route = &graph->map->routes[index];
    for (unsigned hop = 0; hop < route->length; hop++) {
        bool in_tail = hop >= route->length - graph->map->tail;
        bool nameless = hop > 0 && strchr("*?", route->hops[hop][0]);
        struct node *node = find_node(
            graph,
            &(struct node){.name = route->hops[hop],
                           .after = nameless ? graph->of[index][hop - 1] : NULL,
                           .column = in_tail ? graph->columns - (route->length - hop) : hop});
        node->row += ((double)index - node->row) / ++node->routes;
        node->suspect |= route->suspect_hops >> hop & 1;
        graph->of[index][hop] = node;
    }
}

static int by_row(const void *first, const void *second)
{
    const struct node *a = *(const struct node *const *)first;
    const struct node *b = *(const struct node *const *)second;
    return (a->row > b->row) - (a->row < b->row);
}

/* Each node lies at the middle of its routes, and a row or more below the one above it. */
static void lay_out_column(struct graph *graph, unsigned column)
{
    struct node *nodes[PATHS_MAX];
    size_t count = 0;
    size_t longest = 0;
    for (struct node *node = graph->nodes; node < graph->nodes + graph->count; node++) {
        if (node->column == column && count < PATHS_MAX)
            nodes[count++] = node;
    }
    qsort((void *)nodes, count, sizeof(struct node *), by_row);
    for (size_t i = 0; i < count; i++) {
        nodes[i]->row = MAX(nodes[i]->row, i ? nodes[i - 1]->row + 1 : 0);
        graph->rows = MAX(graph->rows, nodes[i]->row + 1);
        longest = MAX(longest, terminal_width(nodes[i]->name));
    }
    graph->x[column + 1] =
        graph->x[column] + GAP + CHARACTER_WIDTH * (double)CLAMP(longest, 4, LABEL_MAX);
}

static double x_of(const struct graph *graph, const struct node *node)
{
    return (graph->x[node->column] + graph->x[node->column + 1]) / 2;
}

static double y_of(const struct node *node)
{
    return MARGIN + node->row * ROW;
}

static void write_links(FILE *out, const struct graph *graph, bool suspect)
{
    fprintf(out, "<path class=\"%s\" d=\"", suspect ? "link suspect" : "link");
    for (size_t i = 0; i < graph->map->count; i++) {
        const struct mapped_route *route = &graph->map->routes[i];
        for (unsigned hop = 1; hop < route->length; hop++) {
            const struct node *from = graph->of[i][hop - 1];
            const struct node *to = graph->of[i][hop];
            /* It bends between the columns, clear of their labels. */
            double bend = graph->x[to->column];
            if ((route->suspect_links >> hop & 1) == suspect)
                fprintf(out, "M%.0f %.0fH%.0fC%.0f %.0f %.0f %.0f %.0f %.0fH%.0f",
                        x_of(graph, from), y_of(from), bend - GAP / 2.0, bend, y_of(from), bend,
                        y_of(to), bend + GAP / 2.0, y_of(to), x_of(graph, to));
        }
    }
    fputs("\"/>\n", out);
}

static void write_node(FILE *out, const struct graph *graph, const struct node *node)
{
    bool nameless = strchr("*?", node->name[0]);
    fprintf(out,
            "<g class=\"hop%s%s\"><circle cx=\"%.0f\" cy=\"%.0f\" r=\"4.5\"/><text x=\"%.0f\" "
            "y=\"%.0f\">",
            node->suspect ? " suspect" : "", nameless ? " silent" : "", x_of(graph, node),
            y_of(node), x_of(graph, node), y_of(node) - 8);
    page_write_text(out, node->name, LABEL_MAX);
    fputs("</text></g>\n", out);
}

void paths_write_graph(FILE *out, const struct route_map *map)
{
    struct graph *graph = calloc(1, sizeof *graph);
    if (!graph)
        return;
    graph->map = map;
    for (size_t i = 0; i < map->count; i++)
        graph->columns = MAX(graph->columns, map->routes[i].length);
    for (size_t i = 0; i < map->count; i++)
        add_route(graph, i);
    for (unsigned column = 0; column < graph->columns; column++)
        lay_out_column(graph, column);
    double width = graph->x[graph->columns];
    fprintf(out,
            "<svg role=\"img\" aria-label=\"routes\" viewBox=\"0 0 %.0f %.0f\" "
            "style=\"max-width:%.0fpx;min-width:%.0fpx\">\n",
            width, graph->rows * ROW, width * 1.3, width * 0.7);
    write_links(out, graph, false);
    write_links(out, graph, true);
    for (size_t i = 0; i < graph->count; i++)
        write_node(out, graph, &graph->nodes[i]);
    fputs("</svg>\n", out);
    free(graph);
}
