#include "observer-lite/join/join.h"

#include <inttypes.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#include "common/prng.h"
#include "observer-lite/join/join_work.h"

enum { RECENT_SIZE = 1024, POINT_WARNINGS_MAX = 32 };

/* A point's own warning. Intervals repeat them, so the latest of each code is kept. */
struct point_warning {
    bool of_flow;
    uint64_t flow;
    struct join_warning warning;
};

struct join_point {
    struct join *join;
    uint8_t stop;
    char name[JOIN_NAME_SIZE];
    struct point_warning warnings[POINT_WARNINGS_MAX];
    size_t warning_count, overwritten;
    bool shares_flow;
};

struct join {
    struct spool *spool;
    uint64_t recent[RECENT_SIZE]; /* hashes of entries that need not be spooled again */
    struct join_point points[JOIN_POINTS_MAX];
    struct join_outcome outcome;

    struct flow_work work;
    bool in_flow, timed;
    join_visitor *visit;
    void *context;
};

struct join *join_create(void)
{
    struct join *join = calloc(1, sizeof *join);
    if (!join)
        return NULL;
    join->spool = spool_create();
    if (!join->spool) {
        free(join);
        return NULL;
    }
    return join;
}

static void clear_work(struct flow_work *work)
{
    for (size_t i = 0; i < work->flow.leg_count; i++) {
        segment_clear(&work->legs[i].segment);
        spread_clear(&work->legs[i].two_way);
    }
    for (size_t stop = 0; stop < JOIN_STOPS; stop++) {
        for (size_t i = 0; i < work->flow.stops[stop].figure_count; i++)
            spread_clear(&work->stops[stop].medians[i]);
    }
    memset(work, 0, sizeof *work);
}

void join_destroy(struct join *join)
{
    if (!join)
        return;
    clear_work(&join->work);
    spool_destroy(join->spool);
    free(join);
}

struct join_point *join_add_point(struct join *join, const char *name)
{
    if (join->outcome.points == JOIN_POINTS_MAX)
        return NULL;
    struct join_point *point = &join->points[join->outcome.points++];
    point->join = join;
    point->stop = (uint8_t)join->outcome.points;
    join_rename_point(point, name);
    return point;
}

void join_rename_point(struct join_point *point, const char *name)
{
    snprintf(point->name, sizeof point->name, "%s", name);
}

static void add_once(struct join *join, const struct spool_entry *entry)
{
    uint64_t what = (uint64_t)entry->kind << 16 | (uint64_t)entry->stop << 8 | entry->detail;
    uint64_t hash = prng_mix(prng_mix(entry->flow) + what);
    if (join->recent[hash % RECENT_SIZE] != hash)
        spool_add(join->spool, entry);
    join->recent[hash % RECENT_SIZE] = hash;
}

static void note_seen(struct join_point *point, uint64_t flow, enum direction direction)
{
    add_once(point->join, &(struct spool_entry){.flow = flow,
                                                .kind = ENTRY_SEEN,
                                                .stop = point->stop,
                                                .detail = (uint8_t)direction});
}

void join_add_block(struct join_point *point, uint64_t flow, const struct block *block)
{
    if (block->packets)
        note_seen(point, flow, block->direction);
    spool_add(point->join->spool, &(struct spool_entry){.flow = flow,
                                                        .time = block->number * block->period,
                                                        .kind = ENTRY_BLOCK,
                                                        .stop = point->stop,
                                                        .block = *block});
}

void join_add_figure(struct join_point *point, uint64_t flow, enum report_type type, nanos time,
                     const struct figure *figure)
{
    if (type == REPORT_INTERVAL && !join_figures_wants_interval(figure->key))
        return;
    /* Some methods tell of a direction that the point did not see. */
    if (figure->key.span == SPAN_UPSTREAM || figure->key.span == SPAN_ROUND_TRIP ||
        figure->key.span == SPAN_SEGMENT || figure->key.direction == DIRECTION_BOTH)
        note_seen(point, flow,
                  figure->key.method == METHOD_ACK ? DIRECTION_BOTH : figure->key.direction);
    uint8_t kind = type == REPORT_SUMMARY ? ENTRY_SUMMARY : ENTRY_INTERVAL;
    spool_add(
        point->join->spool,
        &(struct spool_entry){
            .flow = flow, .time = time, .kind = kind, .stop = point->stop, .figure = *figure});
}

void join_add_label(struct join_point *point, uint64_t flow, enum join_label label,
                    const char *text)
{
    struct spool_entry entry = {
        .flow = flow, .kind = ENTRY_LABEL, .stop = point->stop, .detail = (uint8_t)label};
    snprintf(entry.label, sizeof entry.label, "%s", text);
    add_once(point->join, &entry);
}

