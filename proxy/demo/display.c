#include "proxy/demo/display.h"

#include <stdlib.h>
#include <string.h>

#include "common/terminal.h"
#include "common/units.h"
#include "observer-lite/output/verdict.h"

enum {
    LEG_TEXT_SIZE = 3 * UNITS_TEXT_SIZE + 24,
    ARROW_COLUMNS_MIN = 23,
    BAR_COLUMNS = 30,
    PLAIN_PROGRESS_STEPS = 4,
    LABEL_COLUMNS = 24,
    METHOD_COLUMNS = 15,
};

struct glyphs {
    const char *top[2], *bottom[2], *wall, *line, *right, *left, *full, *empty;
};

static const struct glyphs *glyphs(void)
{
    static const struct glyphs plain = {{"+", "+"}, {"+", "+"}, "|", "-", ">", "<", "#", "."};
    static const struct glyphs drawn = {{"┌", "┐"}, {"└", "┘"}, "│", "─", "►", "◄", "█", "░"};
    static const char *const variables[] = {"LC_ALL", "LC_CTYPE", "LANG"};
    for (size_t i = 0; i < COUNT_OF(variables); i++) {
        const char *locale = getenv(variables[i]);
        if (locale && *locale)
            return strcasestr(locale, "utf-8") || strcasestr(locale, "utf8") ? &drawn : &plain;
    }
    return &plain;
}

static void repeat(FILE *out, const char *text, int count)
{
    for (int i = 0; i < count; i++)
        fputs(text, out);
}

static const char *format_leg(const struct leg_settings *leg, char text[LEG_TEXT_SIZE])
{
    int used = snprintf(text, LEG_TEXT_SIZE, "%.4g", (double)leg->delay / MILLISECOND);
    if (leg->jitter)
        used += snprintf(text + used, LEG_TEXT_SIZE - (size_t)used, "-%.4g",
                         (double)(leg->delay + leg->jitter) / MILLISECOND);
    used +=
        snprintf(text + used, LEG_TEXT_SIZE - (size_t)used, " ms, %.3g%% loss", 100 * leg->loss);
    if (leg->ce > 0)
        snprintf(text + used, LEG_TEXT_SIZE - (size_t)used, ", %.3g%% CE", 100 * leg->ce);
    return text;
}

const char *display_format_settings(const struct scenario *scenario,
                                    char text[DISPLAY_SETTINGS_SIZE])
{
    char legs[LEG_COUNT][LEG_TEXT_SIZE];
    for (int leg = 0; leg < LEG_COUNT; leg++)
        format_leg(&scenario->legs[leg], legs[leg]);
    snprintf(text, DISPLAY_SETTINGS_SIZE,
             "Demo path. Client to tap: %.99s. Tap to server: %.99s. Server to tap: %.99s. "
             "Tap to client: %.99s.",
             legs[0], legs[1], legs[2], legs[3]);
    return text;
}

static void print_box_edge(const char *const corners[2], int inside)
{
    fputs(corners[0], stdout);
    repeat(stdout, glyphs()->line, inside);
    fputs(corners[1], stdout);
}

/* The tops or bottoms of the three boxes, with the settings of a leg between each two. */
static void print_edges(const char *const corners[2], char labels[2][LEG_TEXT_SIZE],
                        const int widths[2])
{
    fputs("  ", stdout);
    print_box_edge(corners, sizeof "client" + 1);
    for (int segment = 0; segment < 2; segment++) {
        int spare = widths[segment] + 2 - (int)strlen(labels[segment]);
        printf("%*s%s%*s", spare / 2, "", labels[segment], spare - spare / 2, "");
        print_box_edge(corners, segment ? sizeof "server" + 1 : sizeof "tap" + 1);
    }
    putchar('\n');
}

static void print_arrows(enum direction direction, const char *const names[POINT_COUNT],
                         const int widths[2])
{
    const struct terminal_colours *colours = terminal_colours(stdout);
    const struct glyphs *glyph = glyphs();
    fputs("  ", stdout);
    for (int point = 0; point < POINT_COUNT; point++) {
        printf("%s %s%s%s %s", glyph->wall, colours->bold, names[point], colours->reset,
               glyph->wall);
        if (point == POINT_SERVER)
            break;
        printf(" %s", direction == DIRECTION_S2C ? glyph->left : glyph->line);
        repeat(stdout, glyph->line, widths[point] - 2);
        printf("%s ", direction == DIRECTION_C2S ? glyph->right : glyph->line);
    }
    putchar('\n');
}

