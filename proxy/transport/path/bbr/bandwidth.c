/* The estimates of the bottleneck's rate and of how ACKs bunch. */
#include "proxy/transport/path/bbr/model.h"

/* The filter would take ten rounds to forget, and behind a queue those are long. */
void bbr_lower_bandwidth(struct bbr *bbr, double rate)
{
    if (rate >= bbr->bandwidth)
        return;
    double part = rate / bbr->bandwidth;
    for (size_t i = 0; i < BBR_FILTER_SLOTS; i++) {
        bbr->rates[i] = MIN(bbr->rates[i], rate);
        bbr->extras[i] = (uint64_t)((double)bbr->extras[i] * part);
    }
    bbr->extra = (uint64_t)((double)bbr->extra * part);
    bbr->bandwidth = rate;
}

static void next_slot(struct bbr *bbr, nanos now)
{
    bbr->slot = (bbr->slot + 1) % BBR_FILTER_SLOTS;
    bbr->slot_since = now;
    bbr->rates[bbr->slot] = bbr->bandwidth = 0;
    bbr->extras[bbr->slot] = bbr->extra = 0;
    for (size_t i = 0; i < BBR_FILTER_SLOTS; i++) {
        bbr->bandwidth = MAX(bbr->bandwidth, bbr->rates[i]);
        bbr->extra = MAX(bbr->extra, bbr->extras[i]);
    }
}

/* A shaper passes what it has saved at any speed. On a path far shorter than the model's round,
 * such a burst is a whole sample, and would count as if it had gone on for the round. */
static double plausible_rate(struct bbr *bbr, nanos now, uint64_t bytes, nanos interval)
{
    if (now - bbr->step_since >= ROUND_FLOOR) {
        bbr->step_since = now;
        bbr->step_acked = 0;
    }
    bbr->step_acked += bbr->newly_acked;
    double rate = (double)bytes / nanos_to_seconds(interval);
    return MIN(rate, 2 * (double)MAX(bytes, bbr->step_acked) / nanos_to_seconds(ROUND_FLOOR));
}

void bbr_sample_bandwidth(struct bbr *bbr, nanos now, bool new_round)
{
    const struct bbr_stamp *stamp = &bbr->newest;
    nanos sending = bbr->newest_sent - stamp->first_sent;
    nanos interval = MAX(sending, now - stamp->delivered_time);
    if (interval < bbr->min_rtt)
        return;
    if (stamp->peers_clock && bbr->peers_clock)
        interval = MAX(sending, (int32_t)(bbr->peers_clock - stamp->peers_clock) * MICROSECOND);
    if (interval <= 0)
        return;
    double rate = plausible_rate(bbr, now, bbr->delivered - stamp->delivered, interval);
    bbr->round.rate = MAX(bbr->round.rate, rate);
    if (bbr->mode != BBR_PROBE_RTT || !stamp->app_limited)
        bbr->latest_rate = rate;
    if (stamp->app_limited && rate < bbr->bandwidth)
        return;
    if (new_round && now - bbr->slot_since >= SLOT_FLOOR)
        next_slot(bbr, now);
    bbr->rates[bbr->slot] = MAX(bbr->rates[bbr->slot], rate);
    bbr->bandwidth = MAX(bbr->bandwidth, rate);
}

void bbr_sample_aggregation(struct bbr *bbr, nanos now)
{
    uint64_t expected = bbr_bytes_in(bbr, MAX(now - bbr->extra_since, 0), 1.0);
    if (bbr->extra_acked <= expected) {
        bbr->extra_since = now;
        bbr->extra_acked = expected = 0;
    }
    bbr->extra_acked += bbr->newly_acked;
    uint64_t extra = MIN(bbr->extra_acked - expected, bbr->cwnd);
    bbr->extras[bbr->slot] = MAX(bbr->extras[bbr->slot], extra);
    bbr->extra = MAX(bbr->extra, extra);
}
