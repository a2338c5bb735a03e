#include "observer-lite/output/render/plot.h"

#include <math.h>

#include "common/calendar.h"
#include "observer-lite/output/render/page.h"

enum {
    WIDTH = 1000, /* in the drawing's own units, which stretch with the page */
    HEIGHT = 130,
    VALUE_STEPS = 4, /* at most, on each axis */
    TIME_STEPS = 8,
};

#define LEAST_RATIO_SHOWN 0.001
#define LEAST_SECONDS_SHOWN 10e-6
#define LEAST_SHADE_WIDTH 1.0

struct value_axis {
    double step, top;
};

/* Steps of 1, 2 or 5 times a power of ten. */
static struct value_axis choose_value_axis(const struct plot *plot)
{
    double peak = plot->unit == PLOT_RATIO ? LEAST_RATIO_SHOWN : LEAST_SECONDS_SHOWN;
    for (size_t line = 0; line < plot->series_count; line++) {
        const struct plot_series *at = &plot->series[line];
        for (size_t i = 0; i < at->count; i++)
            peak = isfinite(at->points[i].value) ? fmax(peak, at->points[i].value * 1.05) : peak;
    }
    peak = fmin(peak, plot->unit == PLOT_RATIO ? 1 : 1e9);
    double power = pow(10, floor(log10(peak / VALUE_STEPS)));
    static const double multiples[] = {1, 2, 5, 10};
    struct value_axis axis = {0};
    for (size_t i = 0; i < COUNT_OF(multiples) && axis.step * VALUE_STEPS < peak; i++)
        axis.step = power * multiples[i];
    axis.top = ceil(peak / axis.step - 1e-9) * axis.step;
    return axis;
}

static double x_of(const struct plot *plot, nanos time)
{
    return WIDTH * (double)(CLAMP(time, plot->start, plot->end) - plot->start) /
           (double)(plot->end - plot->start);
}

static double y_of(struct value_axis axis, double value)
{
    return HEIGHT - HEIGHT * CLAMP(value / axis.top, 0, 1);
}

static void write_value_axis(FILE *out, const struct plot *plot, struct value_axis axis)
{
    double scale = 100;
    const char *unit = "%";
    if (plot->unit == PLOT_SECONDS) {
        scale = axis.top > 2 ? 1 : 1000;
        unit = axis.top > 2 ? " s" : " ms";
    }
    for (long i = 0; i <= lround(axis.top / axis.step); i++) {
        double value = (double)i * axis.step;
        double y = y_of(axis, value);
        fprintf(out,
                "<line class=\"grid\" x2=\"100%%\" y1=\"%.1f\" y2=\"%.1f\"/>"
                "<text class=\"value\" x=\"-8\" y=\"%.1f\">%g%s</text>\n",
                y, y, y + 4, value * scale, unit);
    }
}

static nanos choose_time_step(nanos duration)
{
    static const nanos steps[] = {SECOND,      2 * SECOND,  5 * SECOND, 10 * SECOND, 15 * SECOND,
                                  30 * SECOND, MINUTE,      2 * MINUTE, 5 * MINUTE,  10 * MINUTE,
                                  15 * MINUTE, 30 * MINUTE, HOUR,       2 * HOUR,    3 * HOUR,
                                  6 * HOUR,    12 * HOUR};
    for (size_t i = 0; i < COUNT_OF(steps); i++) {
        if (duration <= steps[i] * TIME_STEPS)
            return steps[i];
    }
    return (duration / DAY / TIME_STEPS + 1) * DAY;
}

static void write_tick(FILE *out, const struct plot *plot, nanos time, const char *format,
                       bool minor)
{
    struct tm parts = calendar_split(time, plot->local_time);
    char label[CALENDAR_TEXT_SIZE] = "";
    strftime(label, sizeof label, format, &parts);
    double percent = 100 * x_of(plot, time) / WIDTH;
    fprintf(out,
            "<line class=\"grid\" x1=\"%.2f%%\" x2=\"%.2f%%\" y1=\"%d\" y2=\"%d\"/>"
            "<text%s x=\"%.2f%%\" y=\"%d\">%s</text>\n",
            percent, percent, HEIGHT, HEIGHT + 5, minor ? " class=\"minor\"" : "", percent,
            HEIGHT + 19, label);
}

/* Ticks fall on round times of the zone's clock. A narrow screen shows every other label. */
static void write_time_axis(FILE *out, const struct plot *plot)
{
    enum { MONTH_DAYS = 31, LEAST_MONTHS = 3 };
    nanos duration = plot->end - plot->start;
    nanos step = choose_time_step(duration);
    bool by_month = duration > DAY * MONTH_DAYS * LEAST_MONTHS;
    struct tm parts = calendar_split(plot->start, plot->local_time);
    int step_seconds = (int)(MIN(step, DAY) / SECOND);
    parts.tm_sec += 60 * parts.tm_min + 3600 * parts.tm_hour;
    parts.tm_sec -= parts.tm_sec % step_seconds;
    parts.tm_min = parts.tm_hour = 0;
    parts.tm_mday = by_month ? 1 : parts.tm_mday;
    for (int tick = 0, shown = 0; tick <= 2 * TIME_STEPS; tick++) {
        struct tm at = parts;
        if (by_month)
            at.tm_mon += tick * (int)(step / (DAY * MONTH_DAYS) + 1);
        else if (step >= DAY)
            at.tm_mday += tick * (int)(step / DAY);
        else
            at.tm_sec += tick * step_seconds;
        const char *format = at.tm_sec % (DAY / SECOND) ? "%H:%M" : "%b %d";
        format = step < MINUTE ? "%H:%M:%S" : format;
        nanos time = calendar_join(at, plot->local_time);
        if (time >= plot->start && time <= plot->end)
            write_tick(out, plot, time, by_month ? "%b %Y" : format, shown++ % 2);
    }
}

