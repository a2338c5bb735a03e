/* A path is traced when it is new, every few minutes, when it falls silent or recovers, and when
 * either end asks. Probes are side packets of rising TTL on the path's own five-tuple. */
#include "common/log.h"
#include "common/units.h"
#include "proxy/paths/trace/tracing.h"

#define ANSWER_WAIT_MIN (200 * MILLISECOND) /* routers make their errors at leisure */
#define TRACE_INTERVAL (300 * SECOND)
#define TRACE_INTERVAL_BLACK_HOLED (30 * SECOND)

/* Some routers answer only half as often as Linux does. */
#define BUSY_TIME (5 * ICMP_INTERVAL / 2)

/* One change of routes is found on path after path within this time. */
#define CHANGE_TIME (60 * SECOND)

enum {
    /* Each hop must agree twice, and a tunnel's paths this often in all, before a route that is
     * balanced packet by packet is ruled out. */
    AGREEMENT_IN_ALL = 8,
    ANSWERS_FOR_ALL = 3, /* see confirm_for_all */
    /* Two finished traces into a black hole are worth more than many begun. */
    BLACK_HOLE_TRACES_MAX = 2,
};

static void cancel_probe(struct path_trace *trace)
{
    if (trace->charged)
        icmp_account_refund(trace->charged);
    trace->charged = NULL;
    trace->asking = 0;
}

static nanos least_rtt(const struct managed_path *path, nanos now)
{
    return path->status.up ? series_total(&path->series, now - 2 * SECOND, NEVER).rtt_least : 0;
}

static const char *format_rtt(nanos rtt, char text[UNITS_TEXT_SIZE])
{
    return rtt ? units_format_time(nanos_to_seconds(rtt), text) : "unknown";
}

static void log_change(struct tracing *tracing, const struct path_set *paths,
                       const struct managed_path *path, nanos now)
{
    const struct traceroute *route = &path->trace->route;
    struct hop router = traceroute_hop(route, route->first_change);
    char hops[2][ADDRESS_TEXT_SIZE];
    char rtts[2][UNITS_TEXT_SIZE];
    bool first = !tracing->logged_at || now - tracing->logged_at >= CHANGE_TIME;
    log_message(
        first && !route->hops.unstable ? LOG_INFO : LOG_DEBUG,
        "tunnel %s: the route of path %u to the %s changed at hop %u, from %s to %s; RTT "
        "%s before, %s after",
        tracing->name, path->status.slot, paths->server ? "client" : "server", route->first_change,
        hop_format(&route->replaced, hops[0]),
        traceroute_ends_at(route, route->first_change) ? "the peer" : hop_format(&router, hops[1]),
        format_rtt(path->trace->rtt_before, rtts[0]), format_rtt(least_rtt(path, now), rtts[1]));
    tracing->logged_at = first ? now : tracing->logged_at;
}

static void finish(struct tracing *tracing, const struct path_set *paths, struct managed_path *path,
                   nanos now)
{
    struct path_trace *trace = path->trace;
    traceroute_finish(&trace->route);
    if (trace->route.first_change && !trace->route.into_black_hole)
        log_change(tracing, paths, path, now);
    if (path->status.up)
        trace->rtt_before = least_rtt(path, now);
    trace->untold = true;
}

static bool is_black_holed(const struct managed_path *path, nanos now)
{
    return path->status.silent &&
           now - MAX(path->status.last_acked, path->status.route_since) >= SECOND;
}

static void forget_old_route(const struct tracing *tracing, const struct path_set *paths,
                             const struct managed_path *path)
{
    struct path_trace *trace = path->trace;
    bool probes = tracing_probes(tracing, paths) && path->status.proven;
    bool knows = trace->route.began != 0;
    if (trace->route_since == path->status.route_since &&
        address_equal(&trace->local, &path->status.route.local) && (probes || !knows))
        return;
    cancel_probe(trace);
    if (trace->route_since != path->status.route_since) {
        trace->delays = (struct one_way_delays){0};
        trace->peers.traced_at = 0;
    }
    trace->route = (struct traceroute){0};
    trace->route_since = path->status.route_since;
    trace->local = path->status.route.local;
    trace->flow_label = 0;
    trace->rtt_before = 0;
    trace->untold = true;
}

static bool is_due(const struct tracing *tracing, const struct traceroute *route, bool black_holed,
                   nanos now)
{
    if (black_holed != route->into_black_hole || !route->began)
        return true;
    if (route->began < tracing->retrace_since)
        return !route->running || !black_holed;
    return !route->running &&
           now - route->began >= (black_holed ? TRACE_INTERVAL_BLACK_HOLED : TRACE_INTERVAL);
}

/* Routers limit their errors, so what one path learns of a loop, a filter or unstable routes is
 * taken to hold for the others. */
