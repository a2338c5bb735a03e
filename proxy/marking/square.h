/* The Q bit (RFC 9506, section 3.2). Packet numbers have no gaps, so it is one of their bits. */
#ifndef MARKTUN_MARKING_SQUARE_H
#define MARKTUN_MARKING_SQUARE_H

#include "common/header.h"

static inline uint16_t square_mark(uint64_t number, unsigned q_log2)
{
    return number >> q_log2 & 1 ? MARK_Q : 0;
}

/* The number of the first packet of the next block. */
static inline uint64_t square_next_edge(uint64_t number, unsigned q_log2)
{
    return ((number >> q_log2) + 1) << q_log2;
}

#endif
