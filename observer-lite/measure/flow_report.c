#include "observer-lite/measure/flow_report.h"

#include <math.h>

#include "observer-lite/measure/capture_checks.h"
#include "observer-lite/measure/outage_figures.h"
#include "observer-lite/measure/warnings.h"
#include "observer-lite/signals/figure_of.h"
#include "observer-lite/signals/reflection.h"

enum { FIGURES_MAX = 81 };

struct report_draft {
    struct ratios ratios[2];
    struct figure figures[FIGURES_MAX];
    size_t count;
};

/* NULL if the ratio is unknown. */
static struct figure *add_ratio(struct report_draft *draft, struct figure_key key,
                                struct ratio ratio)
{
    if (!ratio.packets)
        return NULL;
    draft->figures[draft->count] = figure_of_ratio(key, &ratio);
    return &draft->figures[draft->count++];
}

static struct figure *add_loss(struct report_draft *draft, enum span span, enum direction direction,
                               enum method method, struct ratio ratio)
{
    return add_ratio(draft, (struct figure_key){METRIC_LOSS, span, direction, method}, ratio);
}

static void add_rtts(struct report_draft *draft, const struct observed_flow *flow,
                     enum report_type type, unsigned kind)
{
    static const enum method methods[RTT_SOURCE_COUNT] = {METHOD_SPIN, METHOD_VEC, METHOD_DELAY};

    const struct ratios *ratios = draft->ratios;
    uint16_t usable = kind < RTT_HALF ? ratios[kind].usable
                                      : ratios[DIRECTION_C2S].usable & ratios[DIRECTION_S2C].usable;
    bool has_better = flow->identity.enabled & usable & (MARK_VEC | MARK_DELAY);
    const struct figure *best = NULL;
    for (enum rtt_source source = 0; source < RTT_SOURCE_COUNT; source++) {
        const struct rtt_spread *spread = &flow->rtts[type][source][kind];
        if (!spread->count || !(usable & rtt_source_mark(source)))
            continue;
        if (source != RTT_SPIN || !has_better)
            best = &draft->figures[draft->count];
        draft->figures[draft->count++] = rtt_spread_figure(spread, rtt_key(kind, methods[source]));
    }
    if (best) {
        draft->figures[draft->count] = *best;
        draft->figures[draft->count++].key.method = METHOD_BEST;
    }
}

static struct ratio either(struct ratio preferred, struct ratio otherwise)
{
    return preferred.packets ? preferred : otherwise;
}

/* Where upstream loss dwarfs downstream loss, the L marks that it takes are the main error. R's
 * errors are others, so the mean is better, unless bursts or changing rates have put R off. */
static struct ratio steadied(struct ratio by_l, struct ratio by_r)
{
    if (by_l.packets && by_r.packets && by_l.dispersion == 1 && by_r.dispersion == 1 &&
        by_l.noise > by_l.value / (double)by_l.packets &&
        fabs(by_l.value - by_r.value) < 4 * sqrt(by_l.noise))
        by_l.value = (by_l.value + by_r.value) / 2;
    return by_l;
}

static void add_best_loss(struct report_draft *draft, enum direction direction,
                          struct ratio qr_end_to_end, struct ratio qr_downstream)
{
    const struct ratios *ratios = &draft->ratios[direction];
    const struct ratio *counted = ratios->counted;
    struct ratio upstream = either(counted[RATIO_SEQ], counted[RATIO_Q]);
    struct ratio end_to_end = either(ratios->end_to_end, either(counted[RATIO_L], qr_end_to_end));
    struct ratio downstream = either(steadied(ratios->downstream, qr_downstream),
                                     either(ratios->ql_downstream, qr_downstream));
    /* With observer loss, all that is known is that the two legs share the end-to-end loss. */
    bool blind = ratios->observer_loss;
    struct figure *whole = add_loss(draft, SPAN_END_TO_END, direction, METHOD_BEST, end_to_end);
    struct figure *before =
        add_loss(draft, SPAN_UPSTREAM, direction, METHOD_BEST, blind ? end_to_end : upstream);
    struct figure *after = add_loss(draft, SPAN_DOWNSTREAM, direction, METHOD_BEST, downstream);
    if (blind && whole && before && after) {
        before->low = 0;
        after->high = whole->high;
    }
}

