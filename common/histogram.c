#include "common/histogram.h"

#include <math.h>
#include <stdlib.h>
#include <string.h>

enum { FIRST_CAPACITY = 4, FIRST_PRECISION = 14 };

/* Values further out are grouped as if they lay here, so that no difference overflows. */
#define VALUE_LIMIT (INT64_C(1) << 60)

/* The middle of the group that holds the value. */
static nanos group_of(const struct histogram *histogram, nanos value)
{
    if (!histogram->precision)
        return value;
    nanos offset = CLAMP(value, -VALUE_LIMIT, VALUE_LIMIT) - histogram->centre;
    uint64_t distance = (uint64_t)llabs(offset);
    int dropped = 64 - __builtin_clzll(distance | 1) - histogram->precision;
    if (dropped > 0)
        distance = (distance >> dropped << dropped) | UINT64_C(1) << (dropped - 1);
    return histogram->centre + (offset < 0 ? -(nanos)distance : (nanos)distance);
}

/* Zero keeps the error relative. Values that crowd far from zero, as delays between two unset
 * clocks do, would then share one group, so they are measured from their lowest instead. */
static nanos choose_centre(const struct histogram *histogram)
{
    nanos low = CLAMP(histogram->min, -VALUE_LIMIT, VALUE_LIMIT);
    nanos middle = CLAMP(histogram_median(histogram), -VALUE_LIMIT, VALUE_LIMIT);
    return llabs(middle) > 10 * SECOND ? low : 0;
}

static void coarsen(struct histogram *histogram)
{
    if (histogram->precision) {
        histogram->precision--;
    } else {
        histogram->centre = choose_centre(histogram);
        histogram->precision = FIRST_PRECISION;
    }
    uint16_t kept = 0;
    for (size_t i = 0; i < histogram->used; i++) {
        struct histogram_bin bin = histogram->bins[i];
        bin.value = group_of(histogram, bin.value);
        if (kept && histogram->bins[kept - 1].value == bin.value)
            histogram->bins[kept - 1].count += bin.count;
        else
            histogram->bins[kept++] = bin;
    }
    histogram->used = kept;
}

static bool grow(struct histogram *histogram)
{
    size_t capacity = histogram->capacity ? (size_t)histogram->capacity * 2 : FIRST_CAPACITY;
    struct histogram_bin *bins = realloc(histogram->bins, capacity * sizeof(*bins));
    if (!bins)
        return false;
    histogram->bins = bins;
    histogram->capacity = (uint16_t)capacity;
    return true;
}

static size_t first_not_below(const struct histogram *histogram, nanos value)
{
    size_t low = 0;
    size_t high = histogram->used;
    while (low < high) {
        size_t middle = (low + high) / 2;
        if (histogram->bins[middle].value < value)
            low = middle + 1;
        else
            high = middle;
    }
    return low;
}

bool histogram_add(struct histogram *histogram, nanos value)
{
    nanos group = group_of(histogram, value);
    size_t at = first_not_below(histogram, group);
    while (at == histogram->used || histogram->bins[at].value != group) {
        if (histogram->used == HISTOGRAM_BIN_MAX) {
            coarsen(histogram);
            group = group_of(histogram, value);
            at = first_not_below(histogram, group);
            continue;
        }
        if (histogram->used == histogram->capacity && !grow(histogram))
            return false;
        struct histogram_bin *bin = &histogram->bins[at];
        memmove(bin + 1, bin, (histogram->used++ - at) * sizeof(*bin));
        *bin = (struct histogram_bin){.value = group};
    }
    histogram->bins[at].count++;
    histogram->min = histogram->count ? MIN(histogram->min, value) : value;
    histogram->max = histogram->count ? MAX(histogram->max, value) : value;
    histogram->count++;
    return true;
}

/* Ranks start at 1. */
static nanos value_at(const struct histogram *histogram, uint64_t rank)
{
    if (rank <= 1)
        return histogram->min;
    if (rank >= histogram->count)
        return histogram->max;
    const struct histogram_bin *bin = histogram->bins;
    for (; bin->count < rank; bin++)
        rank -= bin->count;
    return CLAMP(bin->value, histogram->min, histogram->max);
}

nanos histogram_quantile(const struct histogram *histogram, double fraction)
{
    /* The margin keeps a product such as 0.07 * 100 from rounding up to the next rank. */
    double rank = ceil(CLAMP(fraction, 0, 1) * (double)histogram->count - 1e-9);
    return value_at(histogram, (uint64_t)MAX(rank, 1));
}

nanos histogram_median(const struct histogram *histogram)
{
    nanos low = value_at(histogram, (histogram->count + 1) / 2);
    nanos high = value_at(histogram, histogram->count / 2 + 1);
    return low + (nanos)(((uint64_t)high - (uint64_t)low) / 2);
}

void histogram_reset(struct histogram *histogram)
{
    *histogram = (struct histogram){.bins = histogram->bins, .capacity = histogram->capacity};
}

void histogram_clear(struct histogram *histogram)
{
    free(histogram->bins);
    *histogram = (struct histogram){0};
}
