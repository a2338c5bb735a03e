#include "observer-lite/incidents/series.h"

#define ALL_FLAGS (~0U)
#define KEPT_APART (SERIES_BUCKETS * BUCKET_LENGTH)

static nanos oldest_start(const struct series *series)
{
    return MAX(series->end - KEPT_APART, 0);
}

static bool is_used(const struct series *series, nanos start)
{
    return series->used >> series_place_of(start) & 1;
}

static void add_rtts(struct bucket_rtts *sum, const struct bucket_rtts *part)
{
    if (!part->count)
        return;
    sum->least = sum->count ? MIN(sum->least, part->least) : part->least;
    sum->count += part->count;
    sum->sum += part->sum;
}

static void add_bucket(struct series_counts *sum, const struct bucket *bucket, unsigned left_out)
{
    for (enum direction way = DIRECTION_C2S; way <= DIRECTION_S2C; way++) {
        const struct bucket_packets *packets = &bucket->ways[way];
        if (flags_explain_loss(packets->flags & left_out))
            continue;
        sum->sent[way] += packets->sent;
        sum->lost[way] += packets->lost;
    }
    if (!flags_explain_delay(bucket_flags(bucket) & left_out))
        add_rtts(&sum->rtts, &bucket->rtts);
}

static void retire(struct series *series, nanos start)
{
    struct bucket *bucket = &series->buckets[series_place_of(start)];
    uint32_t number = (uint32_t)(start / SERIES_SUM_LENGTH);
    struct series_older *older = &series->older[number % SERIES_SUMS];
    if (older->number != number)
        *older = (struct series_older){.number = number};
    older->flags |= bucket_flags(bucket);
    add_bucket(&older->total, bucket, 0);
    add_bucket(&older->evidence, bucket, ALL_FLAGS);
    *bucket = (struct bucket){0};
    series->used &= (uint16_t) ~(1U << series_place_of(start));
}

struct bucket *series_find(struct series *series, nanos time)
{
    nanos start = bucket_start(MAX(time, MAX(series->final_end, oldest_start(series))));
    if (start >= series->end) {
        nanos keep_from = start + BUCKET_LENGTH - KEPT_APART;
        for (nanos at = oldest_start(series); series->used && at < keep_from; at += BUCKET_LENGTH) {
            if (is_used(series, at))
                retire(series, at);
        }
        series->end = start + BUCKET_LENGTH;
        series->newest = (uint8_t)series_place_of(start);
    }
    series->used |= (uint16_t)(1U << series_place_of(start));
    return &series->buckets[series_place_of(start)];
}

void series_flag(struct series *series, enum direction direction, unsigned flags, nanos since,
                 nanos now)
{
    series_at(series, now);
    for (nanos at = bucket_start(MAX(since, oldest_start(series))); at <= now;
         at += BUCKET_LENGTH) {
        struct bucket_packets *ways = series->buckets[series_place_of(at)].ways;
        series->used |= (uint16_t)(1U << series_place_of(at));
        ways[DIRECTION_C2S].flags |= direction != DIRECTION_S2C ? flags : 0;
        ways[DIRECTION_S2C].flags |= direction != DIRECTION_C2S ? flags : 0;
    }
}

void series_take_back(struct series *series, enum direction direction)
{
    for (nanos at = series->end - BUCKET_LENGTH; at >= MAX(series->final_end, oldest_start(series));
         at -= BUCKET_LENGTH) {
        if (bucket_take_back(&series->buckets[series_place_of(at)].ways[direction]))
            return;
    }
}

/* The start of the oldest bucket that holds something and is not final, or NEVER. */
static nanos first_pending(const struct series *series)
{
    for (nanos at = MAX(series->final_end, oldest_start(series)); at < series->end;
         at += BUCKET_LENGTH) {
        if (is_used(series, at))
            return at;
    }
    return NEVER;
}

const struct bucket *series_next_final(struct series *series, nanos before, nanos *start)
{
    *start = first_pending(series);
    if (*start == NEVER || *start + BUCKET_LENGTH > before)
        return NULL;
    series->final_end = *start + BUCKET_LENGTH;
    return &series->buckets[series_place_of(*start)];
}

bool series_has_pending(const struct series *series)
{
    return first_pending(series) != NEVER;
}

static void add_counts(struct series_sum *sum, double *rtt_sum, const struct series_counts *counts)
{
    for (enum direction way = DIRECTION_C2S; way <= DIRECTION_S2C; way++) {
        sum->sent[way] += counts->sent[way];
        sum->lost[way] += counts->lost[way];
    }
    if (!counts->rtts.count)
        return;
    nanos least = (nanos)counts->rtts.least;
    sum->rtt_least = sum->rtt_count ? MIN(sum->rtt_least, least) : least;
    sum->rtt_count += counts->rtts.count;
    *rtt_sum += (double)counts->rtts.sum;
}

static struct series_sum sum_up(const struct series *series, nanos since, nanos until,
                                unsigned left_out)
{
    struct series_sum sum = {0};
    double rtt_sum = 0;
    /* A sum that nothing has overwritten can be older than the rest. */
    since = MAX(since, oldest_start(series) - SERIES_SUMS * SERIES_SUM_LENGTH);
    for (size_t i = 0; since < oldest_start(series) && i < SERIES_SUMS; i++) {
        const struct series_older *older = &series->older[i];
        nanos start = older->number * SERIES_SUM_LENGTH;
        if (start < since || start >= until)
            continue;
        sum.flags |= older->flags;
        add_counts(&sum, &rtt_sum, left_out ? &older->evidence : &older->total);
    }
    struct series_counts latest = {0};
    for (nanos at = oldest_start(series); at < MIN(series->end, until); at += BUCKET_LENGTH) {
        if (at < since || !is_used(series, at))
            continue;
        sum.flags |= bucket_flags(&series->buckets[series_place_of(at)]);
        add_bucket(&latest, &series->buckets[series_place_of(at)], left_out);
    }
    add_counts(&sum, &rtt_sum, &latest);
    for (enum direction way = DIRECTION_C2S; way <= DIRECTION_S2C; way++)
        sum.lost[way] = MIN(sum.lost[way], sum.sent[way]);
    sum.rtt_mean = sum.rtt_count ? (nanos)(rtt_sum / (double)sum.rtt_count) : 0;
    return sum;
}

struct series_sum series_total(const struct series *series, nanos since, nanos until)
{
    return sum_up(series, since, until, 0);
}

struct series_sum series_evidence(const struct series *series, nanos since, nanos until)
{
    return sum_up(series, since, until, ALL_FLAGS);
}

struct series_sum series_presumed(const struct series *series, nanos since, nanos until)
{
    return sum_up(series, since, until, ALL_FLAGS & ~(unsigned)BUCKET_MAY_OVERLOAD);
}
