/* The true value of each figure in a demo, and the range in which a right estimate lies.
 *
 * No range is a fixed percentage. An estimate may differ from the truth only through the packets
 * that its method cannot see, so the range is what chance can do with those, and no more. */
#ifndef MARKTUN_DEMO_TRUTH_H
#define MARKTUN_DEMO_TRUTH_H

#include "observer-lite/signals/figure.h"
#include "proxy/demo/relay.h"

/* What a figure is about, whatever its method. */
struct quantity {
    enum metric metric;
    enum span span; /* for METRIC_DELAY, upstream or downstream */
    enum direction direction;
};

struct truth {
    const struct scenario *scenario;
    struct relay_truth path;
};

struct tolerance {
    double low, high;
};

/* In the units of a figure. A time is the sum of its legs' medians. */
double truth_value(const struct truth *truth, struct quantity quantity);

/* For an estimate by this method from `n` samples or packets. */
struct tolerance truth_tolerance(const struct truth *truth, struct quantity quantity,
                                 enum method method, uint64_t n);

/* Whether the run gave the method enough that it must have a figure. */
bool truth_expects(const struct truth *truth, enum method method);

/* False for Alternate Marking if the machine held a packet up for half a period or more. */
bool truth_suits(const struct truth *truth, enum method method);

#endif
