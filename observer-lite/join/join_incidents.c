/* A flow's incidents: those found on its legs, and those of the points' own that add to them. */
#include <stdlib.h>
#include <string.h>

#include "observer-lite/join/join_work.h"

#define SAME_TIME (2 * SECOND) /* two accounts of one fault may lie this far apart */
#define LEAD_IN SECOND         /* for which a capture must have shown the path as it was before */

static bool is_same(const struct held_incident *held, const struct held_incident *news)
{
    const struct incident *a = &held->incident.what;
    const struct incident *b = &news->incident.what;
    /* An observer that starts again gives its ids again. */
    return held->source == news->source && a->id == b->id && (!a->end || b->start <= a->end);
}

/* A full list keeps the worst. */
static void hold(struct held_incidents *held, const struct held_incident *news)
{
    struct held_incident *least = held->list;
    for (struct held_incident *at = held->list; at < held->list + held->count; at++) {
        if (is_same(at, news)) {
            *at = *news;
            return;
        }
        least = incident_is_worse(&least->incident.what, &at->incident.what) ? at : least;
    }
    if (held->count < JOIN_INCIDENTS_MAX)
        held->list[held->count++] = *news;
    else if (incident_is_worse(&news->incident.what, &least->incident.what))
        *least = *news;
}

void join_incidents_found(void *leg_work, const struct incident *incident)
{
    struct leg_work *state = leg_work;
    struct flow_work *work = state->work;
    size_t index = (size_t)(state - work->legs);
    const struct join_leg *leg = &work->flow.legs[index];
    struct held_incident news = {{*incident, leg->from, leg->to}, (unsigned)index};
    hold(&work->found, &news);
}

void join_incidents_add_loss(struct leg_work *state, nanos start, nanos end, struct fate fate,
                             uint64_t bursts)
{
    struct loss_interval slice = {
        .start = start,
        .end = end,
        .all = {.sent = (uint64_t)fate.sent, .lost = (uint64_t)fate.lost, .bursts = bursts}};
    loss_detector_add(&state->losses, &slice, &state->sink);
}

void join_incidents_told(struct flow_work *work, const struct join_entry *entry)
{
    const struct incident *what = &entry->incident;
    bool back = what->direction == DIRECTION_S2C;
    unsigned near = JOIN_CLIENT;
    unsigned far = JOIN_SERVER;
    if (what->span == SPAN_CLIENT_SIDE || (what->direction != DIRECTION_BOTH &&
                                           what->span == (back ? SPAN_DOWNSTREAM : SPAN_UPSTREAM)))
        far = entry->point;
    else if (what->span == SPAN_SERVER_SIDE ||
             (what->direction != DIRECTION_BOTH &&
              what->span == (back ? SPAN_UPSTREAM : SPAN_DOWNSTREAM)))
        near = entry->point;
    struct held_incident news = {{*what, back ? far : near, back ? near : far}, entry->point};
    hold(&work->told, &news);
}

static nanos last_known(const struct incident *incident)
{
    return incident->start + incident_length(incident);
}

static bool is_inside(const struct join_incident *inner, const struct join_incident *outer)
{
    return MIN(inner->from, inner->to) >= MIN(outer->from, outer->to) &&
           MAX(inner->from, inner->to) <= MAX(outer->from, outer->to);
}

/* Whether `known` is the same fault, told at least as well. */
static bool explains(const struct join_incident *known, const struct join_incident *told)
{
    const struct incident *a = &known->what;
    const struct incident *b = &told->what;
    /* A brief outage at one point can be a burst of loss at another, which places it better. */
    bool holds_its_loss = b->end && b->lost && a->lost >= b->lost && !is_inside(told, known);
    return (a->kind == INCIDENT_DELAY) == (b->kind == INCIDENT_DELAY) &&
           (a->kind >= b->kind || holds_its_loss) &&
           (a->direction == b->direction || a->direction == DIRECTION_BOTH ||
            b->direction == DIRECTION_BOTH) &&
           a->start <= last_known(b) + SAME_TIME && b->start <= last_known(a) + SAME_TIME &&
           is_inside(known, told);
}

