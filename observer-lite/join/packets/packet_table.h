/* One direction of a flow, as a record for each packet, in the order of their numbers. */
#ifndef MARKTUN_PACKETS_PACKET_TABLE_H
#define MARKTUN_PACKETS_PACKET_TABLE_H

#include "common/header.h"
#include "observer-lite/join/block_table.h"

/* What a capture says of itself. Times are on its own clock. */
struct coverage {
    nanos since, until; /* its first and last frame of any kind; 0 for a point that is no capture */
    nanos earliest, latest; /* the same, unless its clock was set back */
    bool stepped;
    nanos resolution; /* of its times; NEVER if they mean nothing */
    bool dropped;     /* it admits to having dropped frames */
};

/* In `enabled`, where it is no mark. A packet that a snap length cut off has a number only. */
enum { PACKET_MARKS_KNOWN = 1 };

enum packet_flag {
    PACKET_EDGE = 1,       /* the spin bit turned, so a round trip has been completed */
    PACKET_STALLED = 2,    /* the next edge is overdue */
    PACKET_UNANSWERED = 4, /* it lies between the edges on either side of a stall */
};

/* A packet, or a run of numbers that no point saw. */
struct packet_record {
    nanos time; /* on the flow's clock, which never goes back */
    uint32_t number, count;
    uint32_t row;  /* in the block table */
    uint16_t seen; /* a bit for each position */
    uint16_t marks, enabled;
    uint8_t period_index, flags;
    nanos at[]; /* by position, on that point's clock; 0 if unknown */
};

/* What the table shows of one point. */
struct table_point {
    const struct coverage *coverage;
    uint64_t seen;
    uint64_t in_time;    /* of those, at a time that agrees with their colour */
    bool exact;          /* its times are, whatever resolution they seem to have */
    bool steps;          /* its clock does */
    bool saw_first;      /* the flow's packet 0 */
    nanos lead;          /* its times less the flow's, at first */
    uint64_t begin, end; /* the records that passed while its capture was running */
};

struct packet_table {
    struct paged_array packets;
    uint64_t first; /* in `packets`, where the numbers have wrapped */
    size_t positions;
    uint16_t present; /* the positions that saw any packet */
    uint16_t enabled; /* in any packet */
    nanos resolution; /* of the flow's clock: that of the coarsest capture with times */
    struct table_point position[POSITIONS_MAX];

    /* From the marks. */
    double reports;           /* all L marks, those guessed on packets that no point saw included */
    double variance;          /* of that guess */
    nanos reported_until;     /* the sender has had time to report what it lost before; or 0 */
    uint32_t longest_unseen;  /* run of numbers */
    nanos unanswered;         /* for which the sender had been sending unanswered at the end */
    nanos longest_unanswered; /* likewise, at any time */
};

static inline uint64_t packet_table_count(const struct packet_table *table)
{
    return table->packets.count;
}

/* The pointer lasts as one from paged_array_at does. */
static inline struct packet_record *packet_table_at(struct packet_table *table, uint64_t index)
{
    uint64_t count = packet_table_count(table);
    index += table->first;
    return paged_array_at(&table->packets, index < count ? index : index - count);
}

/* The positions whose captures were running as this record passed. */
static inline uint16_t packet_table_watching(const struct packet_table *table, uint64_t index)
{
    uint16_t watching = 0;
    FOR_EACH_POSITION (position, table->present) {
        if (index >= table->position[position].begin && index < table->position[position].end)
            watching |= position_bit(position);
    }
    return watching;
}

/* packet_times.c: sets each record's time, by the first of the `ranked` positions that timed it. */
void packet_table_set_times(struct packet_table *table, const int *ranked, size_t count);

/* packet_gaps.c: sets the records' flags from the spin bit, and each point's `begin` and `end`. */
void packet_table_prepare(struct packet_table *table);

/* packet_blocks.c: fills `blocks`, with all its evidence. `both_ways` are the positions that saw
 * the other direction too. */
void packet_table_cut_blocks(struct packet_table *table, uint16_t both_ways,
                             struct block_table *blocks);

/* packet_gaps.c: adds a point's gaps and silences to the rows. */
void packet_table_find_silences(struct packet_table *table, int position,
                                struct block_table *blocks);

/* ledger.c: adds what the L marks say of a point, or of POSITION_SENDER, to the rows. */
void packet_table_keep_ledger(struct packet_table *table, int position, struct block_table *blocks);

#endif
