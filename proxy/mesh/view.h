/* The whole mesh as one site sees it: plain data, for the terminal, JSON and the pages. Times are
 * Unix times.
 *
 * A proxy with no mesh is shown the same way. It is then one site, each tunnel's peer is a site
 * with the tunnel's name, and only the pairs with the proxy itself have a tunnel. */
#ifndef MARKTUN_MESH_VIEW_H
#define MARKTUN_MESH_VIEW_H

#include "proxy/faults/link_names.h"

enum site_state {
    SITE_UNKNOWN,     /* no tunnel tells of it */
    SITE_UP,          /* some site has a working tunnel to it */
    SITE_STOPPED,     /* it said goodbye, and no site has reached it since */
    SITE_UNREACHABLE, /* no site reaches it, and it said nothing: its host or its only link */
    SITE_STATE_COUNT
};

struct mesh_site {
    char name[NAME_SIZE];
    enum site_state state;
    nanos since;   /* when it stopped or fell silent; 0 if that is not known */
    bool answered; /* its own summary is in this view; always true of the own site */
    bool listed;   /* in this site's file; else only other sites list it */
};

enum pair_state {
    PAIR_NO_TUNNEL, /* a site with itself, or two that have no tunnel */
    PAIR_NO_DATA,   /* neither end could be asked, or nothing has been measured */
    PAIR_UP,
    PAIR_DEGRADED, /* an open fault touches some of its paths in this direction */
    PAIR_DOWN,     /* nothing gets through */
    PAIR_STATE_COUNT
};

/* One direction between two sites. The figures are of the last minute. */
struct mesh_pair {
    enum pair_state state;
    char tunnel[NAME_SIZE]; /* empty without one */
    nanos rtt;              /* of the path that carries the traffic; 0 if unknown */
    nanos usual_rtt;        /* the same over a longer time; 0 if unknown */
    uint64_t sent, lost;    /* on all paths; with none sent, the loss is unknown */
    unsigned path_count, affected_paths;
    nanos since; /* when it went down; 0 if it is not down, or never was up */
};

/* Two indexes into the sites. */
struct site_pair {
    size_t from, to;
};

enum { MESH_TEXT_SIZE = 1536, MESH_ID_SIZE = NAME_SIZE + 24 };

/* One event in the whole mesh. */
struct mesh_fault {
    /* Its `tunnels` are those of `pairs`. Its `direction` is as the own site sees it, and
     * FAULT_BOTH if that takes no part. */
    struct fault *fault;     /* its id is that of the own site's fault, or 0 if that has none */
    char id[MESH_ID_SIZE];   /* as "ams:7", by a site that has it; or "ams", of a site */
    struct site_pair *pairs; /* sorted */
    size_t pair_count;
    bool of_site; /* `site` is stopped or unreachable, and no link is blamed */
    size_t site;
    char text[MESH_TEXT_SIZE]; /* one sentence of UTF-8 */
};

/* `site` has no section for `lacks`, which other sites list. */
struct mesh_gap {
    size_t site, lacks;
};

/* Once it is made it does not change, so any thread may read it. */
struct mesh_view {
    _Atomic unsigned holders;
    nanos time;
    bool is_mesh;            /* else the proxy has only tunnels that were written by hand */
    size_t own;              /* this site */
    struct mesh_site *sites; /* sorted by name */
    size_t site_count;
    struct mesh_pair *pairs;   /* read them with mesh_view_pair */
    struct mesh_fault *faults; /* the open ones, the worst first */
    size_t fault_count;
    struct mesh_gap *gaps;
    size_t gap_count;
};

/* A view holds the square of its sites in pairs. A proxy with more peers shows the first. */
enum { MESH_VIEW_SITES_MAX = 1024 };

/* With zeroed sites and pairs, and no fault. NULL without memory. */
struct mesh_view *mesh_view_create(size_t site_count);

/* Returns it, for one more mesh_view_free. */
struct mesh_view *mesh_view_hold(struct mesh_view *view);

/* On any thread. The last holder frees all that it points to. Takes NULL. */
void mesh_view_free(struct mesh_view *view);

static inline struct mesh_pair *mesh_view_pair(const struct mesh_view *view, size_t from, size_t to)
{
    return &view->pairs[from * view->site_count + to];
}

/* Its index, or `site_count` if there is none. */
size_t mesh_view_find(const struct mesh_view *view, const char *name);

/* The share lost. Only where `sent` is not 0. */
static inline double mesh_pair_loss(const struct mesh_pair *pair)
{
    return (double)MIN(pair->lost, pair->sent) / (double)pair->sent;
}

/* The names that records use, such as "no_data". */
const char *site_state_name(enum site_state state);
const char *pair_state_name(enum pair_state state);

#endif
