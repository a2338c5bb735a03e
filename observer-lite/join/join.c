#include "observer-lite/join/join.h"

#include <errno.h>
#include <inttypes.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#include "common/prng.h"
#include "observer-lite/join/join_work.h"

enum { RECENT_SIZE = 1024, POINT_WARNINGS_MAX = 256, ENTRIES_BATCH = 4096 };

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
    struct trace trace;
    uint64_t recent[RECENT_SIZE]; /* hashes of entries that need not be spooled again */
    struct join_point points[JOIN_POINTS_MAX];
    struct join_outcome outcome;

    bool has_choice;
    uint64_t choice;

    struct flow_work work;
    struct shelf entries; /* the flow's intervals and blocks */
    join_visitor *visit;
    void *context;
};

static int compare_entries(const void *left, const void *right)
{
    const struct join_entry *a = left;
    const struct join_entry *b = right;
    if (a->flow != b->flow)
        return SPOOL_ORDER(a->flow, b->flow);
    if ((a->kind == b->kind || MIN(a->kind, b->kind) >= ENTRY_INTERVAL) && a->time != b->time)
        return SPOOL_ORDER(a->time, b->time);
    if (a->kind != b->kind)
        return SPOOL_ORDER(a->kind, b->kind);
    if (a->kind == ENTRY_BLOCK && a->block.period != b->block.period)
        return SPOOL_ORDER(a->block.period, b->block.period);
    if (a->kind == ENTRY_INCIDENT && a->incident.end != b->incident.end)
        return SPOOL_ORDER(a->incident.end, b->incident.end);
    return SPOOL_ORDER(a->stop, b->stop);
}

struct join *join_create(void)
{
    struct join *join = calloc(1, sizeof *join);
    if (!join)
        return NULL;
    join->spool = spool_create(sizeof(struct join_entry), ENTRIES_BATCH, compare_entries);
    if (!join->spool || !trace_init(&join->trace) ||
        !shelf_init(&join->entries, sizeof(struct join_entry))) {
        join_destroy(join);
        return NULL;
    }
    return join;
}

