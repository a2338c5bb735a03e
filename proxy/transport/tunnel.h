/* One end of a tunnel, with no socket and no clock: it takes packets and the time, and gives back
 * packets, events and its next deadline.
 *
 * After any input (packets, a deadline, stream or datagram calls) its driver does, in this order:
 * tunnel_tick if the deadline has passed, tunnel_next_event and tunnel_send each until false, and
 * tunnel_deadline. Taking a whole batch of input first makes for fewer, fuller packets.
 *
 * It judges nothing: by itself it keeps to one path. See path_events.h and path_commands.h. */
#ifndef MARKTUN_TRANSPORT_TUNNEL_H
#define MARKTUN_TRANSPORT_TUNNEL_H

#include "common/route.h"
#include "observer-lite/signals/figure.h"
#include "proxy/transport/frames/features.h"
#include "proxy/transport/path/status.h"
#include "proxy/transport/settings.h"
#include "proxy/transport/streams/datagram.h"
#include "proxy/transport/streams/pool.h"
#include "proxy/transport/streams/stream.h"

/* The values are on the wire. */
enum notice_topic { NOTICE_TUNNEL, NOTICE_TCP_SERVICE, NOTICE_UDP_SERVICE };
enum { NOTICE_TEXT_SIZE = 128 };

struct departure {
    size_t size;
    enum ecn ecn;
    bool is_data;              /* else a handshake or probe: send it alone, as it may be too big */
    const struct route *route; /* valid until the next call on the tunnel */
    unsigned slot;             /* of a data packet's path */
    uint8_t ttl;               /* 0: the usual */
};

/* Any may be NULL. Arguments last for the call only. A hook must not call into the tunnel, except
 * that `datagram` may call tunnel_send_datagram, and any may call those that take a const tunnel.
 */
struct tunnel_hooks {
    void *context;
    void (*datagram)(void *context, const struct datagram *datagram);

    /* Each path is a flow, and the next five hooks are about one. They get the context that this
     * gives for the path's slot; without it, the tunnel's. NULL refuses the path. */
    void *(*path_context)(void *context, unsigned slot);
    /* Each data packet sent, and each received that was authentic and new. */
    void (*tap)(void *context, const struct header *header, nanos wall, enum ecn ecn);
    /* A block as its sender and its receiver counted it, for both directions. */
    void (*blocks)(void *context, const struct block *sent, const struct block *received);
    /* Each RTT sample from an acknowledgement, less the time that the peer held it. */
    void (*rtt)(void *context, nanos rtt);
    void (*flow_started)(void *context, uint32_t flow);
    void (*flow_ended)(void *context, uint32_t flow);

    /* A client's handshake went unanswered: the time to resolve that peer's name again. */
    void (*unanswered)(void *context, const struct address *peer);
    /* Opens a client's socket, with a fresh port, on the route's uplink and for its `remote`. Sets
     * `socket` and `local`. The driver closes it some seconds after tunnel_uses_socket last held.
     */
    bool (*open_socket)(void *context, struct route *route);
};

enum tunnel_state {
    TUNNEL_DOWN,   /* no flow */
    TUNNEL_UP,     /* a flow, and the peer answers */
    TUNNEL_SILENT, /* a flow, but the peer has stopped answering */
};

/* Over the tunnel's life. What a path counts is added only while it carries the traffic, so that a
 * dead spare raises no alarm. Only `packets_lost` can fall, when a packet turns up after all. */
struct tunnel_counters {
    uint64_t packets_sent, packets_received, bytes_sent, bytes_received; /* data packets */
    uint64_t packets_settled;     /* sent, and known to be delivered or lost */
    uint64_t packets_lost;        /* of those; `local_drops` are among them */
    uint64_t packets_expected;    /* numbers that the peer has used, as far as seen */
    uint64_t local_drops;         /* refused by this host's socket */
    uint64_t socket_drops;        /* the peer's, by this host's full receive buffer */
    uint64_t memory_drops;        /* received with no memory to hold them */
    uint64_t bytes_retransmitted; /* of streams */
    uint64_t ce_received, ce_echoed, ect0_echoed, ect1_echoed;
    uint64_t datagrams_sent, datagrams_received;
    uint64_t datagrams_dropped;                /* from a full or stale queue, or never completed */
    uint64_t malformed, unauthentic, replayed; /* packets dropped */
    uint64_t protocol_errors;
    uint64_t flows, handshakes, migrations, mtu_fallbacks;
    uint64_t moves, redraws; /* of the traffic to another path, and of a path to a fresh port */
};

struct tunnel_status {
    enum tunnel_state state;
    const char *reason; /* static text: why it is not up, else "" */
    struct route route;
    struct tunnel_counters counters;
    size_t streams;
    bool draining, peer_draining;
    uint8_t dscp;
    bool peer_shut_down; /* it is down because the peer said goodbye */
    /* The rest holds only with a flow, and is of the path that carries the traffic. */
    unsigned slot, paths, paths_up;
    uint32_t flow;
    nanos started;                                           /* steady time */
    uint8_t public_key[KEY_SIZE], peer_public_key[KEY_SIZE]; /* of the last handshake */
    enum cipher_kind cipher;
    bool knows_peer_dscp;
    uint8_t peer_dscp;
    uint8_t features; /* of enum feature: those that both ends have */
    uint16_t marks;
    uint8_t q_log2, period_index;
    uint32_t mtu;               /* IP packet size in use */
    bool ecn;                   /* ECT is being sent */
    nanos rtt;                  /* smoothed; 0 before the first sample */
    uint64_t congestion_window; /* bytes */
    uint64_t pacing_rate;       /* bits a second */
};

