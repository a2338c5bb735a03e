/* A walk along one trail, a block at a time. Private to join_packets.c and join_tally.c. */
#ifndef MARKTUN_PACKETS_JOIN_WALK_H
#define MARKTUN_PACKETS_JOIN_WALK_H

#include "observer-lite/join/join_work.h"

/* What a count is kept for. A packet is in one of the first two, and in both of the others. */
enum stretch { STRETCH_BLOCK, STRETCH_OUTSIDE, STRETCH_SLICE, STRETCH_SECOND, STRETCH_COUNT };

struct leg_count {
    int from; /* a place */
    struct fate fates[STRETCH_COUNT];
    uint64_t bursts; /* in the slice */
    bool losing, used;
};

/* The packets of a block that two places both timed. */
struct timed_pair {
    struct block blocks[2]; /* only their times */
    double sums[2];         /* from `bases` */
    nanos bases[2], least;
    uint64_t count;
};

struct walk {
    struct flow_work *work;
    struct trail *trail;
    enum direction direction;
    uint64_t next; /* track */

    /* The block. A period of 0 says that the trail has ended. */
    nanos start, period;
    uint16_t whole; /* the places whose captures ran all through it */
    /* By the earlier place: with the next that saw this direction, and the next that saw both. */
    struct timed_pair one_way[TRAIL_PLACES], both_ways[TRAIL_PLACES];

    int64_t slice;
    struct leg_count counts[JOIN_LEGS_MAX];
    double set_out[STRETCH_COUNT][TRAIL_PLACES + 1];  /* from each place, the sender first */
    uint8_t legs[TRAIL_PLACES + 1][TRAIL_PLACES + 1]; /* between two places, plus 2; 0 if unknown */
    nanos unresolved_since;
    bool resolved;
};

/* join_tally.c. `next` is the time of the next track. */
void walk_count(struct walk *walk, const struct track *track, nanos next);
void walk_end_block(struct walk *walk);
void walk_end(struct walk *walk);

#endif
