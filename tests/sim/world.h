/* Two real tunnel ends joined by the path model, in virtual time. All of it follows from one seed.
 *
 *     struct world *world = world_create(seed, 2);
 *     world->sites[CLIENT].settings.marks = ...;    (optional)
 *     network_set(world->network, 0, DIRECTION_BOTH, &leg);
 *     world_start(world);
 *     world_add_transfer(world, ...);               (traffic.h)
 *     world_run(world, 10 * SECOND);
 *     world_destroy(world);
 */
#ifndef MARKTUN_TESTS_WORLD_H
#define MARKTUN_TESTS_WORLD_H

#include "common/containers/list.h"
#include "common/prng.h"
#include "proxy/demo/network.h"
#include "proxy/paths/manager.h"
#include "proxy/transport/handshake/listener.h"
#include "proxy/transport/path_commands.h"

/* A site's number is also the enum direction in which it sends. */
enum role { CLIENT, SERVER };

/* What to add to a virtual steady time for the true Unix time. */
#define WORLD_EPOCH (INT64_C(1790000000) * SECOND)

struct site {
    /* To set before the site starts. The hooks get their own context; `datagram` is not used. */
    struct tunnel_settings settings;
    struct tunnel_hooks hooks;
    nanos clock_offset; /* of its wall clock */
    unsigned host;      /* if not 0, it has that host's one address, in whichever role */

    /* May change at any time. Packets sent to another port are dropped at the path's end. A change
     * at the client is that of a NAT: it moves all its sockets. */
    uint16_t port;
    struct pool pool;
    struct shared_load shared_load;
    struct icmp_budget *icmp_budget, own_icmp_budget; /* the first may be set to that of another */
    struct faults *faults;                            /* optional; the test owns and reviews them */

    struct world *world;
    struct tunnel *tunnel; /* NULL while stopped */
    struct path_manager *manager;
    struct listener *listener;
    nanos deadline;
    bool stirred; /* set it after calling into the tunnel, so that the site is driven */

    /* Optional: the context for the hooks of each slot's path, in place of `hooks.context`. */
    void *slot_contexts[PATHS_MAX];
    struct site_slot {
        struct site *site;
        unsigned slot;
    } slots[PATHS_MAX];
    uint32_t sockets; /* that a client has opened; the first has `port` */
};

struct world {
    nanos now; /* steady */
    struct network *network;
    struct site sites[2];
    struct prng prng;

    /* Optional. `tap` sees every packet at each joint of the path, with the true Unix time.
     * `leaving` sees each as it leaves a site, and keeps it off the path by returning false. */
    void *context;
    void (*tap)(void *context, unsigned point, nanos wall, const struct network_packet *packet);
    bool (*leaving)(void *context, const struct network_packet *packet);

    /* Optional: several routes in place of `network`; see fabric.h. */
    struct world_router {
        void *context;
        void (*send)(void *context, nanos now, const struct network_packet *packet, unsigned ttl);
        void (*advance)(void *context, nanos now);
        nanos (*deadline)(const void *context);
    } router;

    struct list transfers, sources; /* traffic.c's */
    uint32_t next_name;
    nanos next_traffic;
    uint64_t stray_streams;
};

/* With fresh keys, default settings and a perfect path. Logs are kept for world_logged. */
struct world *world_create(uint64_t seed, unsigned segments);

/* Aborts if the tunnels did not give all their memory back. */
void world_destroy(struct world *world);

void world_start(struct world *world);
void world_start_site(struct world *world, enum role role);

/* As SIGKILL: the peer is not told. */
void world_kill_site(struct world *world, enum role role);

void world_run(struct world *world, nanos duration);

/* Runs until `done` holds, and returns false if it does not within `limit`. */
bool world_run_until(struct world *world, bool (*done)(const struct world *), nanos limit);

/* For world_run_until: both ends have the same flow, and hear each other. */
bool world_is_up(const struct world *world);

/* Sets every leg alike. */
void world_set_legs(struct world *world, unsigned segments, const struct leg_settings *leg);

/* Hands a packet straight to the site at the end of its direction. Returns the reply's size. */
size_t world_inject(struct world *world, const struct network_packet *packet);

/* Gives the site that sent this packet an ICMP error that quotes it, or this much of it. */
void world_send_icmp(struct world *world, const struct network_packet *packet,
                     struct expiry expiry);

/* A site's address. Hosts differ by role and by `uplink`, which is 0 unless a test says otherwise.
 */
struct address world_address(enum role role, unsigned uplink, uint16_t port);

struct address world_host_address(unsigned host, uint16_t port);

/* A packet's tag holds its ports, and above them the uplinks of the client and of the server. */
enum { WORLD_TAG_CLIENT_UPLINK = 32, WORLD_TAG_SERVER_UPLINK = 40 };
static inline uint64_t world_tag(uint16_t source, uint16_t destination)
{
    return (uint64_t)source << 16 | destination;
}

struct instant world_instant(const struct world *world, enum role role);
struct tunnel_status world_status(const struct world *world, enum role role);

/* How many lines with this text have been logged since world_create. WORLD_LOG=1 prints them,
 * with those of level debug. */
size_t world_logged(const char *text);

#endif
