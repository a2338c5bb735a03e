#include "proxy/mesh/events.h"

#include <stdlib.h>

#include "proxy/faults/locator.h"

static bool is_placed(const struct report *report)
{
    return report->claim->place.link_count > 0;
}

static size_t peer_of(const struct report *report, const struct hit *hit)
{
    return hit->pair.from == report->site ? hit->pair.to : hit->pair.from;
}

/* Returns the hit after its last. */
static struct hit *add_report(struct events *events, const struct summary *summary, size_t claim,
                              struct hit *hits)
{
    const struct mesh_view *view = events->view;
    struct report *report = &events->reports[events->report_count++];
    *report = (struct report){
        &summary->claims[claim], mesh_view_find(view, summary->site), hits, 0, 0, SIDES_MAX};
    bool inward = report->claim->direction == FAULT_IN;
    for (const struct claim_part *part = summary->parts;
         part < summary->parts + summary->part_count; part++) {
        size_t peer = part->claim == claim ? mesh_view_find(view, summary->rows[part->row].peer)
                                           : view->site_count;
        if (MAX(peer, report->site) >= view->site_count)
            continue;
        struct site_pair pair = {inward ? peer : report->site, inward ? report->site : peer};
        if (mesh_view_pair(view, pair.from, pair.to)->state != PAIR_NO_TUNNEL)
            hits[report->hit_count++] =
                (struct hit){pair, report->claim->direction != FAULT_BOTH, part};
    }
    return hits + report->hit_count;
}

/* A site that nobody reaches is itself at fault, unless traces to it end at a link on the way and
 * none gets as far as its last router. */
static bool is_to_blame(const struct events *events, size_t site)
{
    enum site_state state = events->view->sites[site].state;
    if (state != SITE_UNREACHABLE)
        return state == SITE_STOPPED;
    bool cut_off = false;
    bool far_end = false;
    for (const struct report *report = events->reports;
         report < events->reports + events->report_count; report++) {
        for (size_t i = 0; report->claim->kind == INCIDENT_OUTAGE && i < report->hit_count; i++) {
            if (peer_of(report, &report->hits[i]) != site)
                continue;
            if (is_placed(report) && report_is_own(events, report))
                return false;
            cut_off |= is_placed(report);
            far_end |= report->claim->place.detail == DETAIL_FAR_END;
        }
    }
    return far_end || !cut_off;
}

/* What this site has placed on a link stands against a goodbye that only others say they heard. */
static bool outweighs_blame(const struct events *events, const struct summary *own,
                            const struct report *report, const struct hit *hit)
{
    return report_is_own(events, report) && is_placed(report) &&
           events->view->sites[peer_of(report, hit)].state == SITE_STOPPED &&
           own->rows[hit->part->row].state != PEER_STOPPED;
}

static void drop_hits_of_blamed(const struct events *events, const struct summary *own,
                                struct report *report)
{
    size_t kept = 0;
    for (size_t i = 0; i < report->hit_count; i++) {
        size_t peer = peer_of(report, &report->hits[i]);
        if (events->blamed[peer] && !outweighs_blame(events, own, report, &report->hits[i]))
            continue;
        report->hits[kept++] = report->hits[i];
        if (report->claim->kind == INCIDENT_OUTAGE &&
            events->view->sites[peer].state == SITE_UNREACHABLE)
            report->cut_off = 1 + peer;
    }
    report->hit_count = kept;
}

static bool are_akin(const struct claim *a, const struct claim *b)
{
    return kinds_are_akin(a->kind, b->kind) && causes_agree(a->cause, b->cause);
}

/* Only a tunnel's two ends report on it, so it is enough to look at their hits on each other. */
static uint64_t slots_towards(const struct report *report, size_t peer)
{
    uint64_t slots = 0;
    for (size_t i = 0; i < report->hit_count; i++)
        slots |= peer_of(report, &report->hits[i]) == peer ? report->hits[i].part->slots : 0;
    return slots;
}

static bool are_one_event(const struct report *a, const struct report *b)
{
    if (a->site == b->site)
        return a->claim->id == b->claim->id;
    if (a->cut_off && a->cut_off == b->cut_off && !(is_placed(a) && is_placed(b)))
        return true;
    bool opposite = a->claim->direction == b->claim->direction && a->claim->direction != FAULT_BOTH;
    return !opposite && are_akin(a->claim, b->claim) &&
           slots_towards(a, b->site) & slots_towards(b, a->site);
}

static bool has_same_links(const struct place *a, const struct place *b)
{
    bool same = a->link_count == b->link_count;
    for (size_t i = 0; same && i < a->link_count; i++)
        same = hop_equal(&a->links[i].from, &b->links[i].from) &&
               hop_equal(&a->links[i].to, &b->links[i].to);
    return same;
}

static bool is_blind(const struct report *report)
{
    return report->claim->place.detail == DETAIL_EITHER_WAY;
}

static void join_side(struct events *events, struct report *report, size_t index)
{
    struct side *side = &events->sides[index];
    const struct place *place = &report->claim->place;
    report->side = index;
    side->disputed |= is_placed(report) && !has_same_links(place, &side->place);
    bool may_replace = report_is_own(events, report) || !report_is_own(events, side->narrowest);
    if (is_placed(report) && may_replace && is_blind(report) <= is_blind(side->narrowest) &&
        place->link_count < side->place.link_count) {
        side->narrowest = report;
        side->place = *place;
    }
}

static void open_side(struct events *events, struct report *report)
{
    if (events->side_count == SIDES_MAX)
        return;
    report->side = events->side_count++;
    events->sides[report->side] = (struct side){report, report->claim->place, false, report->side};
}

