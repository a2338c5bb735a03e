#include <math.h>
#include <time.h>

#include "observer-lite/output/html_parts.h"

enum {
    LEFT = 64,
    RIGHT = HTML_WIDTH - 32,
    TOP = 10,
    BOTTOM = 140,
    HEIGHT = BOTTOM + 26,
    VALUE_STEPS = 4, /* at most, on each axis */
    TIME_STEPS = 8,
    COLOURS = 8,
    GAP_STEPS = 3, /* a line breaks where it would span more than this many usual steps */
    SHADE_WIDTH_MIN = 2,
    LEGEND_CHARACTERS = 28,
};

#define LEAST_LOSS_SHOWN 0.001
#define LEAST_RTT_SHOWN 10e-6
#define DAY (86400 * SECOND)

struct plot {
    const struct join_flow *flow;
    enum direction direction;
    const struct join_leg *legs[JOIN_LEGS_MAX];
    size_t count;
    nanos duration, width; /* of the flow, and of the widest step */
    double peak;           /* of the means */
    double step, top;      /* of the value axis */
};

static double mean_of(const struct timeline_bucket *bucket)
{
    return bucket->sum / bucket->weight;
}

static void add_series(struct plot *plot, const struct join_leg *leg)
{
    bool filled = false;
    for (size_t i = 0; i < TIMELINE_BUCKETS; i++) {
        const struct timeline_bucket *bucket = &leg->timeline.buckets[i];
        if (bucket->weight > 0) {
            filled = true;
            plot->peak = fmax(plot->peak, mean_of(bucket));
        }
    }
    if (filled) {
        plot->legs[plot->count++] = leg;
        plot->width = MAX(plot->width, timeline_width(&leg->timeline));
    }
}

/* Steps of 1, 2 or 5 times a power of ten. */
static void choose_scale(struct plot *plot)
{
    double least = plot->direction == DIRECTION_BOTH ? LEAST_RTT_SHOWN : LEAST_LOSS_SHOWN;
    double peak = fmax(plot->peak * 1.05, least);
    if (plot->direction != DIRECTION_BOTH)
        peak = fmin(peak, 1);
    double power = pow(10, floor(log10(peak / VALUE_STEPS)));
    static const double multiples[] = {1, 2, 5, 10};
    for (size_t i = 0; i < COUNT_OF(multiples) && plot->step * VALUE_STEPS < peak; i++)
        plot->step = power * multiples[i];
    plot->top = ceil(peak / plot->step - 1e-9) * plot->step;
}

static double x_of(const struct plot *plot, double elapsed)
{
    return LEFT + (RIGHT - LEFT) * fmin(elapsed / (double)plot->duration, 1);
}

static double y_of(const struct plot *plot, double value)
{
    return BOTTOM - (BOTTOM - TOP) * CLAMP(value / plot->top, 0, 1);
}

static void write_value_axis(FILE *out, const struct plot *plot)
{
    double scale = 100;
    const char *unit = "%";
    if (plot->direction == DIRECTION_BOTH) {
        scale = plot->top > 2 ? 1 : 1000;
        unit = plot->top > 2 ? " s" : " ms";
    }
    for (long i = 0; i <= lround(plot->top / plot->step); i++) {
        double value = (double)i * plot->step;
        double y = y_of(plot, value);
        fprintf(out,
                "<path class=\"grid\" d=\"M%d %.1fH%d\"/>"
                "<text class=\"value\" x=\"%d\" y=\"%.1f\">%g%s</text>\n",
                LEFT, y, RIGHT, LEFT - 8, y + 4, value * scale, unit);
    }
}

static nanos choose_time_step(nanos duration)
{
    static const int seconds[] = {1,   2,   5,    10,   15,   30,    60,    120,  300,
                                  600, 900, 1800, 3600, 7200, 10800, 21600, 43200};
    for (size_t i = 0; i < COUNT_OF(seconds); i++) {
        if (duration <= seconds[i] * SECOND * TIME_STEPS)
            return seconds[i] * SECOND;
    }
    return (duration / DAY / TIME_STEPS + 1) * DAY;
}

enum clock_style { TO_THE_SECOND, TO_THE_MINUTE, THE_DAY, DAY_AND_SECOND };

static const char *format_clock(nanos time, enum clock_style style, char text[UNITS_TEXT_SIZE])
{
    static const char *const formats[] = {"%H:%M:%S", "%H:%M", "%b %d", "%b %d %H:%M:%S"};
    time_t seconds = (time_t)(time / SECOND);
    struct tm parts;
    if (!gmtime_r(&seconds, &parts) || !strftime(text, UNITS_TEXT_SIZE, formats[style], &parts))
        text[0] = '\0';
    return text;
}

