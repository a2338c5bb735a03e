#include "observer-lite/output/totals.h"

#include <math.h>
#include <string.h>

enum { FAMILY_NAME_SIZE = 64 };

/* These are differences of two estimates, clamped at zero in each interval, so their sums would
 * read high. A query gets them from the counted spans over its whole window. */
static bool is_difference(struct figure_key key)
{
    return key.span == SPAN_DOWNSTREAM || key.span == SPAN_CLIENT_SIDE ||
           key.span == SPAN_SERVER_SIDE ||
           (key.span == SPAN_ROUND_TRIP && key.method == METHOD_BEST);
}

static struct totals_ratio *find_ratio(struct totals *totals, struct figure_key key)
{
    for (size_t i = 0; i < totals->ratio_count; i++) {
        if (memcmp(&totals->ratios[i].key, &key, sizeof key) == 0)
            return &totals->ratios[i];
    }
    if (totals->ratio_count == TOTALS_RATIOS_MAX)
        return NULL;
    totals->ratios[totals->ratio_count].key = key;
    return &totals->ratios[totals->ratio_count++];
}

void totals_add_report(struct totals *totals, const struct flow_report *report)
{
    if (report->type != REPORT_INTERVAL)
        return;
    totals->packets[DIRECTION_C2S] += report->packets[DIRECTION_C2S];
    totals->packets[DIRECTION_S2C] += report->packets[DIRECTION_S2C];
    totals->warnings += report->warning_count;
    for (size_t i = 0; i < report->figure_count + report->misdated_count; i++) {
        const struct figure *figure = &report->figures[i];
        if (metric_is_time(figure->key.metric) || is_difference(figure->key))
            continue;
        struct totals_ratio *ratio = find_ratio(totals, figure->key);
        if (ratio) {
            ratio->events += fmax(figure->value, 0) * (double)figure->n;
            ratio->packets += figure->n;
        }
    }
}

void totals_add_sample(struct totals *totals, struct figure_key key, nanos value)
{
    if (key.metric == METRIC_RTT && (size_t)key.span < TOTALS_RTT_SPANS)
        prometheus_histogram_add(&totals->rtts[key.span], value);
}

static void write_ratios(FILE *out, const char *name, const struct totals *totals,
                         enum metric metric, bool events)
{
    for (size_t i = 0; i < totals->ratio_count; i++) {
        const struct totals_ratio *ratio = &totals->ratios[i];
        if (ratio->key.metric != metric)
            continue;
        struct prometheus_labels labels = totals->labels;
        prometheus_label(&labels, "span", span_name(ratio->key.span));
        prometheus_label(&labels, "direction", direction_name(ratio->key.direction));
        prometheus_label(&labels, "method", method_name(ratio->key.method));
        prometheus_write_sample(out, name, &labels,
                                events ? round(ratio->events) : (double)ratio->packets);
    }
}

static void write_metric(FILE *out, enum metric metric, const char *help, const struct totals *all,
                         size_t count)
{
    char name[FAMILY_NAME_SIZE];
    snprintf(name, sizeof name, "observer_%s_packets_total", metric_name(metric));
    prometheus_write_family(out, name, "counter", help);
    for (size_t i = 0; i < count; i++)
        write_ratios(out, name, &all[i], metric, true);
    snprintf(name, sizeof name, "observer_%s_sampled_packets_total", metric_name(metric));
    prometheus_write_family(out, name, "counter", "Packets judged: the divisor of the ratio.");
    for (size_t i = 0; i < count; i++)
        write_ratios(out, name, &all[i], metric, false);
}

static void write_rtts(FILE *out, const struct totals *all, size_t count)
{
    static const char name[] = "observer_rtt_seconds";
    prometheus_write_family(out, name, "histogram", "RTT and half-RTTs, by the best method.");
    for (size_t i = 0; i < count; i++) {
        for (size_t span = 0; span < TOTALS_RTT_SPANS; span++) {
            struct prometheus_labels labels = all[i].labels;
            prometheus_label(&labels, "span", span_name((enum span)span));
            if (all[i].rtts[span].count)
                prometheus_write_histogram(out, name, &labels, &all[i].rtts[span]);
        }
    }
}

void totals_write(FILE *out, const struct totals *all, size_t count)
{
    if (count == 0)
        return;
    prometheus_write_family(out, "observer_packets_total", "counter", "Marked packets seen.");
    for (size_t i = 0; i < count; i++) {
        for (enum direction way = DIRECTION_C2S; way <= DIRECTION_S2C; way++) {
            struct prometheus_labels labels = all[i].labels;
            prometheus_label(&labels, "direction", direction_name(way));
            prometheus_write_sample(out, "observer_packets_total", &labels,
                                    (double)all[i].packets[way]);
        }
    }
    prometheus_write_family(out, "observer_warnings_total", "counter",
                            "Warnings on intervals; the records give their text.");
    for (size_t i = 0; i < count; i++)
        prometheus_write_sample(out, "observer_warnings_total", &all[i].labels,
                                (double)all[i].warnings);
    write_metric(out, METRIC_LOSS, "Packets lost.", all, count);
    write_metric(out, METRIC_CE, "Packets marked CE.", all, count);
    write_metric(out, METRIC_ECT0, "Packets marked ECT(0).", all, count);
    write_metric(out, METRIC_ECT1, "Packets marked ECT(1).", all, count);
    write_metric(out, METRIC_REORDER, "Packets that came after a later one.", all, count);
    write_metric(out, METRIC_DUPLICATE, "Packets that came again.", all, count);
    write_rtts(out, all, count);
}
