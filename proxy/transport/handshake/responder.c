#include "proxy/transport/tunnel_state.h"

#include <sodium.h>
#include <stdlib.h>

enum { UNTAKEN_BEFORE_WARNING = 3 };

/* Saves work on recent copies. Older replays are harmless too, only dearer. */
static bool seen_before(struct responder *responder, const struct noise *noise)
{
    uint64_t name = bytes_load64(noise->ephemeral);
    for (size_t i = 0; i < EPHEMERALS_REMEMBERED; i++) {
        if (responder->ephemerals[i] == name)
            return true;
    }
    responder->ephemerals[responder->next_ephemeral++ % EPHEMERALS_REMEMBERED] = name;
    return false;
}

/* The client's flow if this tunnel runs it or has offered it, else one of a group that is free. */
static uint32_t choose_flow(const struct tunnel *tunnel, uint32_t named)
{
    const struct table *flows = tunnel->responder.flows;
    struct table_entry *entry = table_find(flows, flow_group(named));
    const struct flow_claim *held = entry ? CONTAINER_OF(entry, struct flow_claim, entry) : NULL;
    if (held && held->tunnel == tunnel && held->flow == named)
        return named;
    for (;;) {
        uint32_t id = randombytes_random();
        uint32_t group = flow_group(id);
        if (group != 0 && group != flow_group(named) && !table_find(flows, group))
            return id;
    }
}

static bool make_offer(struct tunnel *tunnel, const struct noise *noise, const struct terms *client,
                       const struct terms *server, const struct arrival *arrival)
{
    struct responder *responder = &tunnel->responder;
    offers_make_way(responder);
    struct offer *offer = malloc(sizeof *offer);
    if (!offer)
        return false;
    *offer = (struct offer){
        .route = *arrival->route, .made = arrival->time.steady, .stamp = client->stamp};
    offer->result.identities = identity_with(tunnel, noise->remote_static);
    list_init(&offer->link);
    list_append(&responder->offers, &offer->link);
    responder->offer_count++;
    if (handshake_result_create(&offer->result, noise, client, server, true) &&
        offers_claim_flow(tunnel, &offer->claim, server->flow))
        return true;
    offers_withdraw(responder, offer);
    return false;
}

static void warn(struct tunnel *tunnel, const char *reason, const struct arrival *arrival)
{
    char peer[ADDRESS_TEXT_SIZE];
    if (!tunnel->session)
        tunnel->reason = reason;
    log_limited(&tunnel->handshake_log, arrival->time.steady, LOG_WARNING, "tunnel %s: %s: %s",
                tunnel->settings.name, address_format(&arrival->route->remote, peer), reason);
}

void responder_answer(struct tunnel *tunnel, struct noise *noise, uint32_t attempt,
                      const uint8_t *terms, size_t terms_size, const struct arrival *arrival,
                      struct listener_reply *reply)
{
    struct terms client;
    if (!terms_decode(&client, terms, terms_size)) {
        tunnel_drop(tunnel, &tunnel->counters.malformed, arrival, "impossible terms");
        return;
    }
    if (seen_before(&tunnel->responder, noise)) {
        tunnel->counters.replayed++;
        return;
    }
    struct terms server = terms_propose(&tunnel->settings);
    server.tells_dscp = client.tells_dscp;
    if (server.ciphers & client.ciphers)
        server.flow = choose_flow(tunnel, client.flow);
    else
        warn(tunnel, "the two ends have no cipher in common: check `cipher` on both", arrival);
    bool is_rekey = tunnel->session && tunnel->session->terms.flow == server.flow;
    if (is_rekey)
        server.key_phase = !tunnel->session->terms.key_phase;
    else if (tunnel->draining)
        return;

    uint8_t payload[TERMS_SIZE];
    terms_encode(&server, payload);
    /* A client is told what it can understand. */
    size_t size = client.paths ? MIN(terms_size, sizeof payload) : TERMS_SIZE_MIN;
    struct keypair ephemeral;
    keypair_generate(&ephemeral);
    handshake_write_head(reply->bytes, PACKET_RESPONSE, attempt);
    bool written = noise_write_response(noise, &ephemeral, tunnel->settings.preshared_key, payload,
                                        size, reply->bytes + HANDSHAKE_HEAD_SIZE);
    sodium_memzero(&ephemeral, sizeof ephemeral);
    if (!written || (server.flow && !make_offer(tunnel, noise, &client, &server, arrival)))
        return;
    reply->size = RESPONSE_OVERHEAD + size;
    struct cookie_keys macs;
    cookie_keys_derive(&macs, noise->remote_static);
    cookie_sign(&macs, NULL, reply->bytes, reply->size);
    if (server.flow && !is_rekey && duplicate_check_start(tunnel, arrival)) {
        offer_of(tunnel->responder.offers.previous)->held = *reply;
        reply->size = 0;
    }
    if (server.flow && ++tunnel->responder.untaken >= UNTAKEN_BEFORE_WARNING && !tunnel->session)
        warn(tunnel,
             "the client does not take up our answers: the preshared key differs, or packets to "
             "the client are blocked",
             arrival);
}

/* A rekey may be taken up on any path, and a new session only on its first. */
static bool opens(const struct tunnel *tunnel, const struct offer *offer,
                  const struct arrival *arrival, struct opened_packet *packet)
{
    const struct terms *terms = &offer->result.terms;
    const struct session *session =
        tunnel->session && tunnel->session->terms.flow == terms->flow ? tunnel->session : NULL;
    uint32_t slot = packet->header.flow ^ terms->flow;
    return slot < (session ? PATHS_MAX : 1) &&
           terms->key_phase == !!(packet->header.marks & MARK_KEY_PHASE) &&
           packet_open(tunnel, session ? session->paths[slot] : NULL, slot, offer->result.open,
                       arrival, packet);
}

static bool take_up(struct tunnel *tunnel, struct offer *offer, const struct arrival *arrival,
                    unsigned slot)
{
    struct responder *responder = &tunnel->responder;
    nanos now = arrival->time.steady;
    struct offer taken = *offer;
    offer->result = (struct handshake_result){0};
    /* A held-back packet under earlier keys must never undo this. */
    LIST_FOR_EACH (link, &responder->offers) {
        bool last = link == &offer->link;
        offers_withdraw(responder, offer_of(link));
        if (last)
            break;
    }
    responder->untaken = 0;
    responder->duplicate_check.holder_stamp = taken.stamp;

    /* Only the route that the answer took is proven. */
    uint32_t id = taken.result.terms.flow;
    bool same = address_equal(&taken.route.remote, &arrival->route->remote);
    if (!tunnel_adopt(tunnel, &taken.result, &taken.route, now - taken.made, now))
        return false;
    if (same && tunnel->session->paths[slot])
        path_move(tunnel->session->paths[slot], &taken.route, now);
    if (responder->claim.tunnel || offers_claim_flow(tunnel, &responder->claim, id))
        return true;
    tunnel_end_session(tunnel, "out of memory", now);
    return false;
}

bool responder_open(struct tunnel *tunnel, const struct arrival *arrival,
                    struct opened_packet *packet)
{
    LIST_FOR_EACH (link, &tunnel->responder.offers) {
        if (opens(tunnel, offer_of(link), arrival, packet))
            return take_up(tunnel, offer_of(link), arrival, packet->slot);
    }
    return false;
}