static void write_time_axis(FILE *out, const struct plot *plot)
{
    nanos step = choose_time_step(plot->duration);
    nanos start = plot->flow->start;
    for (nanos elapsed = (step - start % step) % step; elapsed <= plot->duration; elapsed += step) {
        enum clock_style style = (start + elapsed) % DAY ? TO_THE_MINUTE : THE_DAY;
        char label[UNITS_TEXT_SIZE];
        format_clock(start + elapsed, step < 60 * SECOND ? TO_THE_SECOND : style, label);
        double x = x_of(plot, (double)elapsed);
        fprintf(out, "<path class=\"grid\" d=\"M%.1f %dv5\"/><text x=\"%.1f\" y=\"%d\">%s</text>\n",
                x, BOTTOM, x, BOTTOM + 19, label);
    }
}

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

/* A stretch of the path has one colour in every plot. */
static void write_colour(FILE *out, const struct join_leg *leg)
{
    if (leg->kind == LEG_WHOLE)
        fputs("whole", out);
    else if (leg->kind == LEG_BRIDGE)
        fputs("whole bridge", out);
    else
        fprintf(out, "c%u", MIN(leg->from, leg->to) % COLOURS);
}

static void write_series(FILE *out, const struct plot *plot, const struct join_leg *leg)
{
    const struct timeline *timeline = &leg->timeline;
    double width = (double)timeline_width(timeline);
    size_t step = usual_step(timeline);
    fputs("<path class=\"series ", out);
    write_colour(out, leg);
    fputs("\" d=\"", out);
    /* A sample stands for the time from its bucket on, so even a lone one is a line. */
    double span = fmax(width, fmin((double)step * width, (double)SECOND));
    size_t last = SIZE_MAX;
    for (size_t i = 0; i <= TIMELINE_BUCKETS; i++) {
        if (i < TIMELINE_BUCKETS && timeline->buckets[i].weight <= 0)
            continue;
        bool joined = last != SIZE_MAX && i < TIMELINE_BUCKETS && i - last <= GAP_STEPS * step;
        if (!joined && last != SIZE_MAX)
            fprintf(out, "H%.1f", x_of(plot, (double)last * width + span));
        if (i == TIMELINE_BUCKETS)
            break;
        double y = y_of(plot, mean_of(&timeline->buckets[i]));
        if (!joined)
            fprintf(out, "M%.1f %.1f", x_of(plot, (double)i * width), y);
        fprintf(out, "L%.1f %.1f", x_of(plot, (double)i * width + span / 2), y);
        last = i;
    }
    fputs("\"/>\n", out);
}

/* A change of delay belongs on the round trips, loss on its direction, and an outage on both. */
static bool is_shaded(const struct plot *plot, const struct incident *incident)
{
    if (plot->direction == DIRECTION_BOTH)
        return incident->kind != INCIDENT_LOSS;
    return incident->kind != INCIDENT_DELAY &&
           (incident->direction == plot->direction || incident->direction == DIRECTION_BOTH);
}

static void begin_shade(FILE *out, const struct plot *plot, nanos start, nanos end)
{
    double left = x_of(plot, (double)MAX(start - plot->flow->start, 0));
    double right = x_of(plot, (double)MAX(end - plot->flow->start, 0));
    fprintf(out, "<rect x=\"%.1f\" y=\"%d\" width=\"%.1f\" height=\"%d\" class=\"shade ", left, TOP,
            fmax(right - left, SHADE_WIDTH_MIN), BOTTOM - TOP);
}

/* Returns how many spells of blind points it drew, or with no `out` would draw. */
static size_t write_unseen(FILE *out, const struct plot *plot)
{
    size_t count = 0;
    const struct join_stop *stops = plot->flow->stops;
    for (const struct join_stop *stop = stops; stop < stops + JOIN_STOPS; stop++) {
        const struct blind_spells *blind = &stop->blind[plot->direction == DIRECTION_S2C];
        for (const struct blind_spell *at = blind->list; at < blind->list + blind->count; at++) {
            if (at->end - at->start < SECOND || plot->direction == DIRECTION_BOTH)
                continue;
            count++;
            if (!out)
                continue;
            begin_shade(out, plot, at->start, at->end);
            fputs("unseen\"><title>Not measured at ", out);
            html_write_text(out, stop->name, LEGEND_CHARACTERS);
            fputs("</title></rect>\n", out);
        }
    }
    return count;
}