/* For loss, only the legs that reach an end count: the others have their own detectors. */
static bool loses_within(const struct flow_work *work, const struct join_incident *incident)
{
    enum direction direction = incident->what.direction;
    for (size_t i = 0; i < work->flow.leg_count; i++) {
        const struct join_leg *leg = &work->flow.legs[i];
        struct join_incident segment = {.from = leg->from, .to = leg->to};
        if (leg->kind == LEG_WHOLE || leg->direction == DIRECTION_BOTH ||
            (direction != DIRECTION_BOTH && leg->direction != direction) ||
            (incident->what.kind == INCIDENT_LOSS && !join_is_end(leg->to)))
            continue;
        if (is_inside(&segment, incident) &&
            (!work->legs[i].captured || join_leg_surely_loses(leg)))
            return true;
    }
    return false;
}

static bool has_lead_in(const struct point_work *state, const struct incident *what)
{
    return !state->captured || what->start + state->lead - state->since >= LEAD_IN;
}

/* A point takes its own blindness for the path's fault. And between captures, loss has been
 * counted packet by packet. */
static bool is_credible(const struct flow_work *work, const struct held_incident *told)
{
    const struct point_work *state = &work->points[told->source];
    const struct incident *what = &told->incident.what;
    for (size_t way = 0; way < DIRECTION_BOTH; way++) {
        if (blind_missed_in(&work->flow.points[told->source].blind[way], what->start - SAME_TIME,
                            last_known(what) + SAME_TIME))
            return false;
    }
    /* Its clock has stepped, and the fault cannot be dated. */
    if (state->captured &&
        (what->start < work->flow.start - SAME_TIME || what->start > work->flow.end + SAME_TIME))
        return false;
    if (state->mistimes || state->resolution > INCIDENT_OUTAGE_MIN / JOIN_TICKS_MIN)
        return false;
    if (what->kind == INCIDENT_DELAY)
        return has_lead_in(state, what) &&
               state->resolution <= llabs(what->rtt - what->rtt_before) / JOIN_TICKS_MIN &&
               !drops_any(state);
    /* A clock that steps forward leaves a silence too. An outage that is over has lost packets. */
    if (what->kind == INCIDENT_OUTAGE)
        return !state->captured || !what->end ||
               (what->lost && loses_within(work, &told->incident));
    if (what->direction == DIRECTION_BOTH || !join_is_end(told->incident.to))
        return !state->captured && !drops_any(state);
    return !state->captured || loses_within(work, &told->incident);
}

static unsigned width_of(const struct join_incident *incident)
{
    return MAX(incident->from, incident->to) - MIN(incident->from, incident->to);
}

/* The narrowest first, then those that know a direction, and the worst. */
static int compare_told(const void *left, const void *right)
{
    const struct join_incident *a = &((const struct held_incident *)left)->incident;
    const struct join_incident *b = &((const struct held_incident *)right)->incident;
    if (width_of(a) != width_of(b))
        return SPOOL_ORDER(width_of(a), width_of(b));
    if (a->what.direction != b->what.direction)
        return SPOOL_ORDER(a->what.direction, b->what.direction);
    return incident_is_worse(&b->what, &a->what) - incident_is_worse(&a->what, &b->what);
}

static int compare_starts(const void *left, const void *right)
{
    const struct join_incident *a = left;
    const struct join_incident *b = right;
    if (a->what.start != b->what.start)
        return SPOOL_ORDER(a->what.start, b->what.start);
    return a->from != b->from ? SPOOL_ORDER(a->from, b->from) : SPOOL_ORDER(a->to, b->to);
}

