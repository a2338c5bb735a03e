#include "proxy/paths/trace/traceroute.h"

#include "proxy/paths/trace/icmp_budget.h"

enum {
    /* Probes that must go unanswered before a hop counts as silent: one that has never answered,
     * and one that has. The last is for those that a router's limit excuses. */
    TRIES = 3,
    TRIES_OF_KNOWN = 4,
    EXCUSES_MAX = 12,
    /* A hop that has just changed must agree this often, which balancing packet by packet between
     * two routers does once in eight. */
    AGREEMENT_AFTER_CHANGE = 4,
    ANSWERS_MAX = 10,
    /* How far to go on past the last answer: in search of the peer, and into a black hole. */
    SILENT_RUN_MAX = 6,
    BLACK_HOLE_RUN = 3,
};

#define RETRY_UNIT (SECOND / 10)

void traceroute_start(struct traceroute *trace, bool into_black_hole, unsigned agreement, nanos now)
{
    for (size_t i = 0; i < TTL_MAX; i++)
        trace->ttls[i] = (struct ttl_state){.sightings = trace->ttls[i].sightings};
    trace->running = true;
    trace->into_black_hole = into_black_hole;
    trace->began = now;
    trace->agreement = (uint8_t)agreement;
    trace->first_change = 0;
}

static bool is_known(const struct traceroute *trace, unsigned ttl)
{
    return traceroute_hop(trace, ttl).size || traceroute_ends_at(trace, ttl);
}

static unsigned farthest_answer(const struct traceroute *trace)
{
    unsigned ttl = MIN(trace->hops.count + 1U, TTL_MAX);
    while (ttl > 0 && !trace->ttls[ttl - 1].answers)
        ttl--;
    return ttl;
}

/* The first hop after this one that has answered before; or 0. */
static unsigned next_known(const struct traceroute *trace, unsigned ttl)
{
    while (++ttl <= TTL_MAX) {
        if (is_known(trace, ttl))
            return ttl;
    }
    return 0;
}

/* Whether the hop has been passed before, with another router between. */
static bool closes_loop(const struct traceroute *trace, unsigned ttl)
{
    struct hop router = traceroute_hop(trace, ttl);
    for (unsigned earlier = 1; router.size && earlier + 1 < ttl; earlier++) {
        if (hop_equal(&trace->hops.routers[earlier - 1], &router))
            return !hop_equal(&trace->hops.routers[ttl - 2], &router);
    }
    return false;
}

static unsigned last_to_ask(const struct traceroute *trace, unsigned farthest)
{
    unsigned end = trace->hops.reached ? trace->hops.count + 1U : TTL_MAX;
    if (!trace->into_black_hole)
        return trace->hops.reached ? end
                                   : MIN(MAX(farthest + SILENT_RUN_MAX, trace->hops.count), end);
    if (closes_loop(trace, farthest))
        return farthest;
    return MIN(MAX(farthest, next_known(trace, farthest)) + BLACK_HOLE_RUN, end);
}

/* In a black hole, only the first hop that has stopped answering must be beyond doubt. */
static unsigned tries_for(const struct traceroute *trace, unsigned ttl, unsigned farthest)
{
    if (traceroute_found_silent(trace, ttl))
        return 1;
    if (!is_known(trace, ttl))
        return TRIES;
    return !trace->into_black_hole || ttl == next_known(trace, farthest) ? TRIES_OF_KNOWN : 1;
}

uint32_t traceroute_wanted(const struct traceroute *trace)
{
    unsigned farthest = farthest_answer(trace);
    uint32_t wanted = 0;
    for (unsigned ttl = last_to_ask(trace, farthest); ttl > 0; ttl--) {
        const struct ttl_state *state = &trace->ttls[ttl - 1];
        unsigned agreement = state->changes
                                 ? (unsigned)MAX(trace->agreement, AGREEMENT_AFTER_CHANGE)
                                 : trace->agreement;
        bool certain = state->answers && state->sightings >= agreement;
        if (!certain && state->answers < ANSWERS_MAX &&
            state->silences < tries_for(trace, ttl, farthest))
            wanted |= 1U << ttl;
    }
    return wanted;
}

nanos traceroute_retry_at(const struct traceroute *trace, unsigned ttl)
{
    return trace->began + trace->ttls[ttl - 1].retry_after * RETRY_UNIT;
}

static void cut_after(struct traceroute *trace, unsigned count)
{
    struct hops *hops = &trace->hops;
    for (unsigned i = count; i < TTL_MAX; i++)
        trace->ttls[i].sightings = 0;
    hops->count = (uint8_t)MIN(hops->count, count);
    hops->reached = false;
    hops->labelled &= (2U << count) - 1;
    hops->passed = MIN(hops->passed, hops->count);
    hops->stopped = hops->stopped <= hops->count ? hops->stopped : 0;
}

static void remember_other(struct hops *hops, unsigned ttl, const struct hop *router)
{
    bool known = router->size == 0;
    for (size_t i = 0; i < hops->other_count; i++)
        known |= hops->others[i].ttl == ttl && hop_equal(&hops->others[i].address, router);
    if (!known && hops->other_count < OTHER_ROUTERS_MAX)
        hops->others[hops->other_count++] = (struct seen_router){(uint8_t)ttl, *router};
}

