/* Side packets of rising TTL on each path's own five-tuple, and the ICMP errors that they draw. */
#include "common/units.h"
#include "proxy/paths/trace/tracing.h"

/* Linux answers each host once a second, after a burst of six. */
#define LEVEL_INTERVAL (1050 * MILLISECOND)
enum { LEVEL_BURST = 5, TRIES = 3, TRIES_OF_KNOWN = 4, TRIES_OF_EXPECTED = 10, SILENT_RUN_MAX = 6 };

#define ANSWER_WAIT_MIN (200 * MILLISECOND)
#define ROUND_INTERVAL (300 * SECOND)
#define ROUND_INTERVAL_TROUBLED (30 * SECOND)

static void start_round(const struct managed_path *path, struct path_trace *trace, bool urgent)
{
    memset(trace->tries, 0, sizeof trace->tries);
    trace->answered = 0;
    trace->length = trace->changed_at = trace->asking = 0;
    trace->tracing = true;
    trace->urgent = urgent;
    trace->in_darkness = path->status.silent;
    trace->own.hops.passed = trace->own.hops.stopped = 0;
}

static bool was_known(const struct path_trace *trace, unsigned ttl)
{
    const struct hops *hops = &trace->own.hops;
    return ttl <= hops->count ? hops->routers[ttl - 1].size != 0
                              : hops->reached && ttl == hops->count + 1U;
}

static unsigned farthest_answer(const struct path_trace *trace)
{
    return trace->answered ? 31U - (unsigned)__builtin_clz(trace->answered) : 0;
}

/* The TTL that has been tried least and still needs a try, among those allowed; or 0. */
static unsigned next_ttl(const struct path_trace *trace, uint32_t allowed)
{
    unsigned farthest = farthest_answer(trace);
    unsigned last = trace->length ? trace->length - 1U
                                  : MAX(farthest + SILENT_RUN_MAX, trace->own.hops.count + 1U);
    unsigned best = 0;
    for (unsigned ttl = 1; ttl <= MIN(last, HOPS_MAX + 1U); ttl++) {
        unsigned most = was_known(trace, ttl)        ? TRIES_OF_KNOWN
                        : trace->expected >> ttl & 1 ? TRIES_OF_EXPECTED
                                                     : TRIES;
        if (!(trace->answered >> ttl & 1) && allowed >> ttl & 1 && trace->tries[ttl - 1] < most &&
            (!best || trace->tries[ttl - 1] < trace->tries[best - 1]))
            best = ttl;
        /* The first that is mute in darkness says the most, so what lies beyond it can wait. */
        if (best == ttl && ttl > farthest && trace->in_darkness && was_known(trace, ttl) &&
            trace->tries[ttl - 1] > 0)
            return ttl;
    }
    return best;
}

static void note_reach(const struct managed_path *path, struct path_trace *trace)
{
    struct hops *hops = &trace->own.hops;
    hops->passed = hops->stopped = 0;
    if (!path->status.silent || !trace->in_darkness)
        return;
    unsigned ttl = farthest_answer(trace);
    hops->passed = (uint8_t)ttl;
    for (ttl++; ttl <= hops->count && !was_known(trace, ttl);)
        ttl++;
    if (ttl <= hops->count && trace->tries[ttl - 1] - (trace->asking == ttl) >= TRIES_OF_KNOWN)
        hops->stopped = (uint8_t)ttl;
}

static void log_change(const struct managed_path *path, const struct path_trace *trace, nanos now)
{
    char hops[2][ADDRESS_TEXT_SIZE];
    char rtts[2][UNITS_TEXT_SIZE];
    nanos rtt = path->status.up ? history_least_rtt(&path->history, 2) : 0;
    unsigned at = trace->changed_at;
    log_limited(&path->manager->tracing->change_log, now, LOG_INFO,
                "tunnel %s: the route of path %u to the %s changed at hop %u, from %s to %s; RTT "
                "%s before, %s after",
                path->manager->settings->name, path->status.slot,
                path->manager->settings->server ? "client" : "server", at,
                hop_format(&trace->replaced, hops[0]),
                at <= trace->own.hops.count ? hop_format(&trace->own.hops.routers[at - 1], hops[1])
                                            : "the peer",
                trace->rtt_before ? units_format_time(nanos_to_seconds(trace->rtt_before), rtts[0])
                                  : "unknown",
                rtt ? units_format_time(nanos_to_seconds(rtt), rtts[1]) : "unknown");
}

