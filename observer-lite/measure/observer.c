/* The flow table and the observer's clock. */
#include "observer-lite/measure/observer.h"

#include <inttypes.h>
#include <stdio.h>
#include <stdlib.h>

#include "observer-lite/measure/candidates.h"
#include "observer-lite/measure/flow_report.h"
#include "observer-lite/measure/prefetch.h"

/* How often idle flows and their blocks are looked at. */
#define SWEEP_INTERVAL SECOND

/* A clock that goes back further has been set, or the input has started again. */
#define STEP_BACK_MAX (10 * SECOND)

/* Later times are taken as this one, so that no sum overflows. */
#define TIME_MAX (INT64_C(1) << 62)

enum {
    SUCCESSORS_MAX = 64, /* of the newest flows, to look among */
    CACHED_FLOWS = 128,  /* fewer stay in the processor's cache by themselves */
};

struct observer {
    struct observed_flow *last_flow;
    struct streak *streaks[2]; /* of that flow, by direction; else `no_streak` */
    uint64_t last_key;
    nanos now;       /* the latest time seen; 0 before the first */
    nanos next_tick; /* the earlier of the next two */
    nanos interval_end, next_sweep;
    struct observer_settings settings;
    struct flow_context context;
    struct rtt_budget rtt_budget;
    struct table table;
    struct list flows, active; /* all, and those with a packet in this interval */
    struct candidates candidates;
    struct observer_counters counters;
    struct prefetch prefetch;
    struct streak no_streak;
    struct slab slab; /* for the flows beyond CACHED_FLOWS */
};

/* Takes NULL. */
static void remember(struct observer *observer, struct observed_flow *flow)
{
    observer->last_flow = flow;
    observer->last_key = flow ? flow->entry.key : 0;
    for (size_t way = 0; way < DIRECTION_BOTH; way++)
        observer->streaks[way] = flow ? &flow->ways[way].streak : &observer->no_streak;
}

struct observer *observer_create(const struct observer_settings *settings,
                                 const struct observer_sink *sink)
{
    struct observer *observer = calloc(1, sizeof(*observer));
    if (!observer)
        return NULL;
    observer->settings = *settings;
    observer->settings.interval = sink->report ? CLAMP(settings->interval, 0, TIME_MAX / 2) : 0;
    if (settings->idle_timeout <= 0)
        observer->settings.idle_timeout = OBSERVER_IDLE_TIMEOUT;
    if (!settings->max_flows)
        observer->settings.max_flows = OBSERVER_FLOWS_MAX;
    observer->rtt_budget.pages = RTT_SHARED_PAGES;
    observer->context.rtt_budget = &observer->rtt_budget;
    observer->context.sink = *sink;
    observer->context.tap = settings->tap;
    observer->context.intervals = observer->settings.interval > 0;
    observer->context.at_an_end = settings->at_an_end;
    observer->table.salt = settings->salt;
    remember(observer, NULL);
    list_init(&observer->flows);
    list_init(&observer->active);
    candidates_init(&observer->candidates, settings->salt);
    return observer;
}

static struct observed_flow *flow_at(struct list *link)
{
    return CONTAINER_OF(link, struct observed_flow, link);
}

static void forget(struct observer *observer, struct observed_flow *flow)
{
    if (observer->last_flow == flow)
        remember(observer, NULL);
    prefetch_forget(&observer->prefetch);
    table_remove(&observer->table, &flow->entry);
    observed_flow_destroy(flow);
}

void observer_destroy(struct observer *observer)
{
    if (!observer)
        return;
    LIST_FOR_EACH (link, &observer->flows)
        forget(observer, flow_at(link));
    table_clear(&observer->table);
    slab_clear(&observer->slab);
    candidates_expire(&observer->candidates, NEVER);
    free(observer);
}

static void end_interval(struct observer *observer, struct observed_flow *flow, nanos end)
{
    if (list_is_empty(&flow->active_link))
        return;
    list_remove(&flow->active_link);
    const struct observer_sink *sink = &observer->context.sink;
    flow_report_interval(flow, observer->interval_end - observer->settings.interval, end,
                         sink->report, sink->context);
}