/* A table shows only the half of an outage at its outermost point that comes towards that point. */
static bool adds_a_direction(const struct flow_work *work, const struct join_incident *known,
                             const struct join_incident *told)
{
    if (told->what.direction != DIRECTION_BOTH || known->what.direction == DIRECTION_BOTH ||
        known->what.kind != told->what.kind || !join_is_end(known->from) || !is_inside(told, known))
        return false;
    struct join_incident back = *told;
    back.what.direction = known->what.direction == DIRECTION_C2S ? DIRECTION_S2C : DIRECTION_C2S;
    return loses_within(work, &back);
}

/* An outage's side follows from which direction fell silent first, so only a point that missed
 * nothing of its start can tell. */
static bool saw_it_begin(const struct flow_work *work, const struct held_incident *told)
{
    const struct point_work *state = &work->points[told->source];
    const struct blind_episodes *blind = work->flow.points[told->source].blind;
    /* A direction that only this point saw is dated by its own clock. */
    bool misdated = state->lead && (blind_missed_in(&blind[DIRECTION_C2S], 0, NEVER) ||
                                    blind_missed_in(&blind[DIRECTION_S2C], 0, NEVER));
    return !misdated && !drops_any(state) && has_lead_in(state, &told->incident.what);
}

static void take_told(struct flow_work *work, struct held_incident *told)
{
    struct incident *what = &told->incident.what;
    nanos lead = work->points[told->source].lead;
    what->start -= lead;
    what->seen -= lead;
    what->end -= what->end ? lead : 0;
    if (!is_credible(work, told))
        return;
    if (what->kind == INCIDENT_OUTAGE && !saw_it_begin(work, told)) {
        what->direction = DIRECTION_BOTH;
        told->incident.from = JOIN_CLIENT;
        told->incident.to = JOIN_SERVER;
    }
    bool explained = false;
    for (size_t i = 0; i < work->found.count; i++) {
        struct join_incident *known = &work->found.list[i].incident;
        if (!explains(known, &told->incident))
            continue;
        explained = true;
        if (adds_a_direction(work, known, &told->incident))
            *known = told->incident;
        if (known->what.cause == CAUSE_UNKNOWN && known->what.kind == what->kind)
            known->what.cause = what->cause;
    }
    told->source += JOIN_LEGS_MAX;
    if (explained)
        return;
    hold(&work->found, told);
    join_flow_tell_apart(&work->flow, told->incident.from, told->incident.to);
}

/* An incident falls with the figure that it came from. */
static void drop_withheld(struct flow_work *work)
{
    struct held_incidents *found = &work->found;
    size_t kept = 0;
    for (size_t i = 0; i < found->count; i++) {
        const struct join_leg *leg = &work->flow.legs[found->list[i].source];
        bool is_delay = found->list[i].incident.what.kind == INCIDENT_DELAY;
        if (join_leg_figure(leg, is_delay ? METRIC_RTT : METRIC_LOSS))
            found->list[kept++] = found->list[i];
    }
    found->count = kept;
}

void join_incidents_finish(struct flow_work *work)
{
    struct join_flow *flow = &work->flow;
    for (struct leg_work *state = work->legs; state < work->legs + flow->leg_count; state++) {
        loss_detector_finish(&state->losses, &state->sink);
        delay_detector_finish(&state->delays, &state->sink);
    }
    drop_withheld(work);
    qsort(work->told.list, work->told.count, sizeof work->told.list[0], compare_told);
    for (size_t i = 0; i < work->told.count; i++)
        take_told(work, &work->told.list[i]);
    flow->incident_count = flow->verdict.kind == VERDICT_DISORDER ? 0 : work->found.count;
    for (size_t i = 0; i < flow->incident_count; i++)
        flow->incidents[i] = work->found.list[i].incident;
    qsort(flow->incidents, flow->incident_count, sizeof flow->incidents[0], compare_starts);
    for (size_t i = 0; i < flow->incident_count; i++) {
        flow->incidents[i].what.id = (uint32_t)i + 1;
        flow->incidents[i].what.span = SPAN_SEGMENT;
    }
}
