/* Counts one direction's Alternate-Marking blocks at one point (RFC 9341). Times are Unix times. */
#ifndef MARKTUN_SIGNALS_COLOUR_H
#define MARKTUN_SIGNALS_COLOUR_H

#include "observer-lite/signals/figure.h"

/* The most empty blocks that one step of the clock reports. */
enum { BLOCKS_IDLE_MAX = 4096 };

/* Gets blocks in rising order of number, empty ones included. */
typedef void block_handler(void *context, const struct block *block);

struct open_block {
    struct block block;
    double offset_sum; /* of the packets' times from `block.first` */
};

/* Zeroed, it is stopped. It owns no memory. */
struct block_counter {
    nanos period; /* 0 while stopped */
    nanos watching_since;
    nanos next_close;
    int64_t oldest;            /* this block and the next are open */
    struct open_block open[2]; /* by colour */
    enum direction direction;
    bool counting; /* a packet has been seen */
    block_handler *handler;
    void *context;
};

/* Blocks that may have had a packet before `watching_since` are partial; 0 says that none had. */
void block_counter_start(struct block_counter *counter, enum direction direction, nanos period,
                         nanos watching_since, block_handler *handler, void *context);

/* Counts a packet, never a duplicate, in the nearest block of its colour. `marks` holds only
 * enabled signals. Returns the time at which that block closes, or 0 if it has closed already. */
nanos block_counter_add(struct block_counter *counter, nanos time, uint16_t marks, uint32_t number);

/* Counts more packets in the open block of this colour. `offset_sum` adds up their times, each less
 * `base`. */
void block_counter_add_streak(struct block_counter *counter, uint16_t marks, uint64_t packets,
                              nanos base, nanos offset_sum);

/* Flags the open blocks as partial, because packets could not be assigned to them. */
void block_counter_spoil(struct block_counter *counter);

/* Hands over the blocks that ended half a period or more before `time`. */
void block_counter_advance(struct block_counter *counter, nanos time);

/* Advances, hands over the open blocks that hold packets as partial, and stops. */
void block_counter_stop(struct block_counter *counter, nanos time);

#endif
