/* How one point's clock runs against another's, from packets that both timed. Half the difference
 * of the two directions' delays is the offset only if the path is as quick one way as the other;
 * drift and steps need no such assumption. */
#ifndef MARKTUN_JOIN_CLOCK_FIT_H
#define MARKTUN_JOIN_CLOCK_FIT_H

#include "common/basics.h"

enum { CLOCK_SAMPLES_MAX = 512, CLOCK_STEPS_MAX = 8 };

struct clock_sample {
    nanos time, offset, rtt;
};

/* Zeroed, it is empty. When it is full, it keeps every other sample. */
struct clock_samples {
    struct clock_sample list[CLOCK_SAMPLES_MAX];
    size_t count;
    uint64_t offered;
    unsigned thinnings;
};

struct clock_step {
    nanos after, before; /* the times of the samples on either side */
    nanos size;
};

/* The far point's clock less the near one's. */
struct clock_fit {
    bool known;
    bool erratic; /* it has more steps than are listed, so that `offset` and `drift` mean little */
    nanos time, offset; /* at first */
    nanos error;        /* the most that asymmetry can hide: half the round trip */
    double drift;       /* seconds a second; 0 if it cannot be told from noise */
    struct clock_step steps[CLOCK_STEPS_MAX];
    size_t step_count;
};

/* The least delays of a short time, each as the two clocks give it. Times must rise. */
void clock_samples_add(struct clock_samples *samples, nanos time, nanos there, nanos back);

/* Spoils the samples. */
struct clock_fit clock_fit_of(struct clock_samples *samples);

nanos clock_fit_offset(const struct clock_fit *fit, nanos time);

/* Whether a step may have fallen between the packets of the sample with this time. */
bool clock_fit_is_stepping(const struct clock_fit *fit, nanos time);

/* Whether the clocks are sure to differ, however asymmetric the path. */
bool clock_fit_is_off(const struct clock_fit *fit);

#endif
