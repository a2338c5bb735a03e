#include "proxy/faults/evidence.h"

#include <stdlib.h>

#include "proxy/faults/locator.h"

/* Routers answer about one probe a second, so only so many tunnels can be traced in time: of those
 * that are affected, and of others, which are chosen among the first few dozen. */
enum { AFFECTED_TUNNELS_MAX = 8, OTHER_TUNNELS_MAX = 4, TUNNELS_COMPARED_MAX = 32 };

/* Paths meet the start and the end of a fault at slightly different moments, and their incidents
 * follow a little later. What the evidence says for a shorter time than this is not believed. */
#define PROPOSAL_TIME (2 * SECOND)

/* By then a peer of 0.2.0 has traced the paths on which it has an incident. */
#define UNDATED_TRACE_TIME (15 * SECOND)

/* A trace that ends in a black hole outweighs any number of paths that only suffer or do not. A
 * router that names itself outweighs that, since its limit on errors may hide it from later traces.
 */
enum { BLACK_HOLE_WEIGHT = 1 << 16, ERROR_WEIGHT = 1 << 17 };

static const struct path_view *find_view(const struct path_view *views, size_t count, unsigned slot)
{
    for (size_t i = 0; i < count; i++) {
        if (views[i].slot == slot)
            return &views[i];
    }
    return NULL;
}

/* The traffic may leave a path before the first packet by which its incident is dated. One that
 * leaves as the fault ends, for the first path to recover, has not escaped it. */
static void follow_traffic(struct symptom *symptom, const struct path_view *view)
{
    const struct incident *incident = &symptom->latest;
    nanos end = incident->end ? incident->end : NEVER;
    bool left = !view->active && view->left_at && view->left_at >= incident->start - SECOND;
    bool carried = (view->active || left) && view->used_at < end;
    nanos last_moments = MIN(incident_length(incident) / 2, PROPOSAL_TIME);
    symptom->hit_traffic |= carried;
    symptom->on_traffic = carried && (view->active || view->left_at >= end - last_moments);
    if (carried && !symptom->on_traffic)
        symptom->left_at = view->left_at;
}

/* What the reports say as an outage ends is less sure than what they said first. */
static void follow_directions(struct symptom *symptom, const struct path_view *view)
{
    const struct incident *incident = &symptom->latest;
    unsigned black_holed = 0;
    unsigned changed = 0;
    for (enum direction way = DIRECTION_C2S; way <= DIRECTION_S2C; way++) {
        const struct way_view *seen = &view->ways[way];
        black_holed |= (unsigned)(seen->reach == REACH_BLACK_HOLED) << way;
        changed |= (unsigned)(seen->changed_at >= incident->start && !seen->hops->unstable) << way;
    }
    if (!symptom->ways && incident->kind == INCIDENT_OUTAGE)
        symptom->ways = black_holed;
    if (incident->kind != INCIDENT_DELAY)
        return;
    if (!symptom->ways)
        symptom->ways = one_way_delays_blame(view->delays, incident);
    symptom->rerouted = symptom->ways ? !(symptom->ways & ~changed)
                                      : changed && incident_length(incident) > EVIDENCE_TIMEOUT / 2;
}

void evidence_follow_paths(struct dossier *dossier)
{
    FOR_EACH_SHARE (share, dossier) {
        struct path_view views[PATHS_MAX];
        size_t count = share->count ? tunnel_view(share->tunnel, views) : 0;
        share->path_count = count ? (unsigned)count : share->path_count;
        FOR_EACH_SYMPTOM (symptom, share) {
            const struct path_view *view = find_view(views, count, symptom->slot);
            if (view && !symptom->followed)
                follow_traffic(symptom, view);
            if (view && !symptom->latest.end)
                follow_directions(symptom, view);
            symptom->followed = symptom->latest.end != 0;
        }
    }
}

static struct path_evidence evidence_of(const struct fault_tunnel *tunnel,
                                        const struct path_view *view, enum direction way)
{
    return (struct path_evidence){.owner = tunnel->name,
                                  .near = hop_of(&view->ways[way].source),
                                  .far = hop_of(&view->ways[way].destination),
                                  .hops = view->ways[way].hops,
                                  .back = view->ways[!way].hops};
}

