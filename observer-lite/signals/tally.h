/* Ratios with 95% intervals that allow for bursts.
 *
 * Events that come in bursts vary more than independent ones. A tally cuts its packets into
 * batches, compares the spread of the batches' counts with the binomial one, and widens the
 * interval by that factor, the dispersion. This is the method of batch means. */
#ifndef MARKTUN_SIGNALS_TALLY_H
#define MARKTUN_SIGNALS_TALLY_H

#include "common/basics.h"

enum {
    TALLY_BATCH_PACKETS = 256,
    TALLY_PACKETS_MIN = 8, /* fewer give no figure */
};

struct count {
    int64_t packets, events;
};

/* Zeroed, it is empty. */
struct tally {
    struct count closed; /* the running count when the last batch closed */
    double events_squared, products, packets_squared;
    int64_t batches;
};

/* Where the present interval began. Zeroed, it is the start of the flow. */
struct tally_origin {
    struct tally tally;
    struct count count;
};

/* A ratio whose `packets` is 0 is unknown. */
struct ratio {
    double value;
    int64_t packets;
    double dispersion; /* 1 for independent events */
    double noise;      /* variance of the value beyond that of its events */
};

/* Ends a batch at this running count. */
void tally_close_batch(struct tally *tally, struct count count);

/* The ratio between `origin` and the running count. */
struct ratio tally_ratio(const struct tally *tally, struct count count,
                         const struct tally_origin *origin);

/* Starts the next interval. What was too little for a ratio stays for that one. */
void tally_next_interval(const struct tally *tally, struct count count,
                         struct tally_origin *origin);

/* Wilson's interval, widened by the dispersion and the noise. The value may lie outside 0 to 1. */
void ratio_interval(const struct ratio *ratio, double *low, double *high);

/* The loss on the rest of a path, from the loss on all of it and on a part. */
static inline double loss_remainder(double whole, double part)
{
    return part < 1 ? (whole - part) / (1 - part) : 0;
}

#endif
