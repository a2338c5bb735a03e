#include "proxy/mesh/view_faults.h"

#include <inttypes.h>
#include <stdio.h>
#include <stdlib.h>

#include "proxy/mesh/matrix.h"
#include "proxy/mesh/sentences.h"

struct marked {
    struct site_pair pair;
    uint64_t slots;
};

struct making {
    const struct events *events;
    struct mesh_view *view;
    struct marked *marks; /* of the fault that is being made; a pair may be there many times */
    size_t mark_count, capacity;
    bool *explained; /* for each pair: it is down, and an outage has it or its reverse */
    bool failed;
};

static void mark(struct making *making, struct marked marked)
{
    if (making->mark_count == making->capacity) {
        size_t capacity = 2 * making->capacity + 64;
        struct marked *marks = realloc(making->marks, capacity * sizeof *marks);
        making->failed |= !marks;
        if (!marks)
            return;
        making->marks = marks;
        making->capacity = capacity;
    }
    making->marks[making->mark_count++] = marked;
}

static void mark_both_ways(struct making *making, size_t a, size_t b, uint64_t slots)
{
    mark(making, (struct marked){{a, b}, slots});
    mark(making, (struct marked){{b, a}, slots});
}

static int compare_pairs(const void *first, const void *second)
{
    const struct site_pair *a = first;
    const struct site_pair *b = second;
    if (a->from != b->from)
        return (a->from > b->from) - (a->from < b->from);
    return (a->to > b->to) - (a->to < b->to);
}

/* Leaves each pair once, in order. */
static void sort_marks(struct making *making)
{
    struct marked *marks = making->marks;
    if (!making->mark_count)
        return;
    qsort(marks, making->mark_count, sizeof *marks, compare_pairs);
    size_t last = 0;
    for (size_t i = 1; i < making->mark_count; i++) {
        if (compare_pairs(&marks[last], &marks[i]) != 0)
            marks[++last] = marks[i];
        marks[last].slots |= marks[i].slots;
    }
    making->mark_count = last + 1;
}

static void list_tunnels(const struct mesh_view *view, struct mesh_fault *made)
{
    struct fault *fault = made->fault;
    for (size_t i = 0; i < made->pair_count; i++)
        memcpy(fault->tunnels[i],
               mesh_view_pair(view, made->pairs[i].from, made->pairs[i].to)->tunnel, NAME_SIZE);
    qsort(fault->tunnels, made->pair_count, NAME_SIZE, compare_site_names);
    fault->tunnel_count = 0;
    for (size_t i = 0; i < made->pair_count; i++) {
        if (i == 0 || strcmp(fault->tunnels[i], fault->tunnels[fault->tunnel_count - 1]) != 0)
            memmove(fault->tunnels[fault->tunnel_count++], fault->tunnels[i], NAME_SIZE);
    }
}

static void touch_pair(struct making *making, const struct marked *marked, struct fault *fault)
{
    const struct mesh_view *view = making->view;
    struct site_pair at = marked->pair;
    struct mesh_pair *pair = mesh_view_pair(view, at.from, at.to);
    unsigned affected =
        marked->slots ? (unsigned)__builtin_popcountll(marked->slots) : pair->path_count;
    fault->affected_paths += affected;
    fault->path_count += MAX(pair->path_count, affected);
    if (cause_is_local(fault->cause))
        return;
    pair->affected_paths = MAX(pair->affected_paths, MIN(affected, pair->path_count));
    if (pair->state == PAIR_UP || pair->state == PAIR_NO_DATA)
        pair->state = PAIR_DEGRADED;
    if (fault->kind == INCIDENT_OUTAGE)
        making->explained[at.from * view->site_count + at.to] =
            making->explained[at.to * view->site_count + at.from] = true;
}

/* Makes a fault of the marks, and takes them. NULL if there are none, or without memory. */
static struct mesh_fault *add_fault(struct making *making, const struct fault *figures)
{
    struct mesh_view *view = making->view;
    sort_marks(making);
    size_t count = making->mark_count;
    making->mark_count = 0;
    if (!count)
        return NULL;
    struct mesh_fault *made = &view->faults[view->fault_count++];
    *made = (struct mesh_fault){.fault = fault_create(count),
                                .pairs = calloc(count, sizeof *made->pairs),
                                .pair_count = count};
    making->failed |= !made->fault || !made->pairs;
    if (making->failed)
        return NULL;
    *made->fault = *figures;
    bool out = false;
    bool in = false;
    for (size_t i = 0; i < count; i++) {
        made->pairs[i] = making->marks[i].pair;
        touch_pair(making, &making->marks[i], made->fault);
        out |= made->pairs[i].from == view->own;
        in |= made->pairs[i].to == view->own;
    }
    made->fault->direction = out == in ? FAULT_BOTH : out ? FAULT_OUT : FAULT_IN;
    list_tunnels(view, made);
    return made;
}