/* Incidents that overlap would darken each other, so each kind is drawn once for each time. */
static void write_shades(FILE *out, const struct plot *plot)
{
    const struct join_flow *flow = plot->flow;
    write_unseen(out, plot);
    nanos drawn[INCIDENT_KIND_COUNT] = {0};
    for (size_t i = 0; i < flow->incident_count; i++) {
        const struct incident *incident = &flow->incidents[i].what;
        nanos end = incident->start + incident_length(incident);
        if (!is_shaded(plot, incident) || end <= drawn[incident->kind])
            continue;
        begin_shade(out, plot, MAX(incident->start, drawn[incident->kind]), end);
        fprintf(out, "in-%s\"/>\n", incident_kind_name(incident->kind));
        drawn[incident->kind] = end;
    }
}

static void write_shade_keys(FILE *out, const struct plot *plot)
{
    static const char *const words[] = {"change of delay", "loss incident", "outage"};
    bool used[INCIDENT_KIND_COUNT] = {false};
    for (size_t i = 0; i < plot->flow->incident_count; i++)
        used[plot->flow->incidents[i].what.kind] |= is_shaded(plot, &plot->flow->incidents[i].what);
    for (enum incident_kind kind = 0; kind < INCIDENT_KIND_COUNT; kind++) {
        if (used[kind])
            fprintf(out, "<span class=\"band in-%s\">%s</span>", incident_kind_name(kind),
                    words[kind]);
    }
    if (write_unseen(NULL, plot))
        fputs("<span class=\"band unseen\">a point saw nothing</span>", out);
}

static void write_peak(FILE *out, const struct plot *plot, const struct timeline *timeline)
{
    if (timeline->peak <= 0)
        return;
    char value[UNITS_TEXT_SIZE];
    char time[UNITS_TEXT_SIZE];
    (plot->direction == DIRECTION_BOTH ? units_format_time : units_format_ratio)(timeline->peak,
                                                                                 value);
    bool one_day = plot->flow->start / DAY == plot->flow->end / DAY;
    fprintf(out, " <i>peak %s at %s</i>", value,
            format_clock(plot->flow->start + timeline->peak_elapsed,
                         one_day ? TO_THE_SECOND : DAY_AND_SECOND, time));
}

static void write_caption(FILE *out, const struct plot *plot)
{
    static const char *const titles[] = {"Loss towards the server", "Loss towards the client",
                                         "Round-trip time"};
    fprintf(out, "<figcaption><b>%s</b> <span class=\"note\">", titles[plot->direction]);
    char width[UNITS_TEXT_SIZE];
    if (plot->width > SECOND)
        fprintf(out, "means over %s; ", units_format_elapsed(plot->width, width));
    fputs("times in UTC</span></figcaption>\n<p class=\"key\">", out);
    for (size_t i = 0; i < plot->count; i++) {
        fputs("<span class=\"", out);
        write_colour(out, plot->legs[i]);
        fputs("\">", out);
        if (plot->legs[i]->kind == LEG_WHOLE)
            fputs("whole path", out);
        else
            html_write_leg_name(out, plot->flow, plot->legs[i], LEGEND_CHARACTERS);
        write_peak(out, plot, &plot->legs[i]->timeline);
        fputs("</span>", out);
    }
    write_shade_keys(out, plot);
    fputs("</p>\n", out);
}

void html_write_plot(FILE *out, const struct join_flow *flow, enum direction direction)
{
    struct plot plot = {
        .flow = flow, .direction = direction, .duration = MAX(flow->end - flow->start, SECOND)};
    for (const struct join_leg *leg = flow->legs; leg < flow->legs + flow->leg_count; leg++) {
        bool whole_rtt = leg->kind == LEG_WHOLE && direction == DIRECTION_BOTH;
        if (leg->direction == direction && (whole_rtt || join_leg_is_shown(flow, leg)))
            add_series(&plot, leg);
    }
    if (!plot.count)
        return;
    choose_scale(&plot);
    fputs("<figure>", out);
    write_caption(out, &plot);
    fprintf(out,
            "<div class=\"scroll\"><svg class=\"plot\" viewBox=\"0 0 %d %d\" role=\"img\" "
            "aria-label=\"%s over time\">\n",
            HTML_WIDTH, HEIGHT, direction == DIRECTION_BOTH ? "Round-trip time" : "Loss");
    write_shades(out, &plot);
    write_value_axis(out, &plot);
    write_time_axis(out, &plot);
    /* The exact lines go on top of the estimates. */
    for (int segments = 0; segments <= 1; segments++) {
        for (size_t i = 0; i < plot.count; i++) {
            if ((plot.legs[i]->kind == LEG_SEGMENT) == segments)
                write_series(out, &plot, plot.legs[i]);
        }
    }
    fputs("</svg></div></figure>\n", out);
}
