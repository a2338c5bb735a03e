/* How a stream or a datagram says where it is going, beyond the name of its service. */
#ifndef MARKTUN_FRAMES_ADDRESSING_H
#define MARKTUN_FRAMES_ADDRESSING_H

#include "common/basics.h"

/* The values are on the wire. All but the first need FEATURE_ADDRESSING in the terms. */
enum addressing_kind {
    ADDRESSING_FIXED,       /* the service's one target */
    ADDRESSING_RANGE,       /* one port of its range */
    ADDRESSING_TRANSPARENT, /* the address that the application dialled */
    ADDRESSING_UNREACHABLE, /* only in a reply to a datagram: its destination refused it */
};

struct addressing {
    enum addressing_kind kind;
    /* Of a range: which port, and the sender's last. Both count from 0, and index <= last_index. */
    uint16_t index, last_index;
};

#endif
