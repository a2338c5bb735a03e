#include <math.h>
#include <stdio.h>
#include <string.h>

#include "common/units.h"
#include "observer-lite/join/join_work.h"

/* Two clocks can drift this far, in seconds, between the two packets of a two-way sum. */
#define TWO_WAY_NOISE 50e-6

#define TICK_NOTICED (10 * MICROSECOND)
#define BLIND_NOTICED (3 * SECOND)
#define OWN_SAMPLES_MIN 8    /* from a flawed point: fewer may all span its gaps or steps */
#define MEDIAN_SAMPLES_MIN 3 /* from any capture: fewer packets may not show its flaws */
#define EXCESS_FACTOR 1.25
#define EXCESS_PACKETS 8
#define BLOCKS_LAG                                                                                 \
    (2 * SECOND) /* beyond three periods, from a point's last block to its summary                 \
                  */

enum { EDGE_SHARE = 10 /* one block in this many at the edge breaks the guard band */ };

static const char *plural(uint64_t count)
{
    return count == 1 ? "" : "s";
}

static bool joins(const struct join_leg *leg, unsigned near, unsigned far)
{
    return join_leg_is_inside(leg) && MIN(leg->from, leg->to) == near &&
           MAX(leg->from, leg->to) == far;
}

static void withhold_between(struct join_flow *flow, unsigned near, unsigned far, bool counts_too)
{
    for (size_t i = 0; i < flow->leg_count; i++) {
        if (joins(&flow->legs[i], near, far))
            join_leg_drop_figures(&flow->legs[i], counts_too, true);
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
    bool captured, merged, both_ways;
    bool delay_negative;
    struct clock_fit clock;
};

static struct pair gather_pair(const struct flow_work *work, const struct join_leg *of)
{
    struct pair pair = {.near = MIN(of->from, of->to), .far = MAX(of->from, of->to), .rtt = NAN};
    pair.merged = of->kind == LEG_MERGED;
    pair.near_name = work->flow.points[pair.near].name;
    pair.far_name = work->flow.points[pair.far].name;
    for (size_t i = 0; i < work->flow.leg_count; i++) {
        const struct join_leg *leg = &work->flow.legs[i];
        const struct leg_work *state = &work->legs[i];
        if (!joins(leg, pair.near, pair.far))
            continue;
        pair.captured |= state->captured;
        pair.clock = leg->direction == DIRECTION_BOTH ? leg->clock : pair.clock;
        pair.lossy += state->lossy + leg->result.lost;
        pair.grown += state->grown;
        const struct figure *delay = join_leg_figure(leg, METRIC_DELAY);
        pair.delay_negative |= delay && delay->value < 0;
        pair.both_ways |= leg->direction == DIRECTION_BOTH;
        if (state->captured && leg->direction != DIRECTION_BOTH)
            pair.grown += work->points[leg->from].may_be_later;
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

static bool is_at_edge(const struct point_work *point)
{
    return point->at_edge * EDGE_SHARE > point->filled;
}

/* False if the clocks keep the pair's blocks from matching. */
static bool check_clocks(struct flow_work *work, const struct pair *pair)
{
    struct join_warnings *warnings = &work->flow.warnings;
    bool unrelated = 2 * pair->unrelated > pair->filled;
    bool at_edge = is_at_edge(&work->points[pair->near]) || is_at_edge(&work->points[pair->far]);
    if (!unrelated && !at_edge && !pair->guard_broken)
        return true;
    if (pair->merged) {
        withhold_between(&work->flow, pair->near, pair->far, true);
        work->has_gaps = true;
        return true;
    }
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
        withhold_between(&work->flow, pair->near, pair->far, true);
    return !spoilt;
}

static bool seems_reversed(const struct pair *pair)
{
    if (fabs(pair->rtt) > TWO_WAY_NOISE)
        return pair->rtt < 0;
    return pair->grown && !pair->lossy &&
           (!pair->captured || (pair->delay_negative && !pair->both_ways && !pair->guard_broken));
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
    withhold_between(&work->flow, pair->near, pair->far, true);
}

static void warn_of_clock(struct flow_work *work, const struct pair *pair)
{
    struct join_flow *flow = &work->flow;
    const struct clock_fit *clock = &pair->clock;
    char size[UNITS_TEXT_SIZE];
    char date[UNITS_TEXT_SIZE];
    for (size_t i = 0; i < flow->leg_count; i++)
        flow->legs[i].clocks_differ |=
            joins(&flow->legs[i], pair->near, pair->far) && clock_fit_is_off(clock);
    if (clock->known && clock->step_count)
        join_warn(&flow->warnings, "clock_step", DIRECTION_BOTH,
                  "The clock at %s stepped by %s against that at %s at about %s%s. The periods "
                  "around a step give no round trip.",
                  pair->far_name, units_format_time(nanos_to_seconds(clock->steps[0].size), size),
                  pair->near_name, units_format_date(clock->steps[0].before, date),
                  clock->step_count > 1 ? ", and again later" : "");
    else if (pair->captured && pair->guard_broken && clock->known)
        join_warn(&flow->warnings, "guard_band", DIRECTION_BOTH,
                  "The clock at %s is %s %s that at %s. The loss holds all the same, as each "
                  "packet was followed by its number.",
                  pair->far_name, units_format_time(fabs(nanos_to_seconds(clock->offset)), size),
                  clock->offset > 0 ? "ahead of" : "behind", pair->near_name);
    else if (pair->captured && pair->guard_broken)
        join_warn(&flow->warnings, "guard_band", DIRECTION_BOTH,
                  "Clock offset and delay between %s and %s come to %s. The loss holds all the "
                  "same, as each packet was followed by its number.",
                  pair->near_name, pair->far_name,
                  units_format_time(nanos_to_seconds(pair->guard_band), size));
}

/* A time of few ticks is mostly rounding. A sampled point misses the marks that it times. */
static void check_times(struct flow_work *work, struct join_leg *leg)
{
    int both = join_legs_both_ways(work, leg->from, leg->to);
    const struct join_leg *timed = both < 0 ? leg : &work->flow.legs[both];
    const struct figure *time = join_leg_figure(timed, METRIC_RTT);
    for (unsigned point = MIN(leg->from, leg->to); point <= MAX(leg->from, leg->to); point++) {
        const struct point_work *state = &work->points[point];
        if (join_leg_is_inside(leg) && point != leg->from && point != leg->to)
            continue;
        double least = JOIN_TICKS_MIN * nanos_to_seconds(state->resolution);
        bool coarse = state->resolution >= TICK_NOTICED && (!time || fabs(time->value) < least);
        char tick[UNITS_TEXT_SIZE];
        if (coarse && state->resolution == NEVER)
            join_warn(&work->flow.warnings, "coarse_time", DIRECTION_BOTH,
                      "The times in the capture at %s stand still, so it times nothing.",
                      work->flow.points[point].name);
        else if (coarse && leg->kind == LEG_SEGMENT)
            join_warn(&work->flow.warnings, "coarse_time", DIRECTION_BOTH,
                      "The capture at %s keeps time in ticks of %s, too coarse for a delay next to "
                      "it. The loss holds.",
                      work->flow.points[point].name,
                      units_format_time(nanos_to_seconds(state->resolution), tick));
        const struct blind_episodes *blind = work->flow.points[point].blind;
        bool flawed =
            state->resolution >= TICK_NOTICED ||
            blind_overlap(&blind[0], 0, NEVER) + blind_overlap(&blind[1], 0, NEVER) > BLIND_NOTICED;
        bool few = time && time->n < (flawed            ? OWN_SAMPLES_MIN
                                      : state->captured ? MEDIAN_SAMPLES_MIN
                                                        : 0);
        if (coarse || ((state->mistimes || few) && !join_leg_is_inside(leg)))
            join_leg_drop_figures(leg, false, true);
    }
}

/* The sender knows what it lost on the whole path. A point that lacks far more has missed it. */
static void check_count(struct flow_work *work, size_t index)
{
    struct join_leg *leg = &work->flow.legs[index];
    struct fate fate = work->legs[index].in_filled;
    const struct flow_point *from = &work->flow.points[leg->from];
    struct figure_key key = {METRIC_LOSS, SPAN_END_TO_END, leg->direction, METHOD_L};
    const struct figure *whole = figure_find(from->figures, from->figure_count, key);
    if (!whole || work->points[leg->from].parallel || !leg->result.lost ||
        leg->result.lost > (uint64_t)fate.lost ||
        !(fate.lost > EXCESS_FACTOR * whole->high * (double)whole->n + EXCESS_PACKETS))
        return;
    join_warn(&work->flow.warnings, "point_missed_packets", leg->direction,
              "%s lacks more packets than the sender lost on the whole path: its capture drops "
              "them, or some take another route. The segment before it has no loss figure.",
              work->flow.points[leg->to].name);
    join_leg_drop_figures(leg, true, false);
    work->points[leg->to].drops[leg->direction] = true;
}

/* False if the pair explains why one of its points counted too few packets. */
static bool check_pair(struct flow_work *work, const struct pair *pair)
{
    if (!pair->captured && !check_clocks(work, pair))
        return false;
    if (pair->merged)
        return true;
    if (seems_reversed(pair)) {
        report_reversal(work, pair);
        return false;
    }
    warn_of_clock(work, pair);
    if (pair->captured && !pair->compared)
        join_warn(&work->flow.warnings, "no_common_block", DIRECTION_BOTH,
                  "%s and %s saw no packet in common: they must watch at the same time.",
                  pair->near_name, pair->far_name);
    bool doubted = drops_any(&work->points[pair->near]) || drops_any(&work->points[pair->far]);
    if (!pair->captured && !pair->compared && !pair->grown && !doubted) {
        bool marked = work->points[pair->near].filled && work->points[pair->far].filled;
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

/* The two proxies learn their blocks from each other, so on a dead path these just end. */
static void check_last_blocks(struct flow_work *work)
{
    for (const struct point_work *point = work->points; point < work->points + JOIN_POINT_SLOTS;
         point++) {
        if (!point->captured && point->filled &&
            point->last_summary - point->last_block > 3 * point->period + BLOCKS_LAG)
            work->blocks_end = MAX(work->blocks_end, point->last_block);
    }
}

void join_findings_write(struct flow_work *work)
{
    struct join_flow *flow = &work->flow;
    bool counts_trusted = true;
    for (size_t i = 0; i < flow->leg_count; i++)
        check_times(work, &flow->legs[i]);
    for (size_t i = 0; i < flow->leg_count; i++) {
        const struct join_leg *leg = &flow->legs[i];
        if (join_leg_is_inside(leg) && is_first_of_pair(flow, leg)) {
            struct pair pair = gather_pair(work, leg);
            counts_trusted &= check_pair(work, &pair);
        }
        if (join_leg_is_inside(leg) && !work->legs[i].captured)
            check_count(work, i);
        char name[JOIN_LEG_NAME_SIZE];
        char count[UNITS_TEXT_SIZE];
        uint64_t missed = work->legs[i].missed;
        if (missed)
            join_warn(&flow->warnings, "missed_blocks", leg->direction,
                      "%s leaves out %s block%s that one of its points missed.",
                      join_leg_name(flow, leg, name), units_format_count(missed, count),
                      plural(missed));
    }
    check_last_blocks(work);
    join_flaws_write(work, counts_trusted);
}
