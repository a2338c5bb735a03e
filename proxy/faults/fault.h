/* A fault: one event in the world, over all the paths and tunnels that it touches.
 * docs/internals/algorithms.md gives the rules. */
#ifndef MARKTUN_FAULTS_FAULT_H
#define MARKTUN_FAULTS_FAULT_H

#include "observer-lite/incidents/incident.h"
#include "proxy/faults/hops.h"
#include "proxy/transport/frames/limits.h"

/* As seen from this proxy. FAULT_BOTH also stands for a direction that cannot be told. */
enum fault_direction { FAULT_OUT, FAULT_IN, FAULT_BOTH, FAULT_DIRECTION_COUNT };

/* The values of this and the next are on the wire, so new ones go last. */
enum finding {
    FINDING_UNPLACED,
    FINDING_LINK,
    FINDING_HIDDEN_MEMBER, /* paths with the same hops are both affected and clear */
    FINDING_LOOP,
    FINDING_REJECTED,
    FINDING_UNSTABLE_ROUTES,
    FINDING_COUNT
};

/* What qualifies a finding. */
enum finding_detail {
    DETAIL_NONE,
    DETAIL_TRACING,      /* unplaced: the traces that it needs are not done */
    DETAIL_NO_HOPS,      /* unplaced: too few routers answer */
    DETAIL_TRACE_OFF,    /* unplaced: the sender does not trace */
    DETAIL_NO_DIRECTION, /* unplaced: of delay, without double marks */
    DETAIL_FAR_END,      /* unplaced: traces pass the last router, so the peer may just be gone */
    DETAIL_EITHER_WAY,   /* the fault may be on the way back, at the same place */
    DETAIL_FORWARDED,    /* the last address forwards the port, and hides what is behind it */
    DETAIL_BEYOND,       /* the last link stands for all beyond the last router that is known */
    DETAIL_MPLS,         /* the links include a whole label-switched path */
    DETAIL_PROHIBITED,   /* rejected by a filter */
    DETAIL_UNREACHABLE,  /* rejected for want of a route */
    DETAIL_COUNT
};

enum { PLACE_LINKS_MAX = 32, PLACE_ROUTERS_MAX = 32 };

/* In the packets' direction. A silent router is a zeroed hop. */
struct link {
    struct hop from, to;
};

/* Where a fault lies. Zeroed, it is unplaced. */
struct place {
    enum finding finding;
    enum finding_detail detail;
    /* Each of these could explain it. A suspect router is given as the links into it. */
    size_t link_count;
    size_t inbound_count; /* where both directions are placed: how many, at the end, are inbound */
    struct link links[PLACE_LINKS_MAX];
    /* Unstable routes have no links, but the routers that were seen, in the order of their TTLs. */
    size_t router_count;
    struct seen_router routers[PLACE_ROUTERS_MAX];
};

/* It holds no pointer, but ends in its tunnels' names: its size is fault_size(). Times are Unix
 * times. */
struct fault {
    uint64_t id; /* from 1 */
    enum incident_kind kind;
    enum cause cause;
    enum fault_direction direction;
    nanos start;
    nanos end;         /* 0 while it lasts */
    unsigned episodes; /* above 1, it flaps */
    bool interrupted;  /* the proxy stopped while it lasted, and `end` is when */

    uint64_t sent, lost; /* on the affected paths while it lasted; of loss and outages */
    nanos added_delay;   /* of a delay */
    unsigned affected_paths, path_count; /* the second: all that its tunnels have */

    bool hit_traffic; /* a path was affected while it carried the applications' data */
    bool on_traffic;  /* one still does, or did to the end */
    nanos left_after; /* from `start` until the traffic had left; 0 if it has not */

    struct place place;
    size_t tunnel_count;
    char tunnels[][NAME_SIZE];
};

static inline size_t fault_size(const struct fault *fault)
{
    return sizeof *fault + fault->tunnel_count * NAME_SIZE;
}

/* Both give memory for free(), or NULL without it. The first is zeroed but for `tunnel_count`. */
struct fault *fault_create(size_t tunnel_count);
struct fault *fault_copy(const struct fault *fault);

bool fault_touches(const struct fault *fault, const char *tunnel);

/* The share of packets lost; 0 if none was sent. */
static inline double fault_loss(const struct fault *fault)
{
    return fault->sent ? (double)MIN(fault->lost, fault->sent) / (double)fault->sent : 0;
}

/* Heavy loss and short outages pass into each other, so they are located together. */
static inline bool kinds_are_akin(enum incident_kind a, enum incident_kind b)
{
    return (a == INCIDENT_DELAY) == (b == INCIDENT_DELAY);
}

static inline bool cause_is_local(enum cause cause)
{
    return cause == CAUSE_HOST || cause == CAUSE_OWN_LOAD;
}

static inline bool causes_agree(enum cause a, enum cause b)
{
    return a == b || a == CAUSE_UNKNOWN || b == CAUSE_UNKNOWN ||
           (!cause_is_local(a) && !cause_is_local(b));
}

/* The names that records use. DETAIL_NONE has NULL. */
const char *fault_direction_name(enum fault_direction direction);
const char *finding_name(enum finding finding);
const char *finding_detail_name(enum finding_detail detail);

#endif
