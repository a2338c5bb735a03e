/* What frames say of a stream: where it comes from, and why it was reset. */
#ifndef MARKTUN_FRAMES_ORIGIN_H
#define MARKTUN_FRAMES_ORIGIN_H

#include "common/address.h"
#include "proxy/transport/frames/addressing.h"
#include "proxy/transport/frames/limits.h"

/* The values are on the wire. */
enum stream_reset {
    STREAM_NOT_RESET,
    STREAM_RESET_ABORTED,         /* by the application */
    STREAM_RESET_REFUSED,         /* the target could not be reached */
    STREAM_RESET_UNKNOWN_SERVICE, /* the other end has no such target */
    STREAM_RESET_LIMIT,           /* connections, descriptors or memory ran out */
    STREAM_RESET_PROTOCOL,        /* the peer broke a rule */
    STREAM_RESET_FLOW_ENDED,      /* the flow ended, or none came up in time */
    STREAM_RESET_STALLED,         /* it was not read, and others needed its memory */
    STREAM_RESET_DRAINING,        /* the other end is about to stop */
    STREAM_RESET_UNSUPPORTED,     /* the other end lacks FEATURE_ADDRESSING; never sent */
    STREAM_RESET_COUNT
};

/* What the opener says about a stream. From the peer, the name is any text without a NUL. */
struct stream_origin {
    char service[NAME_SIZE];
    struct address source, destination; /* of the application's connection; may be absent */
    uint8_t laps; /* how often it seems to have come through the opener before */
    struct addressing addressing;
};

#endif