static bool may_pass(const struct fault_tunnel *tunnel, const struct path_view *view,
                     const struct dossier *other)
{
    for (enum fault_direction direction = FAULT_OUT; direction <= FAULT_IN; direction++) {
        const struct place *place = &other->placings[direction].place;
        struct path_evidence path = evidence_of(tunnel, view, tunnel_direction(tunnel, direction));
        if (place->link_count && (!path.hops->reached || locate_on_path(place, &path)))
            return true;
    }
    return false;
}

bool evidence_passes(const struct dossier *dossier, const struct dossier *other)
{
    bool passes = dossier_has_links(other);
    FOR_EACH_SHARE (share, dossier) {
        struct path_view views[PATHS_MAX];
        const struct share *others = dossier_find_share(other, share->tunnel);
        size_t count = passes && share->count ? tunnel_view(share->tunnel, views) : 0;
        FOR_EACH_SYMPTOM (symptom, share) {
            const struct path_view *view = find_view(views, count, symptom->slot);
            passes &= !view || share_has_slot(others, symptom->slot) ||
                      may_pass(share->tunnel, view, other);
        }
    }
    return passes;
}

/* How many routers of one path the tunnel's paths are believed to pass as well. */
static unsigned count_shared(const struct fault_tunnel *tunnel, const struct hops own[2])
{
    struct path_view views[PATHS_MAX];
    size_t count = tunnel_view(tunnel, views);
    uint64_t shared = 0;
    for (size_t i = 0; i < 2 * count; i++) {
        const struct hops *hops = views[i / 2].ways[tunnel_direction(tunnel, i % 2)].hops;
        for (size_t j = 0; j < (size_t)own[i % 2].count * hops->count; j++) {
            const struct hop *router = &own[i % 2].routers[j / hops->count];
            if (router->size && hop_equal(router, &hops->routers[j % hops->count]))
                shared |= UINT64_C(1) << (i % 2 * HOPS_MAX + j / hops->count);
        }
    }
    return count ? 1 + (unsigned)__builtin_popcountll(shared) : 0;
}

/* The other tunnels that could clear the most of an affected path. */
static void choose_other_tunnels(const struct faults *faults, struct dossier *dossier)
{
    struct hops own[2] = {0};
    FOR_EACH_SHARE (share, dossier) {
        struct path_view views[PATHS_MAX];
        size_t count = share->count ? tunnel_view(share->tunnel, views) : 0;
        const struct path_view *view =
            count ? find_view(views, count, share->symptoms->slot) : NULL;
        for (enum fault_direction way = FAULT_OUT; view && way <= FAULT_IN; way++)
            own[way] = *view->ways[tunnel_direction(share->tunnel, way)].hops;
        if (view)
            break;
    }
    struct fault_tunnel *tunnels[TUNNELS_COMPARED_MAX];
    unsigned shared[TUNNELS_COMPARED_MAX];
    size_t count = 0;
    for (struct list *at = faults->tunnels.next;
         at != &faults->tunnels && count < COUNT_OF(tunnels); at = at->next) {
        tunnels[count] = CONTAINER_OF(at, struct fault_tunnel, in_faults);
        shared[count] =
            dossier_find_share(dossier, tunnels[count]) ? 0 : count_shared(tunnels[count], own);
        count += shared[count] > 0;
    }
    for (size_t chosen = 0; chosen < MIN(count, OTHER_TUNNELS_MAX); chosen++) {
        size_t best = 0;
        for (size_t i = 1; i < count; i++)
            best = shared[i] > shared[best] ? i : best;
        dossier_share(dossier, tunnels[best]);
        shared[best] = 0;
    }
    dossier->has_other_tunnels = true;
}

/* One direction of the paths of the tunnels that are asked. */
struct inquiry {
    const struct dossier *dossier;
    enum fault_direction direction;
    nanos now;
    struct comparison comparison;

    struct path_evidence *paths;
    struct symptom **symptoms; /* for each of `paths`, where it is affected */
    size_t count;
    unsigned affected, black_holed, clear; /* of `paths` */
    unsigned awaited_affected;             /* paths whose traces are not done */
    unsigned awaited_beside;               /* likewise, unaffected but in an affected tunnel */
    unsigned awaited_others;               /* those that are not yet traced, or not yet clear */
    bool untraceable;                      /* an affected path's sender does not trace */
};

