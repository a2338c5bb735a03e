#include "proxy/faults/grouping.h"

#include <stdlib.h>

#include "proxy/faults/evidence.h"
#include "proxy/faults/locator.h"

/* Paths meet a fault with their next packet, and a quiet one sends one in a few seconds. */
#define TOGETHER (5 * SECOND)

/* Loss is dated by its first lost packet. That comes later than five mean gaps once in 150. */
enum { LOSS_GAPS = 5 };

static bool has_symptoms(const struct dossier *dossier, const struct fault_tunnel *tunnel)
{
    const struct share *share = dossier_find_share(dossier, tunnel);
    return share && share->count > 0;
}

/* Of different tunnels, only the same direction can share a link. */
static bool has_direction(const struct dossier *dossier, const struct fault_tunnel *tunnel,
                          enum direction direction)
{
    bool outward = direction == tunnel_direction(tunnel, FAULT_OUT);
    FOR_EACH_SHARE (share, dossier) {
        FOR_EACH_SYMPTOM (symptom, share) {
            enum direction own = symptom->latest.direction;
            if (direction == DIRECTION_BOTH || own == DIRECTION_BOTH ||
                (own == tunnel_direction(share->tunnel, FAULT_OUT)) == outward ||
                symptom->latest.kind != INCIDENT_LOSS)
                return true;
        }
    }
    return false;
}

struct dossier *grouping_find_together(const struct fault_tunnel *tunnel,
                                       const struct incident *incident)
{
    nanos slack = TOGETHER;
    if (incident->kind == INCIDENT_LOSS)
        slack += incident_length(incident) / (nanos)CLAMP(incident->lost, 1, INT32_MAX) * LOSS_GAPS;
    struct dossier *best = NULL;
    FOR_EACH_DOSSIER (dossier, tunnel->faults) {
        nanos apart = llabs(incident->start - dossier->episode_start);
        bool overlaps = dossier->lasts || incident->start < dossier->seen + INCIDENT_OUTAGE_MIN;
        if (apart <= slack && overlaps && !list_is_empty(&dossier->shares) &&
            dossier->nature & incident_nature(incident) &&
            causes_agree(dossier->cause, incident->cause) &&
            (has_symptoms(dossier, tunnel) ||
             has_direction(dossier, tunnel, incident->direction))) {
            best = dossier;
            slack = apart;
        }
    }
    return best;
}

static bool is_recent(const struct dossier *earlier, const struct dossier *later)
{
    return earlier->id && earlier->id != later->parent && !list_is_empty(&earlier->shares) &&
           causes_agree(earlier->cause, later->cause) &&
           (earlier->lasts || later->start - earlier->seen < FLAP_INTERVAL);
}

struct common {
    bool tunnel, path;
};

static struct common find_common(const struct dossier *earlier, const struct dossier *later)
{
    struct common common = {0};
    FOR_EACH_SHARE (share, later) {
        const struct share *other = dossier_find_share(earlier, share->tunnel);
        common.tunnel |= share->count && other && other->count;
        FOR_EACH_SYMPTOM (symptom, share)
            common.path |= share_has_slot(other, symptom->slot);
    }
    return common;
}

static bool may_continue(const struct dossier *later, const struct dossier *earlier)
{
    struct common common = find_common(earlier, later);
    if (!(earlier->nature & later->nature))
        return common.path && earlier->lasts && !kinds_are_akin(earlier->kind, later->kind);
    /* A tunnel that was quiet meets light loss long after a busy one. */
    return common.tunnel || evidence_passes(later, earlier) ||
           (later->kind == INCIDENT_LOSS && earlier->lasts && !earlier->settled &&
            !cause_is_local(earlier->cause));
}

bool grouping_may_continue(const struct faults *faults, const struct dossier *dossier)
{
    FOR_EACH_DOSSIER (earlier, faults) {
        if (is_recent(earlier, dossier) && may_continue(dossier, earlier))
            return true;
    }
    return false;
}

static bool continues(const struct dossier *later, const struct dossier *earlier)
{
    struct common common = find_common(earlier, later);
    bool overlaps = earlier->lasts || later->start < earlier->seen;
    /* A queue that fills adds delay, and then loses packets. */
    bool queue = !kinds_are_akin(earlier->kind, later->kind) && overlaps && common.path;
    if (!(earlier->nature & later->nature) && !queue)
        return false;
    if (dossier_has_links(earlier) && dossier_has_links(later))
        return places_overlap(&earlier->placings[FAULT_OUT].place,
                              &later->placings[FAULT_OUT].place) ||
               places_overlap(&earlier->placings[FAULT_IN].place, &later->placings[FAULT_IN].place);
    if (dossier_has_links(earlier))
        return later->placings[FAULT_OUT].place.detail != DETAIL_FAR_END &&
               !cause_is_local(later->cause) && common.tunnel && evidence_passes(later, earlier);
    if (dossier_has_links(later) && earlier->placings[FAULT_OUT].place.detail == DETAIL_FAR_END)
        return false;
    return common.path || (common.tunnel && (overlaps || cause_is_local(later->cause)));
}

struct dossier *grouping_find_earlier(const struct faults *faults, const struct dossier *dossier)
{
    struct dossier *latest = NULL;
    FOR_EACH_DOSSIER (earlier, faults) {
        if (is_recent(earlier, dossier) && continues(dossier, earlier))
            latest = earlier;
    }
    return latest;
}