void display_sketch(const struct scenario *scenario)
{
    char labels[2][2][LEG_TEXT_SIZE];
    int widths[2] = {ARROW_COLUMNS_MIN, ARROW_COLUMNS_MIN};
    for (enum demo_leg leg = 0; leg < LEG_COUNT; leg++) {
        unsigned segment = leg_segment(leg);
        const char *label = format_leg(&scenario->legs[leg], labels[leg_direction(leg)][segment]);
        widths[segment] = MAX(widths[segment], (int)strlen(label));
    }
    puts("Two real proxies carry TCP and UDP over this path. The observer at the tap has\n"
         "no keys and no config: it sees only each packet's 16-byte clear header.\n");
    print_edges(glyphs()->top, labels[DIRECTION_C2S], widths);
    print_arrows(DIRECTION_C2S, (const char *[]){"client", "tap", "server"}, widths);
    print_arrows(DIRECTION_S2C, (const char *[]){"proxy ", "   ", "proxy "}, widths);
    print_edges(glyphs()->bottom, labels[DIRECTION_S2C], widths);
    putchar('\n');
    fflush(stdout);
}

static struct traffic_counts total_counts(const struct traffic *traffic)
{
    struct traffic_counts there = traffic_counts(traffic, DIRECTION_C2S);
    struct traffic_counts back = traffic_counts(traffic, DIRECTION_S2C);
    return (struct traffic_counts){there.bytes_sent + back.bytes_sent,
                                   there.bytes_received + back.bytes_received,
                                   there.datagrams_sent + back.datagrams_sent,
                                   there.datagrams_received + back.datagrams_received};
}

void display_bar(FILE *out, int full, int columns)
{
    repeat(out, glyphs()->full, full);
    repeat(out, glyphs()->empty, columns - full);
}

void display_progress(unsigned *shown, double done, const struct traffic *traffic)
{
    bool redraw = terminal_is_interactive(stderr);
    done = MIN(done, 1);
    unsigned step = (unsigned)(done * (redraw ? 100 : PLAIN_PROGRESS_STEPS));
    if (step == *shown)
        return;
    *shown = step;
    struct traffic_counts counts = total_counts(traffic);
    char size[UNITS_TEXT_SIZE], datagrams[UNITS_TEXT_SIZE];
    fputs(redraw ? "\r  " : "  ", stderr);
    if (redraw)
        display_bar(stderr, (int)(done * BAR_COLUMNS), BAR_COLUMNS);
    fprintf(stderr, " %3d%%  TCP %s, UDP %s datagrams%s", (int)(100 * done),
            units_format_size(counts.bytes_received, size),
            units_format_count(counts.datagrams_received, datagrams), redraw ? "\033[K" : "\n");
}

void display_clear_progress(void)
{
    fputs(terminal_is_interactive(stderr) ? "\r\033[K" : "\n", stderr);
}

void display_delivery(const struct traffic *traffic)
{
    struct traffic_counts counts = total_counts(traffic);
    char first[UNITS_TEXT_SIZE], second[UNITS_TEXT_SIZE];
    printf("TCP     %s arrived, byte for byte\n", units_format_size(counts.bytes_received, first));
    printf("UDP     %s of %s datagrams arrived, each whole and only once\n",
           units_format_count(counts.datagrams_received, first),
           units_format_count(counts.datagrams_sent, second));
}

void display_traffic(const struct traffic *traffic, const struct truth *truth)
{
    char first[UNITS_TEXT_SIZE], second[UNITS_TEXT_SIZE];
    display_delivery(traffic);
    printf("Tunnel  %s packets from the client, %s from the server\n",
           units_format_count(truth->path.legs[LEG_CLIENT_TAP]->entered, first),
           units_format_count(truth->path.legs[LEG_SERVER_TAP]->entered, second));
    uint64_t overflows = 0;
    for (int leg = 0; leg < LEG_COUNT; leg++)
        overflows += truth->path.overflows[leg];
    if (overflows)
        printf("        This busy machine dropped %s of them, which counts as loss on the path\n",
               units_format_count(overflows, first));
    if (!truth_suits(truth, METHOD_ALTMARK))
        puts("        This machine stalled for too long, so Alternate Marking is left out");
    putchar('\n');
}

static const char *format_value(const struct comparison_row *row, double value,
                                char text[UNITS_TEXT_SIZE])
{
    return metric_is_time(row->quantity.metric) ? units_format_time(value, text)
                                                : units_format_ratio(value, text);
}

static bool has_value(const struct estimate *estimate)
{
    return estimate->state == ESTIMATE_RIGHT || estimate->state == ESTIMATE_WRONG;
}

