#include <math.h>
#include <stdarg.h>
#include <string.h>

#include "common/units.h"
#include "proxy/cli/history/words.h"

/* A figure that equals its target meets it, whatever the rounding of doubles. */
#define ROUNDING 1e-12

void words_append(char text[WORDS_SIZE], const char *format, ...)
{
    size_t used = strlen(text);
    va_list arguments;
    va_start(arguments, format);
    vsnprintf(text + used, WORDS_SIZE - used, format, arguments);
    va_end(arguments);
}

const char *words_for_seconds(uint64_t seconds, char text[WORDS_SIZE])
{
    if (seconds >= MINUTE_SECONDS)
        return units_format_elapsed((nanos)MIN(seconds, NEVER / SECOND) * SECOND, text);
    snprintf(text, WORDS_SIZE, "%u s", (unsigned)seconds);
    return text;
}

const char *words_for_range(struct time_range range, char text[WORDS_SIZE])
{
    char parts[3][CALENDAR_TEXT_SIZE];
    snprintf(text, WORDS_SIZE, "From %s to %s. Times are in %s.",
             calendar_format(range.since, HISTORY_TIME_FORMAT, parts[0]),
             calendar_format(range.until, HISTORY_TIME_FORMAT, parts[1]),
             calendar_format_zone(range.since, range.until - 1, parts[2]));
    return text;
}

/* It is rounded down, so that no outage reads as 100%. */
static const char *format_availability(const struct period *period, char text[WORDS_SIZE])
{
    uint64_t thousandths = (period->measured - period->unavailable) * 100000 / period->measured;
    snprintf(text, WORDS_SIZE, "%.*f%%", period->unavailable ? 3 : 0, (double)thousandths / 1000);
    return text;
}

static double loss_of(const struct period *period, size_t way)
{
    return (double)period->lost[way] / (double)MAX(period->sent[way], 1);
}

static bool is_known(const struct period *period, enum target_kind kind)
{
    if (kind == TARGET_LOSS)
        return period->sent[0] && period->sent[1];
    return kind == TARGET_RTT ? period->rtt > 0 : period->measured > 0;
}

static bool misses_loss(const struct history_report *report, const struct period *period,
                        size_t way)
{
    const struct target *target = &report->targets[TARGET_LOSS];
    return target->given && loss_of(period, way) > target->value + ROUNDING;
}

bool period_misses(const struct history_report *report, const struct period *period,
                   enum target_kind kind)
{
    const struct target *target = &report->targets[kind];
    if (kind == TARGET_LOSS)
        return misses_loss(report, period, 0) || misses_loss(report, period, 1);
    if (!target->given || !is_known(period, kind))
        return false;
    return kind == TARGET_RTT ? period->rtt > target->value
                              : period_availability(period) < target->value - ROUNDING;
}

/* Plain without targets. */
static enum look judge(const struct history_report *report, const struct period *period)
{
    enum look look = LOOK_PLAIN;
    for (enum target_kind kind = 0; kind < TARGET_COUNT; kind++) {
        if (period_misses(report, period, kind))
            return LOOK_SEVERE;
        if (report->targets[kind].given && look != LOOK_UNKNOWN)
            look = is_known(period, kind) ? LOOK_CLEAN : LOOK_UNKNOWN;
    }
    return look;
}

static bool has_targets(const struct history_report *report)
{
    return judge(report, &(struct period){0}) != LOOK_PLAIN;
}

void period_table_begin(struct period_table *table, FILE *out, enum table_format format)
{
    static const struct table_column columns[] = {
        {.heading = "from", .kind = COLUMN_WORDS},
        {.heading = "tunnel", .kind = COLUMN_WORDS},
        {.heading = "availability"},
        {.heading = "to server", .group = "loss"},
        {.heading = "to client", .group = "loss"},
        {.heading = "median", .group = "RTT"},
        {.heading = "p99", .group = "RTT"},
        {.heading = "unavailable"},
        {.heading = "degraded"},
        {.heading = "measured"},
        {.heading = "targets", .kind = COLUMN_WORDS},
    };
    table->writer = (struct table_writer){.out = out,
                                          .format = format,
                                          .columns = columns + !table->steps,
                                          .column_count = COUNT_OF(columns) - !table->steps -
                                                          !has_targets(table->report)};
    table_begin(&table->writer);
}

static enum look tint(bool missed)
{
    return missed ? LOOK_SEVERE : LOOK_PLAIN;
}

