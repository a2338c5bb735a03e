/* A flow's timelines and incidents, as a plot. */
#include <stdlib.h>

#include "common/calendar.h"
#include "observer-lite/output/html_parts.h"
#include "observer-lite/output/render/plot.h"

enum {
    GAP_STEPS = 3, /* a line breaks where it would span more than this many usual steps */
    UNSEEN = INCIDENT_KIND_COUNT, /* the shading after those of the incidents */
};

struct leg_line {
    char name[JOIN_LEG_NAME_SIZE];
    char peak[2 * CALENDAR_TEXT_SIZE];
    struct plot_point points[TIMELINE_BUCKETS];
};

struct flow_plot {
    const struct join_flow *flow;
    enum direction direction;
    nanos width; /* of the widest step */
    size_t count;
    struct leg_line lines[JOIN_LEGS_MAX];
    struct plot_series series[JOIN_LEGS_MAX];
    struct plot_shading shadings[UNSEEN + 1];
    char unseen_titles[JOIN_POINT_SLOTS][JOIN_LEG_NAME_SIZE];
    struct plot_interval intervals[];
};

/* In buckets: samples can be further apart than buckets are wide, and unevenly. Three steps in
 * four are no longer than this. */
static size_t usual_step(const struct timeline *timeline)
{
    size_t steps[TIMELINE_BUCKETS] = {0};
    size_t count = 0;
    size_t last = SIZE_MAX;
    for (size_t i = 0; i < TIMELINE_BUCKETS; i++) {
        if (timeline->buckets[i].weight <= 0)
            continue;
        if (last != SIZE_MAX) {
            steps[i - last]++;
            count++;
        }
        last = i;
    }
    size_t step = 1;
    for (size_t below = steps[1]; 4 * below < 3 * count; below += steps[step])
        step++;
    return step;
}

/* A segment of the path has one colour in every plot. */
static const char *colour_of(const struct join_leg *leg)
{
    static const char *const colours[] = {"c0", "c1", "c2", "c3", "c4", "c5", "c6", "c7"};
    if (leg->kind == LEG_WHOLE)
        return "whole";
    if (leg->kind == LEG_MERGED)
        return "whole dotted";
    return colours[MIN(leg->from, leg->to) % COUNT_OF(colours)];
}

static void describe_peak(const struct flow_plot *plot, const struct timeline *timeline,
                          struct leg_line *line)
{
    char value[UNITS_TEXT_SIZE];
    char time[CALENDAR_TEXT_SIZE] = "";
    (plot->direction == DIRECTION_BOTH ? units_format_time : units_format_ratio)(timeline->peak,
                                                                                 value);
    bool one_day = plot->flow->start / DAY == plot->flow->end / DAY;
    struct tm parts = calendar_split(plot->flow->start + timeline->peak_elapsed, false);
    strftime(time, sizeof time, one_day ? "%H:%M:%S" : "%b %d %H:%M:%S", &parts);
    snprintf(line->peak, sizeof line->peak, "peak %s at %s", value, time);
}

static void add_series(struct flow_plot *plot, const struct join_leg *leg)
{
    const struct timeline *timeline = &leg->timeline;
    struct leg_line *line = &plot->lines[plot->count];
    nanos width = timeline_width(timeline);
    nanos step = (nanos)usual_step(timeline) * width;
    /* A sample stands for the time from its bucket on, so even a lone one is a line. */
    nanos span = MAX(width, MIN(step, SECOND));
    size_t count = 0;
    for (size_t i = 0; i < TIMELINE_BUCKETS; i++) {
        const struct timeline_bucket *bucket = &timeline->buckets[i];
        nanos start = plot->flow->start + (nanos)i * width;
        if (bucket->weight > 0)
            line->points[count++] =
                (struct plot_point){start, start + span, bucket->sum / bucket->weight};
    }
    if (!count)
        return;
    describe_peak(plot, timeline, line);
    plot->width = MAX(plot->width, width);
    plot->series[plot->count++] = (struct plot_series){
        .name = leg->kind == LEG_WHOLE ? "whole path" : join_row_name(plot->flow, leg, line->name),
        .note = timeline->peak > 0 ? line->peak : NULL,
        .classes = colour_of(leg),
        .widest_gap = GAP_STEPS * step - span,
        .points = line->points,
        .count = count,
    };
}