/* What was answered before the change may be of the old route, so it is asked again. */
static void note_change(struct traceroute *trace, unsigned ttl, nanos now)
{
    struct ttl_state *state = &trace->ttls[ttl - 1];
    struct hop before = traceroute_hop(trace, ttl);
    for (size_t i = 0; !trace->first_change && i < TTL_MAX; i++)
        trace->ttls[i].answers = 0;
    if (!trace->first_change && !trace->hops.unstable)
        trace->hops.other_count = 0;
    if (!trace->first_change || ttl < trace->first_change) {
        trace->first_change = (uint8_t)ttl;
        trace->replaced = before;
    }
    remember_other(&trace->hops, ttl, &before);
    trace->changed_at = now;
    trace->unstable_at = state->changes++ ? now : trace->unstable_at;
    state->sightings = 0;
}

static void count_answer(struct ttl_state *state)
{
    state->sightings = (uint8_t)MIN(state->sightings + 1, UINT8_MAX);
    state->answers = (uint8_t)MIN(state->answers + 1, UINT8_MAX);
    state->silences = 0;
}

static void extend_to(struct hops *hops, unsigned count)
{
    while (hops->count < count)
        hops->routers[hops->count++] = (struct hop){0};
}

bool traceroute_on_router(struct traceroute *trace, unsigned ttl, const struct hop *router,
                          bool labelled, nanos now)
{
    struct hops *hops = &trace->hops;
    struct hop believed = traceroute_hop(trace, ttl);
    bool agrees = hop_equal(&believed, router);
    if (ttl > HOPS_MAX) {
        trace->ttls[ttl - 1].silences = TRIES_OF_KNOWN;
        return false;
    }
    if (!agrees && (believed.size || (hops->reached && ttl > hops->count))) {
        note_change(trace, ttl, now);
        if (trace->into_black_hole || ttl > hops->count)
            cut_after(trace, ttl);
    }
    if (!agrees)
        trace->ttls[ttl - 1].sightings = 0;
    extend_to(hops, ttl);
    hops->routers[ttl - 1] = *router;
    hops->labelled = (hops->labelled & ~(1U << ttl)) | (uint32_t)labelled << ttl;
    count_answer(&trace->ttls[ttl - 1]);
    return agrees;
}

bool traceroute_on_peer(struct traceroute *trace, unsigned ttl, nanos now)
{
    struct hops *hops = &trace->hops;
    bool agrees = traceroute_ends_at(trace, ttl);
    if (hops->reached && ttl > hops->count + 1U)
        return false;
    if (!agrees) {
        /* Where only silent hops are cut off, their probes were lost on the way to the peer. */
        unsigned known = next_known(trace, ttl - 1);
        if (known && known <= hops->count)
            note_change(trace, ttl, now);
        cut_after(trace, ttl - 1);
        extend_to(hops, ttl - 1);
        hops->reached = true;
    }
    count_answer(&trace->ttls[ttl - 1]);
    return agrees;
}

void traceroute_on_silence(struct traceroute *trace, unsigned ttl, bool excused, nanos sent_at)
{
    struct ttl_state *state = &trace->ttls[ttl - 1];
    if (excused && state->excuses < EXCUSES_MAX)
        state->excuses++;
    else
        state->silences++;
    nanos retry = (sent_at + ICMP_INTERVAL - trace->began) / RETRY_UNIT + 1;
    state->retry_after = (uint16_t)CLAMP(retry, 0, UINT16_MAX);
}

void traceroute_confirm(struct traceroute *trace, unsigned ttl)
{
    if (trace->running && !trace->into_black_hole)
        count_answer(&trace->ttls[ttl - 1]);
}

/* A hop that no longer answers may be another router by now. */
static void finish_whole(struct traceroute *trace)
{
    struct hops *hops = &trace->hops;
    for (unsigned ttl = 1; ttl <= hops->count; ttl++) {
        struct ttl_state *state = &trace->ttls[ttl - 1];
        if (state->answers && state->sightings > 1)
            continue;
        hops->routers[ttl - 1] = (struct hop){0};
        state->sightings = 1;
    }
    trace->whole_at = MAX(trace->began, trace->changed_at);
}

void traceroute_finish(struct traceroute *trace)
{
    struct hops *hops = &trace->hops;
    unsigned farthest = MIN(farthest_answer(trace), hops->count);
    unsigned stopped = next_known(trace, farthest);
    trace->running = false;
    trace->traced_at = trace->began;
    hops->black_holed = trace->into_black_hole;
    hops->passed = hops->black_holed ? (uint8_t)farthest : 0;
    hops->stopped = hops->black_holed && stopped <= hops->count ? (uint8_t)stopped : 0;
    /* On a route that has changed, as into a loop, a hop that did not answer is not known. */
    for (unsigned ttl = 1; trace->first_change && ttl < hops->passed; ttl++) {
        if (!trace->ttls[ttl - 1].answers)
            hops->routers[ttl - 1] = (struct hop){0};
    }
    if (!trace->into_black_hole)
        finish_whole(trace);
}

void traceroute_forget_black_hole(struct traceroute *trace)
{
    trace->hops.black_holed = trace->into_black_hole = trace->running = false;
    trace->hops.passed = trace->hops.stopped = 0;
    trace->traced_at = trace->whole_at;
}

void traceroute_forget_beyond(struct traceroute *trace)
{
    if (trace->hops.black_holed)
        cut_after(trace, trace->hops.passed);
}
