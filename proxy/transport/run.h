/* One run of a tunnel: its keys, packet numbers and all that it has learnt of the path. Private to
 * the transport. */
#ifndef MARKTUN_TRANSPORT_RUN_H
#define MARKTUN_TRANSPORT_RUN_H

#include "proxy/crypto/replay.h"
#include "proxy/marking/marking.h"
#include "proxy/transport/handshake/handshake.h"
#include "proxy/transport/path/ecn.h"
#include "proxy/transport/path/notes.h"
#include "proxy/transport/path/pacer.h"
#include "proxy/transport/path/pmtu.h"
#include "proxy/transport/path/recovery.h"
#include "proxy/transport/streams/datagrams.h"

enum {
    PACKET_OVERHEAD = HEADER_SIZE + CIPHER_TAG_SIZE,
    /* No packet is smaller than a path challenge, so a challenge never amplifies. */
    PACKET_SIZE_MIN = PACKET_OVERHEAD + 8,
    ECHOES_MAX = 4,
};

/* Bytes under one pair of keys. RFC 9001, appendix B, allows AES-GCM twice the larger. */
#define KEY_VOLUME_REKEY (UINT64_C(1) << 36)
#define KEY_VOLUME_MAX (UINT64_C(1) << 38)

struct flow_keys {
    struct cipher *seal;
    struct cipher *open[2]; /* by key phase; the older stays a while for late packets */
    nanos since;
    uint64_t volume;
    bool confirmed; /* the peer has used them */
    bool stale;     /* the settings changed, or the server asked for new ones */
};

/* Packets outside the numbered sequence: MTU probes, path challenges and their echoes. */
struct side_channel {
    struct replay replay;
    uint64_t next_number;
    uint64_t echoes[ECHOES_MAX]; /* tokens to send back */
    size_t echo_count;
    struct route candidate; /* where the client seems to have moved */
    uint64_t challenge;     /* its token; 0 with no candidate */
    bool challenge_due;
    nanos next_challenge;
};

struct flow {
    struct tunnel *tunnel;
    struct terms terms;
    uint16_t own_marks, peer_marks; /* as last logged */
    struct flow_keys keys;
    struct route route;
    nanos started;

    struct acks acks;
    struct recovery recovery;
    struct bbr bbr;
    struct pacer pacer, rate_cap;
    struct ecn_check ecn;
    struct pmtu pmtu;
    struct marking *marking;
    struct exchange *exchange;
    struct reassembly reassembly;
    uint64_t lost_counted, settled_counted;

    nanos last_heard, last_sent, last_keepalive; /* of data packets */
    nanos unanswered_since; /* the first eliciting packet since `last_heard`, or NEVER */
    bool silent;
    bool ping_due, rekey_request_due;
    unsigned probes_due;

    struct notes notes;
    struct replay replay;
    struct side_channel side;
};

/* flow.c */

/* Takes the session's keys. NULL, with the session freed, if out of memory. */
struct flow *flow_create(struct tunnel *tunnel, struct session *session, const struct route *route,
                         nanos rtt, nanos now);
void flow_destroy(struct flow *flow);

/* Takes the session's keys and terms. */
void flow_rekey(struct flow *flow, struct session *session, nanos now);

/* To a route that is known to reach the peer. */
void flow_move(struct flow *flow, const struct route *route, nanos now);

/* The size of the IP and UDP headers. */
size_t flow_ip_overhead(const struct flow *flow);

/* How long the peer may leave us unanswered before it counts as silent. */
nanos flow_patience(const struct flow *flow);

/* timers.c; flow_tick and flow_do_chores may end the flow */

nanos flow_tick_deadline(const struct flow *flow);
void flow_tick(struct flow *flow, struct instant now);
void flow_do_chores(struct flow *flow, struct instant now);

/* send.c */

bool flow_send(struct flow *flow, struct instant now, uint8_t *out, struct departure *departure);
nanos flow_send_deadline(const struct flow *flow, struct instant now);

/* Writes a packet of PACKET_SIZE_MIN that ends the flow. False if the keys may not be used. */
bool flow_write_close(struct flow *flow, enum close_reason reason, struct instant now,
                      uint8_t *out);

/* receive.c; these may end the flow */

/* A data packet that has been decrypted. */
struct opened_packet {
    struct header header;
    uint64_t number;
    uint8_t text[PACKET_SIZE_MAX];
};

/* False unless the arrival has a data header of its own size, from the other role. */
bool packet_read_header(struct header *header, const struct arrival *arrival, bool server);

/* Tries the flow's keys. Changes nothing. */
bool flow_open(const struct flow *flow, const struct arrival *arrival,
               struct opened_packet *packet);

/* Acts on a packet that is authentic and new. */
void flow_receive(struct flow *flow, const struct arrival *arrival,
                  const struct opened_packet *packet);

/* delivery.c: what follows from the fate of packets */

struct recovery_callbacks flow_recovery_callbacks(struct flow *flow);

/* False if the ACK is a lie. */
bool flow_on_ack(struct flow *flow, const struct ack *ack, nanos now);
void flow_on_recovery_deadline(struct flow *flow, nanos now);

/* side.c */

bool side_send(struct flow *flow, nanos now, uint8_t *out, struct departure *departure);
nanos side_deadline(const struct flow *flow);
void side_receive(struct flow *flow, const struct arrival *arrival);

/* The latest packet came by this route. If that is a new one, it is challenged. */
void side_notice_route(struct flow *flow, const struct route *route, nanos now);

#endif
