/* The path from left to right: a box for each point, an arrow above for c2s and one below for s2c,
 * and the round trip between them. */
#include "common/terminal.h"
#include "observer-lite/output/html_parts.h"

enum {
    HEIGHT = 204,
    MIDDLE = 102,
    LANE = 40, /* from the middle to each arrow */
    BOX_WIDTH = 104,
    BOX_HEIGHT = 34,
    BOX_CHARACTERS = 11,
    BOX_SMALL_CHARACTERS = 17,
    PITCH_MIN = 200,
    ARROW_HEAD = 12,
    ARROW_GAP = 7,
    LINE_HEIGHT = 17,
};

struct layout {
    int x[JOIN_POINT_SLOTS]; /* 0 for a point that is not shown */
    int width;
};

static struct layout lay_out(const struct join_flow *flow)
{
    struct layout layout = {0};
    for (const struct join_leg *leg = flow->legs; leg < flow->legs + flow->leg_count; leg++) {
        if (join_leg_is_shown(flow, leg) && leg->kind != LEG_MERGED)
            layout.x[leg->from] = layout.x[leg->to] = 1;
    }
    int gaps = -1;
    for (size_t point = 0; point < JOIN_POINT_SLOTS; point++)
        gaps += layout.x[point];
    if (gaps < 1)
        return layout;
    int margin = BOX_WIDTH / 2 + 2;
    int pitch = MAX((HTML_WIDTH - 2 * margin) / gaps, PITCH_MIN);
    layout.width = 2 * margin + gaps * pitch;
    for (int point = 0, x = margin; point < JOIN_POINT_SLOTS; point++) {
        if (layout.x[point]) {
            layout.x[point] = x;
            x += pitch;
        }
    }
    return layout;
}

static void write_point(FILE *out, const struct join_flow *flow, size_t point, int x)
{
    bool is_end = point == JOIN_CLIENT || point == JOIN_SERVER;
    bool is_long = terminal_width(flow->points[point].name) > BOX_CHARACTERS;
    fprintf(out, "<g class=\"%s%s\"><title>", is_end ? "end" : "point", is_long ? " long" : "");
    page_write_text(out, flow->points[point].name, SIZE_MAX);
    fprintf(out,
            "</title><path d=\"M%d %dv%d\"/><rect x=\"%d\" y=\"%d\" width=\"%d\" height=\"%d\" "
            "rx=\"6\"/><text x=\"%d\" y=\"%d\">",
            x, MIDDLE - LANE - ARROW_HEAD, 2 * (LANE + ARROW_HEAD), x - BOX_WIDTH / 2,
            MIDDLE - BOX_HEIGHT / 2, BOX_WIDTH, BOX_HEIGHT, x, MIDDLE + 5);
    page_write_text(out, flow->points[point].name, BOX_SMALL_CHARACTERS);
    fputs("</text></g>\n", out);
}

/* It stands beside the leg's first point, and names the last if a one-way point lies between. */
static void write_round_trip(FILE *out, const struct join_flow *flow, const struct join_leg *leg,
                             const struct layout *layout)
{
    char cells[PATH_COLUMNS][CELL_SIZE];
    join_cells_of_leg(leg, cells);
    if (!cells[PATH_DELAY][0])
        return;
    size_t next = leg->from + 1;
    while (!layout->x[next])
        next++;
    int x = (layout->x[leg->from] + layout->x[next]) / 2;
    fprintf(out, "<text class=\"rtt\" x=\"%d\" y=\"%d\">%s</text><text x=\"%d\" y=\"%d\">%s", x,
            MIDDLE, cells[PATH_DELAY], x, MIDDLE + 15, next == leg->to ? "round trip" : "RTT to ");
    if (next != leg->to)
        page_write_text(out, flow->points[leg->to].name, BOX_CHARACTERS);
    fputs("</text>\n", out);
}

struct arrow_look {
    const char *style, *words; /* the words stand in for a figure that would mislead */
};

static struct arrow_look look_of(const struct join_flow *flow, const struct join_leg *leg)
{
    static const char *const words[] = {
        [OUTAGE_NEARBY] = "outage here or nearby", [OUTAGE_HERE] = "outage"};
    return (struct arrow_look){look_class(join_loss_look(flow, leg)),
                               join_leg_surely_loses(leg) ? NULL
                                                          : words[join_leg_outage(flow, leg)]};
}

static void write_arrow(FILE *out, const struct join_leg *leg, struct arrow_look look, int from,
                        int to)
{
    int sign = leg->direction == DIRECTION_C2S ? 1 : -1;
    int y = MIDDLE - sign * LANE;
    int tip = to - sign * ARROW_GAP;
    int middle = (from + to) / 2;
    char cells[PATH_COLUMNS][CELL_SIZE];
    join_cells_of_leg(leg, cells);
    fprintf(out,
            "<g class=\"leg %s\"><path class=\"shaft\" d=\"M%d %dH%d\"/>"
            "<path class=\"head\" d=\"M%d %dl%d -8v16z\"/>",
            look.style, from + sign * ARROW_GAP, y, tip - sign * (ARROW_HEAD - 1), tip, y,
            -sign * ARROW_HEAD);
    const char *words = cells[PATH_LOSS][0] ? " lost" : "not measured";
    words = look.words ? look.words : words;
    int line = sign > 0 ? y - 14 - (cells[PATH_DELAY][0] ? LINE_HEIGHT : 0) : y + 25;
    fprintf(out, "<text class=\"loss\" x=\"%d\" y=\"%d\">%s%s</text>", middle, line,
            look.words ? "" : cells[PATH_LOSS], words);
    if (cells[PATH_DELAY][0])
        fprintf(out, "<text x=\"%d\" y=\"%d\">%s one way</text>", middle, line + LINE_HEIGHT,
                cells[PATH_DELAY]);
    fputs("</g>\n", out);
}

void html_write_diagram(FILE *out, const struct join_flow *flow)
{
    struct layout layout = lay_out(flow);
    if (!layout.width)
        return;
    /* A long path scrolls, rather than shrink until it cannot be read. */
    fprintf(out,
            "<div class=\"scroll\"><svg class=\"diagram\" viewBox=\"0 0 %d %d\" "
            "style=\"min-width:%dpx\" role=\"img\" aria-label=\"The path\">\n",
            layout.width, HEIGHT, layout.width * 2 / 3);
    for (const struct join_leg *leg = flow->legs; leg < flow->legs + flow->leg_count; leg++) {
        if (!join_leg_is_shown(flow, leg) || leg->kind == LEG_MERGED)
            continue;
        if (leg->direction == DIRECTION_BOTH)
            write_round_trip(out, flow, leg, &layout);
        else
            write_arrow(out, leg, look_of(flow, leg), layout.x[leg->from], layout.x[leg->to]);
    }
    for (size_t point = 0; point < JOIN_POINT_SLOTS; point++) {
        if (layout.x[point])
            write_point(out, flow, point, layout.x[point]);
    }
    bool corrected = false;
    for (size_t i = 0; i < flow->leg_count; i++)
        corrected |= flow->legs[i].clocks_differ;
    fputs("</svg></div>\n<p class=\"key\">Loss: <span class=\"clean\">none found</span>"
          "<span class=\"slight\">under 0.1%</span><span class=\"heavy\">under 1%</span>"
          "<span class=\"severe\">1% or more</span>"
          "One-way delays include the offset between two clocks",
          out);
    fputs(corrected ? "; those with * assume symmetry instead.</p>\n" : ".</p>\n", out);
}
