#include "proxy/mesh/peers.h"

#include <stdlib.h>

/* A peer's questions make this site trace no more often than this. */
#define TRACING_INTERVAL (15 * SECOND)

struct mesh_peer *peers_find(const struct mesh *mesh, const char *name)
{
    if (!mesh->peer_count)
        return NULL;
    return bsearch(name, mesh->peers, mesh->peer_count, sizeof *mesh->peers, compare_site_names);
}

void peers_attach(struct mesh *mesh, struct mesh_link *link)
{
    struct mesh_peer *peer =
        link->in_the_mesh == mesh->is_mesh ? peers_find(mesh, link->name) : NULL;
    if (peer)
        peer->link = link;
    mesh->rosters_changed = true;
}

void peers_observe(struct mesh_link *link, nanos now)
{
    struct tunnel_status status;
    tunnel_get_status(link->channel.tunnel, &status);
    struct site_tunnel *tunnel = &link->tunnel;
    bool up = status.state == TUNNEL_UP || (status.state == TUNNEL_SILENT && status.paths_up);
    if (up)
        tunnel->down_since = 0;
    else if (!tunnel->down_since && status.counters.flows)
        tunnel->down_since = now;
    tunnel->state = up ? PEER_UP : status.peer_shut_down ? PEER_STOPPED : PEER_SILENT;
    link->reads_stream = up && status.features & FEATURE_MESH;

    uint64_t session = status.state == TUNNEL_DOWN ? 0 : status.counters.flows;
    if (session == link->session)
        return;
    link->session = session;
    link->has_roster = false;
    roster_clear(&link->roster);
    memset(link->told, 0, sizeof link->told);
    link->mesh->rosters_changed = true;
}

struct mesh_link *peers_reach(const struct mesh *mesh, const char *name, nanos now)
{
    const struct mesh_peer *peer = mesh->is_mesh ? peers_find(mesh, name) : NULL;
    if (!peer || !peer->link)
        return NULL;
    peers_observe(peer->link, now);
    return peer->link->reads_stream ? peer->link : NULL;
}

/* For free(); NULL without memory. */
static struct site_tunnel *list_tunnels(const struct mesh *mesh, nanos now)
{
    struct site_tunnel *tunnels = calloc(mesh->peer_count + 1, sizeof *tunnels);
    for (size_t i = 0; tunnels && i < mesh->peer_count; i++) {
        const struct mesh_peer *peer = &mesh->peers[i];
        tunnels[i].state = peer->has_tunnel ? PEER_SILENT : PEER_NO_TUNNEL;
        if (peer->link) {
            peers_observe(peer->link, now);
            tunnels[i] = peer->link->tunnel;
        }
        tunnels[i].peer = peer->name;
    }
    return tunnels;
}

bool peers_summarize(const struct mesh *mesh, struct instant now, struct summary *summary)
{
    struct site_tunnel *tunnels = list_tunnels(mesh, now.steady);
    bool made =
        tunnels &&
        own_site_summarize(&(struct own_site){mesh->site, tunnels, mesh->peer_count}, now, summary);
    free(tunnels);
    if (made && mesh->gap_count &&
        (summary->gaps = calloc(mesh->gap_count, sizeof *summary->gaps))) {
        summary->gap_count = mesh->gap_count;
        memcpy(summary->gaps, mesh->gaps, mesh->gap_count * sizeof *mesh->gaps);
    }
    return made;
}

bool peers_give_evidence(struct mesh *mesh, const struct question *questions, size_t count,
                         struct instant now, struct site_evidence *evidence)
{
    bool may_trace = now.steady >= mesh->next_tracing;
    struct site_tunnel *tunnels = list_tunnels(mesh, now.steady);
    bool made =
        tunnels && own_site_give_evidence(&(struct own_site){mesh->site, tunnels, mesh->peer_count},
                                          questions, count, may_trace, now, evidence);
    free(tunnels);
    if (!may_trace)
        return made;
    mesh->next_tracing = now.steady + TRACING_INTERVAL;
    for (size_t i = 0; i < mesh->peer_count; i++) {
        if (mesh->peers[i].link)
            task_wake(mesh->peers[i].link->channel.driver);
    }
    return made;
}
