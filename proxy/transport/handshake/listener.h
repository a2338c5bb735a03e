/* The server tunnels behind one UDP socket: finds each packet's tunnel, and answers handshakes
 * within its rate limits. */
#ifndef MARKTUN_HANDSHAKE_LISTENER_H
#define MARKTUN_HANDSHAKE_LISTENER_H

#include "proxy/transport/tunnel.h"

enum { LISTENER_REPLY_MAX = 160 };

/* To send at once, Not-ECT, back along the arrival's route; drop it if the socket is full. It is
 * never larger than the packet that it answers. */
struct listener_reply {
    size_t size; /* 0: none */
    uint8_t bytes[LISTENER_REPLY_MAX];
};

/* Packets that reached no tunnel. */
struct listener_counters {
    uint64_t malformed, unknown_flow;
    uint64_t handshakes_refused; /* wrong keys */
    uint64_t handshakes_limited; /* over the rate limit */
    uint64_t cookies_sent;
};

struct listener;

/* NULL if out of memory. */
struct listener *listener_create(void);

/* Its tunnels must have been destroyed first. */
void listener_destroy(struct listener *listener);

/* A tunnel stays until it is destroyed. No two may have the same pair of keys for longer than a
 * reload takes. False if out of memory. */
bool listener_add(struct listener *listener, struct tunnel *tunnel);

/* Returns the tunnel that now needs driving, or NULL. */
struct tunnel *listener_receive(struct listener *listener, const struct arrival *arrival,
                                struct listener_reply *reply);

/* Likewise. */
struct tunnel *listener_receive_expiry(struct listener *listener, const struct expiry *expiry,
                                       nanos now);

struct listener_counters listener_counters(const struct listener *listener);

#endif