static void end_round(const struct managed_path *path, struct path_trace *trace, nanos now)
{
    trace->tracing = false;
    trace->next_round = now + (path->status.silent ? ROUND_INTERVAL_TROUBLED : ROUND_INTERVAL);
    if (trace->changed_at)
        log_change(path, trace, now);
    if (path->status.up)
        trace->rtt_before = history_least_rtt(&path->history, 2);
}

/* What the old route had beyond the change is no longer known. */
static void note_change(struct path_trace *trace, unsigned ttl)
{
    struct hops *hops = &trace->own.hops;
    if (trace->changed_at && trace->changed_at <= ttl)
        return;
    trace->changed_at = (uint8_t)ttl;
    trace->replaced = ttl <= hops->count ? hops->routers[ttl - 1] : (struct hop){0};
    for (unsigned later = ttl; later <= hops->count; later++) {
        if (!(trace->answered >> later & 1))
            hops->routers[later - 1] = (struct hop){0};
    }
    hops->reached = trace->length != 0;
    hops->count = trace->length ? hops->count : (uint8_t)farthest_answer(trace);
}

static void take_answer(const struct managed_path *path, struct path_trace *trace,
                        const struct address *router)
{
    struct hops *hops = &trace->own.hops;
    unsigned ttl = trace->asking;
    struct hop hop = hop_of(router);
    trace->asking = 0;
    if (ttl > HOPS_MAX || (trace->length && ttl >= trace->length))
        return;
    if (ttl <= hops->count ? was_known(trace, ttl) && !hop_equal(&hop, &hops->routers[ttl - 1])
                           : hops->reached)
        note_change(trace, ttl);
    while (hops->count < ttl)
        hops->routers[hops->count++] = (struct hop){0};
    hops->routers[ttl - 1] = hop;
    trace->answered |= 1U << ttl;
    path->manager->tracing->due = 0;
}

void tracer_on_echo(const struct managed_path *path, uint64_t ttl)
{
    struct path_trace *trace = tracing_of(path);
    if (!trace || !trace->tracing || ttl == 0 || ttl > HOPS_MAX + 1 ||
        (trace->length && trace->length <= ttl))
        return;
    struct hops *hops = &trace->own.hops;
    if (ttl <= hops->count && was_known(trace, (unsigned)ttl))
        note_change(trace, (unsigned)ttl);
    trace->length = (uint8_t)ttl;
    trace->answered &= (1U << ttl) - 1;
    /* The probe before it may have been lost. */
    if (!hops->reached || ttl <= hops->count) {
        while (hops->count < ttl - 1)
            hops->routers[hops->count++] = (struct hop){0};
        hops->count = (uint8_t)(ttl - 1);
    }
    hops->reached = true;
    trace->asking = 0;
    path->manager->tracing->due = 0;
}

void tracer_on_hop(const struct managed_path *path, const struct expiry *expiry)
{
    if (path->trace && path->trace->asking)
        take_answer(path, path->trace, &expiry->router);
}

/* A router at its limit looks silent, and would leave a hole that other paths do not have. */
static uint32_t find_expected(const struct path_manager *manager, const struct hops *hops)
{
    uint32_t expected = 0;
    PATH_SET_FOR_EACH (path, &manager->paths) {
        const struct hops *others = tracing_of(path) ? &tracing_of(path)->own.hops : hops;
        for (unsigned i = 0; i < MIN(hops->count, others->count); i++) {
            if (hops->routers[i].size && others->routers[i].size &&
                !hop_equal(&hops->routers[i], &others->routers[i]))
                break;
            expected |= others->routers[i].size && !hops->routers[i].size ? 2U << i : 0;
        }
    }
    return expected;
}

