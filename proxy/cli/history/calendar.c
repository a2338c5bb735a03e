/* A cell for each hour. A few days are a row each; more are a column each, so that a year fits. */
#include "observer-lite/output/render/page.h"
#include "proxy/cli/history/words.h"

enum {
    HOURS = 24,
    DAY_ROWS_MAX = 8,
    DAY_ROW_HEIGHT = 20,
    HOUR_ROW_HEIGHT = 6,
    HOURS_PER_LABEL = 6,
    DAY_LABELS = 8,
    DAYS_SHOWN_MAX = 800, /* the latest */
    GRID_DAYS_MAX = 100,  /* beyond this, lines between the days would hide them */
};

/* In the order in which they are drawn, since an hour occurs twice when the clocks go back. */
enum hour_look { HOUR_GOOD, HOUR_DEGRADED, HOUR_OFF_TARGET, HOUR_UNAVAILABLE, HOUR_LOOKS };

static const char *const hour_classes[HOUR_LOOKS] = {"good", "degraded", "off-target",
                                                     "unavailable"};

struct grid {
    int64_t first_day, days;
    bool day_rows;
    int height;
};

/* On the local calendar. */
static int64_t day_of(nanos time)
{
    return calendar_join(calendar_split(time, true), false) / DAY;
}

static enum hour_look look_of(const struct history_report *report, const struct period *hour)
{
    if (hour->unavailable)
        return HOUR_UNAVAILABLE;
    if (period_misses(report, hour, TARGET_LOSS) || period_misses(report, hour, TARGET_RTT))
        return HOUR_OFF_TARGET;
    return hour->degraded ? HOUR_DEGRADED : HOUR_GOOD;
}

static void begin_cell(FILE *out, const struct grid *grid, int64_t day, int hour, int hours)
{
    if (grid->day_rows)
        fprintf(out, "<rect x=\"%.2f%%\" width=\"%.2f%%\" y=\"%d\" height=\"%d\">",
                100.0 * hour / HOURS, 100.0 * hours / HOURS, (int)day * DAY_ROW_HEIGHT,
                DAY_ROW_HEIGHT);
    else
        fprintf(out, "<rect x=\"%.3f%%\" width=\"%.3f%%\" y=\"%d\" height=\"%d\">",
                100.0 * (double)day / (double)grid->days, 100.0 / (double)grid->days,
                hour * HOUR_ROW_HEIGHT, hours * HOUR_ROW_HEIGHT);
}

static void write_title(FILE *out, const struct period *hour)
{
    char text[WORDS_SIZE];
    char length[WORDS_SIZE];
    calendar_format(hour->range.since, "%a %Y-%m-%d %H:00", text);
    words_append(text, ": unavailable for %s", words_for_seconds(hour->unavailable, length));
    words_append(text, ", degraded for %s", words_for_seconds(hour->degraded, length));
    page_write_element(out, "title", NULL, text);
}

/* A day's good hours in a row are one cell, which keeps a year's page small. */
static void write_cells(FILE *out, const struct history_report *report, const struct grid *grid,
                        const struct period_list *hours, enum hour_look look)
{
    fprintf(out, "<g class=\"hours %s\">", hour_classes[look]);
    const struct period *end = hours->periods + hours->count;
    for (const struct period *at = hours->periods; at < end; at++) {
        if (look_of(report, at) != look || day_of(at->range.since) < grid->first_day)
            continue;
        int64_t day = day_of(at->range.since);
        int first = calendar_split(at->range.since, true).tm_hour;
        while (look == HOUR_GOOD && at + 1 < end && at[1].range.since == at->range.until &&
               look_of(report, at + 1) == look && day_of(at[1].range.since) == day)
            at++;
        begin_cell(out, grid, day - grid->first_day, first,
                   calendar_split(at->range.since, true).tm_hour - first + 1);
        if (look != HOUR_GOOD)
            write_title(out, at);
        fputs("</rect>\n", out);
    }
    fputs("</g>\n", out);
}