/* An outage in which nothing at all comes back has no direction, and only this end's traces. */
static bool is_blind(const struct symptom *symptom, const struct path_view *views, size_t count)
{
    bool blind = !symptom->ways && symptom->latest.kind == INCIDENT_OUTAGE && !symptom->latest.end;
    for (size_t i = 0; i < 2 * count; i++)
        blind &= views[i / 2].ways[i % 2].reach == REACH_UNKNOWN;
    return blind;
}

/* A path that has changed its route since may have left the fault behind. */
static bool is_still_affected(const struct symptom *symptom, const struct path_view *view,
                              enum direction way)
{
    nanos changed = MAX(view->ways[way].changed_at, view->route_since);
    if (changed <= symptom->latest.start)
        return true;
    if (symptom->latest.end || symptom->latest.kind == INCIDENT_DELAY)
        return false;
    if (symptom->latest.kind == INCIDENT_OUTAGE)
        return view->ways[way].hops->black_holed;
    return series_evidence(view->series, changed + SERIES_SUM_LENGTH, NEVER).lost[way] > 1;
}

static void add_affected(struct inquiry *inquiry, const struct share *share,
                         struct symptom *symptom, const struct path_view *view, bool blind)
{
    enum direction way = tunnel_direction(share->tunnel, inquiry->direction);
    const struct way_view *seen = &view->ways[way];
    bool black_holed = symptom->latest.kind == INCIDENT_OUTAGE && !symptom->latest.end;
    bool fresh = seen->undated ? inquiry->now - symptom->first_start >= UNDATED_TRACE_TIME
                               : seen->traced_at >= symptom->first_start;
    inquiry->untraceable |= !seen->traced;
    /* An outage that comes and goes may never last for a trace, but its paths' routes still tell.
     */
    black_holed &= seen->hops->black_holed || blind || inquiry->dossier->episodes == 1;
    if (!seen->traced || !fresh || (black_holed && !seen->hops->black_holed)) {
        inquiry->awaited_affected += seen->traced;
        return;
    }
    if (!is_still_affected(symptom, view, way) || (!black_holed && seen->hops->black_holed))
        return;
    struct path_evidence *path = &inquiry->paths[inquiry->count];
    *path = evidence_of(share->tunnel, view, way);
    path->state = PATH_AFFECTED;
    path->either_way = blind;
    inquiry->symptoms[inquiry->count++] = symptom;
    inquiry->affected++;
    inquiry->black_holed += black_holed;
}

static void add_unaffected(struct inquiry *inquiry, struct share *share,
                           const struct path_view *view)
{
    enum direction way = tunnel_direction(share->tunnel, inquiry->direction);
    const struct way_view *seen = &view->ways[way];
    if (seen->reach != REACH_THROUGH)
        return;
    bool clear = path_is_clear(view, way, &inquiry->comparison);
    share->clear[way] |= (uint64_t)clear << view->slot;
    if (!seen->traced || seen->undated || seen->hops->unstable)
        return;
    bool fresh = seen->traced_at >= inquiry->dossier->episode_start;
    inquiry->awaited_beside += !fresh && share->count > 0;
    inquiry->awaited_others += !fresh || !clear;
    if (!fresh || !clear)
        return;
    inquiry->paths[inquiry->count] = evidence_of(share->tunnel, view, way);
    inquiry->paths[inquiry->count].state = PATH_CLEAR;
    inquiry->symptoms[inquiry->count++] = NULL;
    inquiry->clear++;
}

