#include "proxy/mesh/matrix.h"

#include <stdio.h>
#include <stdlib.h>

#include "common/site_pair.h"

/* Of the sites that only others list, so many are shown, and so many from any one of them. */
enum { UNLISTED_MAX = 64, UNLISTED_OF_ONE_MAX = 8, GAPS_MAX = 1024 };

/* How much later than its goodbye a site can be found silent. */
#define GOODBYE_SLACK (5 * SECOND)

struct site_names {
    char (*items)[NAME_SIZE];
    size_t count, listed;
};

static void add_unlisted(struct site_names *names, const struct summary *own,
                         const struct summary *other)
{
    size_t most = MIN(names->count + UNLISTED_OF_ONE_MAX, names->listed + UNLISTED_MAX);
    for (size_t i = 0; i < other->row_count && names->count < MIN(most, MESH_VIEW_SITES_MAX); i++) {
        const char *name = other->rows[i].peer;
        bool known = strcmp(name, own->site) == 0 || summary_find_row(own, name);
        for (size_t j = names->listed; !known && j < names->count; j++)
            known = strcmp(names->items[j], name) == 0;
        if (!known)
            memcpy(names->items[names->count++], name, NAME_SIZE);
    }
}

static struct mesh_view *create_view(const struct summary *summaries, size_t count)
{
    const struct summary *own = summaries;
    struct site_names names = {malloc((own->row_count + 1 + UNLISTED_MAX) * NAME_SIZE), 0, 0};
    if (!names.items)
        return NULL;
    memcpy(names.items[names.count++], own->site, NAME_SIZE);
    for (size_t i = 0; i < own->row_count && names.count < MESH_VIEW_SITES_MAX; i++)
        memcpy(names.items[names.count++], own->rows[i].peer, NAME_SIZE);
    names.listed = names.count;
    for (size_t i = 1; i < count; i++)
        add_unlisted(&names, own, &summaries[i]);
    struct mesh_view *view = mesh_view_create(names.count);
    for (size_t i = 0; view && i < names.count; i++) {
        memcpy(view->sites[i].name, names.items[i], NAME_SIZE);
        view->sites[i].listed = i < names.listed;
    }
    free(names.items);
    if (view) {
        qsort(view->sites, view->site_count, sizeof *view->sites, compare_site_names);
        view->own = mesh_view_find(view, own->site);
    }
    return view;
}

static void fill_pair(struct mesh_view *view, size_t from, size_t to, const struct summary_row *row,
                      enum fault_direction direction)
{
    struct mesh_pair *pair = mesh_view_pair(view, from, to);
    *pair = (struct mesh_pair){.state = PAIR_NO_TUNNEL};
    if (row->state == PEER_NO_TUNNEL)
        return;
    *pair = (struct mesh_pair){.state = PAIR_DOWN,
                               .usual_rtt = row->usual_rtt,
                               .path_count = row->path_count,
                               .since = row->down_for ? view->time - row->down_for : 0};
    if (view->is_mesh)
        site_pair_name(view->sites[from].name, view->sites[to].name, pair->tunnel, NAME_SIZE);
    else
        memcpy(pair->tunnel, row->peer, NAME_SIZE);
    if (row->state != PEER_UP)
        return;
    pair->rtt = row->rtt;
    pair->sent = row->sent[direction];
    pair->lost = row->lost[direction];
    pair->state = pair->rtt || pair->sent ? PAIR_UP : PAIR_NO_DATA;
}

static void fill_pairs(struct mesh_view *view, const struct summary *summary,
                       enum fault_direction direction)
{
    size_t site = mesh_view_find(view, summary->site);
    for (size_t i = 0; site < view->site_count && i < summary->row_count; i++) {
        size_t peer = mesh_view_find(view, summary->rows[i].peer);
        if (peer < view->site_count)
            fill_pair(view, direction == FAULT_OUT ? site : peer,
                      direction == FAULT_OUT ? peer : site, &summary->rows[i], direction);
    }
}

/* Later ones take the place of earlier ones. */
static void fill_matrix(struct mesh_view *view, const struct summary *summaries, size_t count)
{
    for (size_t from = 0; view->is_mesh && from < view->site_count; from++) {
        for (size_t to = 0; to < view->site_count; to++)
            mesh_view_pair(view, from, to)->state = from == to ? PAIR_NO_TUNNEL : PAIR_NO_DATA;
    }
    for (size_t i = 1; i < count; i++)
        fill_pairs(view, &summaries[i], FAULT_IN);
    for (size_t i = 1; i < count; i++)
        fill_pairs(view, &summaries[i], FAULT_OUT);
    /* With a site that this one does not list, it has no tunnel that works. */
    static const struct summary_row unlisted = {.state = PEER_SILENT};
    for (size_t site = 0; site < view->site_count; site++) {
        if (!view->sites[site].listed) {
            fill_pair(view, view->own, site, &unlisted, FAULT_OUT);
            fill_pair(view, site, view->own, &unlisted, FAULT_IN);
        }
    }
    fill_pairs(view, summaries, FAULT_IN);
    fill_pairs(view, summaries, FAULT_OUT);
}

