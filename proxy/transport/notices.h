/* The notices that this end has posted, and those of the peer. Private to the transport.
 *
 * Topic 0 is the tunnel's, and has these names and texts on the wire:
 *
 *   draining  "yes": the sender will stop. Once that is acknowledged, it refuses new streams and
 *             senders. It answers no handshake for a new session.
 *   idle      "yes": in answer to that, the sender has no stream left.
 *   overload  A digit: the sender asks that every probe rate be halved this many times. More than 2
 *             reads as 2.
 *   lost      The flow id of slot 0 in hex, a blank, and how many of the sender's packets were lost
 *             on the active paths of this session. An end that keeps a history posts it after a
 *             move, at most every 5 s.
 *
 * In topics 1 (TCP) and 2 (UDP) the name is a service's. The text is "working", or "failing: " and
 * the cause, or empty if that is unknown. The answer for a service that the sender lacks is not
 * repeated in a new session. */
#ifndef MARKTUN_TRANSPORT_NOTICES_H
#define MARKTUN_TRANSPORT_NOTICES_H

#include "common/containers/list.h"
#include "common/containers/table.h"
#include "proxy/transport/frames/item.h"
#include "proxy/transport/tunnel.h"

/* Each class has room of its own, so that none can crowd out another. */
enum notice_class {
    NOTICE_CLASS_TUNNEL,
    NOTICE_CLASS_SERVICE,
    NOTICE_CLASS_REPLY, /* this end's, under a name that the peer chose */
    NOTICE_CLASS_COUNT
};

enum {
    TUNNEL_NOTICES_MAX = 16,
    SERVICE_NOTICES_MAX = 16384, /* one for every service that a config can have */
    REPLY_NOTICES_MAX = 1024,
};

struct notice_board {
    struct table by_subject;
    struct list all;
    size_t room[NOTICE_CLASS_COUNT]; /* that is left */
};

struct notices {
    struct notice_board own, peers;
    struct list due; /* to be sent */
    uint64_t last_number;
    uint8_t salt[16];
};

void notices_init(struct notices *notices);
void notices_free(struct notices *notices);

/* Forgets the peer's, and this end's replies and empty ones. The rest become due again. */
void notices_end_session(struct notices *notices);

/* Whether the peer has acknowledged the latest under this topic and name. */
bool notices_have_arrived(const struct notices *notices, enum notice_topic topic, const char *name);

/* Writes those that are due and fit. True if there were any. */
bool notices_write(struct notices *notices, struct packet_draft *draft);
void notices_on_acked(struct notices *notices, const struct item *item);
void notices_on_lost(struct notices *notices, const struct item *item);

/* True if it was news of NOTICE_TUNNEL. One that is malformed or finds no room is passed over. */
bool notices_on_frame(struct notices *notices, const struct frame *frame);

#endif