static void add_losses(struct report_draft *draft, enum direction direction)
{
    const struct ratios *ratios = &draft->ratios[direction];
    const struct ratio *counted = ratios->counted;
    const struct ratio *back = draft->ratios[direction_opposite(direction)].counted;
    int64_t packets = ratios->events.packets;
    struct ratio qr_end_to_end = reflection_beyond_q(back[RATIO_R], back[RATIO_Q], packets);
    struct ratio qr_downstream =
        reflection_beyond_other_q(qr_end_to_end, counted[RATIO_Q], packets);
    add_best_loss(draft, direction, qr_end_to_end, qr_downstream);
    add_loss(draft, SPAN_UPSTREAM, direction, METHOD_SEQ, counted[RATIO_SEQ]);
    add_loss(draft, SPAN_UPSTREAM, direction, METHOD_Q, counted[RATIO_Q]);
    add_loss(draft, SPAN_DOWNSTREAM, direction, METHOD_QL, ratios->ql_downstream);
    add_loss(draft, SPAN_DOWNSTREAM, direction, METHOD_QR, qr_downstream);
    add_loss(draft, SPAN_END_TO_END, direction, METHOD_L, counted[RATIO_L]);
    add_loss(draft, SPAN_END_TO_END, direction, METHOD_QR, qr_end_to_end);
    add_loss(draft, SPAN_THREE_QUARTERS, direction, METHOD_R, counted[RATIO_R]);
    struct ratio trains = ratios->trains[TRAIN_ROUND_TRIP];
    if (direction == DIRECTION_S2C && ratios->events.packets && ratios->usable & MARK_T)
        trains = either(draft->ratios[DIRECTION_C2S].trains[TRAIN_ECHO], trains);
    add_loss(draft, SPAN_ROUND_TRIP, direction, METHOD_T, trains);
}

static void add_sides(struct report_draft *draft, const struct observed_flow *flow)
{
    const struct ratios *c2s = &draft->ratios[DIRECTION_C2S];
    const struct ratios *s2c = &draft->ratios[DIRECTION_S2C];
    if (flow->ways[DIRECTION_S2C].events.packets && s2c->usable & MARK_T) {
        add_loss(draft, SPAN_CLIENT_SIDE, DIRECTION_BOTH, METHOD_T, c2s->trains[TRAIN_CLIENT_SIDE]);
        add_loss(draft, SPAN_SERVER_SIDE, DIRECTION_BOTH, METHOD_T, c2s->trains[TRAIN_SERVER_SIDE]);
    }
    add_loss(draft, SPAN_CLIENT_SIDE, DIRECTION_BOTH, METHOD_QR,
             reflection_beyond_other_q(c2s->counted[RATIO_R], s2c->counted[RATIO_Q],
                                       s2c->events.packets));
    add_loss(draft, SPAN_SERVER_SIDE, DIRECTION_BOTH, METHOD_QR,
             reflection_beyond_other_q(s2c->counted[RATIO_R], c2s->counted[RATIO_Q],
                                       c2s->events.packets));
}

static void add_other_ratios(struct report_draft *draft, enum direction direction)
{
    static const struct {
        enum one_way_ratio ratio;
        enum metric metric;
        enum span span;
        enum method method;
    } rows[] = {
        {RATIO_IP_CE, METRIC_CE, SPAN_UPSTREAM, METHOD_IP},
        {RATIO_E, METRIC_CE, SPAN_END_TO_END, METHOD_E},
        {RATIO_IP_ECT0, METRIC_ECT0, SPAN_UPSTREAM, METHOD_IP},
        {RATIO_E_ECT0, METRIC_ECT0, SPAN_END_TO_END, METHOD_E},
        {RATIO_IP_ECT1, METRIC_ECT1, SPAN_UPSTREAM, METHOD_IP},
        {RATIO_E_ECT1, METRIC_ECT1, SPAN_END_TO_END, METHOD_E},
        {RATIO_REORDER, METRIC_REORDER, SPAN_UPSTREAM, METHOD_SEQ},
        {RATIO_DUPLICATE, METRIC_DUPLICATE, SPAN_UPSTREAM, METHOD_SEQ},
    };
    const struct ratios *ratios = &draft->ratios[direction];
    add_ratio(draft, (struct figure_key){METRIC_CE, SPAN_DOWNSTREAM, direction, METHOD_E},
              ratios->ce_downstream);
    for (size_t i = 0; i < COUNT_OF(rows); i++)
        add_ratio(draft,
                  (struct figure_key){rows[i].metric, rows[i].span, direction, rows[i].method},
                  ratios->counted[rows[i].ratio]);
}

