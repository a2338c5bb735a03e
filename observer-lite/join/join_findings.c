#include <math.h>
#include <stdio.h>
#include <string.h>

#include "common/units.h"
#include "observer-lite/join/join_work.h"

/* Two clocks can drift this far, in seconds, between the two packets of a two-way sum. */
#define TWO_WAY_NOISE 50e-6

enum { EDGE_SHARE = 10 /* one block in this many at the edge breaks the guard band */ };

static const char *plural(uint64_t count)
{
    return count == 1 ? "" : "s";
}

static bool joins(const struct join_leg *leg, unsigned near, unsigned far)
{
    return leg->kind == LEG_SEGMENT && MIN(leg->from, leg->to) == near &&
           MAX(leg->from, leg->to) == far;
}

static void withhold(struct join_leg *leg)
{
    leg->result.figure_count = 0;
    leg->result.sent = leg->result.lost = 0;
    memset(&leg->timeline, 0, sizeof leg->timeline);
}

static void withhold_between(struct join_flow *flow, unsigned near, unsigned far)
{
    for (size_t i = 0; i < flow->leg_count; i++) {
        if (joins(&flow->legs[i], near, far))
            withhold(&flow->legs[i]);
    }
}

/* What both directions say of two neighbouring points. */
struct pair {
    unsigned near, far;
    const char *near_name, *far_name;
    uint64_t lossy, grown, filled, unrelated, compared;
    double rtt; /* NAN if unknown */
    nanos guard_band, period;
    bool guard_broken;
};

static struct pair gather_pair(const struct flow_work *work, const struct join_leg *of)
{
    struct pair pair = {.near = MIN(of->from, of->to), .far = MAX(of->from, of->to), .rtt = NAN};
    pair.near_name = work->flow.stops[pair.near].name;
    pair.far_name = work->flow.stops[pair.far].name;
    for (size_t i = 0; i < work->flow.leg_count; i++) {
        const struct join_leg *leg = &work->flow.legs[i];
        const struct leg_work *state = &work->legs[i];
        if (!joins(leg, pair.near, pair.far))
            continue;
        pair.lossy += state->lossy;
        pair.grown += state->grown;
        pair.filled += state->filled;
        pair.unrelated += state->unrelated;
        pair.compared += leg->result.blocks;
        pair.guard_band = MAX(pair.guard_band, leg->result.guard_band);
        pair.guard_broken |= leg->result.guard_broken;
        pair.period = MAX(pair.period, state->segment.period);
        const struct figure *rtt = join_leg_figure(leg, METRIC_RTT);
        if (rtt)
            pair.rtt = rtt->value;
    }
    return pair;
}

static bool is_at_edge(const struct stop_work *stop)
{
    return stop->at_edge * EDGE_SHARE > stop->filled;
}

/* False if the clocks keep the pair's blocks from matching. */
static bool check_clocks(struct flow_work *work, const struct pair *pair)
{
    struct join_warnings *warnings = &work->flow.warnings;
    bool unrelated = 2 * pair->unrelated > pair->filled;
    bool at_edge = is_at_edge(&work->stops[pair->near]) || is_at_edge(&work->stops[pair->far]);
    if (!unrelated && !at_edge && !pair->guard_broken)
        return true;
    char cause[JOIN_TEXT_SIZE / 2];
    char band[UNITS_TEXT_SIZE];
    char half[UNITS_TEXT_SIZE];
    if (unrelated)
        snprintf(cause, sizeof cause, "their clocks differ by more than a period");
    else if (pair->guard_broken)
        snprintf(cause, sizeof cause,
                 "clock offset and delay come to %s, over half the period (%s)",
                 units_format_time(nanos_to_seconds(pair->guard_band), band),
                 units_format_time(nanos_to_seconds(pair->period / 2), half));
    else
        snprintf(cause, sizeof cause, "a clock there is half a period or more from the sender's");
    bool spoilt = unrelated || pair->grown;
    join_warn(warnings, "guard_band", DIRECTION_BOTH,
              "%s and %s break the guard band: %s. %s Synchronise the clocks, or raise "
              "altmark_period.",
              pair->near_name, pair->far_name, cause,
              spoilt ? "Their blocks do not match, so the segment has no figures."
                     : "A capture can then count packets in the wrong block.");
    if (spoilt)
        withhold_between(&work->flow, pair->near, pair->far);
    return !spoilt;
}