/* A path that a fault has affected is never clear of it: it may only be the first to recover. */
static void add_tunnel(struct inquiry *inquiry, struct share *share, bool takes_blind)
{
    struct path_view views[PATHS_MAX];
    size_t count = tunnel_view(share->tunnel, views);
    enum direction way = tunnel_direction(share->tunnel, inquiry->direction);
    for (const struct path_view *view = views; view < views + count; view++) {
        struct symptom *affected = NULL;
        bool spared = true;
        FOR_EACH_SYMPTOM (symptom, share) {
            if (symptom->slot != view->slot ||
                !kinds_are_akin(symptom->latest.kind, inquiry->dossier->kind))
                continue;
            spared &= symptom->ways == 1U << !way;
            if ((takes_blind ? is_blind(symptom, views, count) : symptom->ways >> way & 1) &&
                (!affected || !symptom->latest.end))
                affected = symptom;
        }
        if (affected)
            add_affected(inquiry, share, affected, view, takes_blind);
        else if (spared && !takes_blind)
            add_unaffected(inquiry, share, view);
    }
}

/* Whether it is one of the shares that are asked, in a walk that counts the affected in `*taken`.
 */
static bool is_asked(const struct share *share, size_t *taken)
{
    return share->tunnel->source.view && (!share->count || ++*taken <= AFFECTED_TUNNELS_MAX);
}

/* Sets the time of the comparison and what the affected paths suffered in it. Returns whether any
 * is known to be affected in that direction. */
static bool measure(struct inquiry *inquiry)
{
    const struct dossier *dossier = inquiry->dossier;
    uint64_t sent = 0;
    uint64_t lost = 0;
    bool any = false;
    struct comparison *comparison = &inquiry->comparison;
    comparison->kind = dossier->kind;
    comparison->start = dossier->start;
    comparison->since = dossier->episode_start + SERIES_SUM_LENGTH;
    comparison->until = dossier->seen - (dossier->lasts ? 0 : SERIES_SUM_LENGTH);
    comparison->added_delay = NEVER;
    FOR_EACH_SHARE (share, dossier) {
        FOR_EACH_SYMPTOM (symptom, share) {
            const struct incident *incident = &symptom->latest;
            if (!(symptom->ways >> tunnel_direction(share->tunnel, inquiry->direction) & 1) ||
                incident->kind != dossier->kind)
                continue;
            any = true;
            sent += incident->sent;
            lost += incident->lost;
            comparison->added_delay =
                MIN(comparison->added_delay, incident->rtt - incident->rtt_before);
        }
    }
    comparison->loss = dossier->kind == INCIDENT_OUTAGE ? 1 : (double)lost / (double)MAX(sent, 1);
    return any;
}

static bool is_same_place(const struct place *a, const struct place *b)
{
    return a->finding == b->finding && a->detail == b->detail &&
           (a->link_count > 0) == (b->link_count > 0) && (!a->link_count || places_overlap(a, b));
}

/* A black hole's place rests on its own traces, of which two will do. The paths beside them must
 * have been traced too, since they show whether the hops beyond it still hold. */
static bool is_complete(const struct inquiry *inquiry)
{
    if (inquiry->black_holed)
        return (inquiry->black_holed > 1 || !inquiry->awaited_affected) && !inquiry->awaited_beside;
    return !inquiry->awaited_affected && !inquiry->awaited_others;
}

/* The part that has the place already named keeps the fault's id. Returns whether it was split. */
static bool split_off_others(struct faults *faults, struct dossier *dossier,
                             const struct inquiry *inquiry, const struct place *place)
{
    const struct place *named = &dossier->placings[inquiry->direction].place;
    bool explained_leave = named->link_count && !places_overlap(named, place);
    bool several = false;
    for (size_t i = 0; i < inquiry->count; i++)
        several |= inquiry->symptoms[i] && !inquiry->paths[i].explained;
    for (size_t i = 0; several && i < inquiry->count; i++) {
        if (inquiry->symptoms[i])
            inquiry->symptoms[i]->leaves = inquiry->paths[i].explained == explained_leave;
    }
    if (several && dossier->id)
        dossier_split(faults, dossier, inquiry->now);
    for (size_t i = 0; several && !dossier->id && i < inquiry->count; i++) {
        if (inquiry->symptoms[i])
            inquiry->symptoms[i]->leaves = false;
    }
    return several && explained_leave;
}