/* A site is up if anyone reaches it. A goodbye that one site missed counts if another heard it, and
 * the first has not been in touch since. */
static void note_row(struct mesh_view *view, const struct summary_row *row)
{
    size_t index = mesh_view_find(view, row->peer);
    if (index == view->site_count || row->state == PEER_NO_TUNNEL ||
        view->sites[index].state == SITE_UP)
        return;
    struct mesh_site *site = &view->sites[index];
    nanos since = row->down_for ? view->time - row->down_for : 0;
    bool first = site->state == SITE_UNKNOWN || !site->since;
    if (row->state == PEER_UP) {
        site->state = SITE_UP;
        site->since = 0;
    } else if (first || (row->state == PEER_STOPPED && site->state != SITE_STOPPED &&
                         since > site->since - GOODBYE_SLACK)) {
        site->state = row->state == PEER_STOPPED ? SITE_STOPPED : SITE_UNREACHABLE;
        site->since = since;
    }
}

static void judge_sites(struct mesh_view *view, const struct summary *summaries, size_t count)
{
    for (size_t i = 0; i < count; i++) {
        size_t index = mesh_view_find(view, summaries[i].site);
        if (index < view->site_count) {
            view->sites[index].answered = true;
            view->sites[index].state = SITE_UP;
        }
    }
    for (size_t i = 0; i < count; i++) {
        for (size_t j = 0; j < summaries[i].row_count; j++)
            note_row(view, &summaries[i].rows[j]);
    }
}

static bool has_gap(const struct mesh_view *view, size_t site, size_t lacks)
{
    for (size_t i = 0; i < view->gap_count; i++) {
        if (view->gaps[i].site == site && view->gaps[i].lacks == lacks)
            return true;
    }
    return false;
}

bool matrix_has_gap(const struct mesh_view *view, size_t a, size_t b)
{
    return has_gap(view, a, b) || has_gap(view, b, a);
}

static int compare_gaps(const void *first, const void *second)
{
    const struct mesh_gap *a = first;
    const struct mesh_gap *b = second;
    if (a->site != b->site)
        return (a->site > b->site) - (a->site < b->site);
    return (a->lacks > b->lacks) - (a->lacks < b->lacks);
}

/* A site that has answered has shown its file. Of the others, their peers may know. */
static void find_gaps(struct mesh_view *view, const struct summary *summaries, size_t count)
{
    for (const struct summary *summary = summaries; summary < summaries + count; summary++) {
        size_t site = mesh_view_find(view, summary->site);
        for (size_t other = 0;
             site < view->site_count && other < view->site_count && view->gap_count < GAPS_MAX;
             other++) {
            if (other != site && !summary_find_row(summary, view->sites[other].name))
                view->gaps[view->gap_count++] = (struct mesh_gap){site, other};
        }
        for (size_t i = 0; i < summary->gap_count && view->gap_count < GAPS_MAX; i++) {
            struct mesh_gap gap = {mesh_view_find(view, summary->gaps[i].site),
                                   mesh_view_find(view, summary->gaps[i].lacks)};
            if (MAX(gap.site, gap.lacks) < view->site_count && gap.site != gap.lacks &&
                !view->sites[gap.site].answered && !has_gap(view, gap.site, gap.lacks))
                view->gaps[view->gap_count++] = gap;
        }
    }
    qsort(view->gaps, view->gap_count, sizeof *view->gaps, compare_gaps);
}

struct mesh_view *matrix_make(const struct summary *summaries, size_t count, bool is_mesh,
                              nanos wall)
{
    struct mesh_view *view = create_view(summaries, count);
    if (view)
        view->gaps = malloc(GAPS_MAX * sizeof *view->gaps);
    if (!view || !view->gaps) {
        mesh_view_free(view);
        return NULL;
    }
    view->time = wall;
    view->is_mesh = is_mesh;
    fill_matrix(view, summaries, count);
    judge_sites(view, summaries, count);
    find_gaps(view, summaries, count);
    return view;
}
