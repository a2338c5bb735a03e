#include "observer-lite/measure/one_way.h"

#include <math.h>

enum {
    L_SHARE_MEMORY = 512, /* packets */
    R_CELL_FRACTION = 32, /* a fast direction repeats one R block size, so its cells must grow */
    RUN_WATCHED = MARK_SPIN | MARK_Q | MARK_R | MARK_COLOUR,
    RUN_ENDING = MARK_VEC | MARK_DELAY | MARK_DOUBLE,
};

static int64_t sum_of(uint64_t mark_sums, uint16_t mark)
{
    return (int64_t)(mark_sums >> 8 * (__builtin_ctz(mark) - RUN_MARK_SHIFT) & 0xFF);
}

static inline void add_mark(struct count *count, uint16_t mark, uint16_t enabled, int64_t packets,
                            uint64_t mark_sums)
{
    if (enabled & mark) {
        count->packets += packets;
        count->events += sum_of(mark_sums, mark);
    }
}

static inline void add_sums(struct lane *lane, uint16_t enabled, int64_t packets,
                            uint64_t mark_sums, uint32_t ecn_sums)
{
    lane->events.packets += packets;
    lane->counts[RATIO_IP_ECT1].events += ecn_sums >> 8 * ECN_ECT1 & 0xFF;
    lane->counts[RATIO_IP_ECT0].events += ecn_sums >> 8 * ECN_ECT0 & 0xFF;
    lane->counts[RATIO_IP_CE].events += ecn_sums >> 8 * ECN_CE;
    add_mark(&lane->counts[RATIO_L], MARK_L, enabled, packets, mark_sums);
    add_mark(&lane->counts[RATIO_E], MARK_E, enabled, packets, mark_sums);
    add_mark(&lane->counts[RATIO_E_ECT0], MARK_ECT0, enabled, packets, mark_sums);
    add_mark(&lane->counts[RATIO_E_ECT1], MARK_ECT1, enabled, packets, mark_sums);
    double l_marks = enabled & MARK_L ? (double)sum_of(mark_sums, MARK_L) : 0;
    double share = lane->recent_l_share;
    share += (l_marks - share * (double)packets) * (1.0 / L_SHARE_MEMORY);
    lane->recent_l_share = share < 1e-12 ? 0 : share;
}

static inline void add_squares(struct lane *lane, uint16_t enabled, uint16_t marks, int64_t packets,
                               enum order order)
{
    bool late = order == ORDER_LATE;
    if (enabled & MARK_Q && (late || !square_loss_extend(&lane->q, marks & MARK_Q, packets)))
        square_loss_see(&lane->q, marks & MARK_Q, packets, order);
    if (enabled & MARK_R && (late || !square_loss_extend(&lane->r, marks & MARK_R, packets)))
        square_loss_see(&lane->r, marks & MARK_R, packets, order);
}

void lane_start_run(struct lane *lane, const struct sighting *sighting, nanos span)
{
    uint16_t ignored = (uint16_t) ~(lane->enabled & (RUN_WATCHED | RUN_ENDING));
    uint64_t watched = ~run_pattern(&(struct sighting){.marks = ignored});
    uint64_t once = run_pattern(&(struct sighting){.marks = RUN_ENDING});
    lane->run = (struct run){.start = sighting->time,
                             .span = (uint64_t)span,
                             .first_number = sighting->number + 1,
                             .next_number = sighting->number + 1,
                             .end_number = sighting->number + 1 + RUN_PACKETS_MAX,
                             .marks = lane->enabled & RUN_WATCHED & sighting->marks,
                             .watched = watched,
                             .expected = run_pattern(sighting) & watched & ~once};
}

int64_t lane_end_run(struct lane *lane)
{
    struct run *run = &lane->run;
    uint32_t packets = run->next_number - run->first_number;
    run->span = 0;
    if (!packets)
        return 0;
    run->first_number = run->next_number;
    lane->last_time = run->start + run->last_offset;
    sequence_advance(&lane->sequence, packets);
    add_sums(lane, lane->enabled, packets, run->mark_sums, run->ecn_sums);
    add_squares(lane, lane->enabled, run->marks, packets, ORDER_LATEST);
    if (lane->blocks.period)
        blocks_add_run(&lane->blocks, run->marks, packets, run->start, run->offset_sum);
    /* A run does not remember its last packet, but one that is mostly marked is likely to go on. */
    lane->last_marks = run->marks;
    if (2 * sum_of(run->mark_sums, MARK_L) > packets)
        lane->last_marks |= MARK_L;
    if (2 * sum_of(run->mark_sums, MARK_E) > packets)
        lane->last_marks |= MARK_E;
    return lane->enabled & MARK_T ? sum_of(run->mark_sums, MARK_T) : 0;
}

/* Missing packets carried L marks as often as those before them, but only until the sender ran out
 * of acknowledgements. So an outage causes many marks and holds few. */
static double l_marks_in_gap(const struct lane *lane, int32_t packets, nanos end, nanos rtt)
{
    nanos length = end - lane->last_time;
    double informed = packets;
    if (rtt && length > rtt)
        informed = MIN(informed, informed * (double)rtt / (double)length + (1 << lane->q_log2));
    return lane->recent_l_share * informed;
}

