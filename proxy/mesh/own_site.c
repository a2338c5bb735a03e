#include "proxy/mesh/own_site.h"

#include <stdio.h>
#include <stdlib.h>

#include "proxy/faults/locator.h"

#define WINDOW (60 * SECOND)

/* Routers answer about one probe a second, so only a few tunnels can be traced in good time. */
enum { PARTS_MAX = 16, TUNNELS_RETRACED_MAX = 4 };

static enum direction way_of(const struct site_tunnel *tunnel, enum fault_direction direction)
{
    return (direction == FAULT_IN) != tunnel->server ? DIRECTION_S2C : DIRECTION_C2S;
}

static size_t view_paths(const struct site_tunnel *tunnel, struct path_view views[PATHS_MAX])
{
    return tunnel->source.view ? tunnel->source.view(tunnel->source.context, views) : 0;
}

struct open_part {
    const struct fault *fault;
    enum fault_direction direction;
    uint64_t affected, sent, lost;
};

static size_t get_open_parts(const struct site_tunnel *tunnel, struct open_part open[PARTS_MAX])
{
    struct fault_part parts[PARTS_MAX];
    size_t count = faults_get_parts(tunnel->in_faults, parts, PARTS_MAX);
    size_t kept = 0;
    for (const struct fault_part *part = parts; part < parts + count; part++) {
        const struct fault *fault = faults_find(tunnel->faults, part->fault);
        enum fault_direction direction =
            part->direction == way_of(tunnel, FAULT_OUT) ? FAULT_OUT : FAULT_IN;
        if (fault && !fault->end)
            open[kept++] = (struct open_part){
                fault, part->direction == DIRECTION_BOTH ? FAULT_BOTH : direction, part->affected,
                part->sent, part->lost};
    }
    return kept;
}

static struct path_evidence path_of(const struct path_view *view, enum direction way)
{
    return (struct path_evidence){.near = hop_of(&view->ways[way].source),
                                  .far = hop_of(&view->ways[way].destination),
                                  .hops = view->ways[way].hops,
                                  .back = view->ways[!way].hops};
}

nanos site_tunnel_rtt(const struct site_tunnel *tunnel, nanos now)
{
    struct path_view views[PATHS_MAX];
    size_t count = tunnel->state == PEER_UP ? view_paths(tunnel, views) : 0;
    for (size_t i = 0; i < count; i++) {
        if (views[i].active)
            return series_total(views[i].series, MAX(now - WINDOW, 0), NEVER).rtt_mean;
    }
    return 0;
}

static void fill_row(const struct site_tunnel *tunnel, nanos now, struct summary_row *row)
{
    *row =
        (struct summary_row){.state = tunnel->state,
                             .down_for = tunnel->down_since ? MAX(now - tunnel->down_since, 1) : 0,
                             .rtt = site_tunnel_rtt(tunnel, now),
                             .usual_rtt = tunnel->usual_rtt};
    snprintf(row->peer, sizeof row->peer, "%s", tunnel->peer);
    struct path_view views[PATHS_MAX];
    row->path_count = (unsigned)view_paths(tunnel, views);
    for (size_t i = 0; i < row->path_count; i++) {
        struct series_sum sum = series_total(views[i].series, MAX(now - WINDOW, 0), NEVER);
        for (enum fault_direction direction = FAULT_OUT; direction <= FAULT_IN; direction++) {
            row->sent[direction] += sum.sent[way_of(tunnel, direction)];
            row->lost[direction] += sum.lost[way_of(tunnel, direction)];
        }
    }
}

/* By both their ends, since a router with one address shows in either direction. */
static unsigned count_passed(const struct place *place, const struct path_evidence *path)
{
    unsigned count = 0;
    for (size_t i = 0; i < place->link_count * path->hops->count; i++) {
        const struct link *link = &place->links[i / path->hops->count];
        size_t at = i % path->hops->count;
        count += link->to.size && hop_equal(&link->to, &path->hops->routers[at]) &&
                 hop_equal(&link->from, at ? &path->hops->routers[at - 1] : &path->near);
    }
    return count;
}

/* The part of a fault's place that lies in one direction. A fault of both directions may have been
 * placed in only one, and its paths then show which. */
