/* The notices that this end has posted, and those of the peer. Private to the transport. */
#ifndef MARKTUN_TRANSPORT_NOTICES_H
#define MARKTUN_TRANSPORT_NOTICES_H

#include "common/containers/list.h"
#include "common/containers/table.h"
#include "proxy/transport/frames/item.h"
#include "proxy/transport/tunnel.h"

enum { NOTICES_MAX = 16384 + 16 }; /* of each end: one for every service that a config can have */

struct notice_board {
    struct table by_subject;
    struct list all;
    size_t count;
};

struct notices {
    struct notice_board own, peers;
    struct list due; /* to be sent */
    uint64_t last_number;
    uint8_t salt[16];
};

void notices_init(struct notices *notices);
void notices_free(struct notices *notices);

/* Forgets the peer's, and makes this end's due again. */
void notices_end_run(struct notices *notices);

/* Whether the peer has acknowledged the latest under this topic and name. */
bool notices_have_arrived(const struct notices *notices, enum notice_topic topic, const char *name);

/* Writes those that are due and fit. True if there were any. */
bool notices_write(struct notices *notices, struct packet_draft *draft);
void notices_on_acked(struct notices *notices, const struct item *item);
void notices_on_lost(struct notices *notices, const struct item *item);

/* True if it was news of NOTICE_TUNNEL. One that is malformed or finds no room is passed over. */
bool notices_on_frame(struct notices *notices, const struct frame *frame);

#endif
