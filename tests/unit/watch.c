#include "tests/unit/watch.h"

#include <math.h>
#include <stdlib.h>
#include <string.h>

#include "tests/unit/testing.h"

static void keep_report(void *context, const struct flow_report *report)
{
    struct watch *watch = context;
    if (report->type == REPORT_INTERVAL) {
        watch->intervals++;
        if (report->warning_count)
            watch->interval_warning = report->warnings[0];
        if (watch->on_interval)
            watch->on_interval(watch->context, report);
        return;
    }
    assert_in_range(report->figure_count, 0, WATCH_FIGURES_MAX);
    assert_in_range(report->warning_count, 0, WATCH_WARNINGS_MAX);
    watch->summaries++;
    watch->flow = *report->flow;
    memcpy(watch->packets, report->packets, sizeof(watch->packets));
    watch->figure_count = report->figure_count;
    memcpy(watch->figures, report->figures, report->figure_count * sizeof(struct figure));
    watch->warning_count = report->warning_count;
    memcpy(watch->warnings, report->warnings, report->warning_count * sizeof(struct flow_warning));
}

static void keep_block(void *context, const struct flow_identity *flow, const struct block *block)
{
    struct watch *watch = context;
    (void)flow;
    if (watch->block_count < WATCH_BLOCKS_MAX)
        watch->blocks[watch->block_count++] = *block;
}

struct watch *watch_create(struct observer_settings settings)
{
    struct watch *watch = calloc(1, sizeof(*watch));
    if (!watch)
        abort();
    struct observer_sink sink = {.context = watch, .report = keep_report, .block = keep_block};
    watch->observer = observer_create(&settings, &sink);
    assert_non_null(watch->observer);
    return watch;
}

void watch_destroy(struct watch *watch)
{
    observer_destroy(watch->observer);
    free(watch);
}

const struct figure *watch_find(const struct watch *watch, enum metric metric, enum span span,
                                enum direction direction, enum method method)
{
    return figure_find(watch->figures, watch->figure_count,
                       (struct figure_key){metric, span, direction, method});
}

const struct figure *watch_figure(const struct watch *watch, enum metric metric, enum span span,
                                  enum direction direction, enum method method)
{
    static const struct figure missing;
    const struct figure *figure = watch_find(watch, metric, span, direction, method);
    if (!figure)
        fail_msg("no figure for %s %s %s by %s", metric_name(metric), span_name(span),
                 direction_name(direction), method_name(method));
    return figure ? figure : &missing;
}

const struct flow_warning *watch_warning(const struct watch *watch, const char *code)
{
    for (size_t i = 0; i < watch->warning_count; i++) {
        if (!strcmp(watch->warnings[i].code, code))
            return &watch->warnings[i];
    }
    return NULL;
}

int64_t figure_events(const struct figure *figure)
{
    return llround(figure->value * (double)figure->n);
}
