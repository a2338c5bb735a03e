#include <math.h>

#include "common/units.h"
#include "observer-lite/join/join_work.h"

#define NOTABLE_ABSENCE (3 * SECOND) /* captures never start and stop quite together */

enum { UNMEASURED_NAMED = 4 };

static double any_loss(const struct join_leg *leg)
{
    const struct figure *loss = leg ? join_leg_figure(leg, METRIC_LOSS) : NULL;
    return loss && leg->direction != DIRECTION_BOTH ? loss->value * leg->weight : 0;
}

/* It ranks flows, so that one packet lost of three does not outrank 1,000 of 10,000. */
static double least_loss(const struct join_leg *leg)
{
    if (!leg || any_loss(leg) <= 0)
        return 0;
    double low = join_leg_figure(leg, METRIC_LOSS)->low;
    return isnan(low) ? any_loss(leg) : low * leg->weight;
}

/* An estimate that may be zero counts for nothing. */
static double sure_loss(const struct join_leg *leg)
{
    return least_loss(leg) > 0 ? any_loss(leg) : 0;
}

static double merged_loss(const struct join_leg *leg)
{
    return leg && leg->kind == LEG_MERGED ? sure_loss(leg) : 0;
}

static double round_trip(const struct join_leg *leg)
{
    const struct figure *rtt = leg ? join_leg_figure(leg, METRIC_RTT) : NULL;
    return rtt ? rtt->value : 0;
}

/* Among the legs between points, or among the others. NULL if none scores above zero. */
static const struct join_leg *highest(const struct join_flow *flow, bool inside,
                                      double (*score)(const struct join_leg *))
{
    const struct join_leg *best = NULL;
    for (const struct join_leg *leg = flow->legs; leg < flow->legs + flow->leg_count; leg++) {
        if (join_leg_is_inside(leg) == inside && join_leg_is_shown(flow, leg) &&
            score(leg) > score(best))
            best = leg;
    }
    return best;
}

static void point_at(struct join_flow *flow, const struct join_leg *leg, enum verdict_kind kind,
                     double weight)
{
    flow->verdict.kind = kind;
    flow->verdict.weight = weight;
    flow->verdict.from = flow->points[leg->from].name;
    flow->verdict.to = flow->points[leg->to].name;
    flow->verdict.direction = leg->direction;
}

static void say_leg(struct join_flow *flow, const char *lead, const struct join_leg *leg,
                    const char *verb)
{
    char *text = flow->verdict.text;
    char name[JOIN_LEG_NAME_SIZE];
    char lost[UNITS_TEXT_SIZE];
    char sent[UNITS_TEXT_SIZE];
    char ratio[UNITS_TEXT_SIZE];
    const struct figure *loss = join_leg_figure(leg, METRIC_LOSS);
    units_format_ratio(loss->value, ratio);
    verdict_say(text, "%s %s (%s)%s ", lead, join_leg_name(flow, leg, name),
                direction_name(leg->direction), verb);
    if (leg->result.sent)
        verdict_say(text, "%s of %s packets (%s)", units_format_count(leg->result.lost, lost),
                    units_format_count(leg->result.sent, sent), ratio);
    else if (leg->kind == LEG_MERGED)
        verdict_say(text, "about %s packets",
                    units_format_count((uint64_t)llround(loss->value * (double)loss->n), lost));
    else
        verdict_say(text, "about %s of its packets", ratio);
    if (leg->kind == LEG_MERGED)
        verdict_say(text, " somewhere along its length");
}

static void say_loss(struct join_flow *flow, const char *lead, const struct join_leg *leg)
{
    say_leg(flow, lead, leg, ", which lost");
    point_at(flow, leg, VERDICT_TROUBLE, least_loss(leg));
    flow->verdict.loss = join_leg_figure(leg, METRIC_LOSS)->value;
    if (leg->unchecked)
        verdict_say(flow->verdict.caveat,
                    "The tunnel has no L mark, so drops in the capture at %s would look the same. ",
                    flow->points[leg->to].name);
}

/* False if no leg is sure to lose packets. */
static bool say_worst_loss(struct join_flow *flow, bool segments)
{
    const struct join_leg *inside = highest(flow, true, sure_loss);
    const struct join_leg *outside = highest(flow, false, sure_loss);
    if (inside) {
        say_loss(flow, "The worst segment is", inside);
        outside = least_loss(outside) > any_loss(inside) ? outside : NULL;
        if (outside)
            say_loss(flow, ". Outside the points, a worse one is", outside);
    } else if (outside && segments && outside->kind != LEG_MERGED) {
        say_loss(flow, "No loss was found between the points; the worst segment is", outside);
    } else if (outside) {
        bool is_highest = outside == highest(flow, false, any_loss);
        say_loss(flow,
                 is_highest ? "The worst segment is"
                            : "Of those sure to lose packets, the worst segment is",
                 outside);
    }
    const struct join_leg *merged = highest(flow, true, merged_loss);
    merged = merged ? merged : highest(flow, false, merged_loss);
    if (merged && merged != inside && merged != outside)
        say_leg(flow, ". Besides,", merged, " lost");
    return inside || outside;
}

