#include "proxy/mesh/merger.h"

#include <stdio.h>
#include <stdlib.h>

#include "proxy/faults/locator.h"
#include "proxy/mesh/events.h"
#include "proxy/mesh/matrix.h"
#include "proxy/mesh/view_faults.h"

struct merger {
    const struct summary *summaries;
    size_t count;
    struct mesh_view *view;
    struct events *events;
    size_t asked[QUESTIONS_MAX]; /* the sides that the questions are about */
    struct question questions[QUESTIONS_MAX];
    size_t question_count;
};

/* A fault that flaps gives no stretch of time in which a path could prove clear of it, and
 * a clear path says nothing of a bundle's other members. */
static void consider_question(struct merger *merger, size_t index)
{
    const struct side *side = &merger->events->sides[index];
    const struct place *place = &side->place;
    struct fault sum = {0};
    if (place->finding != FINDING_LINK || place->detail == DETAIL_EITHER_WAY ||
        (place->link_count < 2 && !side->disputed) ||
        !events_sum_up(merger->events, side->event, &sum) || sum.episodes > 1 ||
        sum.cause != CAUSE_PATH)
        return;
    double loss = sum.kind == INCIDENT_OUTAGE ? 1 : fault_loss(&sum);
    merger->asked[merger->question_count] = index;
    merger->questions[merger->question_count++] = (struct question){
        sum.kind, merger->view->time - sum.start, sum.added_delay, (uint32_t)(loss * 1e6), *place};
}

struct merger *merger_create(const struct summary *summaries, size_t count, bool is_mesh,
                             nanos wall)
{
    struct merger *merger = calloc(1, sizeof *merger);
    struct mesh_view *view = merger ? matrix_make(summaries, count, is_mesh, wall) : NULL;
    struct events *events = view ? events_create(view, summaries, count) : NULL;
    if (!events) {
        mesh_view_free(view);
        free(merger);
        return NULL;
    }
    *merger =
        (struct merger){.summaries = summaries, .count = count, .view = view, .events = events};
    for (size_t i = 0;
         count > 1 && i < events->side_count && merger->question_count < QUESTIONS_MAX; i++)
        consider_question(merger, i);
    return merger;
}

size_t merger_get_questions(const struct merger *merger, struct question questions[QUESTIONS_MAX])
{
    memcpy(questions, merger->questions, sizeof merger->questions);
    return merger->question_count;
}

/* The answers to one question, for the locator. */
struct pooled {
    struct path_evidence *paths;
    char (*owners)[2 * NAME_SIZE];
    size_t count;
};

static void pool_answers(const struct merger *merger, const struct site_evidence *evidence,
                         size_t question, struct pooled *pooled)
{
    pooled->count = 0;
    for (size_t site = 0; site < merger->count; site++) {
        for (size_t i = 0; i < evidence[site].route_count; i++) {
            const struct route_evidence *route = &evidence[site].routes[i];
            if (route->question != question ||
                !summary_find_row(&merger->summaries[site], route->peer))
                continue;
            char *owner = pooled->owners[pooled->count];
            snprintf(owner, sizeof *pooled->owners, "%s %s", merger->summaries[site].site,
                     route->peer);
            pooled->paths[pooled->count++] =
                (struct path_evidence){.owner = owner,
                                       .state = route->affected ? PATH_AFFECTED : PATH_CLEAR,
                                       .near = route->near,
                                       .far = route->far,
                                       .hops = &route->hops,
                                       .back = &route->back};
        }
    }
}

static bool has_link(const struct place *place, const struct link *link)
{
    return places_overlap(&(struct place){.link_count = 1, .links = {*link}}, place);
}

/* Whether the address is a router's on one link, and not the one that it uses on all: the ways back
 * show the address at the link's other end, and never this one. */
static bool is_of_one_link(const struct hop *address, const struct pooled *pooled)
{
    bool has_neighbour = false;
    for (const struct path_evidence *path = pooled->paths; path < pooled->paths + pooled->count;
         path++) {
        for (size_t i = 0; i <= path->back->count; i++) {
            const struct hop *hop = i < path->back->count ? &path->back->routers[i] : &path->near;
            if (hop_equal(hop, address))
                return false;
            has_neighbour |= hops_are_neighbours(hop, address);
        }
    }
    return has_neighbour;
}

/* The router before a link may answer each site from another address, or some not at all. Only a
 * known router that leads to a router with one address is sure to be on another link. */
static bool is_further_link(const struct place *kept, const struct link *link,
                            const struct pooled *pooled)
{
    for (size_t i = 0; i < kept->link_count; i++) {
        if (hop_equal(&kept->links[i].from, &link->from) &&
            hop_equal(&kept->links[i].to, &link->to))
            return false;
    }
    return !has_link(kept, link) ||
           (link->from.size && link->to.size && !is_of_one_link(&link->to, pooled));
}

static bool may_have_passed(const struct path_evidence *path, const struct link *link)
{
    const struct hops *hops = path->hops;
    bool may = !hops->reached || hop_equal(&path->far, &link->to);
    for (size_t i = 0; i < hops->count; i++)
        may |= !hops->routers[i].size || hop_equal(&hops->routers[i], &link->to);
    return may;
}