static struct place place_of(const struct site_tunnel *tunnel, const struct open_part *part)
{
    enum fault_direction direction = part->direction;
    struct place place = part->fault->place;
    size_t outbound = place.link_count - place.inbound_count;
    if (place.inbound_count) {
        place.link_count = direction == FAULT_IN ? place.inbound_count : outbound;
        place.inbound_count = 0;
        if (direction == FAULT_IN)
            memmove(place.links, place.links + outbound, place.link_count * sizeof *place.links);
        return place;
    }
    if (!place.link_count || part->fault->direction == direction)
        return place;
    struct path_view views[PATHS_MAX];
    size_t count = view_paths(tunnel, views);
    for (size_t i = 0; i < count; i++) {
        struct path_evidence path = path_of(&views[i], way_of(tunnel, direction));
        struct path_evidence back = path_of(&views[i], !way_of(tunnel, direction));
        unsigned passed = count_passed(&place, &path);
        if (part->affected >> views[i].slot & 1 && locate_on_path(&place, &path) &&
            passed >= count_passed(&place, &back))
            return place;
    }
    return (struct place){0};
}

/* NULL if there is no room for another. */
static struct claim *claim_for(struct summary *summary, const struct fault *fault,
                               enum fault_direction direction, nanos wall)
{
    struct claim *claim = summary->claims;
    for (; claim < summary->claims + summary->claim_count; claim++) {
        if (claim->id == fault->id && claim->direction == direction)
            return claim;
    }
    if (summary->claim_count == SUMMARY_CLAIMS_MAX)
        return NULL;
    summary->claim_count++;
    *claim = (struct claim){.id = fault->id,
                            .kind = fault->kind,
                            .cause = fault->cause,
                            .direction = direction,
                            .age = MAX(wall - fault->start, 0),
                            .added_delay = fault->added_delay,
                            .episodes = fault->episodes,
                            .hit_traffic = fault->hit_traffic,
                            .on_traffic = fault->on_traffic};
    return claim;
}

static void add_parts(const struct site_tunnel *tunnel, size_t row, nanos wall,
                      struct summary *summary)
{
    struct open_part parts[PARTS_MAX];
    size_t count = get_open_parts(tunnel, parts);
    for (size_t i = 0; i < count && summary->part_count < SUMMARY_PARTS_MAX; i++) {
        struct claim *claim = claim_for(summary, parts[i].fault, parts[i].direction, wall);
        if (!claim)
            continue;
        if (!claim->place.link_count)
            claim->place = place_of(tunnel, &parts[i]);
        summary->parts[summary->part_count++] =
            (struct claim_part){(size_t)(claim - summary->claims), row, parts[i].affected,
                                parts[i].sent, parts[i].lost};
    }
}

bool own_site_summarize(const struct own_site *site, struct instant now, struct summary *summary)
{
    *summary = (struct summary){.row_count = MIN(site->tunnel_count, SUMMARY_SITES_MAX)};
    snprintf(summary->site, sizeof summary->site, "%s", site->name);
    summary->rows = malloc((summary->row_count + 1) * sizeof *summary->rows);
    summary->claims = calloc(SUMMARY_CLAIMS_MAX, sizeof *summary->claims);
    summary->parts = malloc(SUMMARY_PARTS_MAX * sizeof *summary->parts);
    if (!summary->rows || !summary->claims || !summary->parts) {
        summary_clear(summary);
        return false;
    }
    for (size_t i = 0; i < summary->row_count; i++) {
        fill_row(&site->tunnels[i], now.steady, &summary->rows[i]);
        add_parts(&site->tunnels[i], i, now.wall, summary);
    }
    return true;
}

/* One question, as it is being answered. */
struct answering {
    const struct question *question;
    size_t index;
    struct comparison comparison;
    struct site_evidence *evidence;
    size_t room;          /* the routes in `evidence` may grow to this many */
    unsigned may_retrace; /* tunnels */
};

static void add_route(struct answering *answering, const struct site_tunnel *tunnel,
                      const struct path_evidence *path, bool affected)
{
    struct site_evidence *evidence = answering->evidence;
    if (evidence->route_count >= answering->room)
        return;
    struct route_evidence *route = &evidence->routes[evidence->route_count++];
    *route = (struct route_evidence){.question = answering->index,
                                     .affected = affected,
                                     .near = path->near,
                                     .far = path->far,
                                     .hops = *path->hops};
    if (path->back)
        route->back = *path->back;
    snprintf(route->peer, sizeof route->peer, "%s", tunnel->peer);
}

