#include "proxy/marking/probe.h"

#include <math.h>

/* Where the next train will bring samples anyway, none needs to be worse than this. */
#define WAIT_BETWEEN_TRAINS_MAX (100 * MICROSECOND)

void probe_configure(struct probe *probe, bool server, uint32_t rate, uint32_t limit,
                     nanos double_period)
{
    rate = limit ? MIN(rate, limit) : rate;
    double blocks_per_second = double_period ? 1 / nanos_to_seconds(double_period) : 0;
    probe->interval = 0;
    probe->double_stride = rate && double_period;
    if (probe->double_stride && (!server || limit))
        probe->double_stride = (int64_t)ceil(2 * blocks_per_second / rate);
    if (!rate || server) {
        probe->allowed_from = rate ? 0 : NEVER;
        return;
    }
    /* A full bucket is spent on top of the refill, and a second should hold both. */
    double refill = rate - MIN(PROBE_TRAIN_LENGTH, rate / 4.0);
    if (double_period)
        refill -= blocks_per_second / (double)probe->double_stride;
    probe->interval = (nanos)ceil((double)SECOND / refill);
    if (probe->allowed_from == NEVER)
        probe->allowed_from = 0;
}

void probe_forgive(struct probe *probe, nanos now)
{
    if (!probe->interval)
        return;
    probe->bucket.full_at = MIN(probe->bucket.full_at, now + PROBE_TRAIN_LENGTH * probe->interval);
    probe->allowed_from = MIN(probe->allowed_from, probe->bucket.full_at);
}

void probe_spend(struct probe *probe, nanos now)
{
    if (!probe->interval)
        return;
    token_bucket_take(&probe->bucket, now, probe->interval, PROBE_TRAIN_LENGTH);
    if (probe->bucket.full_at - now > (PROBE_TRAIN_LENGTH - 1) * probe->interval)
        probe->allowed_from = probe->bucket.full_at;
}

bool probe_is_prompt(const struct probe *probe, nanos hidden, nanos due, nanos now)
{
    nanos wait = now - due;
    if (wait > PROBE_WAIT_MAX)
        return false;
    if (probe_is_allowed(probe, due) || !probe->rtt)
        return true;
    nanos rtt = probe->rtt + hidden;
    /* Where neither end adds packets both wait, and a wait falls wholly in one half of the RTT. */
    return wait <= (probe->interval ? MIN(rtt / 100, WAIT_BETWEEN_TRAINS_MAX) : rtt / 400);
}
