#include "observer-lite/join/join.h"

#include <errno.h>
#include <inttypes.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#include "observer-lite/join/join_state.h"

enum { ENTRIES_BATCH = 4096, INDEX_BATCH = 1024 };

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
    return SPOOL_ORDER(a->point, b->point);
}

struct join *join_create(void)
{
    struct join *join = calloc(1, sizeof *join);
    if (!join)
        return NULL;
    join->spool = spool_create(sizeof(struct join_entry), ENTRIES_BATCH, compare_entries);
    join->index = spool_create(sizeof(struct join_entry), INDEX_BATCH, compare_entries);
    if (!join->spool || !join->index || !packet_store_init(&join->store) ||
        !paged_array_init(&join->entries, sizeof(struct join_entry))) {
        join_destroy(join);
        return NULL;
    }
    return join;
}

static void clear_work(struct flow_work *work)
{
    for (size_t i = 0; i < JOIN_LEGS_MAX; i++) {
        histogram_clear(&work->legs[i].corrected);
        segment_clear(&work->legs[i].segment);
        histogram_clear(&work->legs[i].two_way);
    }
    for (size_t point = 0; point < JOIN_POINT_SLOTS; point++) {
        for (size_t i = 0; i < work->flow.points[point].figure_count; i++)
            histogram_clear(&work->points[point].medians[i]);
    }
    memset(work, 0, sizeof *work);
}

void join_destroy(struct join *join)
{
    if (!join)
        return;
    clear_work(&join->work);
    paged_array_clear(&join->entries);
    paged_array_clear(&join->tables[DIRECTION_C2S].rows);
    paged_array_clear(&join->tables[DIRECTION_S2C].rows);
    packet_store_clear(&join->store);
    spool_destroy(join->spool);
    spool_destroy(join->index);
    free(join);
}

void join_choose(struct join *join, const struct join_choice *choice)
{
    join->choice = *choice;
}

static void begin_flow(struct join *join, uint64_t id)
{
    struct join_flow *flow = &join->work.flow;
    flow->id = id;
    join->work.inputs = (unsigned)join->outcome.points;
    snprintf(flow->name, sizeof flow->name, "%08" PRIx64, id);
    flow->points[JOIN_CLIENT].name = "client";
    flow->points[JOIN_SERVER].name = "server";
    for (size_t i = 0; i < join->outcome.points; i++) {
        flow->points[i + 1].name = join->points[i].name;
        if (join->points[i].leaves_out)
            join->work.left_out_at = join->points[i].name;
    }
    join->is_chosen = !join->choice.tunnel;
    join->is_unshared = false;
    paged_array_reset(&join->entries);
}

static bool saw_any(const struct flow_point *point)
{
    return point->saw[DIRECTION_C2S] || point->saw[DIRECTION_S2C];
}

/* Records must be taken at their word on drops. A capture is judged by its packets instead. */
static void note_admissions(struct join *join)
{
    for (size_t index = 0; index < join->outcome.points; index++) {
        struct point_work *state = &join->work.points[index + 1];
        for (size_t way = 0; way < DIRECTION_BOTH; way++)
            state->drops[way] =
                !state->captured && (state->drops[way] || join->points[index].drops);
        state->mistimes &= !state->captured;
    }
}

/* Captures give the flow's times by their packets. Summaries do only if nothing else does. */
static void note_times(struct join *join)
{
    struct flow_work *work = &join->work;
    struct join_flow *flow = &work->flow;
    for (uint64_t i = 0; i < join->entries.count; i++) {
        const struct join_entry *entry = paged_array_at(&join->entries, i);
        bool is_block = entry->kind == ENTRY_BLOCK;
        if (work->points[entry->point].captured || (is_block && !entry->block.packets))
            continue;
        flow->start = flow->end ? MIN(flow->start, entry->time) : entry->time;
        flow->end = MAX(flow->end, entry->time + (is_block ? entry->block.period : 0));
    }
    for (size_t point = 0; point < JOIN_POINT_SLOTS && !flow->end; point++)
        flow->start = flow->end = work->points[point].last_summary;
}

