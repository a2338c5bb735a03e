#include "proxy/faults/dossier.h"

#include <stdlib.h>

/* A slow path shows a brief outage as loss, and heavy loss as brief outages. But a black hole and
 * light loss are different events, even if they begin together. */
#define BRIEF (3 * SECOND)
enum { HEAVY_LOSS_ONE_IN = 5 };

unsigned incident_nature(const struct incident *incident)
{
    enum { DELAY = 1, LOSS = 2, BLACK_HOLE = 4 };
    if (incident->kind == INCIDENT_LOSS)
        return incident->lost * HEAVY_LOSS_ONE_IN >= incident->sent ? LOSS | BLACK_HOLE : LOSS;
    if (incident->kind == INCIDENT_OUTAGE)
        return incident->end && incident_length(incident) < BRIEF ? LOSS | BLACK_HOLE : BLACK_HOLE;
    return DELAY;
}

struct dossier *dossier_open(struct faults *faults, nanos start, nanos now)
{
    struct dossier *dossier = calloc(1, sizeof *dossier);
    if (!dossier)
        return NULL;
    list_init(&dossier->shares);
    list_init(&dossier->in_faults);
    list_append(&faults->dossiers, &dossier->in_faults);
    dossier->noticed = now;
    dossier->episodes = 1;
    dossier->episode_start = start;
    return dossier;
}

static void free_share(struct share *share)
{
    struct fault_tunnel *tunnel = share->tunnel;
    list_remove(&share->in_dossier);
    list_remove(&share->in_tunnel);
    free(share->symptoms);
    free(share);
    if (!tunnel->source.view && list_is_empty(&tunnel->shares))
        free(tunnel);
}

void dossier_free(struct dossier *dossier)
{
    for (struct list *at = dossier->shares.next, *next; at != &dossier->shares; at = next) {
        next = at->next;
        free_share(CONTAINER_OF(at, struct share, in_dossier));
    }
    list_remove(&dossier->in_faults);
    free(dossier->fault);
    free(dossier->told);
    free(dossier);
}

struct share *dossier_find_share(const struct dossier *dossier, const struct fault_tunnel *tunnel)
{
    for (struct list *at = tunnel->shares.next; at != &tunnel->shares; at = at->next) {
        struct share *share = CONTAINER_OF(at, struct share, in_tunnel);
        if (share->dossier == dossier)
            return share;
    }
    return NULL;
}

struct share *dossier_share(struct dossier *dossier, struct fault_tunnel *tunnel)
{
    struct share *share = dossier_find_share(dossier, tunnel);
    if (share)
        return share;
    share = calloc(1, sizeof *share);
    if (!share)
        return NULL;
    share->dossier = dossier;
    share->tunnel = tunnel;
    list_init(&share->in_dossier);
    list_init(&share->in_tunnel);
    list_append(&dossier->shares, &share->in_dossier);
    list_append(&tunnel->shares, &share->in_tunnel);
    return share;
}

bool share_has_slot(const struct share *share, unsigned slot)
{
    for (size_t i = 0; share && i < share->count; i++) {
        if (share->symptoms[i].slot == slot)
            return true;
    }
    return false;
}

static bool follows(const struct symptom *later, const struct symptom *earlier)
{
    return later->slot == earlier->slot && later->latest.kind == earlier->latest.kind &&
           earlier->latest.end && later->latest.id > earlier->latest.id &&
           (later->latest.kind != INCIDENT_LOSS ||
            later->latest.direction == earlier->latest.direction);
}

void dossier_add(struct dossier *dossier, struct fault_tunnel *tunnel,
                 const struct symptom *symptom, nanos now)
{
    struct share *share = dossier_share(dossier, tunnel);
    if (!share)
        return;
    dossier->grown_at = now;
    dossier->next_inquiry = 0;
    dossier->stirred = true;
    FOR_EACH_SYMPTOM (known, share) {
        if (!follows(symptom, known))
            continue;
        known->earlier_sent += known->latest.sent + symptom->earlier_sent;
        known->earlier_lost += known->latest.lost + symptom->earlier_lost;
        known->latest = symptom->latest;
        known->followed = symptom->followed;
        known->rerouted = symptom->rerouted;
        known->ways |= symptom->ways;
        known->hit_traffic |= symptom->hit_traffic;
        known->on_traffic = symptom->on_traffic;
        known->left_at = MAX(known->left_at, symptom->left_at);
        return;
    }
    struct symptom *symptoms = realloc(share->symptoms, (share->count + 1) * sizeof *symptoms);
    if (!symptoms)
        return;
    share->symptoms = symptoms;
    symptoms[share->count] = *symptom;
    symptoms[share->count++].leaves = false;
}

