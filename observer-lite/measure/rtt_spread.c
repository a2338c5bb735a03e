#include "observer-lite/measure/rtt_spread.h"

#include <stdlib.h>
#include <string.h>

#include "observer-lite/signals/figure_of.h"

enum {
    OCTAVE_BITS = 9, /* each doubling has 512 buckets */
    VALUE_BITS = 40, /* 18 minutes; longer samples share the last bucket */
    PAGE_BUCKETS = 128,
    PAGE_COUNT = ((VALUE_BITS - OCTAVE_BITS + 1) << OCTAVE_BITS) / PAGE_BUCKETS,
};

/* Few buckets ever count beyond 16 bits, so the rest of a count is kept apart. */
struct rtt_page {
    uint64_t total;
    uint64_t *carries; /* for each bucket, how often it has wrapped; or NULL */
    uint16_t buckets[PAGE_BUCKETS];
};

struct rtt_pages {
    struct rtt_budget *budget;
    size_t count;
    struct rtt_page *at[PAGE_COUNT];
};

static size_t bucket_of(nanos value)
{
    uint64_t bits = (uint64_t)MIN(value, (INT64_C(1) << VALUE_BITS) - 1);
    unsigned shift = 63U - (unsigned)__builtin_clzll(bits | 1U << OCTAVE_BITS) - OCTAVE_BITS;
    return (size_t)((bits >> shift) + (shift << OCTAVE_BITS));
}

static nanos middle_of(size_t bucket)
{
    size_t shift = MAX(bucket >> OCTAVE_BITS, 1) - 1;
    return (nanos)((2 * (uint64_t)(bucket - (shift << OCTAVE_BITS)) + 1) << shift >> 1);
}

static bool add_page(struct rtt_pages *pages, size_t index)
{
    bool borrowed = pages->count >= RTT_OWN_PAGES;
    if (borrowed && !pages->budget->pages)
        return false;
    pages->at[index] = calloc(1, sizeof(struct rtt_page));
    if (!pages->at[index])
        return false;
    pages->budget->pages -= borrowed;
    pages->count++;
    return true;
}

static void remove_page(struct rtt_pages *pages, size_t index)
{
    if (!pages->at[index])
        return;
    free(pages->at[index]->carries);
    free(pages->at[index]);
    pages->at[index] = NULL;
    pages->budget->pages += --pages->count >= RTT_OWN_PAGES;
}

/* For a bucket without a page: itself if it can get one, else the nearest that has, or SIZE_MAX. */
__attribute__((noinline)) static size_t find_room(struct rtt_pages *pages, size_t bucket)
{
    size_t index = bucket / PAGE_BUCKETS;
    if (add_page(pages, index))
        return bucket;
    for (size_t step = 1; step < PAGE_COUNT; step++) {
        if (index >= step && pages->at[index - step])
            return (index - step + 1) * PAGE_BUCKETS - 1;
        if (index + step < PAGE_COUNT && pages->at[index + step])
            return (index + step) * PAGE_BUCKETS;
    }
    return SIZE_MAX;
}

__attribute__((noinline)) static bool carry(struct rtt_page *page, size_t bucket)
{
    if (!page->carries)
        page->carries = calloc(PAGE_BUCKETS, sizeof *page->carries);
    if (page->carries)
        page->carries[bucket]++;
    return page->carries;
}

static uint64_t count_of(const struct rtt_page *page, size_t bucket)
{
    return page->buckets[bucket] + (page->carries ? page->carries[bucket] * (UINT16_MAX + 1) : 0);
}

static inline bool count_in_bucket(struct rtt_spread *spread, nanos value)
{
    size_t bucket = bucket_of(value);
    if (!spread->pages->at[bucket / PAGE_BUCKETS]) {
        bucket = find_room(spread->pages, bucket);
        if (bucket == SIZE_MAX)
            return false;
    }
    struct rtt_page *page = spread->pages->at[bucket / PAGE_BUCKETS];
    if (page->buckets[bucket % PAGE_BUCKETS] == UINT16_MAX && !carry(page, bucket % PAGE_BUCKETS))
        return false;
    page->total++;
    page->buckets[bucket % PAGE_BUCKETS]++;
    return true;
}

