/* Exact loss, reordering and duplication from one direction's packet numbers. */
#ifndef MARKTUN_SIGNALS_SEQUENCE_H
#define MARKTUN_SIGNALS_SEQUENCE_H

#include "observer-lite/signals/tally.h"

enum {
    SEQUENCE_WINDOW = 16384, /* a number further from the highest is far, and needs confirming */
    SEQUENCE_START_MAX = 64, /* a direction first seen below this number was seen from its start */
};

enum order {
    ORDER_LATEST,
    ORDER_LATE,
    ORDER_DUPLICATE,
    ORDER_UNKNOWN, /* the packet has no number */
};

/* Zeroed, it has seen nothing. Numbers are widened to 64 bits and start above 2^32. */
struct sequence {
    uint64_t next; /* the highest number plus 1; 0 before the first packet */
    uint64_t first;
    int64_t sent_earlier; /* before the last restart */
    int64_t missing, late, duplicates, gaps;
    uint32_t depth; /* the most numbers by which a packet was late */
    nanos last_gap;
    uint64_t head_missing; /* a bit for each of the first 64 numbers */
    uint64_t *window;      /* a bit for each missing number; allocated when first needed */
    uint64_t window_end;   /* the numbers from here to `next` were all seen */
};

/* How far ahead of the next expected number this one is. */
static inline int32_t sequence_distance(const struct sequence *sequence, uint32_t number)
{
    return sequence->next ? (int32_t)(number - (uint32_t)sequence->next) : 0;
}

/* A number must not be more than SEQUENCE_WINDOW behind. */
enum order sequence_see(struct sequence *sequence, uint32_t number, nanos time);

/* Counts packets that came in order. */
static inline void sequence_advance(struct sequence *sequence, uint64_t count)
{
    sequence->next += count;
}

/* Packets sent and lost. Where packets are reordered, gaps at either end of what was seen may be
 * no loss, and are left out. */
struct count sequence_loss(const struct sequence *sequence, nanos now);

/* Keeps the counts, and takes the next number as the first. */
void sequence_restart(struct sequence *sequence);

void sequence_clear(struct sequence *sequence);

#endif