void join_add_warning(struct join_point *point, const uint64_t *flow,
                      const struct flow_warning *warning)
{
    struct point_warning fresh = {
        .of_flow = flow != NULL, .flow = flow ? *flow : 0, .warning.direction = warning->direction};
    snprintf(fresh.warning.code, sizeof fresh.warning.code, "%s", warning->code);
    snprintf(fresh.warning.text, sizeof fresh.warning.text, "%s", warning->text);
    size_t at = 0;
    for (; at < point->warning_count; at++) {
        const struct point_warning *held = &point->warnings[at];
        if (held->of_flow == fresh.of_flow && held->flow == fresh.flow &&
            held->warning.direction == warning->direction &&
            strcmp(held->warning.code, fresh.warning.code) == 0)
            break;
    }
    /* One about the whole input, such as capture drops, matters most. */
    if (at == POINT_WARNINGS_MAX && !flow)
        at = point->overwritten++ % POINT_WARNINGS_MAX;
    if (at < POINT_WARNINGS_MAX) {
        point->warnings[at] = fresh;
        point->warning_count = MAX(point->warning_count, at + 1);
    }
}

static void add_address(struct join_point *point, uint64_t flow, enum join_label label,
                        const struct address *address)
{
    char text[ADDRESS_TEXT_SIZE];
    if (address->any.sa_family != AF_UNSPEC)
        join_add_label(point, flow, label, address_format(address, text));
}

void join_add_report(struct join_point *point, const struct flow_report *report)
{
    uint64_t flow = report->flow->id;
    for (size_t i = 0; i < report->figure_count; i++)
        join_add_figure(point, flow, report->type, report->end, &report->figures[i]);
    if (report->type != REPORT_SUMMARY)
        return;
    add_address(point, flow, LABEL_CLIENT, &report->flow->client);
    add_address(point, flow, LABEL_SERVER, &report->flow->server);
    for (size_t i = 0; i < report->warning_count; i++)
        join_add_warning(point, &flow, &report->warnings[i]);
}

static void sink_report(void *point, const struct flow_report *report)
{
    join_add_report(point, report);
}

static void sink_block(void *point, const struct flow_identity *flow, const struct block *block)
{
    join_add_block(point, flow->id, block);
}

struct observer_sink join_sink(struct join_point *point)
{
    return (struct observer_sink){.context = point, .report = sink_report, .block = sink_block};
}

static void pass_on_warnings(const struct join *join, const uint64_t *flow,
                             struct join_warnings *warnings)
{
    for (size_t index = 0; index < join->outcome.points; index++) {
        const struct join_point *point = &join->points[index];
        for (size_t i = 0; i < point->warning_count; i++) {
            const struct point_warning *held = &point->warnings[i];
            if (flow ? held->of_flow && held->flow == *flow : !held->of_flow)
                join_warn(warnings, held->warning.code, held->warning.direction, "At %s: %s",
                          point->name, held->warning.text);
        }
    }
}

static bool saw(const struct join_stop *stop, enum direction direction)
{
    return direction == DIRECTION_BOTH ? stop->saw[DIRECTION_C2S] && stop->saw[DIRECTION_S2C]
                                       : stop->saw[direction];
}

static void add_leg(struct flow_work *work, enum direction direction, unsigned from, unsigned to)
{
    bool from_end = from == JOIN_CLIENT || from == JOIN_SERVER;
    bool to_end = to == JOIN_CLIENT || to == JOIN_SERVER;
    work->legs[work->flow.leg_count].source = from_end ? to : from;
    struct join_leg *leg = &work->flow.legs[work->flow.leg_count++];
    leg->kind = from_end == to_end ? LEG_SEGMENT : LEG_OUTER;
    if (from_end && to_end)
        leg->kind = LEG_WHOLE;
    leg->direction = direction;
    leg->from = from;
    leg->to = to;
}

/* In each direction, a point's neighbours are the nearest that saw that direction too. */
static void lay_out(struct flow_work *work)
{
    for (enum direction direction = DIRECTION_C2S; direction <= DIRECTION_BOTH; direction++) {
        unsigned sender = direction == DIRECTION_S2C ? JOIN_SERVER : JOIN_CLIENT;
        unsigned from = sender;
        for (unsigned step = 1; step < JOIN_SERVER; step++) {
            unsigned stop = direction == DIRECTION_S2C ? JOIN_SERVER - step : step;
            if (saw(&work->flow.stops[stop], direction)) {
                add_leg(work, direction, from, stop);
                from = stop;
            }
        }
        if (from != sender)
            add_leg(work, direction, from, JOIN_SERVER - sender);
        add_leg(work, direction, sender, JOIN_SERVER - sender);
    }
}

