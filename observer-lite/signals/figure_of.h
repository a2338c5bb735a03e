/* Figures from what they were counted in. */
#ifndef MARKTUN_SIGNALS_FIGURE_OF_H
#define MARKTUN_SIGNALS_FIGURE_OF_H

#include "common/histogram.h"
#include "observer-lite/signals/figure.h"
#include "observer-lite/signals/tally.h"

/* The distribution must not be empty. */
static inline struct figure figure_of_ranks(struct figure_key key, struct ranks times)
{
    return (struct figure){.key = key,
                           .value = nanos_to_seconds(ranks_median(&times)),
                           .min = nanos_to_seconds(times.min),
                           .p99 = nanos_to_seconds(ranks_quantile(&times, 0.99)),
                           .p999 = nanos_to_seconds(ranks_quantile(&times, 0.999)),
                           .max = nanos_to_seconds(times.max),
                           .n = times.count};
}

/* The histogram must not be empty. */
static inline struct figure figure_of_times(struct figure_key key, const struct histogram *times)
{
    return figure_of_ranks(key, histogram_ranks(times));
}

/* The ratio must be known. */
static inline struct figure figure_of_ratio(struct figure_key key, const struct ratio *ratio)
{
    struct figure figure = {
        .key = key, .value = CLAMP(ratio->value, 0, 1), .n = (uint64_t)ratio->packets};
    ratio_interval(ratio, &figure.low, &figure.high);
    return figure;
}

#endif