/* The exact lines go on top of the estimates. */
static void add_all_series(struct flow_plot *plot)
{
    const struct join_flow *flow = plot->flow;
    for (int segments = 0; segments <= 1; segments++) {
        for (const struct join_leg *leg = flow->legs; leg < flow->legs + flow->leg_count; leg++) {
            bool whole_rtt = leg->kind == LEG_WHOLE && plot->direction == DIRECTION_BOTH;
            if (leg->direction == plot->direction && (leg->kind == LEG_SEGMENT) == segments &&
                (whole_rtt || join_leg_is_shown(flow, leg)))
                add_series(plot, leg);
        }
    }
}

/* A change of delay belongs on the round trips, loss on its direction, and an outage on both. */
static bool is_shaded(const struct flow_plot *plot, const struct incident *incident)
{
    if (plot->direction == DIRECTION_BOTH)
        return incident->kind != INCIDENT_LOSS;
    return incident->kind != INCIDENT_DELAY &&
           (incident->direction == plot->direction || incident->direction == DIRECTION_BOTH);
}

static void add_shadings(struct flow_plot *plot)
{
    static const char *const names[] = {"change of delay", "loss incident", "outage",
                                        "a point saw nothing"};
    static const char *const classes[] = {"in-delay", "in-loss", "in-outage", "unseen"};
    const struct join_flow *flow = plot->flow;
    struct plot_interval *next = plot->intervals;
    for (unsigned kind = 0; kind <= UNSEEN; kind++) {
        plot->shadings[kind] = (struct plot_shading){names[kind], classes[kind], next, 0};
        for (size_t i = 0; i < flow->incident_count; i++) {
            const struct incident *at = &flow->incidents[i].what;
            if (at->kind == kind && is_shaded(plot, at))
                *next++ = (struct plot_interval){at->start, at->start + incident_length(at), NULL};
        }
        plot->shadings[kind].count = (size_t)(next - plot->shadings[kind].intervals);
    }
    for (size_t point = 0; point < JOIN_POINT_SLOTS && plot->direction != DIRECTION_BOTH; point++) {
        const struct blind_episodes *blind = &flow->points[point].blind[plot->direction];
        char *title = plot->unseen_titles[point];
        snprintf(title, JOIN_LEG_NAME_SIZE, "Not measured at %s", flow->points[point].name);
        for (const struct blind_episode *at = blind->list; at < blind->list + blind->count; at++) {
            if (at->end - at->start >= SECOND)
                next[plot->shadings[UNSEEN].count++] =
                    (struct plot_interval){at->start, at->end, title};
        }
    }
}

void html_write_plot(FILE *out, const struct join_flow *flow, enum direction direction)
{
    static const char *const titles[] = {"Loss towards the server", "Loss towards the client",
                                         "Round-trip time"};
    size_t intervals = flow->incident_count;
    for (size_t point = 0; point < JOIN_POINT_SLOTS; point++)
        intervals += flow->points[point].blind[direction == DIRECTION_S2C].count;
    struct flow_plot *plot = calloc(1, sizeof *plot + intervals * sizeof plot->intervals[0]);
    if (!plot)
        return;
    plot->flow = flow;
    plot->direction = direction;
    add_all_series(plot);
    add_shadings(plot);
    char width[UNITS_TEXT_SIZE];
    char note[2 * UNITS_TEXT_SIZE] = "times in UTC";
    if (plot->width > SECOND)
        snprintf(note, sizeof note, "means over %s; times in UTC",
                 units_format_elapsed(plot->width, width));
    struct plot figure = {
        .title = titles[direction],
        .note = note,
        .unit = direction == DIRECTION_BOTH ? PLOT_SECONDS : PLOT_RATIO,
        .start = flow->start,
        .end = flow->end,
        .series = plot->series,
        .series_count = plot->count,
        .shadings = plot->shadings,
        .shading_count = COUNT_OF(plot->shadings),
    };
    if (plot->count)
        plot_write(out, &figure);
    free(plot);
}