/* Whether a hit of this event has that direction, by the word of either end. */
static bool is_directed(const struct events *events, size_t event, size_t from, size_t to)
{
    for (const struct report *report = events->reports;
         report < events->reports + events->report_count; report++) {
        bool is_end =
            (report->site == from || report->site == to) && report_is_in(events, report, event);
        for (size_t i = 0; is_end && i < report->hit_count; i++) {
            const struct hit *hit = &report->hits[i];
            if (hit->directed && hit->pair.from == from && hit->pair.to == to)
                return true;
        }
    }
    return false;
}

/* This site measures both directions of its own pairs, so only it can mark them. An end that hears
 * nothing cannot tell which direction is broken, but the other end may. */
static void mark_hit(struct making *making, size_t event, const struct report *report,
                     const struct hit *hit)
{
    const struct events *events = making->events;
    struct site_pair pair = hit->pair;
    if (!report_is_own(events, report) &&
        (pair.from == making->view->own || pair.to == making->view->own))
        return;
    bool forward = hit->directed || is_directed(events, event, pair.from, pair.to);
    bool backward = !hit->directed && is_directed(events, event, pair.to, pair.from);
    if (forward || !backward)
        mark(making, (struct marked){pair, hit->part->slots});
    if (backward || !forward)
        mark(making, (struct marked){{pair.to, pair.from}, hit->part->slots});
}

static bool is_blind(const struct side *side)
{
    return side->place.detail == DETAIL_EITHER_WAY;
}

/* Whether the two have a link in common, in opposite directions. */
static bool are_mirrored(const struct place *a, const struct place *b)
{
    for (size_t i = 0; i < a->link_count * b->link_count; i++) {
        const struct link *one = &a->links[i / b->link_count];
        const struct link *other = &b->links[i % b->link_count];
        if (hops_are_neighbours(&one->to, &other->to) ||
            (one->to.size && hop_equal(&one->to, &other->from)) ||
            (one->from.size && hop_equal(&one->from, &other->to)))
            return true;
    }
    return false;
}

/* A side that rests on one end's traces alone gives way to one whose direction is known. This
 * site's own does so only if they agree on the link. */
static bool gives_way(const struct events *events, const struct side *side)
{
    for (const struct side *other = events->sides;
         is_blind(side) && other < events->sides + events->side_count; other++) {
        if (other->event == side->event && other->place.link_count && !is_blind(other) &&
            (!report_is_own(events, side->narrowest) || are_mirrored(&side->place, &other->place)))
            return true;
    }
    return false;
}

/* The links of an event's sides, of which a link has two: one for each direction. */
static struct place join_places(const struct events *events, size_t event)
{
    const struct side *end = events->sides + events->side_count;
    struct place place = events->sides[event].place;
    size_t first_side = place.link_count = 0;
    for (const struct side *side = events->sides; side < end; side++) {
        size_t count = side->place.link_count;
        if (side->event != event || !count || place.link_count + count > PLACE_LINKS_MAX ||
            gives_way(events, side))
            continue;
        if (!place.link_count) {
            place = side->place;
            first_side = count;
            continue;
        }
        memcpy(place.links + place.link_count, side->place.links, count * sizeof *place.links);
        place.link_count += count;
    }
    place.inbound_count = place.link_count - first_side;
    return place;
}

static void add_event(struct making *making, size_t event)
{
    const struct events *events = making->events;
    struct fault figures = {.place = join_places(events, event)};
    const struct report *leader = events_sum_up(events, event, &figures);
    for (const struct report *report = events->reports;
         report < events->reports + events->report_count; report++) {
        for (size_t i = 0; report_is_in(events, report, event) && i < report->hit_count; i++)
            mark_hit(making, event, report, &report->hits[i]);
    }
    struct mesh_fault *made = add_fault(making, &figures);
    if (made)
        snprintf(made->id, sizeof made->id, "%s:%" PRIu64, making->view->sites[leader->site].name,
                 leader->claim->id);
}

