#include "observer-lite/measure/one_way.h"

#include <math.h>

#include "observer-lite/signals/reflection.h"

enum {
    L_SHARE_MEMORY = 512, /* packets */
    STREAK_WATCHED = MARK_SPIN | MARK_Q | MARK_R | MARK_COLOUR,
    STREAK_ENDING = MARK_VEC | MARK_DELAY | MARK_DOUBLE,
};

#define STEP_BACK_MIN (50 * MILLISECOND)

static int64_t sum_of(uint64_t mark_sums, uint16_t mark)
{
    return (int64_t)(mark_sums >> 8 * (__builtin_ctz(mark) - STREAK_MARK_SHIFT) & 0xFF);
}

static inline void add_mark(struct count *count, uint16_t mark, uint16_t enabled, int64_t packets,
                            uint64_t mark_sums)
{
    if (enabled & mark) {
        count->packets += packets;
        count->events += sum_of(mark_sums, mark);
    }
}

static inline void add_sums(struct one_way *way, uint16_t enabled, int64_t packets,
                            uint64_t mark_sums, uint32_t ecn_sums)
{
    way->events.packets += packets;
    way->counts[RATIO_IP_ECT1].events += ecn_sums >> 8 * ECN_ECT1 & 0xFF;
    way->counts[RATIO_IP_ECT0].events += ecn_sums >> 8 * ECN_ECT0 & 0xFF;
    way->counts[RATIO_IP_CE].events += ecn_sums >> 8 * ECN_CE;
    add_mark(&way->counts[RATIO_L], MARK_L, enabled, packets, mark_sums);
    add_mark(&way->counts[RATIO_E], MARK_E, enabled, packets, mark_sums);
    add_mark(&way->counts[RATIO_E_ECT0], MARK_ECT0, enabled, packets, mark_sums);
    add_mark(&way->counts[RATIO_E_ECT1], MARK_ECT1, enabled, packets, mark_sums);
    double l_marks = enabled & MARK_L ? (double)sum_of(mark_sums, MARK_L) : 0;
    double share = way->recent_l_share;
    share += (l_marks - share * (double)packets) * (1.0 / L_SHARE_MEMORY);
    way->recent_l_share = share < 1e-12 ? 0 : share;
}

static inline void add_squares(struct one_way *way, uint16_t enabled, uint16_t marks,
                               int64_t packets, enum order order)
{
    bool late = order == ORDER_LATE;
    if (enabled & MARK_Q && (late || !square_loss_extend(&way->q, marks & MARK_Q, packets)))
        square_loss_see(&way->q, marks & MARK_Q, packets, order);
    if (enabled & MARK_R && (late || !square_loss_extend(&way->r, marks & MARK_R, packets)))
        square_loss_see(&way->r, marks & MARK_R, packets, order);
}

void one_way_start_streak(struct one_way *way, const struct sighting *sighting, nanos span)
{
    uint16_t ignored = (uint16_t) ~(way->enabled & (STREAK_WATCHED | STREAK_ENDING));
    uint64_t watched = ~streak_marks_pattern(ignored);
    uint64_t once = streak_marks_pattern(STREAK_ENDING);
    way->streak = (struct streak){.start = sighting->time,
                                  .span = (uint64_t)span,
                                  .first_number = sighting->number + 1,
                                  .next_number = sighting->number + 1,
                                  .end_number = sighting->number + 1 + STREAK_PACKETS_MAX,
                                  .marks = way->enabled & STREAK_WATCHED & sighting->marks,
                                  .watched = watched,
                                  .expected = streak_pattern(sighting) & watched & ~once};
}

int64_t one_way_end_streak(struct one_way *way)
{
    struct streak *streak = &way->streak;
    uint32_t packets = streak->next_number - streak->first_number;
    streak->span = 0;
    if (!packets)
        return 0;
    streak->first_number = streak->next_number;
    way->last_time = streak->start + streak->last_offset;
    sequence_advance(&way->sequence, packets);
    add_sums(way, way->enabled, packets, streak->mark_sums, streak->ecn_sums);
    add_squares(way, way->enabled, streak->marks, packets, ORDER_LATEST);
    if (way->blocks.period)
        block_counter_add_streak(&way->blocks, streak->marks, packets, streak->start,
                                 streak->offset_sum);
    /* A streak does not remember its last packet, but one that is mostly marked is likely to go on.
     */
    way->last_marks = streak->marks;
    if (2 * sum_of(streak->mark_sums, MARK_L) > packets)
        way->last_marks |= MARK_L;
    if (2 * sum_of(streak->mark_sums, MARK_E) > packets)
        way->last_marks |= MARK_E;
    return way->enabled & MARK_T ? sum_of(streak->mark_sums, MARK_T) : 0;
}

/* Missing packets carried L marks as often as those before them, but only until the sender ran out
 * of acknowledgements. So an outage causes many marks and holds few. */
static double l_marks_in_gap(const struct one_way *way, int32_t packets, nanos end, nanos rtt)
{
    nanos length = end - way->last_time;
    double informed = packets;
    if (rtt && length > rtt)
        informed = MIN(informed, informed * (double)rtt / (double)length + (1 << way->q_log2));
    return way->recent_l_share * informed;
}

