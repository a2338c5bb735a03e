/* Which of the sites' claims are one event. Private to this folder.
 *
 * Claims whose links overlap form a side: one direction of one place. Sides are one event if one
 * site's fault has both, if they hit the same paths, or if they cut off the same site. */
#ifndef MARKTUN_MESH_EVENTS_H
#define MARKTUN_MESH_EVENTS_H

#include "proxy/mesh/summary.h"
#include "proxy/mesh/view.h"

enum { SIDES_MAX = 128 };

/* A claim's part, in the view's terms. */
struct hit {
    struct site_pair pair;
    bool directed; /* else it may be the other direction, or both */
    const struct claim_part *part;
};

struct report {
    const struct claim *claim;
    size_t site;
    struct hit *hits;
    size_t hit_count;
    size_t cut_off; /* of an outage: 1 + a site among its peers that nobody reaches; else 0 */
    size_t side;    /* SIDES_MAX if it has none */
};

struct side {
    const struct report *narrowest; /* the own site's, if that has placed it */
    struct place place;
    bool disputed; /* its reports name different links */
    size_t event;  /* the first side of its event */
};

struct events {
    struct mesh_view *view;
    struct report *reports; /* the own site's first */
    size_t report_count;
    struct hit *hits;
    struct side sides[SIDES_MAX];
    size_t side_count;
    bool *blamed; /* for each site: its pairs are down because of it, and not of a link */
};

/* It borrows the view and the summaries. NULL without memory. */
struct events *events_create(struct mesh_view *view, const struct summary *summaries, size_t count);

/* Takes NULL. */
void events_destroy(struct events *events);

static inline bool report_is_own(const struct events *events, const struct report *report)
{
    return report->site == events->view->own;
}

static inline bool report_is_in(const struct events *events, const struct report *report,
                                size_t event)
{
    return report->side < SIDES_MAX && events->sides[report->side].event == event;
}

/* Its figures: the own site's where that takes part, and else those of all sites. Sets all but the
 * place, the tunnels and the paths, and returns the report that names it. */
const struct report *events_sum_up(const struct events *events, size_t event, struct fault *fault);

#endif
