/* The R bit (RFC 9506, section 3.4): blocks as long as the peer's Q blocks were on arrival.
 *
 * Copying the latest size, as the RFC does, overstates bursts: a short block is sent sooner, and so
 * is repeated more often. Here each packet missing from a Q block becomes a debt, weighted by the R
 * blocks sent per Q block, and R blocks are shortened until it is paid. With steady loss the sizes
 * are the RFC's, and what rounding leaves stays in the debt. */
#ifndef MARKTUN_MARKING_REFLECTION_H
#define MARKTUN_MARKING_REFLECTION_H

#include "common/header.h"

struct reflection {
    unsigned q_log2;
    uint64_t open_start; /* first number of the oldest incoming block that is not complete */
    uint64_t open_span;  /* a number this far beyond it completes that block */
    uint64_t counted_from;
    uint32_t received[2]; /* in that block and the next, by the lowest bit of the block's number */

    double weight;            /* R blocks sent per Q block received */
    double progress;          /* R blocks sent when the last Q block was completed */
    uint64_t progress_number; /* the incoming packet that completed it */
    double debt, instalment;

    uint16_t mark;
    uint64_t blocks_sent;
    uint64_t block_start, block_end; /* packet numbers; the end is UINT64_MAX before the first */
};

/* Incoming blocks count from the first that starts at or after `first_incoming`. */
void reflection_start(struct reflection *reflection, unsigned q_log2, uint64_t first_incoming);

/* Starts the R blocks without waiting for a Q block, since a toggle in answer to one shows the RTT.
 */
void reflection_send_at_once(struct reflection *reflection, uint64_t next_sent);

/* Counts a packet of an open block. If false, reflection_on_receive must see the packet. */
static inline bool reflection_count(struct reflection *reflection, uint64_t number)
{
    if (number - reflection->open_start >= reflection->open_span)
        return false;
    reflection->received[number >> reflection->q_log2 & 1]++;
    return true;
}

/* `next_sent` is the number of this end's next packet. May bring `block_end` forward to it. */
void reflection_on_receive(struct reflection *reflection, uint64_t number, uint64_t next_sent);

/* Toggles `mark` for the packet with the number `block_end`. */
void reflection_next_block(struct reflection *reflection);

#endif
