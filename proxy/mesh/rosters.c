#include "proxy/mesh/rosters.h"

#include <stdio.h>
#include <stdlib.h>

#include <sodium.h>

#define TELLING_TIMEOUT (5 * SECOND)

/* So that a rollout over many sites holds up no turn for long, and no peer fills the list. */
enum { TELLINGS_PER_REVIEW = 64, GAPS_OF_ONE_MAX = 16 };

void rosters_take(struct mesh_link *link, struct site_roster *roster, nanos now)
{
    peers_observe(link, now);
    /* A peer that has only now joined the mesh has refused ours. */
    if (!link->has_roster)
        memset(link->told, 0, sizeof link->told);
    roster_clear(&link->roster);
    link->roster = *roster;
    link->has_roster = link->mesh->rosters_changed = true;
    *roster = (struct site_roster){0};
}

static bool lacks(const struct mesh_peer *peer, const char *site)
{
    return peer->link && peer->link->has_roster && strcmp(peer->name, site) != 0 &&
           !roster_lists(&peer->link->roster, site);
}

static void add_gap(struct mesh *mesh, size_t most, const char *site, const char *lacked)
{
    if (mesh->gap_count >= MIN(most, SUMMARY_GAPS_MAX))
        return;
    for (size_t i = 0; i < mesh->gap_count; i++) {
        if (strcmp(mesh->gaps[i].site, site) == 0 && strcmp(mesh->gaps[i].lacks, lacked) == 0)
            return;
    }
    struct named_gap *gap = &mesh->gaps[mesh->gap_count++];
    snprintf(gap->site, sizeof gap->site, "%s", site);
    snprintf(gap->lacks, sizeof gap->lacks, "%s", lacked);
}

/* A site whose tunnel is up lists this one, whatever another says. */
static void add_gaps_of(struct mesh *mesh, const struct mesh_peer *peer)
{
    const struct site_roster *roster = &peer->link->roster;
    size_t most = mesh->gap_count + GAPS_OF_ONE_MAX;
    for (size_t i = 0; i < roster->lacking_count; i++) {
        const struct mesh_peer *other = peers_find(mesh, roster->lacking[i]);
        if (other && (!other->link || other->link->tunnel.state != PEER_UP))
            add_gap(mesh, most, other->name, mesh->site);
    }
    for (size_t i = 0; i < roster->site_count && mesh->gap_count < most; i++) {
        if (strcmp(roster->sites[i], mesh->site) != 0 && !peers_find(mesh, roster->sites[i]))
            add_gap(mesh, most, mesh->site, roster->sites[i]);
    }
    for (size_t i = 0; i < mesh->peer_count && mesh->gap_count < most; i++) {
        if (lacks(peer, mesh->peers[i].name))
            add_gap(mesh, most, peer->name, mesh->peers[i].name);
    }
}

static void on_told(void *context, struct exchange *exchange, enum exchange_result result,
                    struct message message)
{
    (void)exchange, (void)message;
    struct mesh_link *link = context;
    link->is_telling = false;
    if (result != EXCHANGE_FAILED)
        return;
    memset(link->told, 0, sizeof link->told);
    link->must_tell = true;
}

static struct message roster_for(const struct mesh *mesh, const char *receiver)
{
    struct request request = {.kind = REQUEST_ROSTER};
    struct site_roster *roster = &request.roster;
    roster->sites = malloc((mesh->peer_count + 1) * NAME_SIZE);
    roster->lacking = malloc((mesh->peer_count + 1) * NAME_SIZE);
    bool has_memory = roster->sites && roster->lacking;
    for (size_t i = 0; has_memory && i < mesh->peer_count; i++) {
        memcpy(roster->sites[roster->site_count++], mesh->peers[i].name, NAME_SIZE);
        if (lacks(&mesh->peers[i], receiver))
            memcpy(roster->lacking[roster->lacking_count++], mesh->peers[i].name, NAME_SIZE);
    }
    struct message message = has_memory ? message_of_request(&request) : (struct message){0};
    roster_clear(roster);
    return message;
}

static void tell(struct mesh_link *link)
{
    struct message message = roster_for(link->mesh, link->name);
    uint8_t digest[ROSTER_DIGEST_SIZE];
    if (!message.bytes)
        return;
    crypto_generichash(digest, sizeof digest, message.bytes, message.size, NULL, 0);
    if (memcmp(digest, link->told, sizeof digest) == 0) {
        free(message.bytes);
        link->must_tell = false;
    } else if (exchange_ask(&link->channel, message, TELLING_TIMEOUT, on_told, link)) {
        memcpy(link->told, digest, sizeof digest);
        link->must_tell = false;
        link->is_telling = true;
    }
}

void rosters_review(struct mesh *mesh)
{
    bool changed = mesh->rosters_changed;
    mesh->rosters_changed = false;
    mesh->gap_count = changed ? 0 : mesh->gap_count;
    unsigned tellings = 0;
    for (size_t i = 0; mesh->is_mesh && i < mesh->peer_count; i++) {
        struct mesh_link *link = mesh->peers[i].link;
        if (!link)
            continue;
        if (changed)
            add_gaps_of(mesh, &mesh->peers[i]);
        link->must_tell |= changed;
        if (link->must_tell && link->reads_stream && !link->is_telling &&
            tellings++ < TELLINGS_PER_REVIEW)
            tell(link);
    }
}
