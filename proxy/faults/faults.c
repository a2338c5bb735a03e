/* A fault's life. It is kept back until it is known not to be part of an earlier one, is then
 * announced, judged anew as evidence comes, and is over when its last incident is. */
#include "proxy/faults/faults.h"

#include <stdio.h>
#include <stdlib.h>

#include "proxy/faults/evidence.h"
#include "proxy/faults/grouping.h"

/* The incidents of one event are noticed within a moment of each other, and a sender takes a few
 * seconds to learn whether its own load is the cause. */
#define GATHERING_TIME SECOND
#define CAUSE_TIMEOUT (10 * SECOND)

/* Evidence grows fastest in the first minute, and each step of it need not be a record. */
#define YOUNG (60 * SECOND)
#define REVISION_INTERVAL (10 * SECOND)

/* A fault that flaps is over when it has stayed away for this many of its longest pauses. */
enum { QUIET_GAPS = 3 };

struct faults *faults_create(fault_listener *listener, void *context)
{
    struct faults *faults = calloc(1, sizeof *faults);
    if (!faults)
        return NULL;
    faults->listener = listener;
    faults->context = context;
    list_init(&faults->tunnels);
    list_init(&faults->dossiers);
    return faults;
}

void faults_destroy(struct faults *faults)
{
    if (!faults)
        return;
    for (struct list *at = faults->dossiers.next, *next; at != &faults->dossiers; at = next) {
        next = at->next;
        dossier_free(CONTAINER_OF(at, struct dossier, in_faults));
    }
    free(faults);
}

/* The tunnels' own load, which a bulk transfer brings each time, makes room first. */
static void forget_oldest(struct faults *faults)
{
    struct dossier *oldest = NULL;
    struct dossier *oldest_load = NULL;
    struct dossier *newest = NULL;
    size_t count = 0;
    FOR_EACH_DOSSIER (dossier, faults) {
        if (!dossier->over || !dossier->fault)
            continue;
        count++;
        newest = dossier;
        if (!oldest || dossier->fault->end < oldest->fault->end)
            oldest = dossier;
        if (!oldest_load && dossier->fault->cause == CAUSE_OWN_LOAD)
            oldest_load = dossier;
    }
    if (count > FAULTS_CLOSED_MAX)
        dossier_free(oldest_load && oldest_load != newest ? oldest_load : oldest);
}

void faults_restore(struct faults *faults, const struct fault *fault)
{
    struct dossier *dossier = dossier_open(faults, 0, 0);
    faults->last_id = MAX(faults->last_id, fault->id);
    if (!dossier)
        return;
    dossier->id = fault->id;
    dossier->over = true;
    dossier->fault = fault_copy(fault);
    if (dossier->fault)
        dossier->fault->end = MAX(fault->end, fault->start);
    forget_oldest(faults);
}

struct fault_tunnel *faults_add_tunnel(struct faults *faults, const char *name, bool server,
                                       struct path_source source)
{
    struct fault_tunnel *tunnel = faults ? calloc(1, sizeof *tunnel) : NULL;
    if (!tunnel)
        return NULL;
    *tunnel = (struct fault_tunnel){.faults = faults, .source = source, .server = server};
    snprintf(tunnel->name, sizeof tunnel->name, "%s", name);
    list_init(&tunnel->shares);
    list_init(&tunnel->in_faults);
    list_append(&faults->tunnels, &tunnel->in_faults);
    return tunnel;
}

void faults_remove_tunnel(struct fault_tunnel *tunnel)
{
    if (!tunnel)
        return;
    FOR_EACH_SHARE_OF (share, tunnel) {
        FOR_EACH_SYMPTOM (symptom, share)
            symptom->latest.end = symptom->latest.end ? symptom->latest.end : symptom->latest.seen;
    }
    list_remove(&tunnel->in_faults);
    tunnel->source = (struct path_source){0};
    if (list_is_empty(&tunnel->shares))
        free(tunnel);
}

static unsigned ways_of(const struct incident *incident)
{
    if (incident->direction != DIRECTION_BOTH)
        return 1U << incident->direction;
    return incident->kind == INCIDENT_LOSS ? 1U << DIRECTION_C2S | 1U << DIRECTION_S2C : 0;
}

void faults_note_incident(struct fault_tunnel *tunnel, unsigned slot,
                          const struct incident *incident)
{
    if (!tunnel || (incident->kind == INCIDENT_DELAY && incident->rtt <= incident->rtt_before &&
                    !incident->end))
        return;
    FOR_EACH_SHARE_OF (share, tunnel) {
        FOR_EACH_SYMPTOM (symptom, share) {
            if (symptom->latest.id != incident->id)
                continue;
            if (symptom->first_id == incident->id)
                symptom->first_start = incident->start;
            if (symptom->rerouted)
                return;
            symptom->latest = *incident;
            symptom->ways = symptom->ways ? symptom->ways : ways_of(incident);
            share->dossier->stirred = true;
            return;
        }
    }
    /* A delay that has been put down to a change of route is told on until it ends. */
    if (incident->kind == INCIDENT_DELAY &&
        (incident->rtt <= incident->rtt_before || incident->id <= tunnel->last_delay_ids[slot]))
        return;
    if (incident->kind == INCIDENT_DELAY)
        tunnel->last_delay_ids[slot] = incident->id;
    nanos now = MAX(tunnel->faults->reviewed_at, incident->seen);
    struct dossier *dossier = grouping_find_together(tunnel, incident);
    dossier = dossier ? dossier : dossier_open(tunnel->faults, incident->start, now);
    if (!dossier)
        return;
    struct symptom symptom = {.slot = slot,
                              .latest = *incident,
                              .first_id = incident->id,
                              .first_start = incident->start,
                              .ways = ways_of(incident)};
    dossier_add(dossier, tunnel, &symptom, now);
    dossier_sum_up(dossier);
}

