#include "proxy/mesh/view.h"

#include <stdlib.h>

struct mesh_view *mesh_view_create(size_t site_count)
{
    struct mesh_view *view = calloc(1, sizeof *view);
    if (!view)
        return NULL;
    view->holders = 1;
    view->site_count = site_count;
    view->sites = calloc(site_count + 1, sizeof *view->sites);
    view->pairs = calloc(site_count * site_count + 1, sizeof *view->pairs);
    if (view->sites && view->pairs)
        return view;
    free(view->sites);
    free(view->pairs);
    free(view);
    return NULL;
}

struct mesh_view *mesh_view_hold(struct mesh_view *view)
{
    view->holders++;
    return view;
}

void mesh_view_free(struct mesh_view *view)
{
    if (!view || --view->holders > 0)
        return;
    for (size_t i = 0; i < view->fault_count; i++) {
        free(view->faults[i].fault);
        free(view->faults[i].pairs);
    }
    free(view->faults);
    free(view->gaps);
    free(view->pairs);
    free(view->sites);
    free(view);
}

static int name_to_site(const void *name, const void *site)
{
    return strcmp(name, ((const struct mesh_site *)site)->name);
}

size_t mesh_view_find(const struct mesh_view *view, const char *name)
{
    const struct mesh_site *site =
        bsearch(name, view->sites, view->site_count, sizeof *view->sites, name_to_site);
    return site ? (size_t)(site - view->sites) : view->site_count;
}

const char *site_state_name(enum site_state state)
{
    static const char *const names[SITE_STATE_COUNT] = {"unknown", "up", "stopped", "unreachable"};
    return names[state];
}

const char *pair_state_name(enum pair_state state)
{
    static const char *const names[PAIR_STATE_COUNT] = {"no_tunnel", "no_data", "up", "degraded",
                                                        "down"};
    return names[state];
}