static bool is_down(const struct mesh_view *view, size_t a, size_t b)
{
    return mesh_view_pair(view, a, b)->state == PAIR_DOWN;
}

static struct mesh_fault *add_outage(struct making *making, nanos since)
{
    struct fault figures = {.kind = INCIDENT_OUTAGE,
                            .start = since,
                            .episodes = 1,
                            .hit_traffic = true,
                            .on_traffic = true};
    return add_fault(making, &figures);
}

static void add_site_fault(struct making *making, size_t site, nanos since)
{
    struct mesh_fault *made = add_outage(making, since);
    if (!made)
        return;
    made->of_site = true;
    made->site = site;
    made->fault->cause =
        making->view->sites[site].state == SITE_STOPPED ? CAUSE_HOST : CAUSE_UNKNOWN;
    memcpy(made->id, making->view->sites[site].name, NAME_SIZE);
}

/* A site that reaches none of several others is more likely cut off itself than they all are. */
static void blame_own_site(struct making *making)
{
    struct mesh_view *view = making->view;
    size_t silent = 0;
    nanos since = 0;
    for (size_t site = 0; site < view->site_count; site++) {
        enum site_state state = view->sites[site].state;
        if (site != view->own &&
            (state == SITE_UP || (state == SITE_UNREACHABLE && !making->events->blamed[site])))
            return;
        silent += state == SITE_UNREACHABLE;
    }
    for (size_t site = 0; silent > 1 && site < view->site_count; site++) {
        if (view->sites[site].state != SITE_UNREACHABLE)
            continue;
        since = MAX(since, view->sites[site].since);
        view->sites[site].state = SITE_UNKNOWN;
        mark_both_ways(making, view->own, site, 0);
    }
    add_site_fault(making, view->own, since);
}

static void blame_sites(struct making *making)
{
    const struct mesh_view *view = making->view;
    for (size_t site = 0; site < view->site_count; site++) {
        if (!making->events->blamed[site] || view->sites[site].state == SITE_UNKNOWN)
            continue;
        for (size_t other = 0; other < view->site_count; other++) {
            if (is_down(view, other, site))
                mark_both_ways(making, site, other, 0);
        }
        add_site_fault(making, site, view->sites[site].since);
    }
}

/* Such as a tunnel that has never come up, and so has no path that could have a fault. */
static void add_unexplained(struct making *making)
{
    const struct mesh_view *view = making->view;
    nanos since = 0;
    for (size_t from = 0; from < view->site_count; from++) {
        for (size_t to = 0; to < view->site_count; to++) {
            if (!is_down(view, from, to) || making->explained[from * view->site_count + to] ||
                matrix_has_gap(view, from, to))
                continue;
            mark(making, (struct marked){{from, to}, 0});
            since = MAX(since, mesh_view_pair(view, from, to)->since);
        }
    }
    struct mesh_fault *made = add_outage(making, since);
    if (made)
        snprintf(made->id, sizeof made->id, ":down");
}

static int by_weight(const void *first, const void *second)
{
    const struct mesh_fault *a = first;
    const struct mesh_fault *b = second;
    bool minor[2] = {!a->of_site && cause_is_local(a->fault->cause),
                     !b->of_site && cause_is_local(b->fault->cause)};
    if (minor[0] != minor[1])
        return minor[0] - minor[1];
    if (a->fault->kind != b->fault->kind)
        return (int)b->fault->kind - (int)a->fault->kind;
    if (a->pair_count != b->pair_count)
        return a->pair_count < b->pair_count ? 1 : -1;
    return strcmp(a->id, b->id);
}

bool view_faults_add(const struct events *events, const struct link_names *names)
{
    struct mesh_view *view = events->view;
    struct making making = {.events = events, .view = view};
    making.explained = calloc(view->site_count * view->site_count, sizeof *making.explained);
    view->faults = calloc(events->side_count + view->site_count + 1, sizeof *view->faults);
    making.failed = !making.explained || !view->faults;
    for (size_t i = 0; !making.failed && i < events->side_count; i++) {
        if (events->sides[i].event == i)
            add_event(&making, i);
    }
    if (!making.failed) {
        blame_own_site(&making);
        blame_sites(&making);
        add_unexplained(&making);
    }
    free(making.explained);
    free(making.marks);
    if (making.failed)
        return false;
    qsort(view->faults, view->fault_count, sizeof *view->faults, by_weight);
    for (size_t i = 0; i < view->fault_count; i++)
        sentence_of_fault(view, &view->faults[i], names, view->faults[i].text);
    return true;
}
