/* What the tunnel carries for a UDP application. */
#ifndef MARKTUN_STREAMS_DATAGRAM_H
#define MARKTUN_STREAMS_DATAGRAM_H

#include "common/address.h"
#include "proxy/transport/frames/addressing.h"
#include "proxy/transport/streams/priority.h"

/* The end that listens numbers its senders, and a reply carries the
 * sender's number back. Requests name their service; replies have an empty name. */
struct datagram {
    const char *service;
    uint32_t sender;
    const uint8_t *bytes;
    size_t size;
    uint32_t group; /* to send: the same for all of one service, so that services share fairly */
    enum priority priority; /* to send */
    struct addressing addressing;
    struct address source, destination; /* the application's, with ADDRESSING_TRANSPARENT */
};

#endif