void dossier_split(struct faults *faults, struct dossier *dossier, nanos now)
{
    bool stays = false;
    nanos start = NEVER;
    FOR_EACH_SHARE (share, dossier) {
        FOR_EACH_SYMPTOM (symptom, share) {
            stays |= !symptom->leaves;
            start = symptom->leaves ? MIN(start, symptom->latest.start) : start;
        }
    }
    struct dossier *other = stays && start != NEVER ? dossier_open(faults, start, now) : NULL;
    FOR_EACH_SHARE (share, dossier) {
        size_t kept = 0;
        FOR_EACH_SYMPTOM (symptom, share) {
            if (symptom->leaves && other) {
                dossier_add(other, share->tunnel, symptom, now);
                continue;
            }
            symptom->leaves = false;
            share->symptoms[kept++] = *symptom;
        }
        share->count = kept;
    }
    if (!other)
        return;
    other->parent = dossier->id;
    dossier_sum_up(other);
    dossier_sum_up(dossier);
}

void dossier_merge(struct dossier *earlier, struct dossier *later, nanos now)
{
    nanos gap = later->start - earlier->seen;
    if (!earlier->lasts && gap >= INCIDENT_OUTAGE_MIN) {
        earlier->episodes += later->episodes;
        earlier->episode_start = later->episode_start;
        earlier->longest_gap = MAX(earlier->longest_gap, gap);
    }
    FOR_EACH_SHARE (share, later) {
        FOR_EACH_SYMPTOM (symptom, share)
            dossier_add(earlier, share->tunnel, symptom, now);
    }
    for (size_t way = 0; way < 2; way++) {
        if (later->placings[way].weight > earlier->placings[way].weight)
            earlier->placings[way] = later->placings[way];
    }
    dossier_free(later);
    dossier_sum_up(earlier);
}

static nanos symptom_seen(const struct symptom *symptom)
{
    return symptom->latest.end ? symptom->latest.end : symptom->latest.seen;
}

/* Its kind and its cause are those that its paths have had for the longest in all. Delay counts
 * only alone, since it comes with the loss of a full queue. */
bool dossier_sum_up(struct dossier *dossier)
{
    double kinds[INCIDENT_KIND_COUNT] = {0};
    double causes[CAUSE_COUNT] = {0};
    unsigned natures[INCIDENT_KIND_COUNT] = {0};
    dossier->start = NEVER;
    dossier->seen = 0;
    dossier->lasts = false;
    FOR_EACH_SHARE (share, dossier) {
        FOR_EACH_SYMPTOM (symptom, share) {
            double seconds =
                1 + nanos_to_seconds(MAX(symptom_seen(symptom) - symptom->first_start, 0));
            kinds[symptom->latest.kind] += seconds;
            natures[symptom->latest.kind] |= incident_nature(&symptom->latest);
            causes[symptom->latest.cause] += seconds;
            dossier->start = MIN(dossier->start, symptom->first_start);
            dossier->seen = MAX(dossier->seen, symptom_seen(symptom));
            dossier->lasts |= !symptom->latest.end;
        }
    }
    dossier->kind = kinds[INCIDENT_LOSS] > kinds[INCIDENT_OUTAGE] ? INCIDENT_LOSS
                    : kinds[INCIDENT_OUTAGE] > 0                  ? INCIDENT_OUTAGE
                                                                  : INCIDENT_DELAY;
    dossier->nature = natures[dossier->kind];
    causes[CAUSE_UNKNOWN] = 0;
    dossier->cause = CAUSE_UNKNOWN;
    for (enum cause cause = 0; cause < CAUSE_COUNT; cause++)
        dossier->cause = causes[cause] > causes[dossier->cause] ? cause : dossier->cause;
    return dossier->start != NEVER;
}

static int compare_names(const void *a, const void *b)
{
    return strcmp(a, b);
}

