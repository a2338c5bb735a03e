#include "proxy/history/read/plots.h"

#include <math.h>
#include <stdlib.h>

#include "common/units.h"
#include "observer-lite/output/render/page.h"
#include "observer-lite/output/render/plot.h"

enum { STEPS_MAX = 400, LINES = 2, UNMEASURED = INCIDENT_KIND_COUNT, SHADINGS };

static nanos step_for(nanos length)
{
    static const nanos steps[] = {MINUTE,      2 * MINUTE,  5 * MINUTE, 10 * MINUTE,
                                  15 * MINUTE, 30 * MINUTE, HOUR,       2 * HOUR,
                                  3 * HOUR,    6 * HOUR,    12 * HOUR};
    for (size_t i = 0; i < COUNT_OF(steps); i++) {
        if (length <= steps[i] * STEPS_MAX)
            return steps[i];
    }
    return (length / DAY / STEPS_MAX + 1) * DAY;
}

struct cutting plots_cutting(struct time_range range)
{
    struct tm day = calendar_split(range.since, true);
    day.tm_hour = day.tm_min = day.tm_sec = 0;
    return (struct cutting){.start = calendar_join(day, true),
                            .step = step_for(range.until - range.since)};
}

void period_list_add(void *context, const struct period *period)
{
    struct period_list *list = context;
    struct period *periods = events_grow(list->periods, list->count, sizeof *periods);
    list->incomplete |= !periods;
    if (periods) {
        periods[list->count++] = *period;
        list->periods = periods;
    }
}

struct drawing {
    const struct period_list *list;
    struct plot_point *points; /* room for each line's */
    struct plot_interval *intervals;
    struct plot_shading shadings[SHADINGS];
};

static void find_shadings(struct drawing *drawing, const struct events *events)
{
    static const char *const names[SHADINGS] = {"fault: delay", "fault: loss", "outage",
                                                "not measured"};
    static const char *const classes[SHADINGS] = {"in-delay", "in-loss", "in-outage", "unseen"};
    const struct period_list *list = drawing->list;
    struct plot_interval *next = drawing->intervals;
    for (unsigned kind = 0; kind < SHADINGS; kind++) {
        struct plot_interval *first = next;
        for (size_t i = 0; i < events->fault_count; i++) {
            const struct past_fault *past = &events->faults[i];
            if (past->fault->kind == kind && past_fault_touches(past, list->periods->pair))
                *next++ = (struct plot_interval){past->fault->start, past_fault_end(past), NULL};
        }
        for (size_t i = 0; i < list->count && kind == UNMEASURED; i++) {
            struct time_range range = list->periods[i].range;
            if (list->periods[i].measured)
                continue;
            if (next > first && next[-1].end == range.since)
                next[-1].end = range.until;
            else
                *next++ = (struct plot_interval){range.since, range.until, NULL};
        }
        drawing->shadings[kind] =
            (struct plot_shading){names[kind], classes[kind], first, (size_t)(next - first)};
    }
}

/* NAN where it is unknown. */
static double value_of(const struct period *period, enum plot_unit unit, size_t line)
{
    if (unit == PLOT_SECONDS && period->rtt > 0)
        return line ? period->rtt : period->rtt_p99;
    if (unit == PLOT_RATIO && period->sent[line])
        return (double)period->lost[line] / (double)period->sent[line];
    return NAN;
}

static void draw(FILE *out, const struct drawing *drawing, struct plot plot,
                 struct plot_series series[LINES])
{
    const struct period_list *list = drawing->list;
    for (size_t line = 0; line < LINES; line++) {
        struct plot_point *points = drawing->points + line * list->count;
        for (const struct period *at = list->periods; at < list->periods + list->count; at++)
            points[at - list->periods] = (struct plot_point){at->range.since, at->range.until,
                                                             value_of(at, plot.unit, line)};
        series[line].points = points;
        series[line].count = list->count;
    }
    plot.start = list->periods[0].range.since;
    plot.end = list->periods[list->count - 1].range.until;
    char step[UNITS_TEXT_SIZE];
    char zone[CALENDAR_TEXT_SIZE];
    char note[2 * CALENDAR_TEXT_SIZE];
    snprintf(note, sizeof note, "in steps of %s; times in %s",
             units_format_duration(step_for(plot.end - plot.start), step),
             calendar_format_zone(plot.start, plot.end - 1, zone));
    plot.note = note;
    plot.local_time = true;
    plot.series = series;
    plot.series_count = LINES;
    plot.shadings = drawing->shadings;
    plot.shading_count = SHADINGS;
    plot_write(out, &plot);
}

void plots_write(FILE *out, const struct period_list *list, const struct events *events,
                 const char *const names[2])
{
    bool measured = false;
    for (size_t i = 0; i < list->count; i++)
        measured |= list->periods[i].measured > 0;
    if (!measured) {
        page_write_element(out, "p", "note", "Nothing was measured in this time.");
        return;
    }
    struct drawing drawing = {
        .list = list,
        .points = calloc(LINES * list->count, sizeof *drawing.points),
        .intervals = calloc(events->fault_count + list->count, sizeof *drawing.intervals)};
    char ways[2][PAIR_NAME_SIZE];
    for (size_t way = 0; way < 2; way++) {
        static const char *const roles[] = {"client", "server"};
        const char *const *ends = names ? names : roles;
        snprintf(ways[way], sizeof ways[way], "%s -> %s", ends[way], ends[!way]);
    }
    if (drawing.points && drawing.intervals && !list->incomplete) {
        find_shadings(&drawing, events);
        draw(out, &drawing, (struct plot){.title = "Round-trip time", .unit = PLOT_SECONDS},
             (struct plot_series[]){{.name = "99th percentile", .classes = "c7 thin"},
                                    {.name = "median", .classes = "whole"}});
        draw(out, &drawing, (struct plot){.title = "Loss", .unit = PLOT_RATIO},
             (struct plot_series[]){{.name = ways[0], .classes = "c1"},
                                    {.name = ways[1], .classes = "c2 thin"}});
    } else {
        page_write_element(out, "p", "warning", "There was no memory for the plots.");
    }
    free(drawing.points);
    free(drawing.intervals);
}

void history_write_plots(FILE *out, const char *path, const char *tunnel, struct time_range range,
                         const char *const names[2])
{
    struct archive *archive = calloc(1, sizeof *archive);
    if (!archive)
        return;
    struct events events = {0};
    struct period_list list = {0};
    struct cutting cutting = plots_cutting(range);
    cutting.visit = period_list_add;
    cutting.context = &list;
    bool read = archive_open(archive, &path, 1, true);
    if (read && archive_choose(archive, tunnel, true)) {
        /* A tunnel whose ends changed roles is there twice. The later is the one that runs. */
        bool later = false;
        for (size_t i = archive->pair_count; i-- > 0; later |= archive->pairs[i].chosen)
            archive->pairs[i].chosen &= !later;
        read = events_read_faults(&events, archive, range) &&
               periods_read(archive, &events, range, &cutting, 1);
    }
    if (read)
        plots_write(out, &list, &events, names);
    else
        page_write_element(out, "p", "warning",
                           "The history cannot be read. `marktun status` says why.");
    free(list.periods);
    events_clear(&events);
    archive_close(archive);
    free(archive);
}
