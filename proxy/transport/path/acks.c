#include "proxy/transport/path/acks.h"

#include <string.h>

/* The sender may have been told that a late packet is missing, and soon counts it as lost. So it is
 * acknowledged even if it calls for no ACK, but not so soon that ACKs could keep each other going.
 */
#define LATE_ACK_DELAY (100 * MILLISECOND)

void acks_init(struct acks *acks, uint64_t first_number)
{
    *acks = (struct acks){.end = first_number, .due = NEVER};
}

void acks_clear(struct acks *acks)
{
    acks->range_count = 0;
}

static void remove_range(struct acks *acks, size_t index)
{
    acks->range_count--;
    memmove(&acks->ranges[index], &acks->ranges[index + 1],
            (acks->range_count - index) * sizeof *acks->ranges);
}

/* The range that has been reported longest goes, which under reordering is not the lowest. A number
 * that is forgotten here is at worst sent again: `missing` keeps the loss count right. */
static void forget_stalest(struct acks *acks)
{
    size_t stalest = 0;
    for (size_t i = 1; i < acks->range_count - 1; i++) {
        if (acks->ranges[i].grew_at < acks->ranges[stalest].grew_at)
            stalest = i;
    }
    remove_range(acks, stalest);
}

static void remember(struct acks *acks, uint64_t number)
{
    struct acks_range *ranges = acks->ranges;
    size_t at = acks->range_count;
    while (at > 0 && ranges[at - 1].start > number)
        at--;
    if (at > 0 && ranges[at - 1].end == number) {
        at--;
    } else {
        memmove(&ranges[at + 1], &ranges[at], (acks->range_count++ - at) * sizeof *ranges);
        ranges[at].start = number;
    }
    ranges[at].end = number + 1;
    ranges[at].grew_at = acks->end;
    if (at + 1 < acks->range_count && ranges[at + 1].start == number + 1) {
        ranges[at].end = ranges[at + 1].end;
        remove_range(acks, at + 1);
    }
    if (acks->range_count > ACK_RANGES_MAX)
        forget_stalest(acks);
}

void acks_on_packet(struct acks *acks, uint64_t number, enum ecn ecn, enum ack_weight weight,
                    nanos arrived)
{
    bool in_order = number == acks->end;
    if (number >= acks->end) {
        acks->missing += number - acks->end;
        acks->end = number + 1;
        acks->highest_arrived = arrived;
    } else {
        acks->missing--;
        acks->due = MIN(acks->due, arrived + LATE_ACK_DELAY);
    }
    remember(acks, number);
    acks->ecn.ect0 += ecn == ECN_ECT0;
    acks->ecn.ect1 += ecn == ECN_ECT1;
    acks->ecn.ce += ecn == ECN_CE;
    acks->has_news = true;
    if (weight == ACK_WEIGHT_NONE)
        return;
    acks->weight += weight;
    bool urgent = acks->weight >= ACK_WEIGHT_URGENT || !in_order || ecn == ECN_CE;
    acks->due = MIN(acks->due, urgent ? arrived : arrived + ACK_DELAY_MAX);
}

void acks_write(struct acks *acks, struct writer *writer, nanos now)
{
    struct ack ack;
    ack.delay = MAX(now - acks->highest_arrived, 0);
    ack.missing = acks->missing;
    ack.ecn = acks->ecn;
    ack.range_count = acks->range_count;
    for (size_t i = 0; i < ack.range_count; i++) {
        const struct acks_range *range = &acks->ranges[ack.range_count - 1 - i];
        ack.ranges[i] = (struct range){range->start, range->end};
    }
    frame_write_ack(writer, &ack);
    acks->has_news = false;
    acks->weight = 0;
    acks->due = NEVER;
}

void acks_on_confirmed(struct acks *acks, uint64_t end)
{
    /* The highest range stays, since every ACK starts with it. */
    size_t kept = 0;
    for (size_t i = 0; i < acks->range_count; i++) {
        if (acks->ranges[i].grew_at >= end || i == acks->range_count - 1)
            acks->ranges[kept++] = acks->ranges[i];
    }
    acks->range_count = kept;
}
