/* One session of a tunnel, from its first handshake until either end forgets it: its terms, its
 * keys and its paths. Private to the transport. */
#ifndef MARKTUN_TRANSPORT_SESSION_H
#define MARKTUN_TRANSPORT_SESSION_H

#include "proxy/transport/handshake/handshake.h"
#include "proxy/transport/moves.h"
#include "proxy/transport/path/path.h"
#include "proxy/transport/probes.h"
#include "proxy/transport/streams/datagrams.h"
#include "proxy/transport/tunnel.h"

enum {
    PACKET_OVERHEAD = HEADER_SIZE + CIPHER_TAG_SIZE,
    /* No packet is smaller than a path challenge, so a challenge never amplifies. */
    PACKET_SIZE_MIN = PACKET_OVERHEAD + 8,
};

/* Bytes under one pair of keys. RFC 9001, appendix B, allows AES-GCM twice the larger. */
#define KEY_VOLUME_REKEY (UINT64_C(1) << 36)
#define KEY_VOLUME_MAX (UINT64_C(1) << 38)

struct session_keys {
    struct cipher *seal;
    struct cipher *open[2]; /* by key phase; the older stays a while for late packets */
    nanos since;
    uint64_t volume;
    bool confirmed; /* the peer has used them */
    bool asked;     /* by the server, for new ones */
    bool stale;     /* the settings changed, or the server asked for new ones */
};

struct session {
    struct tunnel *tunnel;
    struct terms terms;
    uint16_t own_marks, peer_marks; /* as last logged */
    uint8_t own_dscp, peer_dscp;    /* likewise */
    struct session_keys keys;
    struct public_keys identities; /* of its last handshake */
    unsigned seconds_outdated;     /* since this end's was replaced, while the peer answered */
    bool peer_is_first_release;
    nanos started;
    bool rekey_request_due;
    struct pacer rate_cap;
    struct reassembly reassembly;
    uint64_t drops_seen; /* of the queue of datagrams */
    struct log_limit shed_log;
    size_t mtu_logged;
    nanos floor_period_end;

    struct path *active;           /* carries the traffic; the others carry only marks and probes */
    struct path *paths[PATHS_MAX]; /* by slot; once made, a path lasts as long as the session */
    nanos last_heard;              /* on any of them */
    /* Never later than the next tick, and the next packet, of anything but the active path. */
    nanos spares_due, aside_due;
    struct move move;
    struct probes probes;
};

/* The paths that exist and are not parked. */
#define FOR_EACH_PATH(each, session)                                                               \
    for (struct path * (each) = session_path_from(session, 0); (each);                             \
         (each) = session_path_from(session, (each)->slot + 1))

static inline struct path *session_path_from(const struct session *session, unsigned slot)
{
    for (; slot < session->terms.paths; slot++) {
        if (session->paths[slot] && !session->paths[slot]->parked)
            return session->paths[slot];
    }
    return NULL;
}

/* All the paths share the keys, so each has its own part of the nonces. A path's numbers never
 * start again within a session, and would take centuries to reach PACKET_NUMBER_END. */
static inline uint64_t packet_nonce(unsigned slot, uint64_t number)
{
    return slot * PACKET_NUMBER_END | number;
}

/* session.c */

/* Takes the result's keys. NULL, with the result freed, if out of memory. */
struct session *session_create(struct tunnel *tunnel, struct handshake_result *result,
                               const struct route *route, nanos rtt, nanos now);
void session_destroy(struct session *session);

/* Takes the result's keys and terms. */
void session_rekey(struct session *session, struct handshake_result *result, nanos now);

/* Gives the slot its path, or takes the parked one back into use. The route is not proven yet. NULL
 * if out of memory. */
struct path *session_open_path(struct session *session, unsigned slot, const struct route *route,
                               nanos now);

/* These tell the hooks and the listener. */
void path_start_flow(const struct path *path, nanos now);
void session_end_flows(const struct session *session, nanos now);

/* spares.c */

/* A server's path for an authentic packet of a slot that has none in use; NULL to drop it. */
struct path *spares_accept(struct session *session, unsigned slot, const struct arrival *arrival);

/* The next packet that is not the active path's ordinary traffic. */
bool spares_send(struct session *session, struct instant now, uint8_t *out,
                 struct departure *departure);

/* After a change to one spare path; and after any other that may have brought a deadline forward.
 */
void spares_note_change(const struct path *path, struct instant now);

static inline void spares_wake(struct session *session)
{
    session->spares_due = session->aside_due = 0;
}

/* timers.c; session_tick and session_do_chores may end the session */

nanos path_tick_deadline(const struct path *path);
nanos session_tick_deadline(const struct session *session);
void session_tick(struct session *session, struct instant now);
void session_do_chores(struct session *session, struct instant now);

/* send.c */

bool path_send(struct path *path, struct instant now, uint8_t *out, struct departure *departure);
nanos path_send_deadline(const struct path *path, struct instant now);

/* A PING that carries nothing of the applications', by a proven path's route or another. */
void path_send_ping(struct path *path, const struct route *route, struct instant now, uint8_t *out,
                    struct departure *departure);

/* Writes a packet of PACKET_SIZE_MIN that ends the flow. False if the keys may not be used. */
bool path_write_close(struct path *path, enum close_reason reason, struct instant now,
                      uint8_t *out);

/* packet.c */

/* A data packet that has been decrypted. */
struct opened_packet {
    struct header header;
    unsigned slot;
    uint64_t number;
    uint8_t text[PACKET_SIZE_MAX];
};

/* False unless the arrival has a data header of its own size, from the other role. */
bool packet_read_header(struct header *header, const struct arrival *arrival, bool server);

/* Tries a key on a packet of this slot, whose path may be NULL. Changes nothing. */
bool packet_open(const struct tunnel *tunnel, const struct path *path, unsigned slot,
                 struct cipher *cipher, const struct arrival *arrival,
                 struct opened_packet *packet);

/* delivery.c: what follows from the fate of packets */

struct recovery_callbacks path_recovery_callbacks(struct path *path);

/* False if the ACK is a lie. */
bool path_on_ack(struct path *path, const struct ack *ack, nanos now);
void path_on_recovery_deadline(struct path *path, nanos now);

/* What the streams have in flight on the path is sent again, on the active one. */
void path_reclaim(struct path *path);

/* side.c */

bool side_send(struct path *path, nanos now, uint8_t *out, struct departure *departure);
nanos side_deadline(const struct path *path);

/* Asks, by any route, for an echo by the same route. `token` is a pair. */
void side_send_pair_probe(struct path *path, const struct route *route, uint64_t token,
                          uint8_t *out, struct departure *departure);
void side_send_trace(struct path *path, uint8_t ttl, uint8_t *out, struct departure *departure);

/* The text has 8 bytes or more. */
void side_send_path_report(struct path *path, const uint8_t *text, size_t size, uint8_t *out,
                           struct departure *departure);
void side_answer(struct path *path, uint64_t token);
void side_receive(struct session *session, const struct arrival *arrival);

/* The latest packet came by this route. If that is a new one, it is challenged. */
void side_notice_route(struct path *path, const struct route *route, nanos now);

#endif