struct tunnel;

/* Copies the settings and hooks; the pool must outlive it. NULL if out of memory. A server then
 * goes to listener_add, and a client needs tunnel_set_peers. */
struct tunnel *tunnel_create(const struct tunnel_settings *settings,
                             const struct tunnel_hooks *hooks, struct pool *pool, nanos now);

/* Wipes the keys and frees every stream, held or not. Runs no hook. */
void tunnel_destroy(struct tunnel *tunnel);

void *tunnel_context(const struct tunnel *tunnel);

/* Whether it can go on under these settings: they keep its role, its preshared key, and the peer's
 * key that is in use. Others take a new tunnel. */
bool tunnel_accepts(const struct tunnel *tunnel, const struct tunnel_settings *settings);

/* Applies new settings to the running flow, by way of a rekey. False, with nothing changed, unless
 * it accepts them. */
bool tunnel_configure(struct tunnel *tunnel, const struct tunnel_settings *settings);

/* A client's server: up to PEERS_MAX addresses, of which some may be absent, the first tried first.
 * Paths spread over those that reach the server of the session, and the others are standbys. A
 * session leaves an address that is no longer listed once a handshake elsewhere is answered. */
void tunnel_set_peers(struct tunnel *tunnel, const struct address *peers, size_t count);

/* A client has 1 to UPLINKS_MAX uplinks, at first one. Every path moves to a new socket. */
void tunnel_set_uplinks(struct tunnel *tunnel, size_t count, nanos now);

bool tunnel_uses_socket(const struct tunnel *tunnel, uint32_t socket);

/* How many bytes of packets the socket can hold; 0, as at first, for any number. On a short path,
 * the peer's streams then send no more at a time. */
void tunnel_set_socket_buffer(struct tunnel *tunnel, size_t size);

/* Tells the peer that this end will stop once its streams have ended. It takes no new session. */
void tunnel_drain(struct tunnel *tunnel);

/* It drains, and the peer knows or cannot be told: what that opens from now on is to be refused. */
bool tunnel_is_closed_to_peer(const struct tunnel *tunnel);

bool tunnel_peer_is_draining(const struct tunnel *tunnel);

/* No stream is left at either end. */
bool tunnel_is_drained(const struct tunnel *tunnel);

/* A notice is a short text under a topic and a name, which the peer can read until it is replaced.
 * It is sent again on each new session. It is lost if memory runs out, and on a peer of the first
 * release. */
void tunnel_post_notice(struct tunnel *tunnel, enum notice_topic topic, const char *name,
                        const char *text);

/* The same under a name that the peer chose. It lasts for this session only, and is left out once
 * there are many. */
void tunnel_post_reply(struct tunnel *tunnel, enum notice_topic topic, const char *name,
                       const char *text);

/* The peer's text, valid until the next call on the tunnel; NULL if it has posted none. */
const char *tunnel_read_notice(const struct tunnel *tunnel, enum notice_topic topic,
                               const char *name);

/* Ends the flow, if there is one, and tells the peer. Another may follow. */
void tunnel_disconnect(struct tunnel *tunnel, struct instant now);

/* Ends the flow for good: its streams are reset, and the next tunnel_send calls tell the peer. */
void tunnel_shutdown(struct tunnel *tunnel, struct instant now);

/* For a client. A server's packets go through listener_receive. */
void tunnel_receive(struct tunnel *tunnel, const struct arrival *arrival);

/* For a client, likewise. Returns whether it answered a trace. */
bool tunnel_receive_expiry(struct tunnel *tunnel, const struct expiry *expiry);

void tunnel_tick(struct tunnel *tunnel, struct instant now);
bool tunnel_next_event(struct tunnel *tunnel, struct stream_event *event);

/* Writes the next packet to `out`, which has room for PACKET_SIZE_MAX. The packet is numbered and
 * marked, so ask only when it can leave: send it, keep it until the socket has room, or report it
 * to tunnel_send_failed. */
bool tunnel_send(struct tunnel *tunnel, struct instant now, uint8_t *out,
                 struct departure *departure);

/* The same for a driver whose socket for the traffic is full: only what other sockets can take. */
bool tunnel_send_aside(struct tunnel *tunnel, struct instant now, uint8_t *out,
                       struct departure *departure);

/* The host refused these data packets for good. `too_big` is for EMSGSIZE. */
void tunnel_send_failed(struct tunnel *tunnel, unsigned slot, size_t packets, bool too_big);

/* The steady time of the next tick or send, or NEVER. It may be in the past. */
nanos tunnel_deadline(const struct tunnel *tunnel, struct instant now);

/* The same without sending, for a driver whose socket is full. */
nanos tunnel_tick_deadline(const struct tunnel *tunnel);

/* Can be written at once. While no flow is up it waits for one, and is reset after ten seconds.
 * NULL if out of memory or at the limit of streams. */
struct stream *tunnel_open_stream(struct tunnel *tunnel, const struct stream_origin *origin,
                                  nanos now);

/* Copies it to the queue. False, and counted, if it is too large or the queue is full. */
bool tunnel_send_datagram(struct tunnel *tunnel, const struct datagram *datagram, nanos now);

void tunnel_get_status(const struct tunnel *tunnel, struct tunnel_status *status);

/* Of the path that carries the traffic; 0 without one. */
unsigned tunnel_active_slot(const struct tunnel *tunnel);
uint32_t tunnel_active_socket(const struct tunnel *tunnel);
uint64_t tunnel_active_bytes(const struct tunnel *tunnel); /* sent and received */

#endif
