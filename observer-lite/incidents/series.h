/* What happened on one path in the last minute: packets sent and lost each way, round trips, and
 * whether our own load or a host can explain them. The detector, steering, locating, `status` and
 * the history all read this, and keep no counts of their own.
 *
 * The last 4 s are kept in buckets of 250 ms, and the rest in sums of 2 s. It reads no clock and
 * holds no memory but its own. Times must be positive. */
#ifndef MARKTUN_INCIDENTS_SERIES_H
#define MARKTUN_INCIDENTS_SERIES_H

#include "common/header.h"

enum { SERIES_BUCKETS = 16, SERIES_SUMS = 30 };
#define BUCKET_LENGTH (250 * MILLISECOND)
#define SERIES_SUM_LENGTH (2 * SECOND)

enum { LARGE_PACKET = 600 }; /* bytes; larger ones count as large */

/* What, other than the network, can explain a direction's figures. "Our load" is that of this
 * tunnel, or of another of the same proxy on the same route. The values are on the wire. */
enum bucket_flag {
    BUCKET_FILLED = 1,        /* our load filled the path, so a queue may be ours */
    BUCKET_MAY_OVERLOAD = 2,  /* and so may any loss */
    BUCKET_OVERLOADED = 4,    /* the sender knows that its load loses packets */
    BUCKET_HOST_DROPPED = 8,  /* a host refused packets, or its socket overflowed */
    BUCKET_HOST_STALLED = 16, /* a proxy was not run for a while */
    BUCKET_LOADS = BUCKET_FILLED | BUCKET_MAY_OVERLOAD | BUCKET_OVERLOADED,
};

/* The packets of one direction. One is counted only once its fate is known. */
struct bucket_packets {
    uint32_t sent, lost;
    uint32_t outage_lost;            /* of those; they are counted when the outage is over */
    uint32_t bursts;                 /* runs of lost packets; 0 if unknown */
    uint32_t large_sent, large_lost; /* only their sender knows these */
    uint32_t marks;                  /* only a tap counts these: packets with the L bit */
    unsigned flags;                  /* of enum bucket_flag */
};

struct bucket_rtts {
    uint32_t count;
    float least, sum; /* nanoseconds */
};

struct bucket {
    struct bucket_packets ways[2]; /* by direction */
    struct bucket_rtts rtts;
    float sides[2]; /* a tap's least RTT on the client's side and the server's; 0 if unknown */
};

/* These two are the only judges of what is evidence about the network. */
static inline bool flags_explain_loss(unsigned flags)
{
    return flags & ~(unsigned)BUCKET_FILLED;
}

static inline bool flags_explain_delay(unsigned flags)
{
    return flags;
}

static inline unsigned bucket_flags(const struct bucket *bucket)
{
    return bucket->ways[DIRECTION_C2S].flags | bucket->ways[DIRECTION_S2C].flags;
}

/* Zeroed, it is empty. */
struct series {
    nanos end;       /* of the newest bucket */
    nanos final_end; /* buckets before this have been given out as final */
    uint16_t used;   /* a bit for each place in `buckets` that holds something */
    uint8_t newest;  /* its place */
    struct bucket buckets[SERIES_BUCKETS];
    struct series_older {
        uint32_t number; /* its start over SERIES_SUM_LENGTH */
        unsigned flags;
        struct series_counts {
            uint32_t sent[2], lost[2];
            struct bucket_rtts rtts;
        } total, evidence;
    } older[SERIES_SUMS];
};

/* Reading */

struct series_sum {
    uint64_t sent[2], lost[2]; /* by direction. Where `sent` is 0, the loss is unknown. */
    uint64_t rtt_count;
    nanos rtt_least, rtt_mean; /* 0 if there is no sample */
    unsigned flags;            /* of all buckets in that time, even those that were left out */
};

/* All that happened in the buckets that began from `since` on and before `until`, which may be
 * NEVER. Times that are multiples of SERIES_SUM_LENGTH cut it exactly; others may be 2 s off where
 * they are over 4 s old. A flag can be set up to a second late. */
struct series_sum series_total(const struct series *series, nanos since, nanos until);

/* The same without what our own load or a host can explain: the evidence about the network. */
struct series_sum series_evidence(const struct series *series, nanos since, nanos until);

/* The evidence, and also those of the last 4 s whose loss our load only may explain. A sender takes
 * seconds to find that out. Steering does not wait, as a needless move costs little. */
struct series_sum series_presumed(const struct series *series, nanos since, nanos until);

/* The share of a direction's packets that was lost. Check `sent` first: without any it is 0. */
static inline double series_sum_loss(const struct series_sum *sum, enum direction direction)
{
    return (double)sum->lost[direction] / (double)MAX(sum->sent[direction], 1);
}

/* Writing */

static inline nanos bucket_start(nanos time)
{
    return time - time % BUCKET_LENGTH;
}

static inline unsigned series_place_of(nanos time)
{
    return (unsigned)(time / BUCKET_LENGTH) % SERIES_BUCKETS;
}

struct bucket *series_find(struct series *series, nanos time);

/* The bucket of that time, or the oldest that is not yet final. It is valid until the next call. */
static inline struct bucket *series_at(struct series *series, nanos time)
{
    if (time >= series->end || time < series->end - BUCKET_LENGTH ||
        !(series->used >> series->newest & 1) || time < series->final_end)
        return series_find(series, time);
    return &series->buckets[series->newest];
}

/* Packets that are missing in a row. The count is bounded, since a peer or a capture sets it. */
static inline void bucket_add_gap(struct bucket_packets *packets, uint64_t missing)
{
    enum { LOST_MAX = 1 << 26 };
    uint32_t counted = (uint32_t)MIN(missing, LOST_MAX - MIN(packets->lost, LOST_MAX));
    packets->sent += counted;
    packets->lost += counted;
    packets->bursts += counted > 0;
}

/* A packet that was counted as missing has come after all, and will be counted again. The first
 * returns whether there was one to take back, and the second takes the latest that is not final. */
static inline bool bucket_take_back(struct bucket_packets *packets)
{
    if (packets->lost <= packets->outage_lost)
        return false;
    packets->sent--;
    packets->lost--;
    packets->bursts = MIN(packets->bursts, packets->lost);
    return true;
}

void series_take_back(struct series *series, enum direction direction);

/* Keeps the least of some times, in a field that is 0 while there is none. */
static inline void bucket_keep_least(float *least, nanos time)
{
    if (*least <= 0 || (float)time < *least)
        *least = (float)time;
}

static inline void bucket_add_rtt(struct bucket *bucket, nanos rtt)
{
    bucket_keep_least(&bucket->rtts.least, rtt);
    bucket->rtts.count++;
    bucket->rtts.sum += (float)rtt;
}

/* When a bucket has become final: a loss and the flags that explain it take a while to be known. */
static inline nanos series_final_before(nanos now, nanos rtt)
{
    return now - MIN(SECOND + 2 * MIN(rtt, SECOND), 3 * SECOND);
}

/* Sets flags in the buckets from `since` to `now` that are still kept apart. The direction may be
 * both. */
void series_flag(struct series *series, enum direction direction, unsigned flags, nanos since,
                 nanos now);

/* Gives out, once each and in order, the buckets that hold something and ended by `before`. Returns
 * NULL when there are no more. To miss none, call it until then before writing to a new bucket,
 * with a time less than 4 s ago. */
const struct bucket *series_next_final(struct series *series, nanos before, nanos *start);

/* Whether any bucket has yet to be given out. */
bool series_has_pending(const struct series *series);

#endif