static void take_placed(struct events *events, struct report *report)
{
    for (size_t i = 0; i < events->side_count; i++) {
        const struct side *side = &events->sides[i];
        if (are_akin(side->narrowest->claim, report->claim) &&
            places_overlap(&side->place, &report->claim->place)) {
            join_side(events, report, i);
            return;
        }
    }
    open_side(events, report);
}

static void take_unplaced(struct events *events, struct report *report)
{
    for (size_t i = 0; !report_is_own(events, report) && i < events->report_count; i++) {
        const struct report *other = &events->reports[i];
        if (other->side < SIDES_MAX && are_one_event(report, other)) {
            join_side(events, report, other->side);
            return;
        }
    }
    open_side(events, report);
}

/* 0 if this site takes no part. */
static uint64_t own_id(const struct events *events, size_t event)
{
    for (size_t i = 0; i < events->report_count && report_is_own(events, &events->reports[i]);
         i++) {
        if (report_is_in(events, &events->reports[i], event))
            return events->reports[i].claim->id;
    }
    return 0;
}

/* No other site's word makes one of what this site holds to be two faults. */
static void merge_events(struct events *events, const struct report *a, const struct report *b)
{
    size_t first = MIN(events->sides[a->side].event, events->sides[b->side].event);
    size_t second = MAX(events->sides[a->side].event, events->sides[b->side].event);
    if (first == second || !are_one_event(a, b))
        return;
    uint64_t ids[2] = {own_id(events, first), own_id(events, second)};
    if (ids[0] && ids[1] && !(report_is_own(events, a) && report_is_own(events, b)))
        return;
    for (size_t i = 0; i < events->side_count; i++) {
        if (events->sides[i].event == second)
            events->sides[i].event = first;
    }
}

static void group(struct events *events)
{
    struct report *end = events->reports + events->report_count;
    /* This site's come first, so that others cannot crowd them out. */
    for (struct report *report = events->reports; report < end; report++) {
        if (report->hit_count && is_placed(report))
            take_placed(events, report);
        else if (report->hit_count && report_is_own(events, report))
            take_unplaced(events, report);
    }
    for (struct report *report = events->reports; report < end; report++) {
        if (report->hit_count && !is_placed(report) && !report_is_own(events, report))
            take_unplaced(events, report);
    }
    for (const struct report *a = events->reports; a < end; a++) {
        for (const struct report *b = events->reports; a->side < SIDES_MAX && b < a; b++) {
            if (b->side < SIDES_MAX)
                merge_events(events, a, b);
        }
    }
}

struct events *events_create(struct mesh_view *view, const struct summary *summaries, size_t count)
{
    size_t claims = 1;
    size_t parts = 1;
    for (size_t i = 0; i < count; i++) {
        claims += summaries[i].claim_count;
        parts += summaries[i].part_count;
    }
    struct events *events = calloc(1, sizeof *events);
    if (!events)
        return NULL;
    events->view = view;
    events->reports = calloc(claims, sizeof *events->reports);
    events->hits = calloc(parts, sizeof *events->hits);
    events->blamed = calloc(view->site_count, sizeof *events->blamed);
    if (!events->reports || !events->hits || !events->blamed) {
        events_destroy(events);
        return NULL;
    }
    struct hit *hits = events->hits;
    for (size_t i = 0; i < count; i++) {
        for (size_t claim = 0; claim < summaries[i].claim_count; claim++)
            hits = add_report(events, &summaries[i], claim, hits);
    }
    for (size_t site = 0; site < view->site_count; site++)
        events->blamed[site] = is_to_blame(events, site);
    for (size_t i = 0; i < events->report_count; i++)
        drop_hits_of_blamed(events, summaries, &events->reports[i]);
    group(events);
    return events;
}

void events_destroy(struct events *events)
{
    if (!events)
        return;
    free(events->reports);
    free(events->hits);
    free(events->blamed);
    free(events);
}

/* Whether `a` is the better one to say what kind of event it is. */
static bool says_more(const struct report *a, const struct report *b)
{
    if ((a->claim->cause == CAUSE_UNKNOWN) != (b->claim->cause == CAUSE_UNKNOWN))
        return b->claim->cause == CAUSE_UNKNOWN;
    return a->site < b->site;
}

const struct report *events_sum_up(const struct events *events, size_t event, struct fault *fault)
{
    const struct report *end = events->reports + events->report_count;
    const struct report *leader = NULL;
    fault->id = own_id(events, event);
    while (fault->id && !report_is_own(events, end - 1))
        end--;
    for (const struct report *report = events->reports; report < end; report++) {
        if (report_is_in(events, report, event) && (!leader || says_more(report, leader)))
            leader = report;
    }
    if (!leader)
        return NULL;
    fault->kind = leader->claim->kind;
    fault->cause = leader->claim->cause;
    fault->added_delay = leader->claim->added_delay;
    fault->episodes = leader->claim->episodes;
    fault->start = NEVER;
    for (const struct report *report = events->reports; report < end; report++) {
        if (!report_is_in(events, report, event))
            continue;
        fault->start = MIN(fault->start, events->view->time - report->claim->age);
        fault->hit_traffic |= report->claim->hit_traffic;
        fault->on_traffic |= report->claim->on_traffic;
        for (size_t i = 0; report->claim->kind == fault->kind && i < report->hit_count; i++) {
            fault->sent += report->hits[i].part->sent;
            fault->lost += report->hits[i].part->lost;
        }
    }
    return leader;
}