/* A longer route is no fault of any link. Of a fault that has been announced, such a path is said
 * to have recovered. */
static void drop_rerouted(struct dossier *dossier, nanos now)
{
    FOR_EACH_SHARE (share, dossier) {
        size_t kept = 0;
        FOR_EACH_SYMPTOM (symptom, share) {
            if (symptom->rerouted && !symptom->latest.end)
                symptom->latest.end = now;
            if (!symptom->rerouted || dossier->id)
                share->symptoms[kept++] = *symptom;
        }
        share->count = kept;
    }
}

static void split_by_cause(struct faults *faults, struct dossier *dossier, nanos now)
{
    FOR_EACH_SHARE (share, dossier) {
        FOR_EACH_SYMPTOM (symptom, share)
            symptom->leaves =
                !symptom->latest.end && !causes_agree(symptom->latest.cause, dossier->cause);
    }
    dossier_split(faults, dossier, now);
}

static bool wants_a_place(const struct dossier *dossier, nanos now)
{
    if (cause_is_local(dossier->cause) ||
        (dossier->cause == CAUSE_UNKNOWN && dossier->kind == INCIDENT_LOSS))
        return false;
    /* A short fault can still be placed by the traces that follow it. */
    return dossier->lasts || (!dossier->settled && dossier->cause != CAUSE_UNKNOWN &&
                              now - dossier->seen < 2 * EVIDENCE_TIMEOUT);
}

static bool is_ready(const struct faults *faults, const struct dossier *dossier, nanos now)
{
    nanos age = now - dossier->noticed;
    if (age < GATHERING_TIME || (dossier->cause == CAUSE_UNKNOWN && dossier->lasts &&
                                 dossier->kind != INCIDENT_OUTAGE && age < CAUSE_TIMEOUT))
        return false;
    if (dossier->settled || !dossier->lasts || !wants_a_place(dossier, now) ||
        age > EVIDENCE_TIMEOUT + CAUSE_TIMEOUT / 2)
        return true;
    /* Only traces tell added delay from a change of route. */
    return dossier->kind != INCIDENT_DELAY && !grouping_may_continue(faults, dossier);
}

static bool differs(const struct fault *a, const struct fault *b)
{
    return a->kind != b->kind || a->cause != b->cause || a->direction != b->direction ||
           a->end != b->end || a->hit_traffic != b->hit_traffic || a->on_traffic != b->on_traffic ||
           a->affected_paths != b->affected_paths || a->tunnel_count != b->tunnel_count ||
           a->episodes != b->episodes || a->place.finding != b->place.finding ||
           a->place.link_count != b->place.link_count ||
           memcmp(a->place.links, b->place.links, a->place.link_count * sizeof *a->place.links) !=
               0;
}

static void tell(struct faults *faults, struct dossier *dossier, enum fault_news news, nanos now)
{
    free(dossier->told);
    dossier->told = fault_copy(dossier->fault);
    dossier->told_at = now;
    faults->listener(faults->context, dossier->fault, news);
}

static void show(struct faults *faults, struct dossier *dossier, nanos now)
{
    nanos quiet = MIN(QUIET_GAPS * dossier->longest_gap, FLAP_INTERVAL);
    dossier->over = !dossier->lasts && now - dossier->seen >= quiet;
    struct fault *fault = dossier_describe(dossier);
    if (!fault)
        return;
    free(dossier->fault);
    dossier->fault = fault;
    const struct fault *told = dossier->told;
    bool placed = fault->place.finding != FINDING_UNPLACED;
    if (!told || !fault->end != !told->end)
        tell(faults, dossier, fault->end ? NEWS_OVER : NEWS_NOTICED, now);
    else if (placed && told->place.finding == FINDING_UNPLACED)
        tell(faults, dossier, NEWS_PLACED, now);
    else if (differs(fault, told) && (fault->end || now - dossier->told_at >= REVISION_INTERVAL))
        tell(faults, dossier, NEWS_REVISED, now);
}

