/* The counts of one direction of a flow.
 *
 * Most tunnel packets come in order and change no square wave. Those are only added to a streak,
 * and the estimators see the whole streak when another kind of packet ends it. */
#ifndef MARKTUN_MEASURE_ONE_WAY_H
#define MARKTUN_MEASURE_ONE_WAY_H

#include <string.h>

#include "observer-lite/measure/observer.h"
#include "observer-lite/signals/colour.h"
#include "observer-lite/signals/events.h"
#include "observer-lite/signals/noise.h"
#include "observer-lite/signals/square.h"

enum one_way_ratio {
    RATIO_SEQ,
    RATIO_Q,
    RATIO_R,
    RATIO_REORDER,
    RATIO_DUPLICATE,
    RATIO_IP_ECT1, /* these three in the order of enum ecn */
    RATIO_IP_ECT0,
    RATIO_IP_CE,
    RATIO_L, /* these four count marks */
    RATIO_E,
    RATIO_E_ECT0,
    RATIO_E_ECT1,
    RATIO_COUNT,
};

struct streak {
    nanos start;
    uint64_t span; /* a packet must come within this time of `start`; 0 admits none */
    uint32_t first_number, next_number, end_number;
    uint16_t marks;             /* the square waves */
    uint64_t watched, expected; /* of streak_pattern */
    uint64_t mark_sums;         /* a byte for each mark from ECT(1) up to T */
    uint32_t ecn_sums;          /* a byte for each codepoint */
    nanos offset_sum, last_offset;
};

/* Running counts of what may call for a warning. */
struct one_way_events {
    int64_t packets;    /* duplicates left out, cut packets included */
    int64_t cut;        /* packets whose marks the capture cut off */
    int64_t long_gaps;  /* that can hide whole Q blocks */
    int64_t deep_lates; /* packets late by N/2 or more */
};

/* Zeroed, it has seen nothing. */
struct one_way {
    struct streak streak;
    uint16_t enabled; /* as the latest packet said, like the next two */
    uint8_t q_log2, period_index;
    uint16_t last_marks; /* of the last packet outside a streak */
    bool last_cut;       /* packets were cut off behind it */
    nanos last_time;

    struct one_way_events events;
    int64_t pure_acks;
    uint32_t longest_gap;
    bool longest_is_outage;
    struct count counts[RATIO_COUNT]; /* from RATIO_IP_ECT1 on; the estimators hold the others */
    double recent_l_share, l_marks_missed;
    int64_t next_batch;

    struct sequence sequence;
    struct square_loss q, r;
    struct block_counter blocks;
    struct alignment alignment;
    struct tally tallies[RATIO_COUNT];
    struct noise_test noise;
};

enum { STREAK_PACKETS_MAX = 255, STREAK_MARK_SHIFT = 3 };

/* Moves each of the seven marks from ECT(1) up to T into a byte of its own. */
static inline uint64_t streak_spread(uint16_t marks)
{
    return (uint64_t)(marks >> STREAK_MARK_SHIFT & 0x7F) * UINT64_C(0x0002040810204081) &
           UINT64_C(0x0101010101010101);
}

/* The fields from `q_log2` to `unseen` as one word, so that one comparison covers them. */
static inline uint64_t streak_pattern(const struct sighting *sighting)
{
    _Static_assert(offsetof(struct sighting, number) - offsetof(struct sighting, q_log2) == 8,
                   "the fields must fill the word");
    uint64_t pattern;
    memcpy(&pattern, (const char *)sighting + offsetof(struct sighting, q_log2), sizeof(pattern));
    return pattern;
}

/* That of a sighting with only these marks. */
static inline uint64_t streak_marks_pattern(uint16_t marks)
{
    return marks * streak_pattern(&(struct sighting){.marks = 1});
}

/* The same of a header, which has its length in the place of `unseen`. */
static inline uint64_t streak_header_pattern(const struct header *header)
{
#define PLACE(field) (offsetof(struct sighting, field) - offsetof(struct sighting, q_log2))
    _Static_assert(offsetof(struct header, period_index) == PLACE(period_index) &&
                       offsetof(struct header, marks) == PLACE(marks) &&
                       offsetof(struct header, enabled) == PLACE(enabled) &&
                       offsetof(struct header, length) == PLACE(unseen),
                   "the fields must lie alike");
#undef PLACE
    uint64_t pattern;
    memcpy(&pattern, header, sizeof(pattern));
    return pattern & ~streak_pattern(&(struct sighting){.unseen = UINT16_MAX});
}

static inline bool streak_admits(const struct streak *streak, nanos time, uint32_t number,
                                 uint64_t pattern)
{
    return (uint64_t)time - (uint64_t)streak->start < streak->span &&
           number == streak->next_number && number != streak->end_number &&
           (pattern & streak->watched) == streak->expected;
}

static inline void streak_add(struct streak *streak, nanos time, uint16_t marks, enum ecn ecn)
{
    nanos offset = time - streak->start;
    streak->next_number++;
    streak->mark_sums += streak_spread(marks);
    streak->ecn_sums += 1U << 8 * (ecn & 3U);
    streak->offset_sum += offset;
    streak->last_offset = offset;
}

/* False if the packet needs the estimators. */
static inline bool streak_extend(struct streak *streak, const struct sighting *sighting)
{
    if (!streak_admits(streak, sighting->time, sighting->number, streak_pattern(sighting)))
        return false;
    streak_add(streak, sighting->time, sighting->marks, sighting->ecn);
    return true;
}

/* Lets the packets that follow this one, the latest, form a streak for at most `span`. */
void one_way_start_streak(struct one_way *way, const struct sighting *sighting, nanos span);

/* Counts the streak and admits no more to it. Returns how many of its packets had the T bit. */
int64_t one_way_end_streak(struct one_way *way);

static inline uint32_t one_way_streak_l_marks(const struct one_way *way)
{
    return way->enabled & MARK_L
               ? way->streak.mark_sums >> 8 * (__builtin_ctz(MARK_L) - STREAK_MARK_SHIFT) & 0xFF
               : 0;
}

static inline bool one_way_streak_has_t(const struct one_way *way)
{
    return way->streak.mark_sums & streak_spread(MARK_T);
}

static inline bool one_way_is_mostly_acks(const struct one_way *way)
{
    return 2 * way->pure_acks > way->events.packets;
}

/* Follows the packet's number, which must not be far behind. `rtt` is 0 if unknown. */
enum order one_way_order(struct one_way *way, const struct sighting *sighting, nanos rtt);

/* Counts a packet that is no duplicate. `marks` holds only the `enabled` signals. */
void one_way_count(struct one_way *way, const struct sighting *sighting, uint16_t marks,
                   uint16_t enabled, enum order order);

/* Closes batches and takes a checkpoint where they are due. */
void one_way_keep_history(struct one_way *way, nanos now, nanos rtt);

/* The running count of a ratio. The streak must have ended. */
struct count one_way_total(const struct one_way *way, enum one_way_ratio ratio, nanos now);

/* The running counts that the alignment keeps. The streak must have ended. */
struct checkpoint one_way_checkpoint(const struct one_way *way, nanos now);

#endif