static void share_findings(const struct tracing *tracing, const struct managed_path *path,
                           bool unstable, nanos now)
{
    struct traceroute *route = &path->trace->route;
    struct hops *hops = &route->hops;
    struct hops before = {
        .count = hops->count, .refusal = hops->refusal, .unstable = hops->unstable};
    bool refused = hops->black_holed && tracing->refused_at > path->status.last_acked &&
                   now - tracing->refused_at < TRACE_INTERVAL_BLACK_HOLED;
    hops->refusal = refused ? tracing->refusal : REFUSAL_NONE;
    hops->refuser = refused ? tracing->refuser : (struct hop){0};
    hops->unstable = unstable;
    if (route->whole_at < tracing->changed_at)
        traceroute_forget_beyond(route);
    path->trace->untold |= before.count != hops->count || before.refusal != hops->refusal ||
                           before.unstable != hops->unstable;
}

void tracer_each_second(struct tracing *tracing, const struct path_set *paths, nanos now)
{
    unsigned into_black_holes = 0;
    bool unstable = false;
    PATH_SET_FOR_EACH (path, paths) {
        const struct traceroute *route = &path->trace->route;
        forget_old_route(tracing, paths, path);
        into_black_holes += route->running && route->into_black_hole;
        unstable |= route->unstable_at && now - route->unstable_at < 2 * TRACE_INTERVAL;
    }
    unsigned agreement = MAX(AGREEMENT_IN_ALL / MAX(paths->terms.paths, 1), 2);
    PATH_SET_FOR_EACH (path, paths) {
        struct traceroute *route = &path->trace->route;
        bool black_holed = is_black_holed(path, now);
        bool recovered = route->into_black_hole && !black_holed;
        if (recovered) {
            traceroute_forget_black_hole(route);
            path->trace->untold = true;
        }
        share_findings(tracing, path, unstable, now);
        if (!tracing_probes(tracing, paths) || !path->status.proven ||
            !(recovered || is_due(tracing, route, black_holed, now)))
            continue;
        cancel_probe(path->trace);
        route->running = false;
        if (!black_holed || into_black_holes++ < BLACK_HOLE_TRACES_MAX)
            traceroute_start(route, black_holed, black_holed ? 2 : agreement, now);
    }
}

/* The router that is likely to answer: the one that did before, or else the one that another path
 * has behind the same hop. False where none will, as the peer or a silent router is there. */
static bool expect_router(const struct path_set *paths, const struct traceroute *route,
                          unsigned ttl, struct hop *router)
{
    *router = traceroute_hop(route, ttl);
    if (router->size || traceroute_ends_at(route, ttl) || traceroute_found_silent(route, ttl))
        return router->size;
    struct hop before = traceroute_hop(route, ttl - 1);
    bool other_ends = false;
    PATH_SET_FOR_EACH (path, paths) {
        if (!path->trace)
            continue;
        struct hop others_before = traceroute_hop(&path->trace->route, ttl - 1);
        if (!router->size && hop_equal(&before, &others_before))
            *router = traceroute_hop(&path->trace->route, ttl);
        other_ends |= before.size && hop_equal(&before, &others_before) &&
                      traceroute_ends_at(&path->trace->route, ttl);
    }
    return router->size || !other_ends;
}

/* Sends the probe that has been tried least, of those that may leave now. Returns when to look
 * again. A trace that can wait is not woken for, and goes on with each second. */
static nanos send_probe(struct tracing *tracing, const struct path_set *paths,
                        struct managed_path *path, uint32_t wanted, nanos now)
{
    struct path_trace *trace = path->trace;
    struct traceroute *route = &trace->route;
    bool urgent = route->into_black_hole || route->traced_at < tracing->retrace_since;
    nanos due = NEVER;
    unsigned least = UINT8_MAX;
    for (; wanted; wanted &= wanted - 1) {
        unsigned ttl = (unsigned)__builtin_ctz(wanted);
        const struct ttl_state *state = &route->ttls[ttl - 1];
        unsigned tries = (unsigned)state->answers + state->silences + state->excuses;
        struct hop router;
        if (tries >= least)
            continue;
        struct icmp_account *account = expect_router(paths, route, ttl, &router)
                                           ? icmp_account_of(tracing->budget, &router, ttl)
                                           : NULL;
        nanos free_at = MAX(traceroute_retry_at(route, ttl),
                            account ? icmp_account_free_at(account, urgent) : 0);
        due = MIN(due, free_at);
        if (free_at > now)
            continue;
        least = tries;
        trace->asking = (uint8_t)ttl;
        trace->charged = account;
        trace->expects_router = router.size;
    }
    if (!trace->asking)
        return urgent ? due : NEVER;
    if (trace->charged)
        icmp_account_charge(trace->charged, now);
    trace->asked_at = now;
    trace->asked_until = now + path->status.rtt + 4 * path->status.rtt_variation + ANSWER_WAIT_MIN;
    tracing->outlet.probe(tracing->outlet.context, path->status.slot, trace->asking);
    return trace->asked_until;
}

/* A router that has just answered may be at its limit. It may have done so from another address, so
 * any answer at that TTL counts, unless the hop has already been found silent. */
