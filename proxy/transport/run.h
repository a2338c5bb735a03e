/* One run of a tunnel, from its first handshake until either end forgets it: its terms, its keys
 * and its path. Private to the transport. */
#ifndef MARKTUN_TRANSPORT_RUN_H
#define MARKTUN_TRANSPORT_RUN_H

#include "proxy/transport/handshake/handshake.h"
#include "proxy/transport/path/path.h"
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

struct run_keys {
    struct cipher *seal;
    struct cipher *open[2]; /* by key phase; the older stays a while for late packets */
    nanos since;
    uint64_t volume;
    bool confirmed; /* the peer has used them */
    bool stale;     /* the settings changed, or the server asked for new ones */
};

struct run {
    struct tunnel *tunnel;
    struct terms terms;
    uint16_t own_marks, peer_marks; /* as last logged */
    struct run_keys keys;
    nanos started;
    bool rekey_request_due;
    struct pacer rate_cap;
    struct reassembly reassembly;
    struct path *path;
};

/* run.c */

/* Takes the session's keys. NULL, with the session freed, if out of memory. */
struct run *run_create(struct tunnel *tunnel, struct session *session, const struct route *route,
                       nanos rtt, nanos now);
void run_destroy(struct run *run);

/* Takes the session's keys and terms. */
void run_rekey(struct run *run, struct session *session, nanos now);

/* To a route that is known to reach the peer. */
void path_move(struct path *path, const struct route *route, nanos now);

/* timers.c; run_tick and run_do_chores may end the run */

nanos run_tick_deadline(const struct run *run);
void run_tick(struct run *run, struct instant now);
void run_do_chores(struct run *run, struct instant now);

/* send.c */

bool path_send(struct path *path, struct instant now, uint8_t *out, struct departure *departure);
nanos path_send_deadline(const struct path *path, struct instant now);

/* Writes a packet of PACKET_SIZE_MIN that ends the flow. False if the keys may not be used. */
bool path_write_close(struct path *path, enum close_reason reason, struct instant now,
                      uint8_t *out);

/* receive.c; these may end the run */

/* A data packet that has been decrypted. */
struct opened_packet {
    struct header header;
    uint64_t number;
    uint8_t text[PACKET_SIZE_MAX];
};

/* False unless the arrival has a data header of its own size, from the other role. */
bool packet_read_header(struct header *header, const struct arrival *arrival, bool server);

/* Tries the flow's keys. Changes nothing. */
bool path_open(const struct path *path, const struct arrival *arrival,
               struct opened_packet *packet);

/* Acts on a packet that is authentic and new. */
void path_receive(struct path *path, const struct arrival *arrival,
                  const struct opened_packet *packet);

/* delivery.c: what follows from the fate of packets */

struct recovery_callbacks path_recovery_callbacks(struct path *path);

/* False if the ACK is a lie. */
bool path_on_ack(struct path *path, const struct ack *ack, nanos now);
void path_on_recovery_deadline(struct path *path, nanos now);

/* side.c */

bool side_send(struct path *path, nanos now, uint8_t *out, struct departure *departure);
nanos side_deadline(const struct path *path);
void side_receive(struct path *path, const struct arrival *arrival);

/* The latest packet came by this route. If that is a new one, it is challenged. */
void side_notice_route(struct path *path, const struct route *route, nanos now);

#endif