/* Completes a report whose type and times are set. */
static void deliver(struct observed_flow *flow, struct flow_report report, nanos now,
                    report_handler *handler, void *context)
{
    struct report_draft draft;
    struct flow_warning warnings[2 * WARNINGS_PER_DIRECTION_MAX + CAPTURE_WARNINGS_MAX];
    draft.count = 0;
    flow->identity.q_block = 0;
    for (enum direction direction = DIRECTION_C2S; direction <= DIRECTION_S2C; direction++) {
        const struct one_way *way = &flow->ways[direction];
        struct ratios *ratios = &draft.ratios[direction];
        ratios_take(ratios, flow, direction, report.type, now);
        if (ratios->ql_downstream.packets && warnings_doubt_q(way, ratios))
            ratios->ql_downstream = either(ratios->downstream, ratios->ql_downstream);
        report.packets[direction] = (uint64_t)ratios->events.packets;
        report.warning_count +=
            warnings_find(warnings + report.warning_count, way, ratios, direction);
        if (way->enabled & ratios->usable & MARK_Q)
            flow->identity.q_block = MAX(flow->identity.q_block, square_loss_length(&way->q));
    }
    for (unsigned kind = 0; kind < RTT_KIND_COUNT; kind++)
        add_rtts(&draft, flow, report.type, kind);
    add_losses(&draft, DIRECTION_C2S);
    add_losses(&draft, DIRECTION_S2C);
    add_sides(&draft, flow);
    add_other_ratios(&draft, DIRECTION_C2S);
    add_other_ratios(&draft, DIRECTION_S2C);
    report.flow = &flow->identity;
    report.figures = draft.figures;
    report.figure_count = draft.count;
    report.warnings = warnings;
    capture_checks_apply(flow, draft.ratios, &report, draft.figures, warnings);
    draft.count = report.figure_count;
    report.unanswered = tap_outage_is_unanswered(&flow->detection.outage, &flow->detection.view);
    if (report.type == REPORT_INTERVAL) {
        report.figure_count =
            outage_figures_of_interval(flow, report.start, draft.figures, &draft.count);
        report.misdated_count = draft.count - report.figure_count;
    } else {
        outage_figures_of_summary(flow, draft.figures, draft.count);
        report.worst = flow->detection.worst.id ? &flow->detection.worst : NULL;
    }
    handler(context, &report);
}

void flow_report_interval(struct observed_flow *flow, nanos start, nanos end,
                          report_handler *handler, void *context)
{
    observed_flow_settle(flow);
    struct flow_report report = {.type = REPORT_INTERVAL, .start = start, .end = end};
    deliver(flow, report, end, handler, context);
    ratios_next_interval(flow, DIRECTION_C2S, end);
    ratios_next_interval(flow, DIRECTION_S2C, end);
    for (size_t source = 0; source < RTT_SOURCE_COUNT; source++) {
        for (size_t kind = 0; kind < RTT_KIND_COUNT; kind++)
            rtt_spread_reset(&flow->rtts[REPORT_INTERVAL][source][kind]);
    }
}

void flow_report_summary(struct observed_flow *flow, nanos now, report_handler *handler,
                         void *context)
{
    observed_flow_settle(flow);
    nanos end = MAX(observed_flow_last_time(flow), flow->first_time);
    struct flow_report report = {.type = REPORT_SUMMARY, .start = flow->first_time, .end = end};
    deliver(flow, report, now, handler, context);
}