static void join_tables(struct join *join)
{
    struct flow_work *work = &join->work;
    join_flaws_find(work, join->tables);
    for (enum direction way = DIRECTION_C2S; way <= DIRECTION_S2C; way++)
        join_count(work, way, &join->tables[way], &join->store.tables[way]);
    join_times(work, join->tables);
}

static void judge_flow(struct join *join)
{
    struct flow_work *work = &join->work;
    note_admissions(join);
    join_legs_lay_out(work);
    bool has_records = !join_legs_are_captured(work, DIRECTION_C2S, JOIN_CLIENT, JOIN_SERVER) ||
                       !join_legs_are_captured(work, DIRECTION_S2C, JOIN_CLIENT, JOIN_SERVER);
    join_captures_tabulate(work, &join->store, join->tables);
    join_tables(join);
    if (has_records) {
        join_records_tabulate(work, &join->entries, join->tables);
        join_tables(join);
    }
    for (uint64_t i = 0; i < join->entries.count; i++) {
        const struct join_entry *entry = paged_array_at(&join->entries, i);
        if (entry->kind == ENTRY_INTERVAL)
            join_figures_add(work, entry);
    }
    join_captures_finish(work, &join->store);
    join_figures_finish(work);
    join_findings_write(work);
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
    error = error ? error : spool_error(join->index);
    error = error ? error : join->entries.error;
    error = error ? error : join->tables[DIRECTION_C2S].rows.error;
    error = error ? error : join->tables[DIRECTION_S2C].rows.error;
    return error ? error : packet_store_error(&join->store);
}