void period_table_add(void *context, const struct period *period)
{
    static const char *const results[] = {[LOOK_PLAIN] = "",
                                          [LOOK_CLEAN] = "met",
                                          [LOOK_SEVERE] = "missed",
                                          [LOOK_UNKNOWN] = "unknown"};
    struct period_table *table = context;
    const struct history_report *report = table->report;
    struct table_writer *writer = &table->writer;
    char text[WORDS_SIZE];
    table_begin_row(writer, LOOK_PLAIN);
    if (table->steps)
        table_add_cell(writer, calendar_format(period->range.since, "%Y-%m-%d %H:%M", text));
    table_add_cell(writer, report->archive.pairs[period->pair].name);
    table_add_tinted(writer, tint(period_misses(report, period, TARGET_AVAILABILITY)),
                     period->measured ? format_availability(period, text) : "unknown");
    for (size_t way = 0; way < 2; way++)
        table_add_tinted(writer, tint(misses_loss(report, period, way)),
                         period->sent[way] ? units_format_ratio(loss_of(period, way), text) : "-");
    table_add_tinted(writer, tint(period_misses(report, period, TARGET_RTT)),
                     period->rtt > 0 ? units_format_time(period->rtt, text) : "-");
    table_add_cell(writer, period->rtt > 0 ? units_format_time(period->rtt_p99, text) : "-");
    table_add_cell(writer, period->measured ? words_for_seconds(period->unavailable, text) : "-");
    table_add_cell(writer, period->measured ? words_for_seconds(period->degraded, text) : "-");
    table_add_cell(writer, words_for_seconds(period->measured, text));
    enum look look = judge(report, period);
    table_add_tinted(writer, look, results[look]);
}

const char *words_for_targets(const struct history_report *report, char text[WORDS_SIZE])
{
    const struct target *targets = report->targets;
    char time[UNITS_TEXT_SIZE];
    text[0] = '\0';
    if (targets[TARGET_AVAILABILITY].given)
        words_append(text, "Availability is to be at least %.10g%%. ",
                     100 * targets[TARGET_AVAILABILITY].value);
    if (targets[TARGET_LOSS].given)
        words_append(text, "Loss is to be at most %.10g%% each way. ",
                     100 * targets[TARGET_LOSS].value);
    if (targets[TARGET_RTT].given)
        words_append(text, "The median RTT is to be at most %s. ",
                     units_format_time(targets[TARGET_RTT].value, time));
    return text;
}

struct tunnel_counts {
    size_t all, measured, missed, unjudged, unavailable;
    const struct period *least_available, *first_miss;
    uint64_t measured_seconds;
};

static struct tunnel_counts count_tunnels(const struct history_report *report)
{
    struct tunnel_counts counts = {.all = report->totals.count};
    for (size_t i = 0; i < counts.all; i++) {
        const struct period *period = &report->totals.periods[i];
        enum look look = judge(report, period);
        counts.measured += period->measured > 0;
        counts.measured_seconds += period->measured;
        counts.unjudged += look == LOOK_UNKNOWN;
        if (look == LOOK_SEVERE && !counts.missed++)
            counts.first_miss = period;
        if (period->unavailable &&
            (!counts.unavailable++ || period->unavailable > counts.least_available->unavailable))
            counts.least_available = period;
    }
    return counts;
}

static void say_targets(const struct history_report *report, const struct tunnel_counts *counts,
                        char text[WORDS_SIZE])
{
    if (counts->missed == 1)
        words_append(text, "%s missed a target. ",
                     report->archive.pairs[counts->first_miss->pair].name);
    else if (counts->missed)
        words_append(text, "%zu of %zu tunnels missed a target. ", counts->missed, counts->all);
    else if (counts->unjudged)
        words_append(text, "%zu of %zu tunnels cannot be judged against the targets. ",
                     counts->unjudged, counts->all);
    else if (has_targets(report))
        words_append(text, "Every target was met. ");
}

enum look words_for_verdict(const struct history_report *report, char text[WORDS_SIZE])
{
    struct tunnel_counts counts = count_tunnels(report);
    char length[WORDS_SIZE];
    text[0] = '\0';
    if (!counts.measured) {
        words_append(text, "Nothing was measured in this time.");
        return LOOK_UNKNOWN;
    }
    say_targets(report, &counts, text);
    if (counts.unavailable > 1)
        words_append(text, "%zu tunnels were unavailable at times. ", counts.unavailable);
    if (counts.unavailable)
        words_append(text, "%s was unavailable for %s in all%s. ",
                     report->archive.pairs[counts.least_available->pair].name,
                     words_for_seconds(counts.least_available->unavailable, length),
                     counts.unavailable > 1 ? ", more than any other" : "");
    else
        words_append(text, "No measured second was unavailable. ");
    size_t faults = report->events.fault_count;
    if (faults)
        words_append(text, "There %s %zu fault%s.", faults == 1 ? "was" : "were", faults,
                     faults == 1 ? "" : "s");
    else
        words_append(text, "No fault was recorded.");

    /* A few restarts are not worth a sentence, and the table has the figure. */
    double share = (double)counts.measured_seconds / (double)counts.all /
                   nanos_to_seconds(report->range.until - report->range.since);
    bool partial = share < 0.99;
    if (partial)
        words_append(text, " Only %s of the time was measured.", units_format_ratio(share, length));
    if (counts.missed)
        return LOOK_SEVERE;
    if (!has_targets(report) && (counts.unavailable || faults))
        return LOOK_SLIGHT;
    return partial || counts.unjudged ? LOOK_UNKNOWN : LOOK_CLEAN;
}