enum order one_way_order(struct one_way *way, const struct sighting *sighting, nanos rtt)
{
    int32_t distance = sequence_distance(&way->sequence, sighting->number);
    enum order order = sequence_see(&way->sequence, sighting->number, sighting->time);
    if (!distance || order == ORDER_DUPLICATE)
        return order;
    way->l_marks_missed +=
        distance > 0 ? l_marks_in_gap(way, distance, sighting->time, rtt) : -way->recent_l_share;
    if (distance > 0) {
        if ((uint32_t)distance > way->longest_gap)
            way->longest_is_outage = sighting->time - way->last_time >= INCIDENT_OUTAGE_MIN;
        way->longest_gap = MAX(way->longest_gap, (uint32_t)distance);
        square_loss_gap(&way->q, (uint32_t)distance);
        square_loss_gap(&way->r, (uint32_t)distance);
    }
    if (way->enabled & MARK_Q) {
        way->events.long_gaps += distance >= 2 << way->q_log2;
        way->events.deep_lates += distance < -(1 << way->q_log2) / 2;
    }
    return order;
}

static void count_cut(struct one_way *way, const struct sighting *sighting)
{
    for (uint32_t i = 1; i <= sighting->unseen; i++) {
        if (!sequence_distance(&way->sequence, sighting->number + i)) {
            sequence_advance(&way->sequence, sighting->unseen + 1U - i);
            break;
        }
        sequence_see(&way->sequence, sighting->number + i, sighting->time);
    }
    way->events.packets += sighting->unseen;
    way->events.cut += sighting->unseen;
    way->l_marks_missed += way->recent_l_share * sighting->unseen;
    square_loss_restart(&way->q, way->q.length);
    square_loss_restart(&way->r, way->r.length);
}

void one_way_count(struct one_way *way, const struct sighting *sighting, uint16_t marks,
                   uint16_t enabled, enum order order)
{
    add_sums(way, enabled, 1, streak_spread(marks), 1U << 8 * (sighting->ecn & 3U));
    if (sighting->q_log2 == way->q_log2)
        add_squares(way, enabled, marks, 1, order);
    if (order == ORDER_UNKNOWN)
        noise_see(&way->noise, marks);
    else if (sighting->unseen)
        count_cut(way, sighting);
    way->pure_acks += sighting->pure_ack;
    way->last_marks = marks;
    way->last_cut = sighting->unseen;
    way->last_time = sighting->time;
}

struct count one_way_total(const struct one_way *way, enum one_way_ratio ratio, nanos now)
{
    int64_t numbered = way->sequence.next ? way->events.packets : 0;
    switch (ratio) {
    case RATIO_SEQ:
        return sequence_loss(&way->sequence, now);
    case RATIO_Q:
        return square_loss_total(&way->q);
    case RATIO_R:
        return square_loss_total(&way->r);
    case RATIO_REORDER:
        return (struct count){numbered, way->sequence.late};
    case RATIO_DUPLICATE:
        return (struct count){numbered, way->sequence.duplicates};
    case RATIO_IP_ECT1:
    case RATIO_IP_ECT0:
    case RATIO_IP_CE:
        return (struct count){way->events.packets - way->events.cut, way->counts[ratio].events};
    default:
        return way->counts[ratio];
    }
}

struct checkpoint one_way_checkpoint(const struct one_way *way, nanos now)
{
    const struct count *counts = way->counts;
    struct count numbers = sequence_loss(&way->sequence, now);
    struct count square = square_loss_total(&way->q);
    int64_t ect = counts[RATIO_IP_ECT0].events + counts[RATIO_IP_ECT1].events;
    int64_t ect_echoed = counts[RATIO_E_ECT0].events + counts[RATIO_E_ECT1].events;
    return (struct checkpoint){
        .time = now,
        .counts = {[ALIGNED_SEEN] = way->events.packets - way->events.cut,
                   [ALIGNED_SENT] = numbers.packets,
                   [ALIGNED_LOST] = numbers.events,
                   [ALIGNED_Q_SENT] = square.packets,
                   [ALIGNED_Q_LOST] = square.events,
                   [ALIGNED_CE] = counts[RATIO_IP_CE].events,
                   [ALIGNED_ECN_CAPABLE] = ect + counts[RATIO_IP_CE].events,
                   [ALIGNED_L_SEEN] = counts[RATIO_L].events,
                   [ALIGNED_L_SENT] = counts[RATIO_L].events + llround(MAX(way->l_marks_missed, 0)),
                   [ALIGNED_E] = counts[RATIO_E].events,
                   [ALIGNED_ECN_ECHOED] = ect_echoed + counts[RATIO_E].events}};
}

static void close_batches(struct one_way *way, nanos now)
{
    way->next_batch = way->events.packets + TALLY_BATCH_PACKETS;
    for (enum one_way_ratio ratio = 0; ratio < RATIO_COUNT; ratio++) {
        struct tally *tally = &way->tallies[ratio];
        struct count count = one_way_total(way, ratio, now);
        /* A burst of marks must stay in one batch. */
        if ((ratio == RATIO_L && way->last_marks & MARK_L) ||
            (ratio == RATIO_E && way->last_marks & MARK_E) ||
            (ratio == RATIO_R && reflection_batch_is_short(tally, count)))
            continue;
        tally_close_batch(tally, count);
    }
}

void one_way_keep_history(struct one_way *way, nanos now, nanos rtt)
{
    if (way->events.packets >= way->next_batch)
        close_batches(way, now);
    if (now < way->last_time - STEP_BACK_MIN)
        alignment_shift(&way->alignment, now - way->last_time);
    if (now >= way->alignment.next_due && way->enabled & (MARK_L | MARK_E | MARK_ECT0)) {
        struct checkpoint checkpoint = one_way_checkpoint(way, now);
        alignment_record(&way->alignment, &checkpoint, rtt, way->q.length);
    }
}
