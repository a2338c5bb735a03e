/* When each capture was running, when it was silent, and whether round trips went on meanwhile. */
#include "observer-lite/join/packets/packet_table.h"

#define WATCH_MARGIN (500 * MILLISECOND)  /* a packet may be this much slower than the last */
#define RECOVERY_MAX (1500 * MILLISECOND) /* for the spin bit to turn again after an outage */
#define STALL_MARGIN (50 * MILLISECOND)   /* for a host that is late to answer */
#define TIME_STEP_MAX (60 * SECOND)

enum { SPACINGS = 8 /* of the latest edges, which say when the next is overdue */ };

static void read_spin(struct packet_table *table)
{
    nanos spacings[SPACINGS] = {SECOND};
    nanos allowed = SECOND;
    nanos edge_time = packet_table_at(table, 0)->time;
    uint64_t edges = 0;
    uint64_t unanswered = 0;
    uint64_t unflagged = 0; /* the first record since the last edge that is not yet flagged */
    int spin = -1;
    for (uint64_t i = 0; i < packet_table_count(table); i++) {
        struct packet_record *packet = packet_table_at(table, i);
        nanos waited = packet->time - edge_time;
        int value = packet->enabled & MARK_SPIN ? packet->marks & MARK_SPIN : -1;
        if (value >= 0 && spin >= 0 && (value != spin || packet->marks & MARK_VEC)) {
            packet->flags |= PACKET_EDGE;
            spacings[++edges % SPACINGS] = MIN(waited, MIN(4 * allowed, TIME_STEP_MAX));
            allowed = 0;
            for (size_t at = 0; at < SPACINGS; at++)
                allowed = MAX(allowed, spacings[at] + spacings[at] / 2 + STALL_MARGIN);
            edge_time = packet->time;
            unanswered = 0;
            unflagged = i;
        } else if (waited > allowed) {
            packet->flags |= PACKET_STALLED;
            unanswered += value >= 0;
            for (; unflagged <= i; unflagged++)
                packet_table_at(table, unflagged)->flags |= PACKET_UNANSWERED;
        }
        table->unanswered = unanswered >= SILENCE_PACKETS_MIN ? waited : 0;
        table->longest_unanswered = MAX(table->longest_unanswered, table->unanswered);
        spin = value >= 0 ? value : spin;
    }
}

/* Only by its times can a capture show that it ran before or after its packets of this flow. And
 * just inside its ends, a packet that it lacks may only have been early or late. */
static void find_range(struct packet_table *table, int position)
{
    struct table_point *point = &table->position[position];
    uint16_t bit = position_bit(position);
    nanos period = header_period(packet_table_at(table, 0)->period_index);
    nanos margin = MIN(WATCH_MARGIN, period / 2) + MIN(point->coverage->resolution, TIME_STEP_MAX);
    uint64_t first = 0;
    uint64_t last = packet_table_count(table) - 1;
    while (first < last && !(packet_table_at(table, first)->seen & bit))
        first++;
    while (first < last && !(packet_table_at(table, last)->seen & bit))
        last--;
    point->begin = first;
    point->end = last + 1;
    const struct packet_record *packet = packet_table_at(table, first);
    if (packet->at[position] && !point->saw_first) {
        nanos since = packet->time - (packet->at[position] - point->coverage->since) + margin;
        /* Until a late capture has seen a packet, nothing shows that the route passes it. */
        point->begin = packet_table_at(table, 0)->time >= since ? 0 : first;
        while (point->begin < last && packet_table_at(table, point->begin)->time < since)
            point->begin++;
    }
    packet = packet_table_at(table, last);
    if (packet->at[position]) {
        nanos until = packet->time + (point->coverage->until - packet->at[position]) - margin;
        point->end = packet_table_count(table);
        while (point->end > point->begin + 1 &&
               packet_table_at(table, point->end - 1)->time > until)
            point->end--;
    }
}

void packet_table_prepare(struct packet_table *table)
{
    FOR_EACH_POSITION (position, table->present) {
        nanos resolution = table->position[position].coverage->resolution;
        table->resolution = MAX(table->resolution, resolution <= TIME_STEP_MAX ? resolution : 0);
        find_range(table, position);
    }
    if (table->enabled & MARK_SPIN)
        read_spin(table);
}

/* Whether a later capture was running, and lacks this record and the one beside it. */
static bool both_vanished(struct packet_table *table, int position, uint64_t one, uint64_t other)
{
    uint16_t later = positions_after(position);
    return other < packet_table_count(table) && packet_table_watching(table, one) & later &&
           !(packet_table_at(table, one)->seen & later) &&
           !(packet_table_at(table, other)->seen & later);
}

static bool was_dead_before(struct packet_table *table, int position, uint64_t begin)
{
    /* A point that joins a dead path has not seen on which side it died. */
    if (begin == table->position[position].begin)
        return packet_table_at(table, begin)->flags & PACKET_UNANSWERED;
    return packet_table_at(table, begin - 1)->flags & PACKET_STALLED ||
           both_vanished(table, position, begin - 1, begin - 2);
}

static bool stays_dead_after(struct packet_table *table, int position, uint64_t end)
{
    uint64_t count = packet_table_count(table);
    while (end < count && !(packet_table_at(table, end)->seen & position_bit(position)))
        end++;
    if (end == count)
        return false;
    if (both_vanished(table, position, end, end + 1))
        return true;
    nanos resumed = packet_table_at(table, end)->time;
    for (; end < count && packet_table_at(table, end)->time - resumed <= RECOVERY_MAX; end++) {
        if (!(packet_table_at(table, end)->flags & PACKET_UNANSWERED))
            return false;
    }
    return true;
}

/* The records from `begin` up to `end` are a gap at this point. */
static void note_gap(struct packet_table *table, int position, uint64_t begin, uint64_t end,
                     struct block_table *blocks)
{
    struct silence silence = {
        .from = packet_table_at(table, begin ? begin - 1 : 0)->time,
        .until = packet_table_at(table, MIN(end, packet_table_count(table) - 1))->time};
    uint64_t packets = 0;
    uint64_t edges = 0;
    for (uint64_t i = begin; i < end; i++) {
        const struct packet_record *packet = packet_table_at(table, i);
        packets += packet->count;
        edges += packet->flags & PACKET_EDGE;
        silence.stalled |= packet->seen && packet->flags & PACKET_STALLED;
    }
    blocks->points[position].gaps++;
    if (packets < SILENCE_PACKETS_MIN || silence.until - silence.from < SILENCE_MIN)
        return;
    /* The first edge may answer a packet from before the gap, but the second cannot. */
    silence.answered = edges >= 2;
    silence.dead_beyond =
        was_dead_before(table, position, begin) || stays_dead_after(table, position, end);
    uint32_t last_row = packet_table_at(table, end - 1)->row;
    for (uint64_t row = packet_table_at(table, begin)->row; row <= last_row; row++) {
        struct silence *held = &block_table_at(blocks, row)->points[position].silence;
        held->from = held->until ? held->from : silence.from;
        held->until = silence.until;
        held->answered |= silence.answered;
        held->stalled |= silence.stalled;
        held->dead_beyond |= silence.dead_beyond;
    }
}

void packet_table_find_silences(struct packet_table *table, int position,
                                struct block_table *blocks)
{
    const struct table_point *point = &table->position[position];
    for (uint64_t begin = point->begin, end; begin < point->end; begin = end + 1) {
        end = begin;
        while (end < point->end && !(packet_table_at(table, end)->seen & position_bit(position)))
            end++;
        if (end > begin)
            note_gap(table, position, begin, end, blocks);
    }
}
