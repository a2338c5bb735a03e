/* One proxy with several tunnels over a random network of routers, in virtual time. Each tunnel is
 * a world of its own. Their clients are that proxy: they share its faults and its ICMP budget.
 *
 * A tunnel's way is a row of stages, of which it shares the first with others. A stage has one
 * branch or several of equal cost, and each direction is hashed onto them by itself.
 *
 * Or a mesh, in which every host has a tunnel to every other, and crosses some stages backwards. */
#ifndef MARKTUN_SIM_INTERNET_H
#define MARKTUN_SIM_INTERNET_H

#include "proxy/demo/schedule.h"
#include "tests/sim/world.h"

enum {
    NET_TUNNELS_MAX = 3, /* of the one proxy */
    NET_HOSTS_MAX = 12,
    NET_PAIRS_MAX = NET_HOSTS_MAX * (NET_HOSTS_MAX - 1) / 2,
    NET_REGIONS_MAX = 4,
    NET_STAGES_MAX = 5,
    NET_BRANCHES_MAX = 4,
    NET_BRANCH_LINKS_MAX = 5,
    NET_ROUTE_MAX = NET_STAGES_MAX * NET_BRANCH_LINKS_MAX,
    NET_LINKS_MAX = 320,
};

struct net_router {
    bool silent;
    bool terse;          /* its errors quote nothing of the datagram */
    bool one_address;    /* else it answers from its address on the link that the packet came by */
    bool labelled;       /* it is inside a label-switched path, which ends with its branch */
    bool behind_nat;     /* the server's address is that of a router before it */
    nanos icmp_interval; /* after a burst of six, as Linux does; 0: no limit */
    struct token_bucket icmp[NET_HOSTS_MAX]; /* for each host */
};

enum net_trouble { NET_FINE, NET_LOSS, NET_DELAY, NET_LOOP, NET_REJECT };

struct net_link {
    unsigned ends[2]; /* the router that each direction leads to; 0 for a host */
    nanos delay;
    unsigned members; /* of a bundle, of which only the first has the trouble; 0 for a plain link */
    enum net_trouble troubles[2]; /* by direction; a loop and a filter are at the link's far end */
    double loss;
    nanos added_delay;
    nanos crossed_at[2]; /* when a data packet last met what trouble it may have */
};

struct net_stage {
    unsigned count;
    bool by_packet; /* else by five-tuple */
    struct net_branch {
        unsigned length;
        unsigned links[NET_BRANCH_LINKS_MAX];
    } branches[NET_BRANCHES_MAX];
};

struct net_tunnel {
    struct internet *net;
    unsigned number;
    unsigned hosts[2]; /* by role */
    struct world *world;
    struct schedule schedule;
    unsigned stage_count;
    const struct net_stage *stages[NET_STAGES_MAX];
    bool backwards[NET_STAGES_MAX];
};

struct internet {
    struct prng prng;  /* for the network and its events */
    struct prng fates; /* for packets, so that a change in the proxy draws no other event */
    uint64_t salt;     /* change it to rehash */
    nanos rtt;
    nanos now;
    unsigned host_count, tunnel_count, router_count, link_count, stage_count;
    struct net_tunnel tunnels[NET_PAIRS_MAX];
    struct net_router routers[NET_LINKS_MAX];
    struct net_link links[NET_LINKS_MAX];
    struct net_stage stages[3 * NET_HOSTS_MAX];
    struct icmp_budget budgets[NET_HOSTS_MAX];
    struct faults *faults[NET_HOSTS_MAX]; /* by host: the one proxy is 0, and its servers follow */
};

static inline unsigned internet_pick(struct internet *net, unsigned low, unsigned high)
{
    return low + (unsigned)prng_below(&net->prng, high - low + 1);
}

/* Draws the network and starts the tunnels. */
struct internet *internet_create(uint64_t seed);
/* The same for a mesh of 3 to NET_HOSTS_MAX sites in a few regions. */
struct internet *internet_create_mesh(uint64_t seed);

void internet_destroy(struct internet *net);

/* Runs for one second, and has every host review its faults. */
void internet_run_second(struct internet *net);

/* A way through the network, and what a trace of it would show. */
struct net_route {
    unsigned length;
    unsigned links[NET_ROUTE_MAX];
    enum direction ways[NET_ROUTE_MAX]; /* in which it crosses each */
    struct hop hops[NET_ROUTE_MAX + 1]; /* the sender first */
};

struct net_route internet_route(struct internet *net, unsigned tunnel, enum direction direction,
                                uint64_t flow);

/* Whether a fault's link stands for the route's link of that position, from 1. */
bool internet_covers(const struct internet *net, const struct place *place, size_t index,
                     const struct net_route *route, unsigned position);

#endif