static bool seems_reversed(const struct pair *pair)
{
    if (fabs(pair->rtt) > TWO_WAY_NOISE)
        return pair->rtt < 0;
    return pair->grown && !pair->lossy;
}

static void report_reversal(struct flow_work *work, const struct pair *pair)
{
    struct join_verdict *verdict = &work->flow.verdict;
    join_warn(&work->flow.warnings, "wrong_order", DIRECTION_BOTH,
              "%s and %s seem to be in the wrong order: %s.", pair->near_name, pair->far_name,
              pair->rtt < -TWO_WAY_NOISE ? "the round trip between them is negative"
                                         : "packets appear between them, and none are lost");
    *verdict = (struct join_verdict){.kind = VERDICT_DISORDER};
    snprintf(verdict->text, sizeof verdict->text,
             "No segment can be named: the points seem to be in the wrong order. List them from "
             "client to server, with %s before %s.",
             pair->far_name, pair->near_name);
    withhold_between(&work->flow, pair->near, pair->far);
}

/* False if the pair explains why one of its points counted too few packets. */
static bool check_pair(struct flow_work *work, const struct pair *pair)
{
    if (!check_clocks(work, pair))
        return false;
    if (seems_reversed(pair)) {
        report_reversal(work, pair);
        return false;
    }
    if (!pair->compared && !pair->grown) {
        bool marked = work->stops[pair->near].filled && work->stops[pair->far].filled;
        join_warn(&work->flow.warnings, "no_common_block", DIRECTION_BOTH,
                  "%s and %s saw no whole block in common: %s.", pair->near_name, pair->far_name,
                  marked ? "they must watch together for three periods or more, with clocks that "
                           "agree to within half a period"
                         : "the tunnel's marks must include altmark");
    }
    return true;
}

static bool is_first_of_pair(const struct join_flow *flow, const struct join_leg *leg)
{
    const struct join_leg *first = flow->legs;
    while (first < leg && !joins(first, MIN(leg->from, leg->to), MAX(leg->from, leg->to)))
        first++;
    return first == leg;
}

static void check_stop(struct flow_work *work, unsigned index, bool counts_trusted)
{
    const struct join_stop *stop = &work->flow.stops[index];
    const struct stop_work *state = &work->stops[index];
    struct join_warnings *warnings = &work->flow.warnings;
    char count[UNITS_TEXT_SIZE];
    if (stop->saw[DIRECTION_C2S] != stop->saw[DIRECTION_S2C]) {
        enum direction unseen = stop->saw[DIRECTION_C2S] ? DIRECTION_S2C : DIRECTION_C2S;
        join_warn(warnings, "one_direction", unseen,
                  "%s saw one direction only, so it has no part in the %s figures.", stop->name,
                  direction_name(unseen));
    }
    if (state->short_of && counts_trusted)
        join_warn(warnings, "point_missed_packets", DIRECTION_BOTH,
                  "%s missed packets that a later point saw in %s period%s, which were left out: "
                  "its capture dropped them, or they took another route.",
                  stop->name, units_format_count(state->short_of, count), plural(state->short_of));
    if (state->conflicts)
        join_warn(warnings, "conflicting_blocks", DIRECTION_BOTH,
                  "%s gave two different counts for %s block%s, which were left out: does its "
                  "input hold more than one point?",
                  stop->name, units_format_count(state->conflicts, count),
                  plural(state->conflicts));
}

static void check(struct flow_work *work)
{
    struct join_flow *flow = &work->flow;
    bool counts_trusted = true;
    for (size_t i = 0; i < flow->leg_count; i++) {
        const struct join_leg *leg = &flow->legs[i];
        if (leg->kind == LEG_SEGMENT && is_first_of_pair(flow, leg)) {
            struct pair pair = gather_pair(work, leg);
            counts_trusted &= check_pair(work, &pair);
        }
        char name[JOIN_LEG_NAME_SIZE];
        char count[UNITS_TEXT_SIZE];
        uint64_t missed = work->legs[i].missed;
        if (missed)
            join_warn(&flow->warnings, "missed_blocks", leg->direction,
                      "%s leaves out %s block%s that one of its points missed.",
                      join_leg_name(flow, leg, name), units_format_count(missed, count),
                      plural(missed));
    }
    for (unsigned stop = 1; stop < JOIN_SERVER; stop++)
        check_stop(work, stop, counts_trusted);
}

void join_findings_write(struct flow_work *work)
{
    check(work);
    if (work->flow.verdict.kind != VERDICT_DISORDER)
        join_verdict_write(&work->flow);
}
