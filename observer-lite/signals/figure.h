/* What the observer says: figures, and Alternate-Marking blocks. */
#ifndef MARKTUN_SIGNALS_FIGURE_H
#define MARKTUN_SIGNALS_FIGURE_H

#include "common/header.h"

enum metric {
    METRIC_RTT,
    METRIC_LOSS,
    METRIC_CE,
    METRIC_ECT0,
    METRIC_ECT1,
    METRIC_REORDER,
    METRIC_DUPLICATE,
    METRIC_DELAY,
    METRIC_JITTER,
    METRIC_COUNT
};

enum span {
    SPAN_ROUND_TRIP,
    SPAN_CLIENT_SIDE,
    SPAN_SERVER_SIDE,
    SPAN_UPSTREAM,
    SPAN_DOWNSTREAM,
    SPAN_END_TO_END,
    SPAN_THREE_QUARTERS,
    SPAN_SEGMENT,
    SPAN_COUNT
};

enum method {
    METHOD_BEST,
    METHOD_SPIN,
    METHOD_VEC,
    METHOD_DELAY,
    METHOD_SEQ,
    METHOD_Q,
    METHOD_L,
    METHOD_R,
    METHOD_QL,
    METHOD_QR,
    METHOD_T,
    METHOD_IP,
    METHOD_E,
    METHOD_ACK,
    METHOD_ALTMARK,
    METHOD_SINGLE,
    METHOD_MEAN,
    METHOD_DOUBLE,
    METHOD_COUNT
};

struct figure_key {
    enum metric metric;
    enum span span;
    enum direction direction;
    enum method method;
};

/* Times are in seconds, ratios from 0 to 1. */
struct figure {
    struct figure_key key;
    double value;               /* the median of a time, or the ratio */
    double low, high;           /* ratios: a 95% interval */
    double min, p99, p999, max; /* times */
    uint64_t n;                 /* samples or packets behind it */
};

/* The packets of one colour period and direction, as one point saw them. Times are Unix times. */
struct block {
    enum direction direction;
    int64_t number;
    nanos period;
    uint64_t packets; /* duplicates left out */
    nanos first, mean;
    uint32_t first_number; /* of the packet seen at `first` */
    nanos double_marked;   /* 0 if that packet was not seen */
    bool partial;          /* may be cut by the start or end of the input: never compare it */
};

/* The names that records use. */
const char *metric_name(enum metric metric);
const char *span_name(enum span span);
const char *method_name(enum method method);
const char *direction_name(enum direction direction);

static inline bool metric_is_time(enum metric metric)
{
    return metric == METRIC_RTT || metric == METRIC_DELAY || metric == METRIC_JITTER;
}

/* NULL if no figure has this key. */
const struct figure *figure_find(const struct figure *figures, size_t count, struct figure_key key);

#endif