/* `watched_until` is the time up to which the flow is known to have had no more packets. */
static void end_flow(struct observer *observer, struct observed_flow *flow, nanos watched_until)
{
    const struct observer_sink *sink = &observer->context.sink;
    observed_flow_settle(flow);
    end_interval(observer, flow, MIN(watched_until, observer->interval_end));
    flow_incidents_finish(flow);
    block_counter_stop(&flow->ways[DIRECTION_C2S].blocks, watched_until);
    block_counter_stop(&flow->ways[DIRECTION_S2C].blocks, watched_until);
    if (sink->report)
        flow_report_summary(flow, watched_until, sink->report, sink->context);
    forget(observer, flow);
}

/* The flows are in the order of their starts. */
static void find_successor(struct observer *observer, struct observed_flow *flow)
{
    struct list *link = observer->flows.previous;
    for (int left = SUCCESSORS_MAX; left > 0 && flow_at(link) != flow; left--) {
        flow_incidents_succeed(flow, flow_at(link));
        link = link->previous;
    }
}

static void sweep(struct observer *observer)
{
    nanos idle_timeout = observer->settings.idle_timeout;
    LIST_FOR_EACH (link, &observer->flows) {
        struct observed_flow *flow = flow_at(link);
        observed_flow_settle(flow);
        nanos last_time = observed_flow_last_time(flow);
        if (observer->now - last_time >= idle_timeout) {
            end_flow(observer, flow, last_time + idle_timeout);
            continue;
        }
        if (observer->now - last_time >= SWEEP_INTERVAL && tap_detection_is_busy(&flow->detection))
            flow_incidents_advance(flow, observer->now);
        if (flow->detection.outage.present.incident.id)
            find_successor(observer, flow);
        block_counter_advance(&flow->ways[DIRECTION_C2S].blocks, observer->now);
        block_counter_advance(&flow->ways[DIRECTION_S2C].blocks, observer->now);
    }
    candidates_expire(&observer->candidates, observer->now - idle_timeout);
}

void observer_finish(struct observer *observer)
{
    LIST_FOR_EACH (link, &observer->flows)
        end_flow(observer, flow_at(link), observer->now);
    candidates_expire(&observer->candidates, NEVER);
    observer->now = observer->next_tick = observer->interval_end = observer->next_sweep = 0;
}

static void tick(struct observer *observer, nanos time)
{
    nanos interval = observer->settings.interval;
    /* After a silence longer than a flow may live, nothing says that the capture was running. */
    if (!observer->now || time - observer->now >= observer->settings.idle_timeout)
        observer->context.watching_since = time;
    observer->now = time;
    if (time >= observer->interval_end) {
        LIST_FOR_EACH (link, &observer->active)
            end_interval(observer, CONTAINER_OF(link, struct observed_flow, active_link),
                         observer->interval_end);
    }
    if (time >= observer->next_sweep) {
        sweep(observer);
        observer->next_sweep = time + SWEEP_INTERVAL;
    }
    observer->interval_end = interval ? time - time % interval + interval : NEVER;
    observer->next_tick = MIN(observer->interval_end, observer->next_sweep);
}

void observer_advance(struct observer *observer, nanos time)
{
    time = CLAMP(time, 1, TIME_MAX);
    if (time < observer->now - STEP_BACK_MAX)
        observer_finish(observer);
    if (time >= observer->next_tick)
        tick(observer, time);
    observer->now = MAX(observer->now, time);
}

static void feed(struct observer *observer, struct observed_flow *flow,
                 const struct sighting *sighting)
{
    if (observer->context.intervals && list_is_empty(&flow->active_link))
        list_append(&observer->active, &flow->active_link);
    observed_flow_see(flow, sighting);
}

/* NULL if there is no room. */
static struct observed_flow *add_flow(struct observer *observer,
                                      const struct flow_identity *identity, nanos first_time)
{
    if (observer->table.count >= observer->settings.max_flows)
        return NULL;
    struct slab *slab = observer->table.count >= CACHED_FLOWS ? &observer->slab : NULL;
    struct observed_flow *flow =
        observed_flow_create(&observer->context, slab, identity, first_time);
    if (!flow)
        return NULL;
    if (!table_insert(&observer->table, &flow->entry, identity->id)) {
        observed_flow_destroy(flow);
        return NULL;
    }
    list_append(&observer->flows, &flow->link);
    observer->counters.flows++;
    return flow;
}

