/* One direction of a flow, as a packet for each packet, in the order of their numbers. */
#ifndef MARKTUN_PACKETS_PACKET_TABLE_H
#define MARKTUN_PACKETS_PACKET_TABLE_H

#include "common/header.h"
#include "observer-lite/join/blind.h"
#include "observer-lite/join/store/paged_array.h"

enum { POSITIONS_MAX = 16, POSITION_SENDER = -1, POSITION_RECEIVER = POSITIONS_MAX };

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
    PACKET_EDGE = 1,        /* the spin bit turned, so a round trip has been completed */
    PACKET_STALLED = 2,     /* the next edge is overdue */
    PACKET_ARRIVED = 4,     /* the marks show that the receiver got it; of a run, at least one */
    PACKET_SETTLED = 8,     /* had it been lost, the sender would have said so by the table's end */
    PACKET_UNANSWERED = 16, /* it lies between the edges on either side of a stall */
};

/* A packet, or a run of numbers that no point saw. The masks have a bit for each position. */
struct packet_record {
    nanos time; /* on the flow's clock, which never goes back */
    uint32_t number, count;
    float reported; /* how many of `count` the sender's L marks account for as lost */
    float beyond;   /* the spare L marks charged to it, for loss beyond the last position */
    uint16_t seen;
    uint16_t doubted; /* these did not see it, but may have missed it */
    uint16_t absent;  /* of those, the ones that were blind for a whole episode */
    uint16_t marks, enabled;
    uint8_t period_index, flags;
    nanos at[]; /* by position, on that point's clock; 0 if unknown */
};

/* What the table shows of one point. */
struct table_point {
    const struct coverage *coverage;
    uint64_t seen;
    uint64_t in_time; /* of those, at a time that agrees with their colour */
    bool exact;       /* its times are, whatever resolution they seem to have */
    uint64_t marked;  /* of the packets that it saw, those with an L mark */
    bool steps;       /* its clock does */
    bool saw_first;   /* the flow's packet 0 */
    nanos lead;       /* its times less the flow's, at first */
    uint64_t missed;  /* packets that are known to have gone on, outside blind episodes */
    bool sampled;     /* it missed too many to count anything */
    bool drops;       /* it is known to miss packets here and there */
    bool hides_loss;  /* more were doubted than later loss explains: "none lost" would mislead */
    bool unconfirmed; /* nothing shows that it is complete, so what it lacks is doubted */
    struct blind_spells blind;
};

struct packet_table {
    struct paged_array packets;
    uint64_t first; /* in `packets`, where the numbers have wrapped */
    size_t positions;
    uint16_t present; /* the positions that saw any packet */
    uint16_t enabled; /* in any packet */
    struct table_point position[POSITIONS_MAX];

    /* From the marks. */
    bool has_reports;  /* it lasts long enough for a loss to be reported */
    double surplus;    /* L marks for which no packet is missing */
    double reports;    /* all L marks, those guessed on packets that no point saw included */
    double variance;   /* of that guess */
    double unreported; /* sure losses for which no L mark came */
    uint64_t edges,
        edges_proven;      /* that the last position saw, and that are known to have arrived */
    nanos silence;         /* for which the sender had been sending unanswered at the end */
    nanos longest_silence; /* likewise, at any time */
};

static inline uint64_t packet_table_count(const struct packet_table *table)
{
    return table->packets.count;
}

/* The pointer lasts as one from paged_array_at does. */
static inline struct packet_record *packet_table_at(struct packet_table *table, uint64_t index)
{
    index += table->first;
    return paged_array_at(&table->packets, index < packet_table_count(table)
                                               ? index
                                               : index - packet_table_count(table));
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

/* Of the `usable` positions, the first whose word counts that the packet did not come. */
static inline int track_lost_before(const struct packet_record *packet, uint16_t usable)
{
    if (packet->flags & PACKET_ARRIVED)
        return POSITION_RECEIVER;
    return first_position(
        (uint16_t)(usable & positions_after(last_position(packet->seen)) & ~packet->doubted));
}

/* trail_time.c: sets each packet's time, by the first of the `ranked` positions that timed it. */
void packet_table_set_times(struct packet_table *table, const int *ranked, size_t count);

/* trail_marks.c: sets the flags, and a first estimate of `reported`. */
void trail_read_marks(struct packet_table *table);

/* trail_marks.c: sets `reported` and `beyond`, once the positions have been judged. */
void trail_assign_reports(struct packet_table *table);

enum repute { REPUTE_GOOD, REPUTE_DROPS, REPUTE_SAMPLES };

/* What one direction shows of a capture, for judging the other. */
struct reference {
    enum repute repute;
    double worst_share;       /* of packets, that it is known to have missed in some stretch */
    struct blind_spells gaps; /* the long ones, on the capture's own clock */
    struct packet_table *table;
    nanos lead;
    uint64_t next; /* packet */
};

/* survey.c: what this table alone shows of the position's capture. */
struct reference trail_reference(struct packet_table *table, int position);

/* trail_gaps.c: sets the position's bits in `doubted` and `absent`. Later positions come first. */
void trail_judge_position(struct packet_table *table, int position, struct reference *reference);

#endif
