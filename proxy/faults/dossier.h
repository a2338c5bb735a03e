/* All that is kept of one fault: its incidents by tunnel and path, and what has been made of them.
 * Private to this folder. Times are steady. */
#ifndef MARKTUN_FAULTS_DOSSIER_H
#define MARKTUN_FAULTS_DOSSIER_H

#include "common/containers/list.h"
#include "proxy/faults/faults.h"

struct fault_tunnel {
    struct list in_faults;
    struct list shares;
    struct faults *faults;
    struct path_source source; /* zeroed once it is removed; it then goes with its last share */
    bool server;
    char name[NAME_SIZE];
    uint32_t last_delay_ids[PATHS_MAX]; /* by slot: the latest incident of delay that was taken */
};

/* One path's incidents of one kind in a fault. */
struct symptom {
    unsigned slot;
    struct incident latest;
    uint32_t first_id;
    nanos first_start;
    uint64_t earlier_sent, earlier_lost; /* of the incidents before the latest */
    /* A bit for each enum direction that is known to be affected. An incident of an outage or a
     * delay often cannot say, and the path's reports then do. */
    unsigned ways;
    bool hit_traffic, on_traffic;
    nanos left_at;
    bool followed; /* it has ended, and those three are final */
    bool rerouted; /* of a delay: the path only took a longer route */
    bool leaves;   /* for dossier_split */
};

/* One tunnel's part in a fault. Without symptoms it is only asked which links it clears. */
struct share {
    struct list in_dossier, in_tunnel;
    struct dossier *dossier;
    struct fault_tunnel *tunnel;
    struct symptom *symptoms;
    size_t count;
    unsigned path_count;
    uint64_t clear[2]; /* by direction, a bit for each slot */
    nanos retraced;    /* the `since` that it was last asked for */
};

/* The body may not free `each`. NOLINTBEGIN(bugprone-macro-parentheses): `type` can have none */
#define FOR_EACH_IN(type, each, head, member)                                                      \
    for (type * (each) = member_at((head)->next, head, offsetof(type, member)); (each);            \
         (each) = member_at((each)->member.next, head, offsetof(type, member)))
/* NOLINTEND(bugprone-macro-parentheses) */

static inline void *member_at(struct list *link, const struct list *head, size_t offset)
{
    return link == head ? NULL : (char *)link - offset;
}

#define FOR_EACH_SHARE(each, of) FOR_EACH_IN(struct share, each, &(of)->shares, in_dossier)
#define FOR_EACH_SHARE_OF(each, of) FOR_EACH_IN(struct share, each, &(of)->shares, in_tunnel)
#define FOR_EACH_DOSSIER(each, of) FOR_EACH_IN(struct dossier, each, &(of)->dossiers, in_faults)

#define FOR_EACH_SYMPTOM(each, share)                                                              \
    for (struct symptom * (each) = (share)->symptoms;                                              \
         (each) && (each) < (share)->symptoms + (share)->count; (each)++)

/* A place, and how well it is founded. */
struct placing {
    struct place place;
    unsigned weight;
};

struct dossier {
    struct list in_faults;
    struct list shares;
    uint64_t id;     /* 0 until it is announced */
    uint64_t parent; /* the id of the fault that it was split from, or 0 */
    nanos noticed;
    nanos grown_at; /* when a symptom last joined it */
    nanos to_wall;  /* what is added to a steady time */

    /* Set by dossier_sum_up. */
    enum incident_kind kind;
    enum cause cause;
    unsigned nature; /* all of those of its incidents of that kind */
    nanos start, seen;
    bool lasts; /* one of its incidents does */

    unsigned episodes;
    nanos episode_start, longest_gap;
    bool over;
    bool stirred; /* an incident of it has changed since its last review */

    bool has_other_tunnels;
    struct placing placings[2]; /* by enum fault_direction: out, in */
    struct place proposals[2];  /* the latest evidence's, which must stand for a while */
    nanos proposed_at[2];
    bool settled; /* it has waited long enough for traces and clear paths */
    nanos next_inquiry;

    struct fault *fault; /* as it is shown; NULL until it is announced */
    struct fault *told;  /* as the listener last had it */
    nanos told_at;
};

struct faults {
    fault_listener *listener;
    void *context;
    struct list tunnels;
    struct list dossiers; /* the oldest first */
    uint64_t last_id;
    nanos reviewed_at;
};

/* Incidents can be of one event only if their natures have a bit in common. */
unsigned incident_nature(const struct incident *incident);

static inline enum direction tunnel_direction(const struct fault_tunnel *tunnel,
                                              enum fault_direction direction)
{
    return (direction == FAULT_OUT) == tunnel->server ? DIRECTION_S2C : DIRECTION_C2S;
}

static inline size_t tunnel_view(const struct fault_tunnel *tunnel,
                                 struct path_view views[PATHS_MAX])
{
    return tunnel->source.view ? tunnel->source.view(tunnel->source.context, views) : 0;
}

/* Those that give a pointer give NULL without memory. */

struct dossier *dossier_open(struct faults *faults, nanos start, nanos now);
void dossier_free(struct dossier *dossier);

/* The tunnel's share; the second makes one if there is none. */
struct share *dossier_find_share(const struct dossier *dossier, const struct fault_tunnel *tunnel);
struct share *dossier_share(struct dossier *dossier, struct fault_tunnel *tunnel);

/* Whether that path has a symptom. Takes NULL. */
bool share_has_slot(const struct share *share, unsigned slot);

/* A later incident of the same path, kind and direction takes the place of one that has ended. */
void dossier_add(struct dossier *dossier, struct fault_tunnel *tunnel,
                 const struct symptom *symptom, nanos now);

/* Moves the symptoms whose `leaves` is set to a new dossier, unless none or all of them do. */
void dossier_split(struct faults *faults, struct dossier *dossier, nanos now);

/* Moves all of `later` to `earlier`, and frees it. */
void dossier_merge(struct dossier *earlier, struct dossier *later, nanos now);

/* False if it has no symptom. */
bool dossier_sum_up(struct dossier *dossier);

static inline bool dossier_has_links(const struct dossier *dossier)
{
    return dossier->placings[FAULT_OUT].place.link_count ||
           dossier->placings[FAULT_IN].place.link_count;
}

/* For free(). */
struct fault *dossier_describe(const struct dossier *dossier);

#endif
