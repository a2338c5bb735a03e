#include "proxy/transport/path/acks.h"

void acks_init(struct acks *acks, uint64_t first_number)
{
    *acks = (struct acks){.end = first_number, .due = NEVER};
}

void acks_clear(struct acks *acks)
{
    ranges_clear(&acks->ranges);
}

/* A number that is forgotten here is at worst sent again: `missing` keeps the loss count right. */
static void remember(struct ranges *ranges, uint64_t number)
{
    if (ranges_add(ranges, number, number + 1, ACK_RANGES_MAX) || ranges->count == 0 ||
        number < ranges->items[0].start)
        return;
    ranges_remove_below(ranges, ranges->items[0].end);
    ranges_add(ranges, number, number + 1, ACK_RANGES_MAX);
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
    }
    remember(&acks->ranges, number);
    acks->ecn.ect0 += ecn == ECN_ECT0;
    acks->ecn.ect1 += ecn == ECN_ECT1;
    acks->ecn.ce += ecn == ECN_CE;
    acks->has_news = acks->ranges.count > 0;
    if (weight == ACK_WEIGHT_NONE || !acks->has_news)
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
    ack.range_count = acks->ranges.count;
    ack.ranges[0] = acks->ranges.items[ack.range_count - 1];
    for (size_t i = 1; i < ack.range_count; i++)
        ack.ranges[i] = acks->ranges.items[ack.range_count - 1 - i];
    frame_write_ack(writer, &ack);
    acks->has_news = false;
    acks->weight = 0;
    acks->due = NEVER;
}

void acks_on_confirmed(struct acks *acks, uint64_t end)
{
    /* The highest number stays, since every ACK starts with it. A late packet that no ACK has named
     * yet may lie below `end`. */
    if (!acks->has_news || acks->ranges.count == 1)
        ranges_remove_below(&acks->ranges, end - 1);
}
