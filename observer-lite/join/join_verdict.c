#include <math.h>
#include <stdarg.h>
#include <stdio.h>
#include <string.h>

#include "common/units.h"
#include "observer-lite/join/join_work.h"

__attribute__((format(printf, 2, 3))) static void say(struct join_verdict *verdict,
                                                      const char *format, ...)
{
    size_t used = strlen(verdict->text);
    va_list arguments;
    va_start(arguments, format);
    vsnprintf(verdict->text + used, sizeof verdict->text - used, format, arguments);
    va_end(arguments);
}

static double any_loss(const struct join_leg *leg)
{
    const struct figure *loss = leg ? join_leg_figure(leg, METRIC_LOSS) : NULL;
    return loss && leg->direction != DIRECTION_BOTH ? loss->value : 0;
}

/* It ranks flows, so that one packet lost of three does not outrank 1,000 of 10,000. */
static double least_loss(const struct join_leg *leg)
{
    if (any_loss(leg) <= 0)
        return 0;
    double low = join_leg_figure(leg, METRIC_LOSS)->low;
    return isnan(low) ? any_loss(leg) : low;
}

/* An estimate that may be zero counts for nothing. */
static double sure_loss(const struct join_leg *leg)
{
    return least_loss(leg) > 0 ? any_loss(leg) : 0;
}

static double round_trip(const struct join_leg *leg)
{
    const struct figure *rtt = leg ? join_leg_figure(leg, METRIC_RTT) : NULL;
    return rtt ? rtt->value : 0;
}

/* Among the segments, or among the other legs. NULL if none scores above zero. */
static const struct join_leg *highest(const struct join_flow *flow, bool segments,
                                      double (*score)(const struct join_leg *))
{
    const struct join_leg *best = NULL;
    for (const struct join_leg *leg = flow->legs; leg < flow->legs + flow->leg_count; leg++) {
        if ((leg->kind == LEG_SEGMENT) == segments && join_leg_is_shown(flow, leg) &&
            score(leg) > score(best))
            best = leg;
    }
    return best;
}

static void point_at(struct join_flow *flow, const struct join_leg *leg,
                     enum join_verdict_kind kind, double weight)
{
    flow->verdict.kind = kind;
    flow->verdict.weight = weight;
    flow->verdict.from = flow->stops[leg->from].name;
    flow->verdict.to = flow->stops[leg->to].name;
    flow->verdict.direction = leg->direction;
}

static void say_loss(struct join_flow *flow, const char *lead, const struct join_leg *leg)
{
    char name[JOIN_LEG_NAME_SIZE];
    char lost[UNITS_TEXT_SIZE];
    char sent[UNITS_TEXT_SIZE];
    char ratio[UNITS_TEXT_SIZE];
    units_format_ratio(join_leg_figure(leg, METRIC_LOSS)->value, ratio);
    say(&flow->verdict, "%s %s (%s), which lost ", lead, join_leg_name(flow, leg, name),
        direction_name(leg->direction));
    if (leg->result.sent)
        say(&flow->verdict, "%s of %s packets (%s)", units_format_count(leg->result.lost, lost),
            units_format_count(leg->result.sent, sent), ratio);
    else
        say(&flow->verdict, "about %s of its packets", ratio);
    point_at(flow, leg, VERDICT_LOSS, least_loss(leg));
}

static void say_clean(struct join_flow *flow, bool segments, bool complete)
{
    struct join_verdict *verdict = &flow->verdict;
    verdict->kind = complete ? VERDICT_CLEAN : VERDICT_DOUBT;
    if (!segments)
        say(verdict, "No loss was found");
    else
        say(verdict, "No segment %slost a packet", complete ? "" : "that could be measured ");
    const struct join_leg *slowest = highest(flow, segments, round_trip);
    if (slowest) {
        char name[JOIN_LEG_NAME_SIZE];
        char time[UNITS_TEXT_SIZE];
        say(verdict, "; the slowest segment is %s, with a round trip of %s",
            join_leg_name(flow, slowest, name), units_format_time(round_trip(slowest), time));
        point_at(flow, slowest, verdict->kind, round_trip(slowest));
    }
}

void join_verdict_write(struct join_flow *flow)
{
    size_t segments = 0;
    size_t measured[2] = {0}; /* other legs, and segments */
    for (const struct join_leg *leg = flow->legs; leg < flow->legs + flow->leg_count; leg++) {
        if (leg->direction == DIRECTION_BOTH || !join_leg_is_shown(flow, leg))
            continue;
        segments += leg->kind == LEG_SEGMENT;
        measured[leg->kind == LEG_SEGMENT] += join_leg_figure(leg, METRIC_LOSS) != NULL;
    }
    const struct join_leg *inside = highest(flow, true, sure_loss);
    const struct join_leg *outside = highest(flow, false, sure_loss);
    if (!measured[segments > 0]) {
        say(&flow->verdict, "No segment can be named: the loss of none could be measured");
    } else if (inside) {
        say_loss(flow, "The worst segment is", inside);
        if (least_loss(outside) > any_loss(inside))
            say_loss(flow, "; worse still, beyond the points, is", outside);
    } else if (outside && segments) {
        say_loss(flow, "No loss was found between the points; the worst segment is", outside);
    } else if (outside) {
        bool is_highest = outside == highest(flow, false, any_loss);
        say_loss(flow,
                 is_highest ? "The worst segment is"
                            : "Of those sure to lose packets, the worst segment is",
                 outside);
    } else {
        say_clean(flow, segments > 0, measured[true] == segments);
    }
    say(&flow->verdict, ".");
}
