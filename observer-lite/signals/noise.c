#include "observer-lite/signals/noise.h"

#include <math.h>

enum { LOWEST_BIT = 5 };

/* A random bit scores above this in 1 of 400 short flows, and the allowance for each packet soon
 * makes that far fewer. */
static const double evidence_needed = 12, evidence_per_packet = 0.01;

void noise_see(struct noise_test *noise, uint16_t marks)
{
    uint16_t changed = noise->packets++ ? marks ^ noise->marks : 0;
    unsigned bits = (unsigned)changed >> LOWEST_BIT;
    unsigned repeated = (unsigned)(changed & noise->changed) >> LOWEST_BIT;
    for (unsigned bit = 0; bits >> bit && bit < NOISE_BITS; bit++) {
        noise->changes[bit] += bits >> bit & 1U;
        noise->repeated_changes[bit] += repeated >> bit & 1U;
    }
    if (changed & MARK_Q) {
        uint64_t run = noise->q_run_start ? noise->packets - noise->q_run_start : 0;
        noise->q_runs += run >= NOISE_LONG_RUN;
        noise->q_run_packets += run >= NOISE_LONG_RUN ? run : 0;
        noise->q_run_start = noise->packets;
    }
    noise->marks = marks;
    noise->changed = changed;
}

uint64_t noise_changes(const struct noise_test *noise, uint16_t mark)
{
    return noise->changes[__builtin_ctz(mark) - LOWEST_BIT];
}

/* The G statistic of `hits` in `trials` against a fair coin. */
static double evidence(double hits, double trials)
{
    double misses = trials - hits;
    return (hits > 0 ? 2 * hits * log(2 * hits / trials) : 0) +
           (misses > 0 ? 2 * misses * log(2 * misses / trials) : 0);
}

uint16_t noise_marks(const struct noise_test *noise)
{
    if (noise->packets < NOISE_PACKETS_MIN)
        return 0;
    double steps = (double)(noise->packets - 1);
    unsigned marks = 0;
    for (unsigned bit = 0; bit < NOISE_BITS; bit++) {
        double changes = (double)noise->changes[bit];
        double repeated = (double)noise->repeated_changes[bit];
        double score = evidence(repeated, changes) +
                       evidence(MIN(changes - repeated, steps - changes), steps - changes);
        if (score < evidence_needed + evidence_per_packet * steps)
            marks |= 1U << (LOWEST_BIT + bit);
    }
    return (uint16_t)(marks & MARK_VEC ? marks | MARK_VEC : marks);
}