static void begin_classed(FILE *out, const char *opening, const char *classes)
{
    fputs(opening, out);
    page_write_text(out, classes, SIZE_MAX);
    fputc('"', out);
}

static void write_series(FILE *out, const struct plot *plot, const struct plot_series *series,
                         struct value_axis axis)
{
    begin_classed(out, "<path class=\"series ", series->classes);
    fputs(" d=\"", out);
    const struct plot_point *last = NULL;
    for (size_t i = 0; i < series->count; i++) {
        const struct plot_point *at = &series->points[i];
        if (!isfinite(at->value))
            continue;
        double y = y_of(axis, at->value);
        bool joined = last && at->start - last->end <= series->widest_gap;
        if (last && !joined)
            fprintf(out, "H%.1f", x_of(plot, last->end));
        if (!joined)
            fprintf(out, "M%.1f %.1f", x_of(plot, at->start), y);
        fprintf(out, "L%.1f %.1f", x_of(plot, at->start + (at->end - at->start) / 2), y);
        last = at;
    }
    if (last)
        fprintf(out, "H%.1f", x_of(plot, last->end));
    fputs("\"/>\n", out);
}

static bool is_within(const struct plot *plot, const struct plot_interval *interval)
{
    return interval->end >= plot->start && interval->start <= plot->end;
}

/* The group is translucent and its shades are not, so that those that overlap are no darker. */
static void write_shading(FILE *out, const struct plot *plot, const struct plot_shading *shading)
{
    begin_classed(out, "<g class=\"shades ", shading->classes);
    fputs(">\n", out);
    double drawn_left = 0;
    double drawn_right = 0;
    for (size_t i = 0; i < shading->count; i++) {
        const struct plot_interval *interval = &shading->intervals[i];
        double left = x_of(plot, interval->start);
        double right = x_of(plot, interval->end);
        if (!is_within(plot, interval) || (left >= drawn_left && right < drawn_right))
            continue;
        drawn_left = left;
        drawn_right = fmax(right, left + LEAST_SHADE_WIDTH);
        fprintf(out, "<path d=\"M%.1f 0H%.1fV%dH%.1fz\">", left, drawn_right, HEIGHT, left);
        if (interval->title)
            page_write_element(out, "title", NULL, interval->title);
        fputs("</path>\n", out);
    }
    fputs("</g>\n", out);
}

static void write_key(FILE *out, const struct plot *plot)
{
    fputs("<p class=\"key\">", out);
    for (size_t i = 0; i < plot->series_count; i++) {
        begin_classed(out, "<span class=\"", plot->series[i].classes);
        fputc('>', out);
        page_write_sentence(out, plot->series[i].name);
        if (plot->series[i].note) {
            fputc(' ', out);
            page_write_element(out, "i", NULL, plot->series[i].note);
        }
        fputs("</span>", out);
    }
    for (size_t i = 0; i < plot->shading_count; i++) {
        const struct plot_shading *shading = &plot->shadings[i];
        bool used = false;
        for (size_t at = 0; at < shading->count; at++)
            used |= is_within(plot, &shading->intervals[at]);
        if (!used)
            continue;
        begin_classed(out, "<span class=\"band ", shading->classes);
        fputc('>', out);
        page_write_sentence(out, shading->name);
        fputs("</span>", out);
    }
    fputs("</p>\n", out);
}

void plot_write(FILE *out, const struct plot *given)
{
    struct plot plot = *given;
    plot.end = MAX(plot.end, plot.start + SECOND);
    struct value_axis axis = choose_value_axis(&plot);
    fputs("<figure><figcaption>", out);
    page_write_element(out, "b", NULL, plot.title);
    if (plot.note)
        page_write_element(out, "span", "note", plot.note);
    fputs("</figcaption>\n", out);
    write_key(out, &plot);
    fputs("<svg class=\"plot\" role=\"img\" aria-label=\"", out);
    page_write_sentence(out, plot.title);
    fputs(", over time\">\n", out);
    write_value_axis(out, &plot, axis);
    write_time_axis(out, &plot);
    fprintf(out, "<svg viewBox=\"0 0 %d %d\" preserveAspectRatio=\"none\" overflow=\"visible\">\n",
            WIDTH, HEIGHT);
    for (size_t i = 0; i < plot.shading_count; i++)
        write_shading(out, &plot, &plot.shadings[i]);
    for (size_t i = 0; i < plot.series_count; i++)
        write_series(out, &plot, &plot.series[i], axis);
    fputs("</svg></svg></figure>\n", out);
}