static void clear_work(struct flow_work *work)
{
    for (size_t i = 0; i < JOIN_LEGS_MAX; i++) {
        spread_clear(&work->legs[i].corrected);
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
    shelf_clear(&join->entries);
    trace_clear(&join->trace);
    spool_destroy(join->spool);
    free(join);
}

void join_choose_flow(struct join *join, uint64_t flow)
{
    join->has_choice = true;
    join->choice = flow;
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

static void add_once(struct join *join, const struct join_entry *entry)
{
    uint64_t what = (uint64_t)entry->kind << 16 | (uint64_t)entry->stop << 8 | entry->detail;
    uint64_t hash = prng_mix(prng_mix(entry->flow) + what);
    if (join->recent[hash % RECENT_SIZE] != hash)
        spool_add(join->spool, entry);
    join->recent[hash % RECENT_SIZE] = hash;
}

static void note_seen(struct join_point *point, uint64_t flow, enum direction direction)
{
    add_once(point->join, &(struct join_entry){.flow = flow,
                                               .kind = ENTRY_SEEN,
                                               .stop = point->stop,
                                               .detail = (uint8_t)direction});
}

void join_add_block(struct join_point *point, uint64_t flow, const struct block *block)
{
    if (block->packets)
        note_seen(point, flow, block->direction);
    spool_add(point->join->spool, &(struct join_entry){.flow = flow,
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
        &(struct join_entry){
            .flow = flow, .time = time, .kind = kind, .stop = point->stop, .figure = *figure});
}

void join_add_incident(struct join_point *point, uint64_t flow, nanos time,
                       const struct incident *incident)
{
    spool_add(point->join->spool, &(struct join_entry){.flow = flow,
                                                       .time = time,
                                                       .kind = ENTRY_INCIDENT,
                                                       .stop = point->stop,
                                                       .incident = *incident});
}

void join_add_time(struct join_point *point, nanos time)
{
    struct coverage *coverage = &point->join->trace.coverage[point->stop - 1];
    coverage->until = CLAMP(time, 1, SEGMENT_TIME_MAX / 2);
    coverage->earliest =
        coverage->since ? MIN(coverage->earliest, coverage->until) : coverage->until;
    coverage->latest = MAX(coverage->latest, coverage->until);
    coverage->since = coverage->since ? coverage->since : coverage->until;
}

void join_add_sighting(struct join_point *point, const struct sighting *sighting)
{
    if (!sighting->untimed)
        join_add_time(point, sighting->time);
    trace_add(&point->join->trace, point->stop - 1U, sighting);
}

void join_set_quality(struct join_point *point, const struct tap_quality *quality)
{
    struct coverage *coverage = &point->join->trace.coverage[point->stop - 1];
    coverage->resolution = quality->resolution;
    coverage->stepped = quality->clock_steps > 0;
    coverage->dropped = quality->dropped > 0;
}

void join_add_label(struct join_point *point, uint64_t flow, enum join_label label,
                    const char *text)
{
    struct join_entry entry = {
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

static void sink_incident(void *point, const struct flow_identity *flow,
                          const struct incident *incident)
{
    if (incident->tally.last)
        join_add_incident(point, flow->id, incident->seen, incident);
}

struct observer_sink join_sink(struct join_point *point)
{
    return (struct observer_sink){
        .context = point, .report = sink_report, .block = sink_block, .incident = sink_incident};
}

/* What a point alone makes of packets that it missed, once the join has said what they were. */
static bool is_moot(const struct join *join, size_t point, const struct point_warning *held)
{
    enum direction direction = held->warning.direction;
    const struct stop_work *state = &join->work.stops[point + 1];
    if (direction == DIRECTION_BOTH || !state->traced ||
        (strcmp(held->warning.code, "long_bursts") != 0 &&
         strcmp(held->warning.code, "observer_loss") != 0))
        return false;
    const struct blind_spells *blind = &join->work.flow.stops[point + 1].blind[direction];
    bool missed = state->drops[direction];
    for (size_t i = 0; i < blind->count; i++)
        missed |= blind->list[i].kind == BLIND_MISSED;
    return missed;
}

static void pass_on_warnings(const struct join *join, const uint64_t *flow,
                             struct join_warnings *warnings)
{
    for (size_t index = 0; index < join->outcome.points; index++) {
        const struct join_point *point = &join->points[index];
        for (size_t i = 0; i < point->warning_count; i++) {
            const struct point_warning *held = &point->warnings[i];
            if (flow ? held->of_flow && held->flow == *flow && !is_moot(join, index, held)
                     : !held->of_flow)
                join_warn(warnings, held->warning.code, held->warning.direction, "At %s: %s",
                          point->name, held->warning.text);
        }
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
    shelf_reset(&join->entries);
}

static bool saw_any(const struct join_stop *stop)
{
    return stop->saw[DIRECTION_C2S] || stop->saw[DIRECTION_S2C];
}

/* A point whose records admit to drops proves no loss by its counts. */
static void note_admissions(struct join *join)
{
    for (size_t index = 0; index < join->outcome.points; index++) {
        const struct join_point *point = &join->points[index];
        struct stop_work *state = &join->work.stops[index + 1];
        for (size_t i = 0; !state->traced && i < point->warning_count; i++) {
            const struct point_warning *held = &point->warnings[i];
            bool sampled = strcmp(held->warning.code, "sampled") == 0;
            if ((held->of_flow && held->flow != join->work.flow.id) ||
                (!sampled && strcmp(held->warning.code, "capture_drops") != 0))
                continue;
            state->sampled |= sampled;
            state->drops[DIRECTION_C2S] |= held->warning.direction != DIRECTION_S2C;
            state->drops[DIRECTION_S2C] |= held->warning.direction != DIRECTION_C2S;
        }
    }
}

/* Captures give the flow's times by their packets. Summaries do only if nothing else does. */
static void note_times(struct join *join)
{
    struct flow_work *work = &join->work;
    struct join_flow *flow = &work->flow;
    for (uint64_t i = 0; i < join->entries.count; i++) {
        const struct join_entry *entry = shelf_at(&join->entries, i);
        bool is_block = entry->kind == ENTRY_BLOCK;
        if (work->stops[entry->stop].traced || (is_block && !entry->block.packets))
            continue;
        flow->start = flow->end ? MIN(flow->start, entry->time) : entry->time;
        flow->end = MAX(flow->end, entry->time + (is_block ? entry->block.period : 0));
    }
    for (size_t stop = 0; stop < JOIN_STOPS && !flow->end; stop++)
        flow->start = flow->end = work->stops[stop].last_word;
}

static void judge_flow(struct join *join)
{
    struct flow_work *work = &join->work;
    note_admissions(join);
    join_legs_lay_out(work);
    bool has_records = !join_legs_are_traced(work, DIRECTION_C2S, JOIN_CLIENT, JOIN_SERVER) ||
                       !join_legs_are_traced(work, DIRECTION_S2C, JOIN_CLIENT, JOIN_SERVER);
    for (int fitting = 1; fitting >= 0; fitting--) {
        join_packets_count(work, &join->trace, fitting);
        if (has_records)
            join_blocks_count(work, &join->entries, fitting);
        if (fitting)
            join_legs_fit_clocks(work);
    }
    for (uint64_t i = 0; i < join->entries.count; i++) {
        const struct join_entry *entry = shelf_at(&join->entries, i);
        if (entry->kind == ENTRY_INTERVAL)
            join_figures_add(work, entry);
    }
    join_packets_finish(work, &join->trace);
    join_figures_finish(work);
    join_findings_write(work, &join->trace);
    join_incidents_finish(work);
    join_legs_sort(work);
    for (size_t i = 0; i < work->flow.leg_count; i++) {
        const struct join_leg *leg = &work->flow.legs[i];
        if (leg->kind == LEG_OUTER && join_leg_surely_loses(leg) &&
            join_leg_figure(leg, METRIC_LOSS)->key.method != METHOD_BEST)
            join_flow_tell_apart(&work->flow, leg->from, leg->to);
    }
    if (work->flow.verdict.kind != VERDICT_DISORDER)
        join_verdict_write(work);
}

static int file_error(const struct join *join)
{
    int error = spool_error(join->spool);
    error = error ? error : join->entries.error;
    return error ? error : trace_error(&join->trace);
}

static void deliver_flow(struct join *join)
{
    struct join_flow *flow = &join->work.flow;
    struct join_outcome *outcome = &join->outcome;
    judge_flow(join);
    if (file_error(join))
        return;
    pass_on_warnings(join, &flow->id, &flow->warnings);
    for (size_t i = 0; i < outcome->points; i++)
        join->points[i].shares_flow |= saw_any(&flow->stops[i + 1]);
    if (!outcome->flows++ || join_verdict_is_worse(&flow->verdict, &outcome->verdict)) {
        outcome->verdict = flow->verdict;
        memcpy(outcome->worst_flow, flow->name, sizeof flow->name);
    }
    join->visit(join->context, flow);
}

static bool tells_of_outage(const struct held_incidents *told)
{
    for (size_t i = 0; i < told->count; i++) {
        if (told->list[i].incident.what.kind == INCIDENT_OUTAGE)
            return true;
    }
    return false;
}

static void end_flow(struct join *join)
{
    struct flow_work *work = &join->work;
    trace_follow(&join->trace, work->flow.id);
    join_packets_survey(work, &join->trace);
    note_times(join);
    for (size_t i = 0; i < work->told.count; i++) {
        const struct held_incident *told = &work->told.list[i];
        const struct incident *what = &told->incident.what;
        if (work->stops[told->source].traced)
            continue;
        work->flow.start = work->flow.end ? MIN(work->flow.start, what->start) : what->start;
        work->flow.end = MAX(work->flow.end, what->start + incident_length(what));
    }
    join->outcome.end = MAX(join->outcome.end, work->flow.end);
    size_t witnesses = 0;
    for (size_t stop = 0; stop < JOIN_STOPS; stop++)
        witnesses += saw_any(&work->flow.stops[stop]);
    /* A dead flow reaches no second point. */
    if (witnesses >= MIN(join->outcome.points, 2) || tells_of_outage(&work->told))
        deliver_flow(join);
    else
        join->outcome.lonely_flows += witnesses;
    clear_work(work);
}

static void take_entry(struct join *join, const struct join_entry *entry)
{
    struct flow_work *work = &join->work;
    if (entry->kind == ENTRY_SEEN) {
        work->flow.stops[entry->stop].saw[DIRECTION_C2S] |= entry->detail != DIRECTION_S2C;
        work->flow.stops[entry->stop].saw[DIRECTION_S2C] |= entry->detail != DIRECTION_C2S;
    } else if (entry->kind == ENTRY_LABEL) {
        if (!work->flow.labels[entry->detail][0])
            memcpy(work->flow.labels[entry->detail], entry->label, sizeof entry->label);
    } else if (entry->kind == ENTRY_SUMMARY) {
        work->stops[entry->stop].last_word = entry->time;
        join_figures_add(work, entry);
    } else if (entry->kind == ENTRY_INCIDENT) {
        join_incidents_told(work, entry);
    } else {
        *(struct join_entry *)shelf_append(&join->entries) = *entry;
    }
}

/* False, with errno set, if a temporary file or memory failed. */
static bool take_flows(struct join *join)
{
    spool_sort(join->spool);
    if (!trace_sort(&join->trace, join->outcome.points)) {
        errno = ENOMEM;
        return false;
    }
    for (const struct join_entry *entry; (entry = spool_peek(join->spool)) && !file_error(join);) {
        if (join->has_choice && entry->flow != join->choice) {
            spool_pop(join->spool);
            continue;
        }
        begin_flow(join, entry->flow);
        for (; entry && entry->flow == join->work.flow.id; entry = spool_peek(join->spool)) {
            take_entry(join, entry);
            spool_pop(join->spool);
        }
        end_flow(join);
    }
    errno = file_error(join);
    return !errno;
}

static void explain_no_flow(struct join_outcome *outcome, bool chosen)
{
    const char *text =
        outcome->lonely_flows
            ? "The points share no flow: each must watch the same tunnel at the same time."
        : chosen ? "No input holds the flow that was asked for."
                 : "No input holds a marked flow.";
    join_warn(&outcome->warnings, outcome->lonely_flows ? "no_shared_flow" : "no_flow",
              DIRECTION_BOTH, "%s", text);
    snprintf(outcome->verdict.text, sizeof outcome->verdict.text, "%s", text);
}

const struct join_outcome *join_run(struct join *join, join_visitor *visit, void *context)
{
    join->visit = visit;
    join->context = context;
    if (!take_flows(join))
        return NULL;
    struct join_outcome *outcome = &join->outcome;
    if (!outcome->flows)
        explain_no_flow(outcome, join->has_choice);
    for (size_t i = 0; outcome->flows && i < outcome->points; i++) {
        if (!join->points[i].shares_flow)
            join_warn(&outcome->warnings, "no_shared_flow", DIRECTION_BOTH,
                      "%s shares no flow with the other points, and was left out.",
                      join->points[i].name);
    }
    pass_on_warnings(join, NULL, &outcome->warnings);
    return outcome;
}
