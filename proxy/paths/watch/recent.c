#include "proxy/paths/watch/recent.h"

static const nanos bucket_lengths[RECENT_WINDOWS] = {SECOND, 60 * SECOND};
static const int64_t bucket_counts[RECENT_WINDOWS] = {10, 15};

/* NULL if a later time has its place. */
static struct recent_bucket *bucket_of(struct recent *recent, enum recent_window window,
                                       int64_t number)
{
    struct recent_bucket *bucket = &recent->buckets[window][(uint64_t)number % RECENT_BUCKETS];
    if (bucket->number < number)
        *bucket = (struct recent_bucket){.number = number};
    return bucket->number == number ? bucket : NULL;
}

/* How much of `count` lies before `time`. */
static uint64_t part_before(uint64_t count, nanos start, nanos end, nanos time)
{
    if (time >= end)
        return count;
    return time <= start
               ? 0
               : (uint64_t)((double)count * (double)(time - start) / (double)(end - start));
}

void recent_add_packets(struct recent *recent, enum direction direction, nanos start, nanos end,
                        uint64_t sent, uint64_t lost)
{
    for (enum recent_window window = 0; window < RECENT_WINDOWS; window++) {
        nanos length = bucket_lengths[window];
        int64_t last = end / length;
        for (int64_t number = MAX(start / length, last - RECENT_BUCKETS + 1); number <= last;
             number++) {
            struct recent_bucket *bucket = bucket_of(recent, window, number);
            nanos from = number * length - 1;
            if (!bucket)
                continue;
            bucket->sent[direction] +=
                part_before(sent, start, end, from + length) - part_before(sent, start, end, from);
            bucket->lost[direction] +=
                part_before(lost, start, end, from + length) - part_before(lost, start, end, from);
        }
    }
}

void recent_add_rtt(struct recent *recent, nanos time, nanos rtt)
{
    for (enum recent_window window = 0; window < RECENT_WINDOWS; window++) {
        struct recent_bucket *bucket = bucket_of(recent, window, time / bucket_lengths[window]);
        if (bucket) {
            bucket->rtt_sum += (float)rtt;
            bucket->rtt_count++;
        }
    }
}

struct recent_figures recent_read(const struct recent *recent, enum recent_window window,
                                  nanos until)
{
    struct recent_figures figures = {0};
    float sorted[RECENT_BUCKETS];
    size_t count = 0;
    double sum = 0;
    double samples = 0;
    int64_t first = until / bucket_lengths[window] - bucket_counts[window] + 1;
    for (size_t i = 0; i < RECENT_BUCKETS; i++) {
        const struct recent_bucket *bucket = &recent->buckets[window][i];
        if (bucket->number < first)
            continue;
        for (size_t way = 0; way < 2; way++) {
            figures.sent[way] += bucket->sent[way];
            figures.lost[way] += bucket->lost[way];
        }
        if (!bucket->rtt_count)
            continue;
        sum += (double)bucket->rtt_sum;
        samples += bucket->rtt_count;
        float mean = bucket->rtt_sum / (float)bucket->rtt_count;
        size_t at = count++;
        for (; at > 0 && sorted[at - 1] > mean; at--)
            sorted[at] = sorted[at - 1];
        sorted[at] = mean;
    }
    if (count)
        figures.rtt =
            window == RECENT_10_SECONDS ? (nanos)sorted[count / 2] : (nanos)(sum / samples);
    for (size_t way = 0; way < 2; way++)
        figures.lost[way] = MIN(figures.lost[way], figures.sent[way]);
    return figures;
}