/* Where the points cannot tell, the ends' own figure still can. */
static bool say_whole_loss(struct join_flow *flow)
{
    const struct join_leg *worst = NULL;
    for (const struct join_leg *leg = flow->legs; leg < flow->legs + flow->leg_count; leg++)
        worst = leg->kind == LEG_WHOLE && sure_loss(leg) > sure_loss(worst) ? leg : worst;
    if (worst)
        say_loss(flow, "No segment can be named, only the whole path:", worst);
    return worst != NULL;
}

static void say_clean(struct join_flow *flow, bool segments, bool complete)
{
    struct join_verdict *verdict = &flow->verdict;
    verdict->kind = complete ? VERDICT_CLEAN : VERDICT_UNKNOWN;
    if (!complete)
        verdict_say(verdict->text, "No loss was found where it could be measured");
    else
        verdict_say(verdict->text, segments ? "No segment lost a packet" : "No loss was found");
    const struct join_leg *slowest = highest(flow, segments, round_trip);
    if (slowest) {
        char name[JOIN_LEG_NAME_SIZE];
        char time[UNITS_TEXT_SIZE];
        verdict_say(verdict->text, "; the slowest segment is %s, with a round trip of %s",
                    join_leg_name(flow, slowest, name),
                    units_format_time(round_trip(slowest), time));
        point_at(flow, slowest, verdict->kind, round_trip(slowest));
    }
}

struct omissions {
    char *text;
    size_t count;
};

static void omit(struct omissions *omissions, const char *what, const char *how, nanos time)
{
    char date[UNITS_TEXT_SIZE];
    if (omissions->count++ >= UNMEASURED_NAMED)
        return;
    verdict_say(omissions->text, "%s%s%s%s", omissions->count > 1 ? "; " : "Not measured: ", what,
                how, time ? units_format_date(time, date) : "");
}

static void omit_episodes(struct omissions *omissions, const struct flow_point *point)
{
    static const char *const phrases[] = {" before ", " after ", " for a time from ",
                                          " for a time from "};
    bool named[COUNT_OF(phrases)] = {false};
    for (size_t way = 0; way < DIRECTION_BOTH; way++) {
        const struct blind_episodes *blind = &point->blind[way];
        for (const struct blind_episode *at = blind->list; at < blind->list + blind->count; at++) {
            enum blind_kind kind = MIN(at->kind, BLIND_MISSED);
            if (named[kind] || (kind < BLIND_MISSED && at->end - at->start < NOTABLE_ABSENCE))
                continue;
            named[kind] = true;
            omit(omissions, point->name, phrases[kind], kind == BLIND_EARLY ? at->end : at->start);
        }
    }
}

static bool was_seen(const struct join_flow *flow, enum direction direction)
{
    bool seen = false;
    for (const struct flow_point *point = flow->points; point < flow->points + JOIN_POINT_SLOTS;
         point++)
        seen |= point->saw[direction];
    return seen;
}

static void say_unmeasured(struct flow_work *work)
{
    struct join_flow *flow = &work->flow;
    struct omissions omissions = {flow->verdict.caveat, 0};
    if (work->left_out_at)
        omit(&omissions, "the flows or frames left out at ", work->left_out_at, 0);
    if (work->blocks_end)
        omit(&omissions, "any segment", " after ", work->blocks_end);
    for (enum direction way = DIRECTION_C2S; way <= DIRECTION_S2C; way++) {
        const char *packets =
            way == DIRECTION_C2S ? "packets to the server" : "packets to the client";
        if (!was_seen(flow, way))
            omit(&omissions, packets, "", 0);
        else if (work->unseen_after[way])
            omit(&omissions, packets, " after ", work->unseen_after[way]);
    }
    for (const struct flow_point *point = flow->points; point < flow->points + JOIN_POINT_SLOTS;
         point++)
        omit_episodes(&omissions, point);
    /* The ends' segments matter only to a verdict that finds no loss elsewhere. */
    for (const struct join_leg *leg = flow->legs; leg < flow->legs + flow->leg_count; leg++) {
        char name[JOIN_LEG_NAME_SIZE];
        if (leg->direction != DIRECTION_BOTH && join_leg_is_shown(flow, leg) &&
            !join_leg_figure(leg, METRIC_LOSS) &&
            (leg->kind == LEG_SEGMENT || flow->verdict.kind != VERDICT_TROUBLE))
            omit(&omissions, join_leg_name(flow, leg, name), "", 0);
    }
    if (!omissions.count && work->has_gaps && flow->verdict.kind != VERDICT_TROUBLE)
        omit(&omissions,
             work->has_reports ? "the few packets that a sender reported lost"
                               : "the packets that a point missed",
             "", 0);
    if (omissions.count)
        verdict_say(omissions.text, omissions.count > UNMEASURED_NAMED ? "; and more." : ".");
}

