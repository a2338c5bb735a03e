/* The inside of a running mesh: the sites in this one's file, and its links to them. Private to
 * this folder. Times are steady. */
#ifndef MARKTUN_MESH_PEERS_H
#define MARKTUN_MESH_PEERS_H

#include "proxy/mesh/exchange.h"
#include "proxy/mesh/mesh.h"

enum { USUAL_MINUTES = 60, ROSTER_DIGEST_SIZE = 16 };

struct mesh_link {
    struct list in_mesh;
    struct mesh *mesh;
    struct channel channel;
    char name[NAME_SIZE]; /* the peer's site, or else the tunnel's */
    bool in_the_mesh;
    struct site_tunnel tunnel; /* as of the last peers_observe */
    bool reads_stream;         /* the peer has FEATURE_MESH */
    uint64_t session;          /* counts them */

    nanos next_sample;
    uint32_t rtts[USUAL_MINUTES]; /* in microseconds, a ring */
    size_t rtt_count;

    nanos busy_until;    /* the peer's requests have used up its allowance until then */
    nanos relayed_until; /* likewise, of others' requests that are passed on to the peer */

    bool has_roster;
    struct site_roster roster;        /* the peer's, of this session */
    uint8_t told[ROSTER_DIGEST_SIZE]; /* of ours, as the peer has it; zeros if it has none */
    bool must_tell, is_telling;
};

struct mesh_peer {
    char name[NAME_SIZE];
    bool has_tunnel;
    struct mesh_link *link; /* may be NULL */
};

struct mesh {
    struct loop *loop;
    const struct faults *faults;
    const struct link_names *names;
    struct list links;

    bool is_mesh;
    char site[NAME_SIZE];
    struct mesh_peer *peers; /* sorted by name */
    size_t peer_count;

    bool rosters_changed;
    struct named_gap gaps[SUMMARY_GAPS_MAX];
    size_t gap_count;

    nanos next_tracing; /* for a peer's question */
    uint64_t last_fault_asked;
    struct gatherer *gatherer;
};

/* NULL if this site does not list it. */
struct mesh_peer *peers_find(const struct mesh *mesh, const char *name);

/* Points each peer at its link. */
void peers_attach(struct mesh *mesh, struct mesh_link *link);

/* Renews what the link says of its tunnel. */
void peers_observe(struct mesh_link *link, nanos now);

/* The link to a site that can be asked just now; or NULL. */
struct mesh_link *peers_reach(const struct mesh *mesh, const char *name, nanos now);

/* As in own_site.h, and with the gaps. */
bool peers_summarize(const struct mesh *mesh, struct instant now, struct summary *summary);
bool peers_give_evidence(struct mesh *mesh, const struct question *questions, size_t count,
                         struct instant now, struct site_evidence *evidence);

#endif
