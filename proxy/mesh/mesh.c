#include "proxy/mesh/mesh.h"

#include <stdio.h>
#include <stdlib.h>

#include "common/clock.h"
#include "proxy/mesh/answers.h"
#include "proxy/mesh/gatherer.h"
#include "proxy/mesh/rosters.h"

#define SAMPLE_INTERVAL (60 * SECOND)

/* No tunnel can have this name. */
#define UNNAMED_SITE "this proxy"

struct mesh *mesh_create(struct loop *loop, const struct faults *faults,
                         const struct link_names *names)
{
    struct mesh *mesh = calloc(1, sizeof *mesh);
    if (!mesh)
        return NULL;
    mesh->loop = loop;
    mesh->faults = faults;
    mesh->names = names;
    list_init(&mesh->links);
    mesh->gatherer = gatherer_create(mesh);
    if (mesh->gatherer)
        return mesh;
    free(mesh);
    return NULL;
}

void mesh_destroy(struct mesh *mesh)
{
    if (!mesh)
        return;
    gatherer_destroy(mesh->gatherer);
    free(mesh->peers);
    free(mesh);
}

static void list_peers(struct mesh *mesh, const struct config *config)
{
    for (size_t i = 0; i < config->mesh.site_count; i++) {
        if (strcmp(config->mesh.sites[i].name, mesh->site) != 0)
            memcpy(mesh->peers[mesh->peer_count++].name, config->mesh.sites[i].name, NAME_SIZE);
    }
    for (size_t i = 0; !mesh->is_mesh && i < config->tunnel_count; i++)
        memcpy(mesh->peers[mesh->peer_count++].name, config->tunnels[i].settings.name, NAME_SIZE);
    qsort(mesh->peers, mesh->peer_count, sizeof *mesh->peers, compare_site_names);
    for (size_t i = 0; i < config->tunnel_count; i++) {
        const struct config_tunnel *tunnel = &config->tunnels[i];
        struct mesh_peer *peer =
            peers_find(mesh, mesh->is_mesh ? tunnel->peer_site : tunnel->settings.name);
        if (peer)
            peer->has_tunnel = true;
    }
}

void mesh_configure(struct mesh *mesh, const struct config *config)
{
    mesh->is_mesh = config->mesh.site_count > 0;
    snprintf(mesh->site, sizeof mesh->site, "%s", mesh->is_mesh ? config->mesh.site : UNNAMED_SITE);
    free(mesh->peers);
    mesh->peer_count = 0;
    size_t most = mesh->is_mesh ? config->mesh.site_count : config->tunnel_count;
    mesh->peers = calloc(MAX(most, 1), sizeof *mesh->peers);
    if (mesh->peers)
        list_peers(mesh, config);
    LIST_FOR_EACH (member, &mesh->links)
        peers_attach(mesh, CONTAINER_OF(member, struct mesh_link, in_mesh));
    mesh->rosters_changed = true;
}

static int compare_rtts(const void *first, const void *second)
{
    uint32_t a = *(const uint32_t *)first;
    uint32_t b = *(const uint32_t *)second;
    return (a > b) - (a < b);
}

/* The usual RTT is the median of the last hour's minutes, which a shorter fault hardly moves. */
static void sample_rtt(struct mesh_link *link, nanos now)
{
    nanos rtt = site_tunnel_rtt(&link->tunnel, now);
    if (!rtt)
        return;
    link->next_sample = now + SAMPLE_INTERVAL;
    link->rtts[link->rtt_count++ % USUAL_MINUTES] =
        (uint32_t)CLAMP(rtt / MICROSECOND, 1, INT32_MAX);
    uint32_t sorted[USUAL_MINUTES];
    size_t count = MIN(link->rtt_count, USUAL_MINUTES);
    memcpy(sorted, link->rtts, sizeof sorted);
    qsort(sorted, count, sizeof *sorted, compare_rtts);
    link->tunnel.usual_rtt = sorted[(count - 1) / 2] * MICROSECOND;
}

/* The other sites' paths count only if they are traced while the fault lasts. Asking them now means
 * that they have been, when someone comes to look. */
static void ask_about_fault(void *context, const struct fault *fault)
{
    struct mesh *mesh = context;
    if (fault->end || fault->id <= mesh->last_fault_asked || fault->place.link_count < 2)
        return;
    mesh->last_fault_asked = fault->id;
    gatherer_ask(mesh->gatherer, NULL);
}

void mesh_keep_house(struct mesh *mesh, nanos now)
{
    LIST_FOR_EACH (member, &mesh->links) {
        struct mesh_link *link = CONTAINER_OF(member, struct mesh_link, in_mesh);
        peers_observe(link, now);
        if (link->tunnel.state != PEER_UP)
            link->next_sample = now + SAMPLE_INTERVAL;
        else if (now >= link->next_sample)
            sample_rtt(link, now);
    }
    rosters_review(mesh);
    if (mesh->is_mesh && mesh->peer_count > 1)
        faults_visit(mesh->faults, ask_about_fault, mesh);
}

void mesh_ask(struct mesh *mesh, struct mesh_waiter *waiter)
{
    mesh_cancel(waiter);
    gatherer_ask(mesh->gatherer, waiter);
}

void mesh_cancel(struct mesh_waiter *waiter)
{
    if (waiter->link.next)
        list_remove(&waiter->link);
}

size_t mesh_get_gaps(const struct mesh *mesh, const struct named_gap **gaps)
{
    *gaps = mesh->gaps;
    return mesh->gap_count;
}

struct mesh_link *mesh_link_create(struct mesh *mesh, const struct mesh_tunnel *tunnel)
{
    struct mesh_link *link = calloc(1, sizeof *link);
    if (!link)
        return NULL;
    link->mesh = mesh;
    link->channel = (struct channel){.tunnel = tunnel->tunnel, .driver = tunnel->driver};
    link->tunnel = (struct site_tunnel){
        .source = tunnel->source, .faults = mesh->faults, .in_faults = tunnel->faults};
    link->next_sample = clock_steady() + SAMPLE_INTERVAL;
    list_init(&link->channel.exchanges);
    list_init(&link->in_mesh);
    list_append(&mesh->links, &link->in_mesh);
    return link;
}

static void detach(const struct mesh_link *link)
{
    struct mesh_peer *peer = peers_find(link->mesh, link->name);
    if (peer && peer->link == link)
        peer->link = NULL;
    link->mesh->rosters_changed = true;
}

void mesh_link_configure(struct mesh_link *link, const struct config_tunnel *config)
{
    if (!link)
        return;
    detach(link);
    link->in_the_mesh = *config->peer_site;
    link->tunnel.server = config->settings.server;
    memcpy(link->name, link->in_the_mesh ? config->peer_site : config->settings.name, NAME_SIZE);
    peers_attach(link->mesh, link);
}

void mesh_link_destroy(struct mesh_link *link)
{
    if (!link)
        return;
    channel_clear(&link->channel);
    detach(link);
    list_remove(&link->in_mesh);
    roster_clear(&link->roster);
    free(link);
}

bool mesh_link_handle(struct mesh_link *link, const struct stream_event *event)
{
    if (!link)
        return false;
    if (!(event->flags & STREAM_OPENED))
        return channel_handle(&link->channel, event);
    if (event->flags & STREAM_RESET || strcmp(event->origin.service, MESH_STREAM_NAME) != 0)
        return false;
    answers_accept(link, event->stream);
    return true;
}
