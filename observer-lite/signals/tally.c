#include "observer-lite/signals/tally.h"

#include <math.h>

enum { OWN_DISPERSION_BATCHES = 8 }; /* an interval with fewer borrows the flow's dispersion */

static const double z_95 = 1.959964;

void tally_close_batch(struct tally *tally, struct count count)
{
    double packets = (double)(count.packets - tally->closed.packets);
    double events = (double)(count.events - tally->closed.events);
    if (packets <= 0)
        return;
    tally->events_squared += events * events;
    tally->products += events * packets;
    tally->packets_squared += packets * packets;
    tally->batches++;
    tally->closed = count;
}

static double dispersion_since(const struct tally *tally, const struct tally *origin)
{
    double batches = (double)(tally->batches - origin->batches);
    double packets = (double)(tally->closed.packets - origin->closed.packets);
    double events = (double)(tally->closed.events - origin->closed.events);
    if (batches < 2 || events <= 0 || events >= packets)
        return 1;
    double share = events / packets;
    double squares = tally->events_squared - origin->events_squared -
                     2 * share * (tally->products - origin->products) +
                     share * share * (tally->packets_squared - origin->packets_squared);
    double dispersion = squares / (events * (1 - share)) * batches / (batches - 1);
    /* The spread is no evidence of bursts within its own sampling error of 1, or within what the
     * senders add by marking in lumps. */
    if (dispersion < 1 + MAX(2 * sqrt(2 / (batches - 1)), 0.3))
        return 1;
    /* Student's correction, as the spread rests on few batches or few bursts. */
    double freedom = MAX(MIN(batches - 1, events / dispersion), 2);
    return dispersion * (1 + 2.5 / freedom);
}

struct ratio tally_ratio(const struct tally *tally, struct count count,
                         const struct tally_origin *origin)
{
    int64_t packets = count.packets - origin->count.packets;
    double events = (double)(count.events - origin->count.events);
    if (packets < TALLY_PACKETS_MIN)
        return (struct ratio){0};
    static const struct tally none;
    struct tally whole = *tally;
    tally_close_batch(&whole, count);
    bool own = whole.batches - origin->tally.batches >= OWN_DISPERSION_BATCHES;
    return (struct ratio){.value = CLAMP(events / (double)packets, 0, 1),
                          .packets = packets,
                          .dispersion = dispersion_since(&whole, own ? &origin->tally : &none)};
}

void tally_next_interval(const struct tally *tally, struct count count, struct tally_origin *origin)
{
    int64_t packets = count.packets - origin->count.packets;
    if (packets < TALLY_PACKETS_MIN)
        return;
    /* Events that were taken back, or that outnumbered their packets, are settled later. */
    int64_t reported = origin->count.events;
    count.events = CLAMP(count.events, reported, reported + packets);
    *origin = (struct tally_origin){*tally, count};
}

void ratio_interval(const struct ratio *ratio, double *low, double *high)
{
    double value = CLAMP(ratio->value, 0, 1);
    double weight = z_95 * z_95 * ratio->dispersion / (double)ratio->packets;
    double centre = (value + weight / 2) / (1 + weight);
    double reach = sqrt(weight * (value * (1 - value) + weight / 4)) / (1 + weight);
    double noise = z_95 * sqrt(ratio->noise);
    *low = MAX(value - hypot(value - (centre - reach), noise), 0);
    *high = MIN(value + hypot(centre + reach - value, noise), 1);
}
