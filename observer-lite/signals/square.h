/* Loss from a square wave whose blocks should hold N packets: the Q bit and the R bit (RFC 9506,
 * sections 3.2 and 3.4). The first and the last block seen are left out. */
#ifndef MARKTUN_SIGNALS_SQUARE_H
#define MARKTUN_SIGNALS_SQUARE_H

#include "observer-lite/signals/sequence.h"

enum { SQUARE_RUNS_MAX = 96 };

/* Zeroed, it has seen nothing and infers N. */
struct square_loss {
    uint32_t length; /* N; 0 until it is inferred */
    struct count count;
    bool value;                      /* of the newest block */
    bool disordered;                 /* packets have been seen out of order */
    uint8_t early_edges;             /* before the first long run, up to 2 */
    bool past_first;                 /* the first block has closed */
    bool newest_torn, previous_torn; /* N or more numbers in a row are missing from the block */
    int64_t newest;                  /* packets in it; 0 before the first */
    int64_t previous;                /* packets in the block before; 0 once that is closed */
    int64_t stragglers;              /* given to that block since the edge */
    uint8_t run_count;               /* runs of equal bits, kept until N is known */
    uint16_t runs[SQUARE_RUNS_MAX];
};

/* Keeps the counts, and drops the blocks in progress. */
void square_loss_restart(struct square_loss *square, uint32_t length);

/* `count` packets in a row with this bit. Never duplicates, where those can be told. */
void square_loss_see(struct square_loss *square, bool value, int64_t count, enum order order);

/* Comes before the packet that follows a gap in the numbers. */
static inline void square_loss_gap(struct square_loss *square, uint32_t missing)
{
    square->newest_torn |= square->length && missing >= square->length;
}

/* As square_loss_see where the packets only lengthen a block, and else returns false. */
static inline bool square_loss_extend(struct square_loss *square, bool value, int64_t count)
{
    if (value != square->value || square->previous || !square->newest)
        return false;
    square->newest += count;
    return true;
}

/* Packets sent and lost, with the last whole block if nothing suggests that more of it will come.
 */
struct count square_loss_total(const struct square_loss *square);

/* N, if need be from fewer blocks than it would wait for; 0 if unknown. */
uint32_t square_loss_length(const struct square_loss *square);

#endif