enum order lane_order(struct lane *lane, const struct sighting *sighting, nanos rtt)
{
    int32_t distance = sequence_distance(&lane->sequence, sighting->number);
    enum order order = sequence_see(&lane->sequence, sighting->number, sighting->time);
    if (!distance || order == ORDER_DUPLICATE)
        return order;
    lane->l_marks_missed +=
        distance > 0 ? l_marks_in_gap(lane, distance, sighting->time, rtt) : -lane->recent_l_share;
    if (distance > 0) {
        lane->longest_gap = MAX(lane->longest_gap, (uint32_t)distance);
        square_loss_gap(&lane->q, (uint32_t)distance);
        square_loss_gap(&lane->r, (uint32_t)distance);
    }
    if (lane->enabled & MARK_Q) {
        lane->events.long_gaps += distance >= 2 << lane->q_log2;
        lane->events.deep_lates += distance < -(1 << lane->q_log2) / 2;
    }
    return order;
}

static void count_cut(struct lane *lane, const struct sighting *sighting)
{
    for (uint32_t i = 1; i <= sighting->unseen; i++) {
        if (!sequence_distance(&lane->sequence, sighting->number + i)) {
            sequence_advance(&lane->sequence, sighting->unseen + 1U - i);
            break;
        }
        sequence_see(&lane->sequence, sighting->number + i, sighting->time);
    }
    lane->events.packets += sighting->unseen;
    lane->events.cut += sighting->unseen;
    lane->l_marks_missed += lane->recent_l_share * sighting->unseen;
    square_loss_restart(&lane->q, lane->q.length);
    square_loss_restart(&lane->r, lane->r.length);
}

void lane_count(struct lane *lane, const struct sighting *sighting, uint16_t marks,
                uint16_t enabled, enum order order)
{
    add_sums(lane, enabled, 1, run_spread(marks), 1U << 8 * (sighting->ecn & 3U));
    if (sighting->q_log2 == lane->q_log2)
        add_squares(lane, enabled, marks, 1, order);
    if (order == ORDER_UNKNOWN)
        noise_see(&lane->noise, marks);
    else if (sighting->unseen)
        count_cut(lane, sighting);
    lane->last_marks = marks;
    lane->last_cut = sighting->unseen;
    lane->last_time = sighting->time;
}

struct count lane_total(const struct lane *lane, enum lane_ratio ratio, nanos now)
{
    int64_t numbered = lane->sequence.next ? lane->events.packets : 0;
    switch (ratio) {
    case RATIO_SEQ:
        return sequence_loss(&lane->sequence, now);
    case RATIO_Q:
        return square_loss_total(&lane->q);
    case RATIO_R:
        return square_loss_total(&lane->r);
    case RATIO_REORDER:
        return (struct count){numbered, lane->sequence.late};
    case RATIO_DUPLICATE:
        return (struct count){numbered, lane->sequence.duplicates};
    case RATIO_IP_ECT1:
    case RATIO_IP_ECT0:
    case RATIO_IP_CE:
        return (struct count){lane->events.packets - lane->events.cut, lane->counts[ratio].events};
    default:
        return lane->counts[ratio];
    }
}

struct checkpoint lane_checkpoint(const struct lane *lane, nanos now)
{
    const struct count *counts = lane->counts;
    struct count numbers = sequence_loss(&lane->sequence, now);
    struct count square = square_loss_total(&lane->q);
    int64_t ect = counts[RATIO_IP_ECT0].events + counts[RATIO_IP_ECT1].events;
    int64_t ect_echoed = counts[RATIO_E_ECT0].events + counts[RATIO_E_ECT1].events;
    return (struct checkpoint){
        .time = now,
        .counts = {[ALIGNED_SEEN] = lane->events.packets - lane->events.cut,
                   [ALIGNED_SENT] = numbers.packets,
                   [ALIGNED_LOST] = numbers.events,
                   [ALIGNED_Q_SENT] = square.packets,
                   [ALIGNED_Q_LOST] = square.events,
                   [ALIGNED_CE] = counts[RATIO_IP_CE].events,
                   [ALIGNED_ECN_CAPABLE] = ect + counts[RATIO_IP_CE].events,
                   [ALIGNED_L_SEEN] = counts[RATIO_L].events,
                   [ALIGNED_L_SENT] =
                       counts[RATIO_L].events + llround(MAX(lane->l_marks_missed, 0)),
                   [ALIGNED_E] = counts[RATIO_E].events,
                   [ALIGNED_ECN_ECHOED] = ect_echoed + counts[RATIO_E].events}};
}

static void close_cells(struct lane *lane, nanos now)
{
    lane->next_cell = lane->events.packets + TALLY_CELL_PACKETS;
    for (enum lane_ratio ratio = 0; ratio < RATIO_COUNT; ratio++) {
        struct tally *tally = &lane->tallies[ratio];
        struct count count = lane_total(lane, ratio, now);
        /* A burst of marks must stay in one cell. */
        if ((ratio == RATIO_L && lane->last_marks & MARK_L) ||
            (ratio == RATIO_E && lane->last_marks & MARK_E) ||
            (ratio == RATIO_R &&
             count.packets - tally->closed.packets < count.packets / R_CELL_FRACTION))
            continue;
        tally_close_cell(tally, count);
    }
}

void lane_keep_history(struct lane *lane, nanos now, nanos rtt)
{
    if (lane->events.packets >= lane->next_cell)
        close_cells(lane, now);
    if (now >= lane->alignment.next_due && lane->enabled & (MARK_L | MARK_E | MARK_ECT0)) {
        struct checkpoint checkpoint = lane_checkpoint(lane, now);
        alignment_record(&lane->alignment, &checkpoint, rtt, lane->q.length);
    }
}
