/* The server's side of the handshake. An initiation may be a replay, so its answer is only an
 * offer: nothing changes until a data packet comes under the offered keys. Private to the
 * transport. */
#ifndef MARKTUN_HANDSHAKE_RESPONDER_H
#define MARKTUN_HANDSHAKE_RESPONDER_H

#include "common/containers/list.h"
#include "common/containers/table.h"
#include "proxy/transport/handshake/duplicate_check.h"
#include "proxy/transport/handshake/listener.h"
#include "proxy/transport/session.h"

enum { OFFERS_MAX = 8, EPHEMERALS_REMEMBERED = 64 };

#define OFFER_LIFETIME (30 * SECOND)

/* The flow ids of one session's paths differ only in their slots, and are claimed together. */
static inline uint32_t flow_group(uint32_t flow)
{
    return flow / PATHS_MAX;
}

/* An entry in the listener's table of groups. */
struct flow_claim {
    struct table_entry entry;
    uint32_t flow;
    struct tunnel *tunnel; /* NULL while not in the table */
};

/* An entry in the listener's table of clients' keys. */
struct peer_claim {
    struct table_entry entry;
    struct tunnel *tunnel; /* likewise */
};

struct offer {
    struct list link;
    struct flow_claim claim;
    struct handshake_result result;
    struct route route;
    nanos made;
    nanos stamp;                /* the client's clock */
    struct listener_reply held; /* its answer, during a duplicate check; else of size 0 */
};

struct responder {
    struct listener *listener;
    struct table *flows; /* the listener's */
    struct server_key *key;
    struct peer_claim peers[PEER_KEYS_MAX];
    struct duplicate_check duplicate_check;
    struct list in_listener;
    struct flow_claim claim; /* for the session */
    struct list offers;      /* oldest first */
    size_t offer_count;
    unsigned untaken; /* offers since the last that was taken */
    uint64_t ephemerals[EPHEMERALS_REMEMBERED];
    size_t next_ephemeral;
};

/* Answers an initiation that `noise` has read, and whose sender is this tunnel's peer. */
void responder_answer(struct tunnel *tunnel, struct noise *noise, uint32_t attempt,
                      const uint8_t *terms, size_t terms_size, const struct arrival *arrival,
                      struct listener_reply *reply);

/* Tries the offered keys on a packet, and makes those that open it the flow's. */
bool responder_open(struct tunnel *tunnel, const struct arrival *arrival,
                    struct opened_packet *packet);

/* Withdraws the offers made before this time. */
void responder_expire(struct tunnel *tunnel, nanos before);

/* Withdraws those made to a key that the settings no longer list. */
void responder_withdraw_unlisted(struct tunnel *tunnel);

/* Gives up the running flow's id, and the offers to go on with it. */
void responder_on_session_end(struct tunnel *tunnel);

/* In listener.c. */
void listener_remove(struct tunnel *tunnel);

/* Between responder.c and offers.c. */

static inline struct offer *offer_of(struct list *link)
{
    return CONTAINER_OF(link, struct offer, link);
}

/* False if out of memory. */
bool offers_claim_flow(struct tunnel *tunnel, struct flow_claim *claim, uint32_t flow);
void offers_withdraw(struct responder *responder, struct offer *offer);

/* Withdraws one if there is no room for another. */
void offers_make_way(struct responder *responder);

#endif
