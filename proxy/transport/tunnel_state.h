/* The inside of struct tunnel: what outlives a session. Private to the transport. */
#ifndef MARKTUN_TRANSPORT_TUNNEL_STATE_H
#define MARKTUN_TRANSPORT_TUNNEL_STATE_H

#include "common/log.h"
#include "proxy/transport/extra_packets.h"
#include "proxy/transport/final_counters.h"
#include "proxy/transport/handshake/dialer.h"
#include "proxy/transport/handshake/identity.h"
#include "proxy/transport/handshake/responder.h"
#include "proxy/transport/notices.h"
#include "proxy/transport/pairs.h"
#include "proxy/transport/path_commands.h"
#include "proxy/transport/session.h"
#include "proxy/transport/streams/streams.h"

enum { FAREWELL_COPIES = 3 };

/* CLOSE packets, sealed before the flow's keys were wiped. */
struct farewell {
    uint8_t packets[FAREWELL_COPIES][PACKET_SIZE_MIN];
    size_t count, sent;
    struct route route;
    unsigned slot;
};

struct tunnel {
    struct tunnel_settings settings;
    struct tunnel_hooks hooks;
    struct keypair identity;
    struct cookie_keys own_macs; /* for handshakes to this end */
    uint64_t marking_seed;       /* secret; the same for every flow, as the hidden delay must be */
    struct session *session;     /* NULL while down */
    struct streams streams;
    struct datagram_queue datagrams;
    struct dialer dialer;       /* a client's */
    struct pairs pairs;         /* likewise */
    struct responder responder; /* a server's */
    struct farewell farewell;
    struct notices notices;
    bool draining, peer_draining;
    bool shut_down;
    const char *reason;
    bool peer_shut_down; /* and no session has begun since */
    nanos next_chores;
    struct tunnel_counters counters;
    struct last_path last_path;
    path_listener *listener; /* may be NULL */
    void *listener_context;
    path_listener *follower; /* likewise */
    void *follower_context;
    struct token_bucket new_paths; /* that a client may open */
    struct log_limit dropped_log, handshake_log, flow_log, path_log, move_log;
};

static inline void tunnel_raise(const struct tunnel *tunnel, const struct path_event *event)
{
    if (tunnel->listener)
        tunnel->listener(tunnel->listener_context, event);
    if (tunnel->follower)
        tunnel->follower(tunnel->follower_context, event);
}

/* Sets the event's slot. */
static inline void path_raise(const struct path *path, struct path_event *event)
{
    event->slot = path->slot;
    tunnel_raise(path->tunnel, event);
}

/* Call it before a packet is counted. */
static inline void path_mind_interval(struct path *path, nanos now)
{
    if (now < path->interval_end)
        return;
    path->interval_end = now - now % PATH_INTERVAL + PATH_INTERVAL;
    path_raise(path, &(struct path_event){PATH_EVENT_INTERVAL, .time = now});
}

/* Makes the result the tunnel's: as a rekey if it is for the running flow, else as a new session
 * on this route in place of any other. False if out of memory. */
bool tunnel_adopt(struct tunnel *tunnel, struct handshake_result *result, const struct route *route,
                  nanos rtt, nanos now);

/* `reason` is static text. tunnel_close_session also tells the peer. */
void tunnel_end_session(struct tunnel *tunnel, const char *reason, nanos now);
void tunnel_close_session(struct tunnel *tunnel, enum close_reason code, const char *reason,
                          struct instant now);

/* Counts and logs a packet that is dropped. `counter` is one of the tunnel's. */
void tunnel_drop(struct tunnel *tunnel, uint64_t *counter, const struct arrival *arrival,
                 const char *why);

/* drain.c */
void drain_on_notice(struct tunnel *tunnel);
void drain_on_session_end(struct tunnel *tunnel);
void drain_review(struct tunnel *tunnel); /* while the peer drains, when streams may have ended */

/* A data or side packet, in either role. */
void tunnel_receive_sealed(struct tunnel *tunnel, const struct arrival *arrival);

#endif