/* The first and the last day may have hours that were not asked for. */
static void write_outside(FILE *out, const struct grid *grid, struct time_range range)
{
    int first = calendar_split(range.since, true).tm_hour;
    int end = calendar_split(range.until - 1, true).tm_hour + 1;
    fputs("<g fill=\"#fff\">", out);
    begin_cell(out, grid, 0, 0, day_of(range.since) == grid->first_day ? first : 0);
    fputs("</rect>", out);
    begin_cell(out, grid, grid->days - 1, end, HOURS - end);
    fputs("</rect></g>\n", out);
}

static void write_mark(FILE *out, const struct grid *grid, bool across, double place, bool line,
                       const char *label, bool minor)
{
    if (across && line)
        fprintf(out, "<line x1=\"%.3f%%\" x2=\"%.3f%%\" y2=\"%d\"/>", place, place, grid->height);
    else if (line)
        fprintf(out, "<line x2=\"100%%\" y1=\"%.0f\" y2=\"%.0f\"/>", place, place);
    if (*label && across)
        fprintf(out, "<text class=\"from%s\" x=\"%.2f%%\" y=\"%d\">%s</text>\n",
                minor ? " minor" : "", place, grid->height + 16, label);
    else if (*label)
        fprintf(out, "<text class=\"value\" x=\"-8\" y=\"%.0f\">%s</text>\n",
                place + (grid->day_rows ? 14 : 9), label);
}

static void write_axes(FILE *out, const struct grid *grid)
{
    char label[CALENDAR_TEXT_SIZE];
    for (int hour = 0; hour < HOURS; hour++) {
        bool labelled = hour % HOURS_PER_LABEL == 0;
        snprintf(label, sizeof label, "%02d:00", hour);
        write_mark(out, grid, grid->day_rows,
                   grid->day_rows ? 100.0 * hour / HOURS : hour * HOUR_ROW_HEIGHT,
                   grid->day_rows || labelled, labelled ? label : "", false);
    }
    bool by_month = grid->days > GRID_DAYS_MAX;
    int64_t every = grid->day_rows ? 1 : (grid->days + DAY_LABELS - 1) / DAY_LABELS;
    for (int64_t day = 0, labels = 0; day < grid->days; day++) {
        struct tm parts = calendar_split((grid->first_day + day) * DAY, false);
        bool labelled = by_month ? parts.tm_mday == 1 : day % every == 0;
        if (!labelled || !strftime(label, sizeof label, by_month ? "%b" : "%b %d", &parts))
            label[0] = '\0';
        labels += labelled;
        write_mark(out, grid, !grid->day_rows,
                   grid->day_rows ? (double)day * DAY_ROW_HEIGHT
                                  : 100.0 * (double)day / (double)grid->days,
                   labelled || !by_month, label, labels % 2 == 0);
    }
}

void history_write_calendar(FILE *out, const struct history_report *report,
                            const struct period_list *hours)
{
    int64_t end_day = day_of(report->range.until - 1) + 1;
    struct grid grid = {.first_day = MAX(day_of(report->range.since), end_day - DAYS_SHOWN_MAX)};
    grid.days = end_day - grid.first_day;
    grid.day_rows = grid.days <= DAY_ROWS_MAX;
    grid.height = grid.day_rows ? (int)grid.days * DAY_ROW_HEIGHT : HOURS * HOUR_ROW_HEIGHT;
    bool has_targets = report->targets[TARGET_LOSS].given || report->targets[TARGET_RTT].given;
    fprintf(
        out,
        "<figure><figcaption><b>Hour by hour</b></figcaption>\n<p class=\"key\">"
        "<span class=\"hours unavailable\">unavailable for a time</span>%s"
        "<span class=\"hours degraded\">degraded for a time</span>"
        "<span class=\"hours good\">good</span><span class=\"hours blank\">not "
        "measured</span></p>\n"
        "<svg class=\"plot calendar\" style=\"height:%dpx\" role=\"img\" aria-label=\"Bad hours\">"
        "<rect class=\"hours blank\" width=\"100%%\" height=\"%d\"/>\n",
        has_targets ? "<span class=\"hours off-target\">loss or RTT over its target</span>" : "",
        grid.height, grid.height);
    for (enum hour_look look = 0; look < HOUR_LOOKS; look++)
        write_cells(out, report, &grid, hours, look);
    write_outside(out, &grid, report->range);
    write_axes(out, &grid);
    fputs("</svg></figure>\n", out);
}
