#include "proxy/monitor/meter_acks.h"

#include "observer-lite/signals/figure_of.h"
#include "proxy/transport/path_commands.h"

enum { SAMPLES_PER_LOOK = 8 }; /* RTT samples between looks at whether a tally's batch is full */

static const enum metric ratio_metrics[METER_ACKS_RATIOS] = {METRIC_LOSS, METRIC_CE};

struct ack_count {
    struct count counts[METER_ACKS_RATIOS];
    bool ecn;
    int64_t silence_lost;
};

/* What this host's own socket refused never reached the path. */
static struct ack_count take_reading(const struct meter_acks *acks)
{
    struct path_status status = {.counters = acks->at_start};
    tunnel_get_path(acks->tunnel, acks->slot, &status);
    const struct path_counters *now = &status.counters;
    const struct path_counters *start = &acks->at_start;
    int64_t drops = (int64_t)(now->local_drops - start->local_drops);
    int64_t packets = (int64_t)(now->packets_settled - start->packets_settled) - drops;
    int64_t lost = (int64_t)(now->packets_lost - start->packets_lost) - drops;
    int64_t ce = (int64_t)(now->ce_echoed - start->ce_echoed);
    return (struct ack_count){{{packets, lost}, {packets, ce}},
                              status.ecn,
                              (int64_t)(now->silence_lost - start->silence_lost)};
}

void meter_acks_start(struct meter_acks *acks, const struct tunnel *tunnel, unsigned slot)
{
    struct path_status status = {0};
    tunnel_get_path(tunnel, slot, &status);
    *acks = (struct meter_acks){.tunnel = tunnel, .slot = slot, .at_start = status.counters};
}

void meter_acks_clear(struct meter_acks *acks)
{
    histogram_clear(&acks->rtts[REPORT_INTERVAL]);
    histogram_clear(&acks->rtts[REPORT_SUMMARY]);
}

void meter_acks_add_rtt(struct meter_acks *acks, nanos rtt, bool for_interval_too)
{
    histogram_add(&acks->rtts[REPORT_SUMMARY], rtt);
    if (for_interval_too)
        histogram_add(&acks->rtts[REPORT_INTERVAL], rtt);
    if (acks->rtts[REPORT_SUMMARY].count % SAMPLES_PER_LOOK != 0)
        return;
    struct ack_count counted = take_reading(acks);
    for (size_t i = 0; i < METER_ACKS_RATIOS; i++)
        if (counted.counts[i].packets - acks->tallies[i].closed.packets >= TALLY_BATCH_PACKETS)
            tally_close_batch(&acks->tallies[i], counted.counts[i]);
}

/* An outage's losses are known only after it, and are no part of the interval in which that is. */
static struct tally_origin origin_of(const struct meter_acks *acks, size_t ratio,
                                     const struct ack_count *counted)
{
    struct tally_origin origin = acks->origins[ratio];
    int64_t silence_lost = counted->silence_lost - acks->silence_lost;
    origin.count.packets += silence_lost;
    origin.count.events += ratio_metrics[ratio] == METRIC_LOSS ? silence_lost : 0;
    return origin;
}

size_t meter_acks_figures(const struct meter_acks *acks, enum report_type type,
                          enum direction outward, struct figure figures[METER_ACKS_FIGURES_MAX])
{
    static const struct tally_origin flow_start;
    struct figure_key key = {METRIC_RTT, SPAN_ROUND_TRIP, outward, METHOD_ACK};
    size_t count = 0;
    if (acks->rtts[type].count > 0)
        figures[count++] = figure_of_times(key, &acks->rtts[type]);

    struct ack_count counted = take_reading(acks);
    key.span = SPAN_END_TO_END;
    for (size_t i = 0; i < METER_ACKS_RATIOS; i++) {
        key.metric = ratio_metrics[i];
        struct tally_origin origin = origin_of(acks, i, &counted);
        struct ratio ratio = tally_ratio(&acks->tallies[i], counted.counts[i],
                                         type == REPORT_SUMMARY ? &flow_start : &origin);
        /* Without ECN, no CE is no evidence. */
        if (ratio.packets > 0 && (key.metric != METRIC_CE || counted.ecn || ratio.value > 0))
            figures[count++] = figure_of_ratio(key, &ratio);
    }
    return count;
}

void meter_acks_next_interval(struct meter_acks *acks)
{
    struct ack_count counted = take_reading(acks);
    for (size_t i = 0; i < METER_ACKS_RATIOS; i++) {
        acks->origins[i] = origin_of(acks, i, &counted);
        tally_next_interval(&acks->tallies[i], counted.counts[i], &acks->origins[i]);
    }
    acks->silence_lost = counted.silence_lost;
    histogram_reset(&acks->rtts[REPORT_INTERVAL]);
}
