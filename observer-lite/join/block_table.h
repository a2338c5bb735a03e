/* One direction of a flow as a row for each Alternate-Marking block, with what each point counted
 * in it. Captures and records both come to this, and the rest of the join needs nothing else.
 *
 * A position is a point's rank in one direction: the traffic passes position 0 first. */
#ifndef MARKTUN_JOIN_BLOCK_TABLE_H
#define MARKTUN_JOIN_BLOCK_TABLE_H

#include "observer-lite/join/store/paged_array.h"
#include "observer-lite/signals/figure.h"

enum { POSITIONS_MAX = 16, POSITION_SENDER = -1, POSITION_RECEIVER = POSITIONS_MAX };

/* A point is silent when it lacks this many packets in a row, for this long. Fewer or for less
 * time, and an ordinary burst of loss would do. */
enum { SILENCE_PACKETS_MIN = 4 };
#define SILENCE_MIN (500 * MILLISECOND)

/* One-way delays from the previous point that saw both directions, as the two clocks give them. */
struct block_delays {
    nanos least, mean, doubled;
    bool known, has_doubled;
};

/* What is known of one point in one block. Counts are packets. */
struct point_count {
    uint64_t seen;
    uint64_t went_on; /* of those, the ones that a later point saw too */
    uint64_t missed;  /* it did not see them, but they are known to have gone past it */
    uint64_t lacking; /* neither it nor a later point saw them */

    /* From the sender's L marks; these are estimates where no point saw some marks. */
    double unreported; /* of `lacking`: the time to report them as lost has passed */
    double undue;      /* of `lacking`: the input ended before that time */
    double spare;      /* marks that are left over, and so tell of loss beyond the point */

    /* The silence that this block is part of, if `until` is not 0. */
    struct silence {
        nanos from, until;
        bool answered;    /* round trips were completed meanwhile */
        bool stalled;     /* an earlier point saw that none were */
        bool dead_beyond; /* as it began or ended, nothing got through further on */
    } silence;

    struct block up, down; /* the block's times at the previous point, and at this one */
    struct block_delays delays;
};

/* The masks have a bit for each position. */
struct block_row {
    nanos start, period;
    uint64_t first_packet, end_packet; /* in the packet table, if the row was cut from one */
    uint16_t watching;  /* the point was running for some of the block's packets ... */
    uint16_t part_time; /* ... but not for all */
    uint16_t whole;     /* it ran long enough before and after for the block to count in full */
    uint16_t trusted;   /* what the point lacks never reached it; see trust.h */
    double reported;    /* all the loss that the sender's L marks tell of */
    struct point_count points[];
};

struct block_table {
    struct paged_array rows;
    size_t positions;
    uint16_t present; /* the positions that saw any packet */
    bool by_packet;   /* each packet was followed by its number, rather than only counted */
    bool has_l, has_spin;
    struct block_table_point {
        nanos lead;        /* its clock less that of the rows */
        uint64_t gaps;     /* runs of packets that it did not see; only `by_packet` */
        bool admits_drops; /* its capture or its own observer says that it drops packets */
    } points[POSITIONS_MAX];
};

/* False if out of memory. Either way, paged_array_clear on `rows` frees what it holds. */
static inline bool block_table_init(struct block_table *table, size_t positions)
{
    *table = (struct block_table){.positions = positions};
    return paged_array_init(&table->rows,
                            sizeof(struct block_row) + positions * sizeof(struct point_count));
}

static inline void block_table_reset(struct block_table *table)
{
    paged_array_reset(&table->rows);
    *table = (struct block_table){.rows = table->rows, .positions = table->positions};
}

/* The pointer lasts as one from paged_array_at does. */
static inline struct block_row *block_table_at(struct block_table *table, uint64_t index)
{
    return paged_array_at(&table->rows, index);
}

/* 0 for the sender and the receiver. */
static inline uint16_t position_bit(int position)
{
    return (uint16_t)(position < 0 ? 0 : 1U << position);
}

/* The positions after this one, which may be POSITION_SENDER. */
static inline uint16_t positions_after(int position)
{
    return (uint16_t)(0xFFFFU << (position + 1));
}

/* POSITION_SENDER for none. */
static inline int last_position(uint16_t positions)
{
    return positions ? 31 - __builtin_clz(positions) : POSITION_SENDER;
}

/* POSITION_RECEIVER for none. */
static inline int first_position(uint16_t positions)
{
    return positions ? __builtin_ctz(positions) : POSITION_RECEIVER;
}

/* The first of `positions` after this one, or POSITION_RECEIVER. */
static inline int next_position(uint16_t positions, int position)
{
    return first_position(positions & positions_after(position));
}

/* NOLINTBEGIN(bugprone-macro-parentheses): it declares `position` */
#define FOR_EACH_POSITION(position, positions)                                                     \
    for (int position = first_position(positions); (position) != POSITION_RECEIVER;                \
         (position) = next_position(positions, position))
/* NOLINTEND(bugprone-macro-parentheses) */

#endif