static const char *format_estimate(const struct comparison_row *row,
                                   const struct estimate *estimate, char text[UNITS_TEXT_SIZE])
{
    return has_value(estimate) ? format_value(row, estimate->value, text) : "-";
}

static const struct estimate *headline(const struct comparison_row *row)
{
    for (size_t i = 0; i < row->estimate_count; i++) {
        if (has_value(&row->estimates[i]))
            return &row->estimates[i];
    }
    return &row->estimates[0];
}

static void print_row(const struct comparison_row *row)
{
    const struct terminal_colours *colours = terminal_colours(stdout);
    char truth[UNITS_TEXT_SIZE], value[UNITS_TEXT_SIZE];
    bool failed = false;
    for (size_t i = 0; i < row->estimate_count; i++)
        failed |= estimate_failed(&row->estimates[i]);
    const char *mark = has_value(headline(row)) ? "ok" : "";
    printf("  %-*s%8s  %s%8s%s  %s%-5s%s", LABEL_COLUMNS, row->label,
           format_value(row, row->truth, truth), colours->bold,
           format_estimate(row, headline(row), value), colours->reset,
           failed ? colours->bad : colours->good, failed ? "FAIL" : mark, colours->reset);
    int padding = 0;
    for (size_t i = 0; i < row->estimate_count; i++) {
        const struct estimate *estimate = &row->estimates[i];
        if (estimate->method == METHOD_BEST)
            continue;
        const char *name = method_name(estimate->method);
        const char *text = format_estimate(row, estimate, value);
        printf("%*s %s%s%s %s", padding, "",
               estimate_failed(estimate) ? colours->bad : colours->dim, name, colours->reset, text);
        padding = MAX(METHOD_COLUMNS - 2 - (int)(strlen(name) + strlen(text)), 0);
    }
    putchar('\n');
}

static void print_allowed(const struct comparison_row *row, const struct estimate *estimate)
{
    const struct terminal_colours *colours = terminal_colours(stdout);
    char value[UNITS_TEXT_SIZE], low[UNITS_TEXT_SIZE], high[UNITS_TEXT_SIZE];
    printf("    %s%s: ", estimate_failed(estimate) ? colours->bad : colours->dim,
           method_name(estimate->method));
    if (has_value(estimate))
        printf("%s is %s %s to %s", format_value(row, estimate->value, value),
               estimate->state == ESTIMATE_RIGHT ? "within" : "outside",
               format_value(row, estimate->allowed.low, low),
               format_value(row, estimate->allowed.high, high));
    else
        fputs(estimate->state == ESTIMATE_MISSING ? "no figure" : "too few usable samples", stdout);
    printf("%s\n", colours->reset);
}

void display_comparison(const struct comparison *comparison, bool verbose)
{
    const struct terminal_colours *colours = terminal_colours(stdout);
    for (size_t index = 0; index < comparison->row_count; index++) {
        const struct comparison_row *row = &comparison->rows[index];
        if (index == 0)
            printf("%s%-*s%8s  %8s        By each signal%s\n", colours->bold, LABEL_COLUMNS + 2,
                   row->section, "Truth", "Measured", colours->reset);
        else if (row->section)
            printf("%s%s%s\n", colours->bold, row->section, colours->reset);
        print_row(row);
        for (size_t i = 0; i < row->estimate_count; i++) {
            if (verbose || estimate_failed(&row->estimates[i]))
                print_allowed(row, &row->estimates[i]);
        }
    }
    printf("%saltmark and double compare the tap with an observer at each end.\n"
           "CE marks fall only on ECN-capable packets, and are given as a share of all.%s\n\n",
           colours->dim, colours->reset);
}

static void print_labelled(const char *colour, const char *label, const char *text)
{
    printf("%s%s%s ", colour, label, terminal_colours(stdout)->reset);
    terminal_write_wrapped(stdout, strlen(label) + 1, text);
}

void display_conclusion(const struct comparison *comparison, const struct flow_report *report)
{
    const struct terminal_colours *colours = terminal_colours(stdout);
    if (report->flow)
        print_labelled(colours->bold, "Observer:", verdict_of(report).sentence);
    for (size_t i = 0; i < report->warning_count; i++)
        print_labelled(colours->warning, "Warning:", report->warnings[i].text);
    if (comparison->failed)
        printf("%sFailed:%s %zu of %zu estimates are out of tolerance.\n", colours->bad,
               colours->reset, comparison->failed, comparison->checked);
    else
        printf("%sPassed:%s the data is intact, and all %zu estimates agree with the truth.\n",
               colours->good, colours->reset, comparison->checked);
}