static void deliver_flow(struct join *join)
{
    struct join_flow *flow = &join->work.flow;
    struct join_outcome *outcome = &join->outcome;
    judge_flow(join);
    if (file_error(join))
        return;
    join_pass_on_warnings(join, &flow->id, &flow->warnings);
    for (size_t i = 0; i < outcome->points; i++)
        join->points[i].shares_flow |= saw_any(&flow->points[i + 1]);
    if (!outcome->flows++ || join_verdict_is_worse(&flow->verdict, &outcome->verdict)) {
        outcome->verdict = flow->verdict;
        memcpy(outcome->worst_flow, flow->name, sizeof flow->name);
        memcpy(outcome->worst_tunnel, flow->labels[LABEL_TUNNEL], JOIN_LABEL_SIZE);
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

/* An incident is told whole if any of it lies in the range. One that is still open has lasted for
 * as long as its point saw the flow. */
static void keep_incidents_in_range(struct flow_work *work, struct time_range range)
{
    size_t kept = 0;
    for (size_t i = 0; i < work->told.count; i++) {
        const struct held_incident *told = &work->told.list[i];
        const struct incident *what = &told->incident.what;
        bool reaches = what->start + incident_length(what) > range.since ||
                       (!what->end && saw_any(&work->flow.points[told->source]));
        if (reaches && what->start < range.until)
            work->told.list[kept++] = *told;
    }
    work->told.count = kept;
}

static void end_flow(struct join *join)
{
    struct flow_work *work = &join->work;
    if (join->choice.has_range)
        keep_incidents_in_range(work, join->choice.range);
    packet_store_follow(&join->store, work->flow.id);
    join_captures_begin(work, &join->store);
    note_times(join);
    for (size_t i = 0; i < work->told.count; i++) {
        const struct held_incident *told = &work->told.list[i];
        const struct incident *what = &told->incident.what;
        if (work->points[told->source].captured)
            continue;
        work->flow.start = work->flow.end ? MIN(work->flow.start, what->start) : what->start;
        work->flow.end = MAX(work->flow.end, what->start + incident_length(what));
    }
    if (join->choice.has_range && work->flow.end) {
        struct time_range range = join->choice.range;
        work->flow.start = CLAMP(work->flow.start, range.since - range.since % SECOND, range.until);
        work->flow.end = CLAMP(work->flow.end, work->flow.start, range.until);
    }
    join->outcome.end = MAX(join->outcome.end, work->flow.end);
    size_t seen_at = 0;
    for (size_t point = 0; point < JOIN_POINT_SLOTS; point++)
        seen_at += saw_any(&work->flow.points[point]);
    bool is_shared = seen_at >= MIN(join->outcome.points, 2);
    if (!is_shared && join->is_unshared && !join->choice.tunnel && !join->choice.has_flow)
        join->outcome.unshared_flows += seen_at;
    else if (is_shared || tells_of_outage(&work->told)) /* a dead flow reaches no second point */
        deliver_flow(join);
    else
        join->outcome.lonely_flows += seen_at;
}

static void take_label(struct join *join, const struct join_entry *entry)
{
    char *label = join->work.flow.labels[entry->detail];
    bool is_tunnel = entry->detail == LABEL_TUNNEL;
    bool is_chosen = is_tunnel && join->choice.tunnel &&
                     strncmp(join->choice.tunnel, entry->label, JOIN_LABEL_SIZE - 1) == 0;
    if (!label[0] || is_chosen)
        memcpy(label, entry->label, sizeof entry->label);
    join->is_chosen |= is_chosen;
    join->is_unshared |=
        is_tunnel && shared_tunnels_exclude(&join->shared, entry->point, entry->label);
}

static void take_entry(struct join *join, const struct join_entry *entry)
{
    struct flow_work *work = &join->work;
    if (entry->kind == ENTRY_SEEN) {
        work->flow.points[entry->point].saw[DIRECTION_C2S] |= entry->detail != DIRECTION_S2C;
        work->flow.points[entry->point].saw[DIRECTION_S2C] |= entry->detail != DIRECTION_C2S;
    } else if (entry->kind == ENTRY_LABEL) {
        take_label(join, entry);
    } else if (entry->kind == ENTRY_DROPS || entry->kind == ENTRY_SAMPLES) {
        work->points[entry->point].drops[DIRECTION_C2S] |= entry->detail != DIRECTION_S2C;
        work->points[entry->point].drops[DIRECTION_S2C] |= entry->detail != DIRECTION_C2S;
        work->points[entry->point].mistimes |= entry->kind == ENTRY_SAMPLES;
    } else if (entry->kind == ENTRY_SUMMARY) {
        work->points[entry->point].last_summary = entry->time;
        join_figures_add(work, entry);
    } else if (entry->kind == ENTRY_INCIDENT) {
        join_incidents_told(work, entry);
    } else {
        *(struct join_entry *)paged_array_append(&join->entries) = *entry;
    }
}

/* False, with errno set, if a temporary file or memory failed. */
static bool take_flows(struct join *join)
{
    spool_sort(join->spool);
    spool_sort(join->index);
    shared_tunnels_find(&join->shared, join->index);
    if (!packet_store_sort(&join->store, join->outcome.points) ||
        !block_table_init(&join->tables[DIRECTION_C2S], join->outcome.points) ||
        !block_table_init(&join->tables[DIRECTION_S2C], join->outcome.points)) {
        errno = ENOMEM;
        return false;
    }
    for (const struct join_entry *entry; (entry = spool_peek(join->spool)) && !file_error(join);) {
        if (join->choice.has_flow && entry->flow != join->choice.flow) {
            spool_pop(join->spool);
            continue;
        }
        begin_flow(join, entry->flow);
        for (; entry && entry->flow == join->work.flow.id; entry = spool_peek(join->spool)) {
            take_entry(join, entry);
            spool_pop(join->spool);
        }
        if (join->is_chosen)
            end_flow(join);
        clear_work(&join->work);
    }
    packet_store_skip_to(&join->store, UINT64_MAX);
    errno = file_error(join);
    return !errno;
}

const struct join_outcome *join_run(struct join *join, join_visitor *visit, void *context)
{
    join->visit = visit;
    join->context = context;
    if (!take_flows(join))
        return NULL;
    join_conclude(join);
    return &join->outcome;
}
