/* How a stream or a datagram says where it is going, beyond the name of its service.
 *
 * On the wire, the top two bits of the name's length byte say what follows the name:
 *
 *   0  The service's one target: nothing.
 *   1  A port of a range: its index from 0, and the index of the sender's last port, which must not
 *      be lower. Each has 2 bytes.
 *   2  The address that the application dialled: in a datagram's body, the application's address
 *      and that destination, as in an origin. An origin has them already.
 *   3  The destination refused that sender's datagram. It is a reply with an empty name and no
 *      bytes.
 *
 * The receiver refuses addressing that its service is not configured for, a range of another
 * length, and addresses that its config does not allow. It resets such a stream with reason 2, and
 * gives the cause in a notice. */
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
