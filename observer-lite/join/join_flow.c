#include "observer-lite/join/join_flow.h"

#include <math.h>
#include <stdarg.h>
#include <stdio.h>
#include <string.h>

const struct figure *join_leg_figure(const struct join_leg *leg, enum metric metric)
{
    const struct figure *best = NULL;
    for (size_t i = 0; i < leg->result.figure_count; i++) {
        const struct figure *figure = &leg->result.figures[i];
        if (figure->key.metric != metric)
            continue;
        if (!best || (metric != METRIC_RTT && figure->key.method == METHOD_DOUBLE))
            best = figure;
    }
    return best;
}

bool join_leg_surely_loses(const struct join_leg *leg)
{
    return verdict_is_sure_loss(join_leg_figure(leg, METRIC_LOSS));
}

bool join_leg_is_within(const struct join_leg *leg, unsigned one, unsigned other)
{
    return MIN(one, other) <= MIN(leg->from, leg->to) && MAX(one, other) >= MAX(leg->from, leg->to);
}

enum leg_outage join_leg_outage(const struct join_flow *flow, const struct join_leg *leg)
{
    enum leg_outage outage = OUTAGE_NONE;
    for (size_t i = 0; leg->direction != DIRECTION_BOTH && i < flow->incident_count; i++) {
        const struct join_incident *at = &flow->incidents[i];
        if (at->what.kind != INCIDENT_OUTAGE || !join_leg_is_within(leg, at->from, at->to) ||
            (at->what.direction != leg->direction && at->what.direction != DIRECTION_BOTH))
            continue;
        /* A proxy's own point bears the name of its end, and nothing lies between the two. */
        unsigned near = MIN(leg->from, leg->to);
        unsigned far = MAX(leg->from, leg->to);
        if (!strcmp(flow->points[MIN(at->from, at->to)].name, flow->points[near].name) &&
            !strcmp(flow->points[MAX(at->from, at->to)].name, flow->points[far].name))
            return OUTAGE_HERE;
        outage = OUTAGE_NEARBY;
    }
    return outage;
}

void join_leg_drop_figures(struct join_leg *leg, bool ratios, bool times)
{
    struct segment_result *result = &leg->result;
    size_t kept = 0;
    for (size_t i = 0; i < result->figure_count; i++) {
        if (!(metric_is_time(result->figures[i].key.metric) ? times : ratios))
            result->figures[kept++] = result->figures[i];
    }
    result->figure_count = kept;
    if (ratios)
        result->sent = result->lost = 0;
    if (times) {
        leg->clock.known = false;
        leg->corrected = NAN;
    }
    if (leg->direction == DIRECTION_BOTH ? times : ratios)
        memset(&leg->timeline, 0, sizeof leg->timeline);
}

void join_flow_tell_apart(struct join_flow *flow, unsigned one, unsigned other)
{
    unsigned end = join_is_end(one) ? one : other;
    if (join_is_end(end) && strcmp(flow->points[one].name, flow->points[other].name) == 0)
        flow->points[end].name = end == JOIN_CLIENT ? "client proxy" : "server proxy";
}

bool join_leg_is_shown(const struct join_flow *flow, const struct join_leg *leg)
{
    if (leg->kind == LEG_SEGMENT || leg->kind == LEG_MERGED)
        return true;
    /* A proxy's own point bears the name of its end, and nothing lies between the two. */
    if (strcmp(flow->points[leg->from].name, flow->points[leg->to].name) == 0)
        return false;
    for (size_t i = 0; leg->kind == LEG_WHOLE && i < flow->leg_count; i++) {
        const struct join_leg *other = &flow->legs[i];
        if (other->kind == LEG_SEGMENT || (other->kind == LEG_OUTER && other->result.figure_count))
            return false;
    }
    return leg->result.figure_count > 0;
}

const char *join_leg_name(const struct join_flow *flow, const struct join_leg *leg,
                          char text[JOIN_LEG_NAME_SIZE])
{
    snprintf(text, JOIN_LEG_NAME_SIZE, "%s %s %s", flow->points[leg->from].name,
             leg->direction == DIRECTION_BOTH ? "<->" : "->", flow->points[leg->to].name);
    return text;
}

bool join_verdict_is_worse(const struct join_verdict *verdict, const struct join_verdict *than)
{
    if (verdict->kind != than->kind)
        return verdict->kind > than->kind;
    bool outage = verdict->has_incident && verdict->incident.kind == INCIDENT_OUTAGE;
    bool other = than->has_incident && than->incident.kind == INCIDENT_OUTAGE;
    if (outage && other)
        return incident_is_worse(&verdict->incident, &than->incident);
    return outage != other ? outage : verdict->weight > than->weight;
}

void join_warn(struct join_warnings *warnings, const char *code, enum direction direction,
               const char *format, ...)
{
    if (warnings->count == JOIN_WARNINGS_MAX)
        return;
    struct join_warning *warning = &warnings->list[warnings->count];
    snprintf(warning->code, sizeof warning->code, "%s", code);
    warning->direction = direction;
    va_list arguments;
    va_start(arguments, format);
    vsnprintf(warning->text, sizeof warning->text, format, arguments);
    va_end(arguments);
    for (size_t i = 0; i < warnings->count; i++) {
        if (strcmp(warnings->list[i].text, warning->text) == 0)
            return;
    }
    warnings->count++;
}