static const struct join_incident *worst_incident(const struct join_flow *flow)
{
    const struct join_incident *worst = NULL;
    for (size_t i = 0; i < flow->incident_count; i++) {
        if (!worst || incident_is_worse(&flow->incidents[i].what, &worst->what))
            worst = &flow->incidents[i];
    }
    return worst;
}

static void say_incident(struct join_flow *flow, const struct join_incident *worst)
{
    struct join_leg segment = {
        .direction = worst->what.direction, .from = worst->from, .to = worst->to};
    char name[JOIN_LEG_NAME_SIZE];
    verdict_say(flow->verdict.text, "The worst segment is %s (%s), which %s",
                join_leg_name(flow, &segment, name), direction_name(segment.direction),
                worst->what.kind == INCIDENT_OUTAGE ? "stopped carrying packets" : "lost packets");
    point_at(flow, &segment, VERDICT_TROUBLE, 0);
}

/* Whether a leg's figure holds it. The marks tell of an outage only once it is over. */
static bool is_counted(const struct join_flow *flow, const struct join_incident *incident)
{
    for (const struct join_leg *leg = flow->legs; leg < flow->legs + flow->leg_count; leg++) {
        bool back = incident->what.direction == DIRECTION_BOTH && leg->from == incident->to &&
                    leg->to == incident->from;
        if (((leg->from == incident->from && leg->to == incident->to) || back) &&
            sure_loss(leg) > 0 && join_leg_is_shown(flow, leg) &&
            (incident->what.end || join_leg_is_inside(leg)))
            return true;
    }
    return false;
}

static void say_outcome(struct flow_work *work, const struct join_incident *worst)
{
    struct join_flow *flow = &work->flow;
    size_t segments = 0;
    size_t measured[2] = {0}; /* other legs, and segments */
    bool merged = false;
    for (const struct join_leg *leg = flow->legs; leg < flow->legs + flow->leg_count; leg++) {
        if (leg->direction == DIRECTION_BOTH || !join_leg_is_shown(flow, leg))
            continue;
        segments += leg->kind == LEG_SEGMENT;
        merged |= leg->kind == LEG_MERGED;
        measured[leg->kind == LEG_SEGMENT] += join_leg_figure(leg, METRIC_LOSS) != NULL;
    }
    bool complete = measured[true] == segments && !work->has_gaps && !work->blocks_end &&
                    !work->left_out_at && was_seen(flow, DIRECTION_C2S) &&
                    was_seen(flow, DIRECTION_S2C);
    bool leads = worst && worst->what.kind == INCIDENT_OUTAGE && !is_counted(flow, worst);
    if (!leads && say_worst_loss(flow, segments > 0 && measured[true] == segments))
        return;
    if (worst && worst->what.kind != INCIDENT_DELAY) {
        say_incident(flow, worst);
        return;
    }
    if (!complete && !work->has_l_marks && say_whole_loss(flow))
        return;
    char date[UNITS_TEXT_SIZE];
    if (work->silent_from || work->blocks_end) {
        flow->verdict.kind = VERDICT_UNKNOWN;
        flow->verdict.weight = INFINITY;
        verdict_say(
            flow->verdict.text, "No segment can be named, but the path may be dead: %s after %s",
            work->silent_from ? "packets went unanswered" : "the ends exchanged no counts",
            units_format_date(work->silent_from ? work->silent_from : work->blocks_end, date));
    } else if (!measured[segments > 0] && !merged) {
        verdict_say(flow->verdict.text,
                    "No segment can be named: the loss of none could be measured");
    } else {
        say_clean(flow, segments > 0, complete);
    }
}

void join_verdict_write(struct flow_work *work)
{
    struct join_flow *flow = &work->flow;
    struct join_verdict *verdict = &flow->verdict;
    const struct join_incident *worst = worst_incident(flow);
    say_outcome(work, worst);
    verdict_say(verdict->text, ".");
    if (worst) {
        verdict->has_incident = true;
        verdict->incident = worst->what;
        verdict->incident_from = flow->points[worst->from].name;
        verdict->incident_to = flow->points[worst->to].name;
    }
    if (worst && verdict->kind == VERDICT_CLEAN) {
        struct join_leg segment = {
            .direction = DIRECTION_BOTH, .from = worst->from, .to = worst->to};
        point_at(flow, &segment, VERDICT_DELAY, verdict->weight);
    }
    say_unmeasured(work);
}
