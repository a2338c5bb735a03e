/* A walk along one table, a block at a time. Private to join_packets.c and join_tally.c. */
#ifndef MARKTUN_PACKETS_JOIN_WALK_H
#define MARKTUN_PACKETS_JOIN_WALK_H

#include "observer-lite/join/join_work.h"

/* What a count is kept for. A packet is in one of the first two, and in both of the others. */
enum stretch { STRETCH_BLOCK, STRETCH_OUTSIDE, STRETCH_SLICE, STRETCH_SECOND, STRETCH_COUNT };

struct leg_count {
    int from; /* a position */
    struct fate fates[STRETCH_COUNT];
    uint64_t bursts; /* in the slice */
    bool losing, used;
};

/* The packets of a block that two positions both timed. */
struct timed_pair {
    struct block blocks[2]; /* only their times */
    double sums[2];         /* from `bases` */
    nanos bases[2], least;
    uint64_t count;
};

struct walk {
    struct flow_work *work;
    struct packet_table *table;
    enum direction direction;
    uint64_t next; /* packet */

    /* The block. A period of 0 says that the table has ended. */
    nanos start, period;
    uint16_t whole; /* the positions whose captures ran all through it */
    /* By the earlier position: with the next that saw this direction, and the next that saw both.
     */
    struct timed_pair one_way[POSITIONS_MAX], both_ways[POSITIONS_MAX];

    int64_t slice;
    struct leg_count counts[JOIN_LEGS_MAX];
    double set_out[STRETCH_COUNT][POSITIONS_MAX + 1]; /* from each position, the sender first */
    uint8_t legs[POSITIONS_MAX + 1]
                [POSITIONS_MAX + 1]; /* between two positions, plus 2; 0 if unknown */
    nanos unresolved_since;
    bool resolved;
};

/* join_tally.c. `next` is the time of the next packet. */
void walk_count(struct walk *walk, const struct packet_record *packet, nanos next);
void walk_end_block(struct walk *walk);
void walk_end(struct walk *walk);

#endif
