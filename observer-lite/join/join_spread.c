#include "observer-lite/join/join_spread.h"

#include <stdlib.h>

#include "observer-lite/signals/figure_of.h"

#include "common/containers/lower_bound.h"

enum {
    NARROWEST_LOG2 = 8, /* of a bin's width in nanoseconds */
    BINS_FIRST = 8,
    BINS_MAX = 2048,
    /* Until bins are 33 us wide, widening them costs less than having more. */
    CHEAP_WIDENINGS = 7,
    CHEAP_BINS_MAX = 256,
};

/* Rises with the time, across zero too. */
static uint64_t bin_key(const struct spread *spread, nanos time)
{
    return ((uint64_t)time ^ UINT64_C(1) << 63) >> (NARROWEST_LOG2 + spread->widenings);
}

static void merge_bin(struct bin *into, struct bin other)
{
    into->count += other.count;
    double share = (double)other.count / (double)into->count;
    into->value += (nanos)((double)(other.value - into->value) * share);
}

static void widen(struct spread *spread)
{
    spread->widenings++;
    uint32_t last = 0;
    for (uint32_t i = 1; i < spread->used; i++) {
        if (bin_key(spread, spread->bins[i].value) == bin_key(spread, spread->bins[last].value))
            merge_bin(&spread->bins[last], spread->bins[i]);
        else
            spread->bins[++last] = spread->bins[i];
    }
    spread->used = last + 1;
}

static bool grow(struct spread *spread)
{
    if (spread->capacity >= (spread->widenings < CHEAP_WIDENINGS ? CHEAP_BINS_MAX : BINS_MAX))
        return false;
    uint32_t capacity = MAX(2 * spread->capacity, BINS_FIRST);
    if (!bins_resize(&spread->bins, capacity))
        return false;
    spread->capacity = capacity;
    return true;
}

static bool bin_is_below(const void *items, uint64_t index, const void *key)
{
    const struct spread *spread = items;
    return bin_key(spread, spread->bins[index].value) < *(const uint64_t *)key;
}

static uint32_t first_bin_from(const struct spread *spread, uint64_t key)
{
    return (uint32_t)lower_bound(spread, 0, spread->used, &key, bin_is_below);
}

void spread_add(struct spread *spread, nanos sample)
{
    while (spread->used == spread->capacity && !grow(spread)) {
        if (!spread->bins)
            return;
        widen(spread);
    }
    spread->min = spread->count ? MIN(spread->min, sample) : sample;
    spread->max = spread->count ? MAX(spread->max, sample) : sample;
    spread->count++;

    uint64_t key = bin_key(spread, sample);
    uint32_t at = first_bin_from(spread, key);
    struct bin bin = {sample, 1};
    if (at < spread->used && bin_key(spread, spread->bins[at].value) == key) {
        merge_bin(&spread->bins[at], bin);
        return;
    }
    bins_insert(spread->bins, spread->used++, at, bin);
}

void spread_clear(struct spread *spread)
{
    free(spread->bins);
    *spread = (struct spread){0};
}

static nanos value_at(const void *bins, uint64_t rank)
{
    return bins_value_at(bins, rank);
}

bool spread_figure(const struct spread *spread, struct figure_key key, struct figure *figure)
{
    if (!spread->count)
        return false;
    struct ranks ranks = {spread->count, spread->min, spread->max, spread->bins, value_at};
    *figure = figure_of_ranks(key, ranks);
    /* By nearest rank: halfway across a step of a clock is a delay that no packet had. */
    figure->value = nanos_to_seconds(ranks_quantile(&ranks, 0.5));
    return true;
}