static void weigh(struct faults *faults, struct dossier *dossier, struct inquiry *inquiry)
{
    enum fault_direction direction = inquiry->direction;
    struct placing *kept = &dossier->placings[direction];
    struct placing found = {.weight = inquiry->affected + inquiry->clear +
                                      (inquiry->black_holed ? BLACK_HOLE_WEIGHT : 0)};
    locate_fault(inquiry->paths, inquiry->count, &found.place);
    bool by_error = found.place.finding == FINDING_REJECTED || found.place.finding == FINDING_LOOP;
    found.weight += by_error ? ERROR_WEIGHT : 0;
    if (!dossier->proposed_at[direction] ||
        !is_same_place(&found.place, &dossier->proposals[direction]))
        dossier->proposed_at[direction] = inquiry->now;
    dossier->proposals[direction] = found.place;
    bool may_wait = inquiry->now - dossier->noticed < EVIDENCE_TIMEOUT;
    if (!kept->weight)
        kept->place.detail = inquiry->untraceable ? DETAIL_TRACE_OFF : DETAIL_TRACING;
    if (inquiry->untraceable && !inquiry->affected)
        dossier->settled = true;
    if (!inquiry->affected || (may_wait && !is_complete(inquiry)) ||
        inquiry->now - dossier->proposed_at[direction] < PROPOSAL_TIME)
        return;
    dossier->settled = true;
    if ((!by_error && kept->weight >= ERROR_WEIGHT) ||
        split_off_others(faults, dossier, inquiry, &found.place))
        return;
    if (found.place.finding == FINDING_UNPLACED && found.place.detail != DETAIL_FAR_END)
        found.weight = 0;
    if (found.weight >= kept->weight || found.place.finding == FINDING_UNSTABLE_ROUTES)
        *kept = (struct placing){found.place, MAX(found.weight, kept->weight)};
}

/* Returns whether any path is affected in that direction. */
static bool inquire(struct faults *faults, struct dossier *dossier, enum fault_direction direction,
                    bool blind, nanos now)
{
    struct inquiry inquiry = {.dossier = dossier, .direction = direction, .now = now};
    if (!measure(&inquiry) && !blind)
        return false;
    size_t taken = 0;
    size_t room = 1;
    FOR_EACH_SHARE (share, dossier)
        room += is_asked(share, &taken) ? PATHS_MAX : 0;
    inquiry.paths = malloc(room * sizeof *inquiry.paths);
    inquiry.symptoms = malloc(room * sizeof(struct symptom *));
    taken = 0;
    FOR_EACH_SHARE (share, dossier) {
        if (is_asked(share, &taken) && inquiry.paths && inquiry.symptoms)
            add_tunnel(&inquiry, share, blind);
    }
    if (inquiry.affected || inquiry.awaited_affected || inquiry.untraceable)
        weigh(faults, dossier, &inquiry);
    free(inquiry.paths);
    free(inquiry.symptoms);
    return true;
}

static void ask_for_traces(struct dossier *dossier)
{
    size_t taken = 0;
    FOR_EACH_SHARE (share, dossier) {
        nanos since = dossier->episode_start;
        FOR_EACH_SYMPTOM (symptom, share)
            since = MAX(since, symptom->first_start);
        if (is_asked(share, &taken) && since > share->retraced) {
            share->retraced = since;
            share->tunnel->source.retrace(share->tunnel->source.context, since);
        }
    }
}

void evidence_review(struct faults *faults, struct dossier *dossier, nanos now)
{
    if (!dossier->has_other_tunnels)
        choose_other_tunnels(faults, dossier);
    ask_for_traces(dossier);
    bool out = inquire(faults, dossier, FAULT_OUT, false, now);
    bool in = inquire(faults, dossier, FAULT_IN, false, now);
    struct placing *own = &dossier->placings[FAULT_OUT];
    if (!out && !in && dossier->kind == INCIDENT_OUTAGE)
        inquire(faults, dossier, FAULT_OUT, true, now);
    /* The paths' reports and double marks give the direction within a few seconds, or never. */
    bool late = now - dossier->noticed >= EVIDENCE_TIMEOUT;
    if (!own->weight && !out && (!dossier->settled || dossier->kind == INCIDENT_DELAY))
        own->place.detail =
            late && !in && dossier->kind == INCIDENT_DELAY ? DETAIL_NO_DIRECTION : DETAIL_TRACING;
}
