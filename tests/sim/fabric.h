/* Routers between a world's two sites, with equal-cost routes that a hash of the five-tuple picks,
 * each direction by itself. A packet's whole fate is drawn as it is sent. */
#ifndef MARKTUN_SIM_FABRIC_H
#define MARKTUN_SIM_FABRIC_H

#include "common/token_bucket.h"
#include "proxy/demo/schedule.h"
#include "tests/sim/world.h"

enum { FABRIC_ROUTES_MAX = 16, FABRIC_HOPS_MAX = 16, FABRIC_LINKS_MAX = 256, FABRIC_UPLINKS = 4 };

struct fabric_router {
    bool silent;
    bool terse;          /* its errors quote nothing of the datagram */
    nanos icmp_interval; /* after a burst of six, as Linux does; 0: no limit */
    struct token_bucket icmp;
};

/* It leads to a router, or on a route's last link to the site. */
struct fabric_link {
    unsigned from, to; /* routers; 0 for a site */
    nanos delay, jitter;
    uint64_t rate; /* bits a second; 0: no limit */
    nanos queue;
    unsigned members; /* of a bundle, of which only the first has the fault; 0 for a plain link */
    struct fabric_fault {
        double loss; /* 1: dark */
        nanos delay;
    } fault;
    nanos free_at, last_due;
};

struct fabric_route {
    unsigned links[FABRIC_HOPS_MAX];
    unsigned length;
};

struct fabric {
    struct world *world;
    struct prng prng;
    uint64_t salt;
    struct fabric_side { /* by direction */
        struct fabric_router routers[FABRIC_LINKS_MAX];
        struct fabric_link links[FABRIC_LINKS_MAX];
        struct fabric_route routes[FABRIC_ROUTES_MAX];
        unsigned router_count, link_count, route_count;
    } sides[2];
    bool inbound_addresses; /* a router answers from the link by which it was reached */
    bool uplink_down[2][FABRIC_UPLINKS]; /* by role */

    /* Optional. `fate` tells each data packet's, and `tap` sees the packets at the client's router.
     * `elsewhere` may take a packet that arrives, by returning true. */
    void *context;
    void (*fate)(void *context, const struct network_packet *packet, bool lost);
    void (*tap)(void *context, nanos wall, const struct network_packet *packet);
    bool (*elsewhere)(void *context, const struct network_packet *packet);

    struct schedule schedule;
};

/* Without routes yet. It takes the place of the world's network. */
struct fabric *fabric_create(struct world *world, uint64_t seed);
void fabric_destroy(struct fabric *fabric);

/* Adds a link, and the router that it leads to if `to` is FABRIC_NEW_ROUTER. Returns its index. */
enum { FABRIC_NEW_ROUTER = FABRIC_LINKS_MAX };
unsigned fabric_add_link(struct fabric_side *side, unsigned from, unsigned to, nanos delay);

/* Routes of four links each way, which share the first and the last. */
void fabric_make_parallel(struct fabric *fabric, unsigned routes, nanos rtt);

/* A link that only this one of the parallel routes has. */
struct fabric_link *fabric_own_link(struct fabric *fabric, enum direction direction,
                                    unsigned route);

/* The tag of a path's packets in one direction, from the client's route for it. */
uint64_t fabric_tag(const struct route *client, enum direction direction);
unsigned fabric_route_of(const struct fabric *fabric, enum direction direction, uint64_t tag);

/* Whether packets with this tag meet the link's fault, if they pass the link. */
bool fabric_meets_fault(const struct fabric *fabric, const struct fabric_link *link, uint64_t tag);

/* What the router at the link's end answers from. */
struct address fabric_router_address(const struct fabric *fabric, enum direction direction,
                                     unsigned link);

#endif
