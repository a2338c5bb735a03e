/* One request and its reply, on a tunnel's reserved stream. Each is bounded in size and time. */
#ifndef MARKTUN_MESH_EXCHANGE_H
#define MARKTUN_MESH_EXCHANGE_H

#include "proxy/io/loop.h"
#include "proxy/mesh/messages.h"
#include "proxy/transport/tunnel.h"

/* A tunnel, and the exchanges on it. */
struct channel {
    struct tunnel *tunnel;
    struct task *driver; /* woken when the tunnel has something to send */
    struct list exchanges;
};

enum exchange_result { EXCHANGE_READ, EXCHANGE_REFUSED, EXCHANGE_FAILED };

struct exchange;

/* The message is what the peer wrote, if it was read whole; it lasts for the call only. After the
 * call the exchange is gone, unless it was accepted and its request was read. That one must be
 * given to exchange_reply or exchange_cancel, and until then may still fail. */
typedef void exchange_callback(void *context, struct exchange *exchange,
                               enum exchange_result result, struct message message);

/* Takes the request. NULL, with no callback, if it cannot be sent. */
struct exchange *exchange_ask(struct channel *channel, struct message request, nanos timeout,
                              exchange_callback *callback, void *context);

/* Takes a stream that the peer has opened, and resets it if the peer has too many. */
void exchange_accept(struct channel *channel, struct stream *stream, exchange_callback *callback,
                     void *context);

void exchange_redirect(struct exchange *exchange, exchange_callback *callback, void *context);

/* Takes the reply, which may be empty. No callback follows. */
void exchange_reply(struct exchange *exchange, struct message reply);

/* Resets it. No callback follows. */
void exchange_cancel(struct exchange *exchange);

/* False if the stream is none of the channel's. */
bool channel_handle(struct channel *channel, const struct stream_event *event);

/* Makes all its exchanges fail. */
void channel_clear(struct channel *channel);

#endif