__attribute__((noinline)) static bool add_to_few(struct rtt_spread *spread, nanos value,
                                                 size_t exact_max, struct rtt_budget *budget)
{
    size_t count = (size_t)spread->count;
    if (count < exact_max) {
        if (!(count & (count - 1))) {
            nanos *samples = realloc(spread->samples, MAX(2 * count, 2) * sizeof(nanos));
            if (!samples)
                return false;
            spread->samples = samples;
        }
        spread->samples[count] = value;
        return true;
    }
    spread->pages = calloc(1, sizeof(struct rtt_pages));
    if (!spread->pages)
        return false;
    spread->pages->budget = budget;
    for (size_t i = 0; i < count; i++)
        spread->count -= !count_in_bucket(spread, spread->samples[i]);
    free(spread->samples);
    spread->samples = NULL;
    return count_in_bucket(spread, value);
}

void rtt_spread_add(struct rtt_spread *spread, nanos value, size_t exact_max,
                    struct rtt_budget *budget)
{
    if (!(spread->pages ? count_in_bucket(spread, value)
                        : add_to_few(spread, value, exact_max, budget)))
        return;
    spread->min = spread->count++ ? MIN(spread->min, value) : value;
    spread->max = MAX(spread->max, value);
}

static nanos sample_at(const void *sorted, uint64_t rank)
{
    return ((const nanos *)sorted)[rank - 1];
}

static nanos bucket_at(const void *store, uint64_t rank)
{
    const struct rtt_spread *spread = store;
    if (rank == spread->count)
        return spread->max;
    size_t page = 0;
    for (; !spread->pages->at[page] || spread->pages->at[page]->total < rank; page++)
        rank -= spread->pages->at[page] ? spread->pages->at[page]->total : 0;
    size_t bucket = 0;
    for (; count_of(spread->pages->at[page], bucket) < rank; bucket++)
        rank -= count_of(spread->pages->at[page], bucket);
    nanos middle = middle_of(page * PAGE_BUCKETS + bucket);
    return CLAMP(middle, spread->min, spread->max);
}

struct figure rtt_spread_figure(const struct rtt_spread *spread, struct figure_key key)
{
    struct ranks ranks = {spread->count, spread->min, spread->max, spread, bucket_at};
    nanos sorted[RTT_EXACT_IN_SUMMARY];
    if (!spread->pages) {
        memcpy(sorted, spread->samples, (size_t)spread->count * sizeof(nanos));
        qsort(sorted, (size_t)spread->count, sizeof(nanos), nanos_compare);
        ranks.store = sorted;
        ranks.value_at = sample_at;
    }
    return figure_of_ranks(key, ranks);
}

void rtt_spread_reset(struct rtt_spread *spread)
{
    if (spread->pages && spread->count <= RTT_EXACT_IN_INTERVAL)
        rtt_spread_clear(spread);
    for (size_t i = 0; spread->pages && i < PAGE_COUNT; i++) {
        if (spread->pages->at[i] && spread->pages->at[i]->total && !spread->pages->at[i]->carries)
            memset(spread->pages->at[i], 0, sizeof(struct rtt_page));
        else
            remove_page(spread->pages, i);
    }
    *spread = (struct rtt_spread){.samples = spread->samples, .pages = spread->pages};
}

void rtt_spread_clear(struct rtt_spread *spread)
{
    for (size_t i = 0; spread->pages && i < PAGE_COUNT; i++)
        remove_page(spread->pages, i);
    free(spread->pages);
    free(spread->samples);
    *spread = (struct rtt_spread){0};
}
