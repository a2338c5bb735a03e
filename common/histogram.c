#include "common/histogram.h"

#include <stdlib.h>

#include "common/containers/lower_bound.h"

enum { FIRST_CAPACITY = 4, FIRST_PRECISION = 14 };

/* Equal groups widen to 33 us before more of them are made, which keeps a steady delay small. */
enum { FINE_WIDTH_LOG2 = 15 };

/* Values further out are grouped as if they lay here, so that no difference overflows. */
#define VALUE_LIMIT (INT64_C(1) << 60)

/* The middle of the group that holds the value. */
static nanos group_of(const struct histogram *histogram, nanos value)
{
    if (histogram->width_log2) {
        nanos width = INT64_C(1) << histogram->width_log2;
        return (CLAMP(value, -VALUE_LIMIT, VALUE_LIMIT) & -width) + width / 2;
    }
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

static void coarsen(struct histogram *histogram, bool evenly)
{
    if (evenly) {
        histogram->width_log2++;
    } else if (histogram->precision) {
        histogram->precision--;
    } else {
        histogram->centre = choose_centre(histogram);
        histogram->precision = FIRST_PRECISION;
    }
    uint16_t kept = 0;
    for (size_t i = 0; i < histogram->used; i++) {
        struct bin bin = histogram->bins[i];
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
    if (!bins_resize(&histogram->bins, capacity))
        return false;
    histogram->capacity = (uint16_t)capacity;
    return true;
}

static bool bin_is_below(const void *bins, uint64_t index, const void *value)
{
    return ((const struct bin *)bins)[index].value < *(const nanos *)value;
}

static size_t first_not_below(const struct histogram *histogram, nanos value)
{
    return (size_t)lower_bound(histogram->bins, 0, histogram->used, &value, bin_is_below);
}

static bool add(struct histogram *histogram, nanos value, bool evenly)
{
    nanos group = group_of(histogram, value);
    size_t at = first_not_below(histogram, group);
    while (at == histogram->used || histogram->bins[at].value != group) {
        bool is_fine = evenly && histogram->width_log2 < FINE_WIDTH_LOG2;
        if (histogram->used >= (is_fine ? HISTOGRAM_OFFSET_EXACT_MAX : HISTOGRAM_BIN_MAX)) {
            coarsen(histogram, evenly);
            group = group_of(histogram, value);
            at = first_not_below(histogram, group);
            continue;
        }
        if (histogram->used == histogram->capacity && !grow(histogram))
            return false;
        bins_insert(histogram->bins, histogram->used++, at, (struct bin){.value = group});
    }
    histogram->bins[at].count++;
    histogram->min = histogram->count ? MIN(histogram->min, value) : value;
    histogram->max = histogram->count ? MAX(histogram->max, value) : value;
    histogram->count++;
    return true;
}

bool histogram_add(struct histogram *histogram, nanos value)
{
    return add(histogram, value, false);
}

bool histogram_add_offset(struct histogram *histogram, nanos value)
{
    return add(histogram, value, true);
}

static nanos value_at(const void *store, uint64_t rank)
{
    const struct histogram *histogram = store;
    if (rank <= 1)
        return histogram->min;
    if (rank >= histogram->count)
        return histogram->max;
    nanos value = bins_value_at(histogram->bins, rank);
    return CLAMP(value, histogram->min, histogram->max);
}

struct ranks histogram_ranks(const struct histogram *histogram)
{
    return (struct ranks){histogram->count, histogram->min, histogram->max, histogram, value_at};
}

nanos histogram_quantile(const struct histogram *histogram, double fraction)
{
    struct ranks ranks = histogram_ranks(histogram);
    return ranks_quantile(&ranks, fraction);
}

nanos histogram_median(const struct histogram *histogram)
{
    struct ranks ranks = histogram_ranks(histogram);
    return ranks_median(&ranks);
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
