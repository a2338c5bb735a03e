#include "proxy/demo/comparison.h"

#define C2S DIRECTION_C2S
#define S2C DIRECTION_S2C
#define BOTH DIRECTION_BOTH

struct method_list {
    size_t count;
    enum method methods[COMPARISON_METHODS_MAX];
};

static const struct method_list rtt = {4, {METHOD_BEST, METHOD_SPIN, METHOD_VEC, METHOD_DELAY}},
                                one_way = {1, {METHOD_DOUBLE}},
                                upstream = {4, {METHOD_BEST, METHOD_SEQ, METHOD_Q, METHOD_ALTMARK}},
                                downstream = {4,
                                              {METHOD_BEST, METHOD_QL, METHOD_QR, METHOD_ALTMARK}},
                                end_to_end = {3, {METHOD_BEST, METHOD_L, METHOD_QR}},
                                sides = {2, {METHOD_QR, METHOD_T}}, by_r = {1, {METHOD_R}},
                                by_t = {1, {METHOD_T}}, by_ip = {1, {METHOD_IP}},
                                by_e = {1, {METHOD_E}};

static const struct {
    const char *section, *label;
    struct quantity quantity;
    const struct method_list *list;
} plan[] = {
    {"Round-trip time", "whole path", {METRIC_RTT, SPAN_ROUND_TRIP, C2S}, &rtt},
    {NULL, "client side of the tap", {METRIC_RTT, SPAN_CLIENT_SIDE, BOTH}, &rtt},
    {NULL, "server side of the tap", {METRIC_RTT, SPAN_SERVER_SIDE, BOTH}, &rtt},

    {"Loss", "client to tap", {METRIC_LOSS, SPAN_UPSTREAM, C2S}, &upstream},
    {NULL, "tap to server", {METRIC_LOSS, SPAN_DOWNSTREAM, C2S}, &downstream},
    {NULL, "server to tap", {METRIC_LOSS, SPAN_UPSTREAM, S2C}, &upstream},
    {NULL, "tap to client", {METRIC_LOSS, SPAN_DOWNSTREAM, S2C}, &downstream},
    {NULL, "client to server", {METRIC_LOSS, SPAN_END_TO_END, C2S}, &end_to_end},
    {NULL, "server to client", {METRIC_LOSS, SPAN_END_TO_END, S2C}, &end_to_end},
    {NULL, "client side, both ways", {METRIC_LOSS, SPAN_CLIENT_SIDE, BOTH}, &sides},
    {NULL, "server side, both ways", {METRIC_LOSS, SPAN_SERVER_SIDE, BOTH}, &sides},
    {NULL, "client to server to tap", {METRIC_LOSS, SPAN_THREE_QUARTERS, S2C}, &by_r},
    {NULL, "server to client to tap", {METRIC_LOSS, SPAN_THREE_QUARTERS, C2S}, &by_r},
    {NULL, "round trip", {METRIC_LOSS, SPAN_ROUND_TRIP, C2S}, &by_t},

    {"One-way delay", "client to tap", {METRIC_DELAY, SPAN_UPSTREAM, C2S}, &one_way},
    {NULL, "tap to server", {METRIC_DELAY, SPAN_DOWNSTREAM, C2S}, &one_way},
    {NULL, "server to tap", {METRIC_DELAY, SPAN_UPSTREAM, S2C}, &one_way},
    {NULL, "tap to client", {METRIC_DELAY, SPAN_DOWNSTREAM, S2C}, &one_way},

    {"Congestion marks (CE)", "client to tap", {METRIC_CE, SPAN_UPSTREAM, C2S}, &by_ip},
    {NULL, "tap to server", {METRIC_CE, SPAN_DOWNSTREAM, C2S}, &by_e},
    {NULL, "server to tap", {METRIC_CE, SPAN_UPSTREAM, S2C}, &by_ip},
    {NULL, "tap to client", {METRIC_CE, SPAN_DOWNSTREAM, S2C}, &by_e},

    {"Arrived as ECT(0)", "client to server", {METRIC_ECT0, SPAN_END_TO_END, C2S}, &by_e},
    {NULL, "server to client", {METRIC_ECT0, SPAN_END_TO_END, S2C}, &by_e},
};

_Static_assert(COUNT_OF(plan) <= COMPARISON_ROWS_MAX, "every row must fit");

static const struct figure *find(const struct demo_findings *findings, struct quantity quantity,
                                 enum method method)
{
    struct figure_key key = {quantity.metric, quantity.span, quantity.direction, method};
    if (method != METHOD_ALTMARK && quantity.metric != METRIC_DELAY)
        return figure_find(findings->tap.figures, findings->tap.figure_count, key);
    const struct segment_result *leg =
        &findings->legs[key.span == SPAN_UPSTREAM ? leg_upstream(key.direction)
                                                  : leg_downstream(key.direction)];
    key.span = SPAN_SEGMENT;
    return figure_find(leg->figures, leg->figure_count, key);
}

static struct estimate judge(const struct truth *truth, const struct demo_findings *findings,
                             struct quantity quantity, enum method method)
{
    const struct figure *figure = find(findings, quantity, method);
    if (!truth_suits(truth, method) || (!figure && !truth_expects(truth, method)))
        return (struct estimate){.method = method, .state = ESTIMATE_UNSAMPLED};
    struct estimate estimate = {.method = method, .state = ESTIMATE_MISSING};
    if (!figure)
        return estimate;
    estimate.value = figure->value;
    estimate.allowed = truth_tolerance(truth, quantity, method, figure->n);
    bool inside = estimate.allowed.low <= figure->value && figure->value <= estimate.allowed.high;
    estimate.state = inside ? ESTIMATE_RIGHT : ESTIMATE_WRONG;
    return estimate;
}

void comparison_make(struct comparison *comparison, const struct truth *truth,
                     const struct demo_findings *findings)
{
    *comparison = (struct comparison){.row_count = COUNT_OF(plan)};
    for (size_t index = 0; index < COUNT_OF(plan); index++) {
        struct comparison_row *row = &comparison->rows[index];
        *row = (struct comparison_row){.section = plan[index].section,
                                       .label = plan[index].label,
                                       .quantity = plan[index].quantity,
                                       .truth = truth_value(truth, plan[index].quantity),
                                       .estimate_count = plan[index].list->count};
        for (size_t i = 0; i < row->estimate_count; i++) {
            row->estimates[i] = judge(truth, findings, row->quantity, plan[index].list->methods[i]);
            comparison->checked += row->estimates[i].state != ESTIMATE_UNSAMPLED;
            comparison->failed += estimate_failed(&row->estimates[i]);
        }
    }
}