void tracer_each_second(struct managed_path *path, nanos now)
{
    struct path_trace *trace = tracing_of(path);
    uint32_t incident = blame_latest_incident(path);
    if (trace->route_since != path->status.route_since) {
        trace->own.hops = (struct hops){0};
        memset(trace->usual, 0, sizeof trace->usual);
        trace->route_since = path->status.route_since;
        trace->tracing = false;
        trace->next_round = trace->rtt_before = 0;
    }
    if (!path->manager->settings->trace || !path->status.proven) {
        trace->own.hops = (struct hops){0};
        trace->tracing = false;
        trace->asking = 0;
        return;
    }
    bool darkened = path->status.silent != trace->in_darkness;
    bool troubled = incident > trace->incident && !path->status.silent && !trace->tracing;
    if (darkened || troubled || (!trace->tracing && now >= trace->next_round)) {
        /* A path that stays dark keeps what its last round found until the next says otherwise. */
        struct hops before = trace->own.hops;
        start_round(path, trace, darkened ? path->status.silent : troubled);
        trace->incident = MAX(trace->incident, incident);
        trace->keeps_reach = path->status.silent && !darkened;
        if (trace->keeps_reach)
            trace->own.hops = before;
    }
    if (trace->tracing)
        trace->expected = path->status.silent ? 0 : find_expected(path->manager, &trace->own.hops);
    if (trace->tracing && !trace->asking && !next_ttl(trace, UINT32_MAX))
        end_round(path, trace, now);
    if (!trace->keeps_reach || !trace->tracing)
        note_reach(path, trace);
}

/* Several routers at one TTL can answer more often than one. They may be one with several
 * addresses, so this holds only for first tries. */
static nanos level_interval(const struct path_manager *manager, unsigned ttl)
{
    unsigned known = 0;
    unsigned most = 0;
    PATH_SET_FOR_EACH (path, &manager->paths) {
        const struct path_trace *trace = tracing_of(path);
        if (!trace || ttl > trace->own.hops.count || !was_known(trace, ttl))
            continue;
        unsigned same = 0;
        PATH_SET_FOR_EACH (other, &manager->paths) {
            const struct path_trace *others = tracing_of(other);
            same +=
                others && ttl <= others->own.hops.count &&
                hop_equal(&others->own.hops.routers[ttl - 1], &trace->own.hops.routers[ttl - 1]);
        }
        known++;
        most = MAX(most, same);
    }
    return known ? LEVEL_INTERVAL * most / known : LEVEL_INTERVAL;
}

/* A bit for each TTL that may be asked now. Lowers `*due` to when another may. */
static uint32_t free_levels(const struct tracing *tracing, nanos now, nanos *due)
{
    uint32_t allowed = 0;
    for (unsigned ttl = 1; ttl <= HOPS_MAX + 1; ttl++) {
        nanos free_at = tracing->levels[ttl - 1].full_at - (LEVEL_BURST - 1) * LEVEL_INTERVAL;
        if (free_at <= now)
            allowed |= 1U << ttl;
        else
            *due = MIN(*due, free_at);
    }
    return allowed;
}

bool tracer_send(struct path_manager *manager, nanos now, nanos *due)
{
    uint32_t allowed = free_levels(manager->tracing, now, due);
    struct managed_path *best = NULL;
    unsigned best_ttl = 0;
    unsigned best_rank = 0;
    PATH_SET_FOR_EACH (path, &manager->paths) {
        struct path_trace *trace = tracing_of(path);
        if (!trace || !trace->tracing || !path->status.proven ||
            trace->route_since != path->status.route_since)
            continue;
        if (trace->asking && now < trace->asked_until) {
            *due = MIN(*due, trace->asked_until);
            continue;
        }
        trace->asking = 0;
        unsigned ttl = next_ttl(trace, allowed);
        /* One finished trace of a path in trouble is worth more than many begun. */
        unsigned rank = ttl && !trace->urgent ? trace->tries[ttl - 1] + 1U : 0;
        if (ttl && (!best || rank < best_rank)) {
            best = path;
            best_ttl = ttl;
            best_rank = rank;
        }
    }
    if (!best)
        return false;
    struct path_trace *trace = tracing_of(best);
    struct token_bucket *level = &manager->tracing->levels[best_ttl - 1];
    nanos timeout = best->status.ack_timeout;
    bool first = trace->tries[best_ttl - 1] == 0;
    level->full_at =
        MAX(level->full_at, now) + (first ? level_interval(manager, best_ttl) : LEVEL_INTERVAL);
    trace->tries[best_ttl - 1]++;
    trace->asking = (uint8_t)best_ttl;
    /* A router that has answered before may only be at its limit. */
    bool again = was_known(trace, best_ttl) && trace->tries[best_ttl - 1] > 1;
    trace->asked_until = now + timeout + (again ? LEVEL_INTERVAL : ANSWER_WAIT_MIN);
    tunnel_send_trace_probe(manager->tunnel, best->status.slot, (uint8_t)best_ttl);
    return true;
}