static void begin_flow(struct join *join, uint64_t id)
{
    struct join_flow *flow = &join->work.flow;
    flow->id = id;
    snprintf(flow->name, sizeof flow->name, "%08" PRIx64, id);
    flow->stops[JOIN_CLIENT].name = "client";
    flow->stops[JOIN_SERVER].name = "server";
    for (size_t i = 0; i < join->outcome.points; i++)
        flow->stops[i + 1].name = join->points[i].name;
    join->in_flow = true;
    join->timed = false;
}

static bool saw_any(const struct join_stop *stop)
{
    return stop->saw[DIRECTION_C2S] || stop->saw[DIRECTION_S2C];
}

static void deliver_flow(struct join *join)
{
    struct join_flow *flow = &join->work.flow;
    struct join_outcome *outcome = &join->outcome;
    join_blocks_flush(&join->work);
    join_figures_finish(&join->work);
    join_findings_write(&join->work);
    pass_on_warnings(join, &flow->id, &flow->warnings);
    for (size_t i = 0; i < outcome->points; i++)
        join->points[i].shares_flow |= saw_any(&flow->stops[i + 1]);
    if (!outcome->flows++ || join_verdict_is_worse(&flow->verdict, &outcome->verdict)) {
        outcome->verdict = flow->verdict;
        memcpy(outcome->worst_flow, flow->name, sizeof flow->name);
    }
    join->visit(join->context, flow);
}

static void end_flow(struct join *join)
{
    join->outcome.end = MAX(join->outcome.end, join->work.flow.end);
    size_t witnesses = 0;
    for (size_t stop = 0; stop < JOIN_STOPS; stop++)
        witnesses += saw_any(&join->work.flow.stops[stop]);
    if (witnesses >= MIN(join->outcome.points, 2))
        deliver_flow(join);
    else
        join->outcome.lonely_flows += witnesses;
    clear_work(&join->work);
    join->in_flow = false;
}

/* Summaries give the flow's times only if nothing else does. */
static void note_time(struct join *join, const struct spool_entry *entry)
{
    struct join_flow *flow = &join->work.flow;
    if (!join->timed)
        flow->start = flow->end = entry->time;
    join->timed = entry->kind != ENTRY_SUMMARY;
    if (entry->kind != ENTRY_BLOCK)
        flow->end = MAX(flow->end, entry->time);
    else if (entry->block.packets)
        flow->end = MAX(flow->end, entry->time + entry->block.period);
}

static void take_entry(void *context, const struct spool_entry *entry)
{
    struct join *join = context;
    struct flow_work *work = &join->work;
    if (join->in_flow && entry->flow != work->flow.id)
        end_flow(join);
    if (!join->in_flow)
        begin_flow(join, entry->flow);

    if (entry->kind == ENTRY_SEEN) {
        work->flow.stops[entry->stop].saw[DIRECTION_C2S] |= entry->detail != DIRECTION_S2C;
        work->flow.stops[entry->stop].saw[DIRECTION_S2C] |= entry->detail != DIRECTION_C2S;
    } else if (entry->kind == ENTRY_LABEL) {
        if (!work->flow.labels[entry->detail][0])
            memcpy(work->flow.labels[entry->detail], entry->label, sizeof entry->label);
    } else {
        if (!work->flow.leg_count)
            lay_out(work);
        note_time(join, entry);
        (entry->kind == ENTRY_BLOCK ? join_blocks_add : join_figures_add)(work, entry);
    }
}

static void explain_no_flow(struct join_outcome *outcome)
{
    const char *text =
        outcome->lonely_flows
            ? "The points share no flow: each must watch the same tunnel at the same time."
            : "No input holds a marked flow.";
    join_warn(&outcome->warnings, outcome->lonely_flows ? "no_shared_flow" : "no_flow",
              DIRECTION_BOTH, "%s", text);
    snprintf(outcome->verdict.text, sizeof outcome->verdict.text, "%s", text);
}

const struct join_outcome *join_run(struct join *join, join_visitor *visit, void *context)
{
    join->visit = visit;
    join->context = context;
    if (!spool_drain(join->spool, take_entry, join))
        return NULL;
    if (join->in_flow)
        end_flow(join);
    struct join_outcome *outcome = &join->outcome;
    if (!outcome->flows)
        explain_no_flow(outcome);
    for (size_t i = 0; outcome->flows && i < outcome->points; i++) {
        if (!join->points[i].shares_flow)
            join_warn(&outcome->warnings, "no_shared_flow", DIRECTION_BOTH,
                      "%s shares no flow with the other points, and was left out.",
                      join->points[i].name);
    }
    pass_on_warnings(join, NULL, &outcome->warnings);
    return outcome;
}