static bool is_traced_since(const struct path_view *view, enum direction way, nanos since)
{
    const struct way_view *seen = &view->ways[way];
    return seen->traced && seen->traced_at >= MAX(since, 1) && !seen->hops->unstable;
}

/* A path that has changed its route since the fault began may have left it behind. */
static bool add_affected(struct answering *answering, const struct site_tunnel *tunnel,
                         const struct path_view *view)
{
    enum direction way = way_of(tunnel, FAULT_OUT);
    nanos start = answering->comparison.start;
    struct path_evidence path = path_of(view, way);
    if (!is_traced_since(view, way, start) ||
        MAX(view->ways[way].changed_at, view->route_since) > start ||
        path.hops->black_holed != (answering->question->kind == INCIDENT_OUTAGE))
        return false;
    add_route(answering, tunnel, &path, true);
    return true;
}

/* Returns whether it would bear on the question if it were traced again. */
static bool add_clear(struct answering *answering, const struct site_tunnel *tunnel,
                      const struct path_view *view)
{
    enum direction way = way_of(tunnel, FAULT_OUT);
    struct path_evidence path = path_of(view, way);
    if (view->ways[way].reach != REACH_THROUGH ||
        !locate_on_path(&answering->question->place, &path))
        return false;
    if (!is_traced_since(view, way, answering->comparison.start))
        return view->ways[way].traced;
    if (path_is_clear(view, way, &answering->comparison))
        add_route(answering, tunnel, &path, false);
    return false;
}

static void answer_for_tunnel(struct answering *answering, const struct site_tunnel *tunnel)
{
    struct open_part parts[PARTS_MAX];
    size_t part_count = get_open_parts(tunnel, parts);
    uint64_t troubled = 0;
    uint64_t affected = 0;
    for (const struct open_part *part = parts; part < parts + part_count; part++) {
        enum fault_direction direction = part->direction;
        troubled |= direction == FAULT_IN ? 0 : part->affected;
        if (direction == FAULT_OUT && part->fault->kind == answering->question->kind &&
            places_overlap(&part->fault->place, &answering->question->place))
            affected |= part->affected;
    }
    struct path_view views[PATHS_MAX];
    size_t count = view_paths(tunnel, views);
    bool shown = false;
    for (size_t i = 0; i < count; i++)
        shown |= affected >> views[i].slot & 1 && add_affected(answering, tunnel, &views[i]);
    /* The locator trusts the clear paths of a tunnel the more if it has no others. */
    if (troubled && !shown)
        return;
    bool stale = false;
    for (size_t i = 0; i < count; i++)
        stale |= !(troubled >> views[i].slot & 1) && add_clear(answering, tunnel, &views[i]);
    if (stale && answering->may_retrace) {
        answering->may_retrace--;
        tunnel->source.retrace(tunnel->source.context, answering->comparison.start);
    }
}

bool own_site_give_evidence(const struct own_site *site, const struct question *questions,
                            size_t count, bool may_trace, struct instant now,
                            struct site_evidence *evidence)
{
    *evidence = (struct site_evidence){malloc(EVIDENCE_ROUTES_MAX * sizeof *evidence->routes), 0};
    struct answering answering = {.evidence = evidence,
                                  .may_retrace = may_trace ? TUNNELS_RETRACED_MAX : 0};
    for (size_t i = 0; evidence->routes && i < count; i++) {
        const struct question *question = &questions[i];
        nanos start = MAX(now.steady - question->age, 0);
        answering.question = question;
        answering.index = i;
        answering.room = (i + 1) * EVIDENCE_ROUTES_MAX / count;
        answering.comparison = (struct comparison){.kind = question->kind,
                                                   .start = start,
                                                   .since = start + SERIES_SUM_LENGTH,
                                                   .until = now.steady - SERIES_SUM_LENGTH,
                                                   .loss = question->loss_ppm * 1e-6,
                                                   .added_delay = question->added_delay};
        for (size_t j = 0; j < site->tunnel_count && evidence->route_count < answering.room; j++)
            answer_for_tunnel(&answering, &site->tunnels[j]);
    }
    return evidence->routes != NULL;
}