static void see_new_flow(struct observer *observer, const struct sighting *sighting)
{
    if (observer->settings.authenticated) {
        struct flow_identity identity = flow_identity_of(sighting);
        struct observed_flow *flow = add_flow(observer, &identity, sighting->time);
        if (flow) {
            feed(observer, flow, sighting);
            return;
        }
    }
    struct candidate *candidate = candidates_see(&observer->candidates, sighting);
    if (!candidate)
        return;
    struct observed_flow *flow =
        add_flow(observer, &candidate->identity, candidate->packets[0].time);
    if (!flow) {
        observer->counters.flows_refused += !candidate->refused;
        candidate->refused = true;
        return;
    }
    /* Packets of a flow that was refused have gone uncounted. */
    flow->watching_since = candidate->refused ? sighting->time : flow->watching_since;
    for (size_t i = 0; i < candidate->count; i++)
        feed(observer, flow, &candidate->packets[i]);
    candidates_remove(&observer->candidates, candidate);
}

static bool is_well_formed(const struct sighting *sighting)
{
    return sighting->direction <= DIRECTION_S2C && sighting->q_log2 <= HEADER_Q_LOG2_MAX &&
           (sighting->q_log2 >= HEADER_Q_LOG2_MIN || !sighting->q_log2);
}

__attribute__((noinline)) static void see_slowly(struct observer *observer,
                                                 const struct sighting *sighting)
{
    struct sighting timed;
    if (!is_well_formed(sighting))
        return;
    if (sighting->time < 1 || sighting->time > TIME_MAX) {
        timed = *sighting;
        timed.time = CLAMP(timed.time, 1, TIME_MAX);
        sighting = &timed;
    }
    if (sighting->time >= observer->now && sighting->time < observer->next_tick)
        observer->now = sighting->time;
    else
        observer_advance(observer, sighting->time);
    struct observed_flow *flow = observer->last_flow;
    if (!flow || flow->entry.key != sighting->flow) {
        struct table_entry *entry = table_find(&observer->table, sighting->flow);
        if (!entry) {
            see_new_flow(observer, sighting);
            return;
        }
        flow = CONTAINER_OF(entry, struct observed_flow, entry);
        remember(observer, flow);
        if (streak_extend(&flow->ways[sighting->direction].streak, sighting))
            return;
    }
    feed(observer, flow, sighting);
}

void observer_see(struct observer *observer, const struct sighting *sighting)
{
    if (observer->last_key == sighting->flow && sighting->time < observer->next_tick &&
        streak_extend(observer->streaks[sighting->direction != DIRECTION_C2S], sighting))
        observer->now = MAX(observer->now, sighting->time);
    else
        see_slowly(observer, sighting);
}

bool observer_see_usual(struct observer *observer, const struct header *header, nanos time,
                        enum ecn ecn)
{
    if (observer->last_key != header->flow || time >= observer->next_tick)
        return false;
    struct streak *streak = observer->streaks[header_direction(header)];
    if (!streak_admits(streak, time, header->number, streak_header_pattern(header)))
        return false;
    streak_add(streak, time, header->marks, ecn);
    observer->now = MAX(observer->now, time);
    return true;
}

void observer_expect(struct observer *observer, struct coming_packet coming)
{
    if (observer->table.count >= CACHED_FLOWS)
        prefetch_add(&observer->prefetch, &observer->table, coming);
}

void observer_peek(struct observer *observer, void (*visit)(void *, const struct flow_report *),
                   void *context)
{
    LIST_FOR_EACH (link, &observer->flows)
        flow_report_summary(flow_at(link), observer->now, visit, context);
}

nanos observer_now(const struct observer *observer)
{
    return observer->now;
}

struct observer_counters observer_counters(const struct observer *observer)
{
    struct observer_counters counters = observer->counters;
    counters.flows_active = observer->table.count;
    return counters;
}

bool observer_warns_of_refusals(const struct observer *observer, struct flow_warning *warning)
{
    *warning = (struct flow_warning){.code = "flow_table_full", .direction = DIRECTION_BOTH};
    snprintf(warning->text, sizeof warning->text,
             "At least %" PRIu64
             " flows were not measured, for lack of memory or because more than "
             "%zu were active at once. Filter the capture by address.",
             observer->counters.flows_refused, observer->settings.max_flows);
    return observer->counters.flows_refused > 0;
}
