/* From the model to the pacing rate and the window. */
#include "proxy/transport/path/bbr/model.h"

#define PACE 0.99
#define CROWDED_PACE 0.945 /* a probe then wins more only while our share is under about 3/4 */
#define CWND_GAIN 2.0
#define SLOW_RATE 500e3      /* below it, a queue may hold a single packet */
#define BURST_MAX (62 * KIB) /* one GSO send */

static double slowest_rate(const struct bbr *bbr)
{
    return (double)(MIN_CWND_PACKETS * bbr->packet_size);
}

/* Until the path pushes back, a poor estimate is no reason to crawl. One packet at a time never is
 * too much. */
static double least_rate(struct bbr *bbr)
{
    double packet = (double)bbr->packet_size;
    bool pushed_back = bbr->bandwidth > 0 && !bbr->newest.app_limited &&
                       (bbr->lossy || bbr_exceeds(bbr, bbr->latest_rtt, bbr->unloaded_rtt, 4));
    if (!bbr->filled && !pushed_back)
        return MAX(2 * FIRST_CWND_PACKETS * packet / nanos_to_seconds(bbr_round_time(bbr)),
                   bbr->head_start);
    bbr->head_start = 0;
    if (bbr->lossy)
        return slowest_rate(bbr);
    return MAX(packet / nanos_to_seconds(MAX(bbr->latest_rtt, SLOT_FLOOR)), slowest_rate(bbr));
}

void bbr_set_pacing(struct bbr *bbr)
{
    static const double gains[] = {
        [BBR_STARTUP] = STARTUP_GAIN, [BBR_DRAIN] = 0.35, [BBR_CRUISE] = 1.0,
        [BBR_UP] = UP_GAIN,           [BBR_DOWN] = 0.75,  [BBR_PROBE_RTT] = 1.0};
    double rate = (bbr->crowded ? CROWDED_PACE : PACE) * gains[bbr->mode] * bbr->bandwidth;
    rate = MAX(rate, least_rate(bbr));
    /* The policer estimate does its own probing, and would be lifted untried if the sender kept
     * below it. Once it is far ahead of the bandwidth, something else is the limit. */
    if (bbr->policer.state == POLICER_PROVEN && bbr->policer.rate < 1.5 * bbr->bandwidth &&
        bbr->mode == BBR_CRUISE && !bbr_shows_queue(bbr, bbr->latest_rtt, 16))
        rate = MAX(rate, UP_GAIN * bbr->bandwidth);
    if (bbr->policer.state != POLICER_NONE)
        rate = MIN(rate, MAX(bbr->policer.rate, slowest_rate(bbr)));
    bbr->pacing_rate = rate;
    double burst = bbr->pacing_rate * nanos_to_seconds(MILLISECOND);
    size_t count = (size_t)MIN(burst, (double)BURST_MAX) / bbr->packet_size;
    size_t fewest = bbr->pacing_rate < SLOW_RATE ? 1 : 2;
    bbr->burst = MAX(count, fewest) * bbr->packet_size;
}

/* A round with CE allows no queue, and less than the path holds as more packets are marked. */
static uint64_t ce_cap(const struct bbr *bbr)
{
    if (bbr->ce_share <= 0)
        return CWND_MAX;
    double gain = bbr->mode == BBR_UP ? UP_GAIN : 1.0;
    gain = bbr->filled ? gain : CWND_GAIN;
    double unmarked = 1 - bbr->ce_share;
    double path = (double)bbr_bdp(bbr, gain) + (double)bbr->extra * unmarked * unmarked;
    return (uint64_t)(path * (1 - bbr->ce_share / 2)) + 2 * bbr->packet_size;
}

void bbr_set_cwnd(struct bbr *bbr)
{
    uint64_t target = bbr_bdp(bbr, CWND_GAIN) + bbr->extra + 3 * bbr->burst;
    uint64_t window = bbr->cwnd + bbr->newly_acked;
    if (bbr->filled)
        window = MIN(window, target);
    else if (bbr->cwnd >= target)
        window = bbr->cwnd;
    window = MIN(window, MIN(ce_cap(bbr), bbr->loss_cap));
    bbr->cwnd = MAX(window, MIN_CWND_PACKETS * bbr->packet_size);
    if (bbr->mode == BBR_PROBE_RTT)
        bbr->cwnd = MIN(bbr->cwnd, bbr_rtt_probe_cwnd(bbr, bbr->rtt_probe.for_queue));
}

bool bbr_cwnd_has_room(const struct bbr *bbr)
{
    return bbr->in_flight < bbr->cwnd;
}

uint64_t bbr_cwnd(const struct bbr *bbr)
{
    return bbr->cwnd;
}

double bbr_pacing_rate(const struct bbr *bbr)
{
    return bbr->pacing_rate;
}

size_t bbr_burst(const struct bbr *bbr)
{
    return bbr->burst;
}
