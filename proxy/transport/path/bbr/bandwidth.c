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

void bbr_sample_bandwidth(struct bbr *bbr, nanos now, bool new_round)
{
    const struct bbr_stamp *stamp = &bbr->newest;
    nanos interval = MAX(bbr->newest_sent - stamp->first_sent, now - stamp->delivered_time);
    if (interval < bbr->min_rtt || interval <= 0)
        return;
    double rate = (double)(bbr->delivered - stamp->delivered) / nanos_to_seconds(interval);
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
    uint64_t extra = MIN(bbr->extra_acked - expected, bbr->window);
    bbr->extras[bbr->slot] = MAX(bbr->extras[bbr->slot], extra);
    bbr->extra = MAX(bbr->extra, extra);
}
