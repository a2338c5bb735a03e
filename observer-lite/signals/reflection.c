#include "observer-lite/signals/reflection.h"

#include <math.h>

struct ratio reflection_beyond_q(struct ratio r, struct ratio q, int64_t mirrored)
{
    if (!r.packets || !q.packets)
        return (struct ratio){0};
    double value = loss_remainder(r.value, q.value);
    int64_t packets = r.packets;
    double noise = r.noise;
    if (mirrored) {
        /* The dispersion of repeated blocks already allows for their number. */
        packets = MIN(packets, mirrored);
        r.dispersion = MAX(r.dispersion * (double)packets / (double)r.packets, 1);
    }
    /* The two figures' blocks do not start and end together. */
    noise += q.value * q.dispersion * TALLY_BATCH_PACKETS / pow((double)q.packets, 2);
    double dispersion = r.dispersion;
    if (dispersion > 1 && value > 0)
        dispersion *= CLAMP(r.value / value, 1, 2);
    return (struct ratio){value, packets, dispersion, noise};
}

struct ratio reflection_beyond_other_q(struct ratio r, struct ratio q, int64_t mirrored)
{
    struct ratio ratio = reflection_beyond_q(r, q, mirrored);
    if (ratio.packets)
        ratio.noise += q.value * q.dispersion / (double)MIN(ratio.packets, q.packets) / 2;
    return ratio;
}