static bool is_excused(const struct tracing *tracing, const struct path_trace *trace, nanos now)
{
    if (traceroute_found_silent(&trace->route, trace->asking) || !trace->charged)
        return false;
    nanos answered_at = MAX(tracing->answered_at[trace->asking - 1],
                            trace->expects_router ? trace->charged->answered_at : 0);
    return answered_at && now - answered_at < BUSY_TIME;
}

static nanos tick_path(struct tracing *tracing, const struct path_set *paths,
                       struct managed_path *path, nanos now)
{
    struct path_trace *trace = path->trace;
    if (trace->asking && now < trace->asked_until)
        return trace->asked_until;
    if (trace->asking) {
        traceroute_on_silence(&trace->route, trace->asking, is_excused(tracing, trace, now),
                              trace->asked_at);
        cancel_probe(trace);
    }
    uint32_t wanted = traceroute_wanted(&trace->route);
    if (wanted)
        return send_probe(tracing, paths, path, wanted, now);
    finish(tracing, paths, path, now);
    return NEVER;
}

nanos tracer_tick(struct tracing *tracing, const struct path_set *paths, nanos now)
{
    nanos due = NEVER;
    for (int into_black_hole = 1; into_black_hole >= 0; into_black_hole--) {
        PATH_SET_FOR_EACH (path, paths) {
            const struct path_trace *trace = path->trace;
            if (!trace || !trace->route.running ||
                trace->route.into_black_hole != into_black_hole ||
                trace->route_since != path->status.route_since)
                continue;
            nanos own = tick_path(tracing, paths, path, now);
            due = MIN(due, own);
        }
    }
    return due;
}

/* A hop that is the same on all of several paths, and has just answered for a few of them, is not
 * chosen by a hash. Those answers then confirm it for the rest, which spares the router. */
static void confirm_for_all(const struct path_set *paths, const struct managed_path *answered,
                            unsigned ttl)
{
    const struct traceroute *latest = &answered->trace->route;
    struct hop router = traceroute_hop(latest, ttl);
    uint64_t same = 0;
    unsigned fresh = 0;
    PATH_SET_FOR_EACH (path, paths) {
        const struct traceroute *route = path->trace ? &path->trace->route : NULL;
        struct hop own = route ? traceroute_hop(route, ttl) : (struct hop){0};
        if (route && hop_equal(&router, &own)) {
            same |= UINT64_C(1) << path->status.slot;
            fresh += route->began >= latest->began && route->ttls[ttl - 1].answers;
        } else if (route && (own.size || route->whole_at)) {
            return;
        }
    }
    PATH_SET_FOR_EACH (path, paths) {
        if (path != answered && same >> path->status.slot & 1 && fresh >= ANSWERS_FOR_ALL &&
            __builtin_popcountll(same) > ANSWERS_FOR_ALL)
            traceroute_confirm(&path->trace->route, ttl);
    }
}

static void note_refusal(struct tracing *tracing, const struct managed_path *path,
                         const struct expiry *expiry, nanos now)
{
    struct hop router = hop_of(&expiry->router);
    struct hop own = hop_of(&path->status.route.local);
    if (!router.size || hop_equal(&router, &own))
        return;
    tracing->refusal = expiry->kind == ICMP_TTL_EXCEEDED ? REFUSAL_LOOP
                       : expiry->kind == ICMP_NO_ROUTE   ? REFUSAL_UNREACHABLE
                                                         : REFUSAL_PROHIBITED;
    tracing->refuser = router;
    tracing->refused_at = now;
}

void tracer_on_answer(struct tracing *tracing, const struct path_set *paths,
                      struct managed_path *path, const struct path_event *event)
{
    struct path_trace *trace = path->trace;
    const struct expiry *expiry = event->hop.expiry;
    unsigned ttl = event->hop.ttl;
    nanos now = event->time;
    if (expiry && (ttl == 0 || expiry->kind != ICMP_TTL_EXCEEDED)) {
        note_refusal(tracing, path, expiry, now);
        return;
    }
    struct hop router = expiry ? hop_of(&expiry->router) : (struct hop){0};
    if (!trace || !trace->asking || ttl != trace->asking || (expiry && !router.size))
        return;
    cancel_probe(trace);
    nanos changed_at = trace->route.changed_at;
    bool agrees = expiry ? traceroute_on_router(&trace->route, ttl, &router, expiry->labelled, now)
                         : traceroute_on_peer(&trace->route, ttl, now);
    if (expiry) {
        icmp_account_note_answer(icmp_account_of(tracing->budget, &router, ttl), now);
        tracing->answered_at[ttl - 1] = now;
        trace->flow_label = expiry->flow_label;
        confirm_for_all(paths, path, ttl);
    }
    if (trace->route.changed_at != changed_at && !trace->route.hops.unstable &&
        (!tracing->changed_at || now - tracing->changed_at >= CHANGE_TIME)) {
        tracing->changed_at = now;
        tracing->retrace_since = MAX(tracing->retrace_since, trace->route.began);
    }
    trace->untold |= !agrees;
    tracing->due = 0;
}