/* A tunnel that has turned to a standby is there twice. */
static void name_tunnels(const struct dossier *dossier, struct fault *fault)
{
    size_t count = 0;
    FOR_EACH_SHARE (share, dossier) {
        if (share->count)
            memcpy(fault->tunnels[count++], share->tunnel->name, NAME_SIZE);
    }
    qsort(fault->tunnels, count, NAME_SIZE, compare_names);
    fault->tunnel_count = 0;
    for (size_t i = 0; i < count; i++) {
        if (i == 0 || strcmp(fault->tunnels[i], fault->tunnels[i - 1]) != 0)
            memmove(fault->tunnels[fault->tunnel_count++], fault->tunnels[i], NAME_SIZE);
    }
}

/* Returns a bit for each enum fault_direction that is known to be affected. */
static unsigned add_figures(const struct dossier *dossier, struct fault *fault)
{
    unsigned directions = 0;
    nanos left_at = 0;
    nanos delays = 0;
    nanos delayed = 0;
    FOR_EACH_SHARE (share, dossier) {
        uint64_t slots = 0;
        FOR_EACH_SYMPTOM (symptom, share) {
            slots |= UINT64_C(1) << symptom->slot;
            fault->hit_traffic |= symptom->hit_traffic;
            fault->on_traffic |= symptom->on_traffic && (!symptom->latest.end || !dossier->lasts);
            left_at = MAX(left_at, symptom->left_at);
            if (symptom->latest.kind != dossier->kind)
                continue;
            for (enum fault_direction way = FAULT_OUT; way <= FAULT_IN; way++)
                directions |= (symptom->ways >> tunnel_direction(share->tunnel, way) & 1) << way;
            fault->sent += symptom->earlier_sent + symptom->latest.sent;
            fault->lost += symptom->earlier_lost + symptom->latest.lost;
            delays += symptom->latest.rtt - symptom->latest.rtt_before;
            delayed++;
        }
        fault->affected_paths += (unsigned)__builtin_popcountll(slots);
        fault->path_count +=
            slots ? MAX(share->path_count, (unsigned)__builtin_popcountll(slots)) : 0;
    }
    fault->added_delay = dossier->kind == INCIDENT_DELAY ? delays / MAX(delayed, 1) : 0;
    fault->left_after =
        left_at && !fault->on_traffic ? MAX(left_at - dossier->start, MILLISECOND) : 0;
    return directions;
}

static void add_place(const struct dossier *dossier, struct fault *fault)
{
    const struct placing *out = &dossier->placings[FAULT_OUT];
    const struct placing *in = &dossier->placings[FAULT_IN];
    struct place *place = &fault->place;
    bool blind = out->place.detail == DETAIL_EITHER_WAY || out->place.detail == DETAIL_FAR_END;
    if (cause_is_local(dossier->cause))
        return;
    *place = in->weight > out->weight || (!out->weight && fault->direction == FAULT_IN)
                 ? in->place
                 : out->place;
    if (!blind && out->place.finding == FINDING_LINK && in->place.finding == FINDING_LINK &&
        out->place.link_count + in->place.link_count <= PLACE_LINKS_MAX) {
        *place = out->place;
        memcpy(place->links + place->link_count, in->place.links,
               in->place.link_count * sizeof *place->links);
        place->detail = place->detail ? place->detail : in->place.detail;
        place->inbound_count = in->place.link_count;
        place->link_count += in->place.link_count;
    }
    /* Links are given in the packets' direction, and these are of this end's own. */
    if (place->detail == DETAIL_EITHER_WAY && fault->direction == FAULT_IN)
        fault->direction = FAULT_BOTH;
    /* Traces that end before the peer's last router show that the peer is not the cause. */
    if (fault->cause == CAUSE_UNKNOWN && place->link_count && place->detail != DETAIL_FORWARDED)
        fault->cause = CAUSE_PATH;
}

struct fault *dossier_describe(const struct dossier *dossier)
{
    size_t tunnels = 0;
    FOR_EACH_SHARE (share, dossier)
        tunnels += share->count > 0;
    struct fault *fault = fault_create(tunnels);
    if (!fault)
        return NULL;
    fault->id = dossier->id;
    fault->kind = dossier->kind;
    fault->cause = dossier->cause;
    fault->start = dossier->start + dossier->to_wall;
    fault->end = dossier->over ? MAX(dossier->seen, dossier->start) + dossier->to_wall : 0;
    fault->episodes = dossier->episodes;
    name_tunnels(dossier, fault);
    unsigned directions = add_figures(dossier, fault);
    fault->direction = directions == 1U << FAULT_OUT  ? FAULT_OUT
                       : directions == 1U << FAULT_IN ? FAULT_IN
                                                      : FAULT_BOTH;
    add_place(dossier, fault);
    return fault;
}