/* It may free the dossier, and append others. */
static void review(struct faults *faults, struct dossier *dossier, struct instant now)
{
    dossier->stirred = false;
    evidence_follow_paths(dossier);
    drop_rerouted(dossier, now.steady);
    if (!dossier_sum_up(dossier)) {
        dossier_free(dossier);
        return;
    }
    split_by_cause(faults, dossier, now.steady);
    if (wants_a_place(dossier, now.steady) && now.steady >= dossier->next_inquiry) {
        evidence_review(faults, dossier, now.steady);
        bool young = now.steady - dossier->grown_at < YOUNG;
        dossier->next_inquiry = young ? 0 : now.steady + REVISION_INTERVAL;
    }
    if (!dossier->id && !is_ready(faults, dossier, now.steady))
        return;
    struct dossier *earlier = dossier->id ? NULL : grouping_find_earlier(faults, dossier);
    if (earlier) {
        dossier_merge(earlier, dossier, now.steady);
        dossier = earlier;
    } else if (!dossier->id) {
        dossier->id = ++faults->last_id;
    }
    /* If the wall clock steps, its times move with it, so that its length and its age stay true. */
    if (llabs(now.wall - now.steady - dossier->to_wall) > SECOND || !dossier->fault)
        dossier->to_wall = now.wall - now.steady;
    show(faults, dossier, now.steady);
}

void faults_review(struct faults *faults, struct instant now)
{
    faults->reviewed_at = now.steady;
    for (struct list *at = faults->dossiers.next, *next; at != &faults->dossiers; at = next) {
        struct dossier *dossier = CONTAINER_OF(at, struct dossier, in_faults);
        next = at->next;
        if (!list_is_empty(&dossier->shares) &&
            (!dossier->over || dossier->stirred || wants_a_place(dossier, now.steady)))
            review(faults, dossier, now);
    }
    forget_oldest(faults);
}

void faults_finish(struct faults *faults, struct instant now)
{
    FOR_EACH_DOSSIER (dossier, faults) {
        if (!dossier->fault || dossier->over)
            continue;
        dossier->over = true;
        dossier->fault->interrupted = dossier->lasts;
        dossier->fault->end = dossier->lasts ? now.wall : dossier->seen + dossier->to_wall;
        tell(faults, dossier, NEWS_OVER, now.steady);
    }
}

void faults_visit(const struct faults *faults, void (*visit)(void *, const struct fault *),
                  void *context)
{
    FOR_EACH_DOSSIER (dossier, faults) {
        if (dossier->fault)
            visit(context, dossier->fault);
    }
}

/* A path that has taken another five-tuple since is no longer one of the affected. */
static struct fault_part part_of(const struct share *share, enum direction direction,
                                 const nanos route_since[PATHS_MAX])
{
    const struct dossier *dossier = share->dossier;
    struct fault_part part = {.fault = dossier->id,
                              .suspect = !dossier->over && !cause_is_local(dossier->cause),
                              .kind = dossier->kind,
                              .direction = direction};
    FOR_EACH_SYMPTOM (symptom, share) {
        bool fits = direction == DIRECTION_BOTH ? !symptom->ways : symptom->ways >> direction & 1;
        bool replaced =
            symptom->latest.end && route_since[symptom->slot] >= symptom->latest.end - SECOND;
        if (!fits || replaced || (symptom->latest.end && dossier->lasts && dossier->episodes == 1))
            continue;
        part.affected |= UINT64_C(1) << symptom->slot;
        part.sent += symptom->earlier_sent + symptom->latest.sent;
        part.lost += symptom->earlier_lost + symptom->latest.lost;
    }
    part.clear = direction == DIRECTION_BOTH ? 0 : share->clear[direction] & ~part.affected;
    return part;
}

size_t faults_get_parts(const struct fault_tunnel *tunnel, struct fault_part *parts, size_t most)
{
    if (!tunnel || list_is_empty(&tunnel->shares))
        return 0;
    struct path_view views[PATHS_MAX];
    nanos route_since[PATHS_MAX] = {0};
    for (size_t i = tunnel_view(tunnel, views); i-- > 0;)
        route_since[views[i].slot] = views[i].route_since;
    size_t count = 0;
    for (int over = 0; over < 2; over++) {
        for (const struct list *at = tunnel->shares.previous; at != &tunnel->shares;
             at = at->previous) {
            const struct share *share = CONTAINER_OF(at, struct share, in_tunnel);
            for (enum direction way = DIRECTION_C2S; way <= DIRECTION_BOTH && count < most; way++) {
                parts[count] = part_of(share, way, route_since);
                count +=
                    parts[count].fault && parts[count].affected && share->dossier->over == over;
            }
        }
    }
    return count;
}

const struct fault *faults_find(const struct faults *faults, uint64_t id)
{
    FOR_EACH_DOSSIER (dossier, faults) {
        if (id && dossier->id == id)
            return dossier->fault;
    }
    return NULL;
}

uint64_t faults_of_incident(const struct fault_tunnel *tunnel, unsigned slot,
                            const struct incident *incident)
{
    if (!tunnel)
        return 0;
    FOR_EACH_SHARE_OF (share, tunnel) {
        FOR_EACH_SYMPTOM (symptom, share) {
            if (symptom->slot == slot && symptom->latest.kind == incident->kind &&
                symptom->first_id <= incident->id && incident->id <= symptom->latest.id)
                return share->dossier->id;
        }
    }
    return 0;
}