/* The locator takes a router that one affected path does not show to be off that path. But loss
 * makes traces miss hops, and among all sites' paths some trace does. So a link stays unless a
 * clear path passes it, a whole trace lacks it, or a trace into a black hole speaks against it. */
static bool is_only_missed(const struct link *link, const struct pooled *pooled)
{
    const struct place alone = {.link_count = 1, .links = {*link}};
    for (size_t i = 0; i < pooled->count; i++) {
        const struct path_evidence *path = &pooled->paths[i];
        if (path->state == PATH_CLEAR && locate_on_path(&alone, path))
            return false;
        if (path->state == PATH_AFFECTED &&
            (path->hops->black_holed || !may_have_passed(path, link)))
            return false;
    }
    return true;
}

static void add_beside_its_like(struct place *place, const struct link *link)
{
    size_t at = place->link_count;
    while (at && !hop_equal(&place->links[at - 1].to, &link->to))
        at--;
    at = at ? at : place->link_count;
    memmove(&place->links[at + 1], &place->links[at], (place->link_count++ - at) * sizeof *link);
    place->links[at] = *link;
}

/* The other sites' paths can rule out links that a site suspects, and show further links into a
 * router that it suspects, but cannot move the fault elsewhere. If they contradict the site, or
 * each other, its own finding stands. */
static void narrow(struct place *place, const struct pooled *pooled)
{
    struct place found;
    locate_fault(pooled->paths, pooled->count, &found);
    bool agrees = found.finding == place->finding;
    for (size_t i = 0; i < pooled->count; i++)
        agrees &= pooled->paths[i].state != PATH_AFFECTED || pooled->paths[i].explained;
    agrees &= places_overlap(&found, place);
    struct place kept = {.finding = found.finding, .detail = found.detail};
    /* The site's own entries first, so that a link keeps the addresses that `status` gives it. */
    for (size_t i = 0; agrees && i < place->link_count; i++) {
        if (has_link(&found, &place->links[i]) || is_only_missed(&place->links[i], pooled))
            kept.links[kept.link_count++] = place->links[i];
    }
    for (size_t i = 0; agrees && i < found.link_count && kept.link_count < PLACE_LINKS_MAX; i++) {
        if (has_link(place, &found.links[i]) && is_further_link(&kept, &found.links[i], pooled))
            add_beside_its_like(&kept, &found.links[i]);
    }
    if (kept.link_count)
        *place = kept;
}

/* The locator takes an address for that of one link if a single way back shows its neighbour and
 * not itself. Among hundreds of traces, some have just missed that hop, and a path in the opposite
 * direction would then clear the link. So such ways back are withheld, unless all the others agree.
 */
static void withhold_doubtful_ways_back(const struct pooled *pooled, const struct place *place)
{
    static const struct hops unknown;
    bool doubtful[PLACE_LINKS_MAX];
    for (size_t i = 0; i < place->link_count; i++)
        doubtful[i] = place->links[i].to.size && !is_of_one_link(&place->links[i].to, pooled);
    for (struct path_evidence *path = pooled->paths; path < pooled->paths + pooled->count; path++) {
        for (size_t i = 0; i < place->link_count; i++) {
            if (doubtful[i] && names_one_link(&place->links[i].to, path->back))
                path->back = &unknown;
        }
    }
}

/* A router with one address looks the same from both sides, so a path that runs the other way
 * through the place would seem to pass its links. */
static void set_aside_opposite_paths(const struct pooled *pooled, const struct place *place)
{
    for (struct path_evidence *path = pooled->paths; path < pooled->paths + pooled->count; path++) {
        for (const struct link *link = place->links; link < place->links + place->link_count;
             link++) {
            for (size_t i = 0; link->from.size && link->to.size && i <= path->hops->count; i++) {
                const struct hop *from = i ? &path->hops->routers[i - 1] : &path->near;
                const struct hop *to = i < path->hops->count ? &path->hops->routers[i] : &path->far;
                if (hop_equal(from, &link->to) && hop_equal(to, &link->from))
                    path->state = PATH_UNDECIDED;
            }
        }
    }
}

static void weigh_evidence(const struct merger *merger, const struct site_evidence *evidence)
{
    size_t room = 1;
    for (size_t site = 0; site < merger->count; site++)
        room += evidence[site].route_count;
    struct pooled pooled = {malloc(room * sizeof *pooled.paths),
                            malloc(room * sizeof *pooled.owners), 0};
    for (size_t i = 0; pooled.paths && pooled.owners && i < merger->question_count; i++) {
        pool_answers(merger, evidence, i, &pooled);
        struct place *place = &merger->events->sides[merger->asked[i]].place;
        withhold_doubtful_ways_back(&pooled, place);
        set_aside_opposite_paths(&pooled, place);
        narrow(place, &pooled);
    }
    free(pooled.paths);
    free(pooled.owners);
}

struct mesh_view *merger_finish(struct merger *merger, const struct site_evidence *evidence,
                                const struct link_names *names)
{
    struct mesh_view *view = merger->view;
    if (evidence)
        weigh_evidence(merger, evidence);
    bool whole = view_faults_add(merger->events, names);
    events_destroy(merger->events);
    free(merger);
    if (!whole)
        mesh_view_free(view);
    return whole ? view : NULL;
}
