#include "proxy/transport/path/bbr.h"

#include <string.h>

enum { FIRST_WINDOW_PACKETS = 32, MIN_WINDOW_PACKETS = 4, LOSS_CAP_MIN_PACKETS = 16 };

#define STARTUP_GAIN 2.77
#define UP_GAIN 1.25
#define GOOD_PROBE 1.08
#define GOOD_PROBES_FOR_STARTUP 4
#define QUEUED_SAMPLES 16 /* end start-up before it takes what other flows were growing into */
#define PACE 0.99
#define CROWDED_PACE 0.945 /* a probe then wins more only while our share is under about 3/4 */
#define WINDOW_GAIN 2.0
#define LOSS_THRESHOLD 0.02
#define HEAVY_LOSS 0.3
#define SLOW_RATE 500e3      /* below it, a queue may hold a single packet */
#define BURST_MAX (62 * KIB) /* one GSO send */
#define WINDOW_MAX (64 * MIB)
#define MIN_RTT_LIFETIME (10 * SECOND)
#define PATH_CHANGE_TIME SECOND
#define PROBE_RTT_TIME (200 * MILLISECOND)

/* On a short path the hosts' scheduling sets the pace, so no step of the model is shorter. */
#define ROUND_FLOOR MILLISECOND
#define SLOT_FLOOR (10 * MILLISECOND)

static nanos round_time(const struct bbr *bbr)
{
    return MAX(bbr->min_rtt, ROUND_FLOOR);
}

/* A phase that sent only a packet or two would show nothing of the rate. */
static nanos phase_time(const struct bbr *bbr)
{
    double seconds = (double)(MIN_WINDOW_PACKETS * bbr->packet_size) / bbr->pacing_rate;
    return MAX(round_time(bbr), (nanos)(seconds * (double)SECOND));
}

static uint64_t bytes_in(const struct bbr *bbr, nanos time, double gain)
{
    double bytes = gain * bbr->bandwidth * nanos_to_seconds(time);
    return (uint64_t)MIN(bytes, (double)WINDOW_MAX);
}

static uint64_t product(const struct bbr *bbr, double gain)
{
    return bytes_in(bbr, round_time(bbr), gain);
}

/* Whether the RTT holds a queue of more than one such part of the least RTT. */
static bool shows_queue(const struct bbr *bbr, nanos rtt, nanos parts)
{
    return rtt > bbr->min_rtt + MAX(bbr->min_rtt / parts, 2 * ROUND_FLOOR);
}

static void enter(struct bbr *bbr, enum bbr_mode mode, nanos now)
{
    bbr->mode = mode;
    bbr->mode_since = now;
    bbr->drained = false;
    if (mode == BBR_UP) {
        bbr->probed_from = bbr->bandwidth;
        bbr->probe_lost = false;
        bbr->crowded = shows_queue(bbr, bbr->cycle_rtt, 16);
        bbr->cycle_rtt = bbr->latest_rtt;
    }
    /* A random length keeps flows from probing in step. */
    if (mode == BBR_CRUISE)
        bbr->cruise_rounds = (nanos)(4 + prng_below(&bbr->prng, 3));
}

static void set_pacing(struct bbr *bbr)
{
    static const double gains[] = {
        [BBR_STARTUP] = STARTUP_GAIN, [BBR_DRAIN] = 0.35, [BBR_CRUISE] = 1.0,
        [BBR_UP] = UP_GAIN,           [BBR_DOWN] = 0.75,  [BBR_PROBE_RTT] = 1.0};
    double rate = (bbr->crowded ? CROWDED_PACE : PACE) * gains[bbr->mode] * bbr->bandwidth;
    /* Until the path pushes back, a poor estimate is no reason to crawl. */
    size_t packets = bbr->mode == BBR_STARTUP ? 2 * FIRST_WINDOW_PACKETS : MIN_WINDOW_PACKETS;
    nanos within = bbr->mode == BBR_STARTUP ? round_time(bbr) : MAX(bbr->min_rtt, SLOT_FLOOR);
    if (bbr->bandwidth > 0 && (bbr->lossy || shows_queue(bbr, bbr->latest_rtt, 4))) {
        packets = MIN_WINDOW_PACKETS;
        within = SECOND;
    }
    double least = (double)(packets * bbr->packet_size) / nanos_to_seconds(within);
    bbr->pacing_rate = MAX(rate, least);
    double burst = bbr->pacing_rate * nanos_to_seconds(MILLISECOND);
    size_t count = (size_t)MIN(burst, (double)BURST_MAX) / bbr->packet_size;
    size_t fewest = bbr->pacing_rate < SLOW_RATE ? 1 : 2;
    bbr->burst = MAX(count, fewest) * bbr->packet_size;
}

void bbr_restart(struct bbr *bbr, nanos rtt, nanos now)
{
    memset(bbr->rates, 0, sizeof bbr->rates);
    memset(bbr->extras, 0, sizeof bbr->extras);
    bbr->bandwidth = bbr->plateau = bbr->probed_from = bbr->ce_share = 0;
    bbr->extra = 0;
    bbr->plateau_rounds = 0;
    bbr->filled = bbr->crowded = false;
    bbr->min_rtt = rtt;
    bbr->min_rtt_at = bbr->near_min_at = now;
    bbr->loss_cap = WINDOW_MAX;
    bbr->window = FIRST_WINDOW_PACKETS * bbr->packet_size;
    enter(bbr, BBR_STARTUP, now);
    set_pacing(bbr);
}

void bbr_init(struct bbr *bbr, size_t packet_size, nanos rtt, nanos now, uint64_t seed)
{
    *bbr = (struct bbr){.packet_size = packet_size, .prng = prng_seeded(seed)};
    bbr_restart(bbr, rtt, now);
}

void bbr_on_sent(struct bbr *bbr, struct bbr_stamp *stamp, size_t size, nanos now)
{
    if (bbr->in_flight == 0)
        bbr->first_sent = bbr->delivered_time = now;
    *stamp = (struct bbr_stamp){bbr->delivered, bbr->delivered_time, bbr->first_sent,
                                bbr->delivered < bbr->app_limited_until};
    bbr->in_flight += size;
}

void bbr_on_app_limited(struct bbr *bbr)
{
    bbr->app_limited_until = bbr->delivered + bbr->in_flight + 1;
}

void bbr_on_acked(struct bbr *bbr, const struct bbr_stamp *stamp, size_t size, nanos sent,
                  bool was_lost)
{
    if (was_lost)
        bbr->round_lost -= MIN(bbr->round_lost, size);
    else
        bbr->in_flight -= size;
    if (bbr->newly_acked == 0 || sent >= bbr->newest_sent) {
        bbr->newest = *stamp;
        bbr->newest_sent = sent;
    }
    bbr->newly_acked += size;
    bbr->round_packets++;
}

void bbr_on_lost(struct bbr *bbr, size_t size)
{
    bbr->in_flight -= size;
    bbr->round_lost += size;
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

static void sample_bandwidth(struct bbr *bbr, nanos now, bool new_round)
{
    const struct bbr_stamp *stamp = &bbr->newest;
    nanos interval = MAX(bbr->newest_sent - stamp->first_sent, now - stamp->delivered_time);
    if (interval < bbr->min_rtt || interval <= 0)
        return;
    double rate = (double)(bbr->delivered - stamp->delivered) / nanos_to_seconds(interval);
    if (stamp->app_limited && rate < bbr->bandwidth)
        return;
    if (new_round && now - bbr->slot_since >= SLOT_FLOOR)
        next_slot(bbr, now);
    bbr->rates[bbr->slot] = MAX(bbr->rates[bbr->slot], rate);
    bbr->bandwidth = MAX(bbr->bandwidth, rate);
}

static void sample_aggregation(struct bbr *bbr, nanos now)
{
    uint64_t expected = bytes_in(bbr, MAX(now - bbr->extra_since, 0), 1.0);
    if (bbr->extra_acked <= expected) {
        bbr->extra_since = now;
        bbr->extra_acked = expected = 0;
    }
    bbr->extra_acked += bbr->newly_acked;
    uint64_t extra = MIN(bbr->extra_acked - expected, bbr->window);
    bbr->extras[bbr->slot] = MAX(bbr->extras[bbr->slot], extra);
    bbr->extra = MAX(bbr->extra, extra);
}

/* Loss takes away the allowance for a queue, but never the room to fill the path itself: a path
 * that loses packets at random is the very thing that users come to measure. */
static void answer_loss(struct bbr *bbr, bool pushed_back)
{
    bbr->probe_lost |= bbr->lossy;
    if (!bbr->lossy) {
        bbr->loss_cap = MIN(bbr->loss_cap + bbr->loss_cap / (bbr->filled ? 8 : 1), WINDOW_MAX);
        return;
    }
    double gain = bbr->filled || pushed_back ? UP_GAIN : STARTUP_GAIN;
    uint64_t least =
        bytes_in(bbr, bbr->min_rtt, gain) + bbr->extra + LOSS_CAP_MIN_PACKETS * bbr->packet_size;
    bbr->loss_cap = MAX(MIN(bbr->loss_cap, bbr->window) * 7 / 10, least);
}

static void end_round(struct bbr *bbr)
{
    double loss = (double)bbr->round_lost / (double)(bbr->round_acked + bbr->round_lost);
    bbr->lossy = loss > LOSS_THRESHOLD;
    /* A small queue overflows before it has added much delay. */
    bool pushed_back = shows_queue(bbr, bbr->latest_rtt, bbr->lossy ? 32 : 4) || loss > HEAVY_LOSS;
    answer_loss(bbr, pushed_back);
    bbr->ce_share = (double)MIN(bbr->round_ce, bbr->round_packets) / (double)bbr->round_packets;
    bbr->round_acked = bbr->round_lost = bbr->round_packets = bbr->round_ce = 0;
    bbr->round_ends = bbr->delivered;
    /* A sender that has built a queue has filled the path, whatever held it back at times. */
    if (bbr->filled || (bbr->newest.app_limited && !pushed_back))
        return;
    if (bbr->bandwidth >= bbr->plateau * UP_GAIN) {
        bbr->plateau = bbr->bandwidth;
        bbr->plateau_rounds = 0;
    } else {
        bbr->filled = ++bbr->plateau_rounds >= (pushed_back ? 1U : 3U);
    }
}

static void sample_rtt(struct bbr *bbr, nanos now, nanos rtt)
{
    bbr->latest_rtt = rtt;
    bbr->queued_samples = shows_queue(bbr, rtt, 8) ? bbr->queued_samples + 1 : 0;
    bbr->cycle_rtt = MIN(bbr->cycle_rtt, rtt);
    /* An RTT that stays beyond what the window allows for means that the path has changed. */
    if (rtt <= 2 * bbr->min_rtt + SLOT_FLOOR)
        bbr->near_min_at = now;
    bool expired = now - bbr->min_rtt_at > MIN_RTT_LIFETIME ||
                   now - bbr->near_min_at > MAX(PATH_CHANGE_TIME, 8 * rtt);
    if (rtt > bbr->min_rtt && !expired)
        return;
    /* With little in flight there is no queue of our own to drain first. */
    if (expired && bbr->in_flight > MAX(product(bbr, 0.5), MIN_WINDOW_PACKETS * bbr->packet_size))
        enter(bbr, BBR_PROBE_RTT, now);
    bbr->min_rtt = rtt;
    bbr->min_rtt_at = bbr->near_min_at = now;
}

/* A probe that found more is repeated at once, and a run of them starts the search afresh. */
static void cruise(struct bbr *bbr, nanos now)
{
    bool found_more = bbr->probed_from > 0 && bbr->bandwidth >= GOOD_PROBE * bbr->probed_from;
    /* Loss that ends with the probe was of its making, and would be reported as the path's. */
    nanos patience = bbr->probe_lost && !bbr->lossy && !bbr->crowded ? 4 : 1;
    if (!found_more && now - bbr->mode_since < patience * bbr->cruise_rounds * phase_time(bbr))
        return;
    bbr->good_probes = found_more ? bbr->good_probes + 1 : 0;
    if (bbr->good_probes < GOOD_PROBES_FOR_STARTUP) {
        enter(bbr, BBR_UP, now);
        return;
    }
    bbr->filled = false;
    bbr->plateau = bbr->probed_from = 0;
    bbr->plateau_rounds = bbr->good_probes = 0;
    enter(bbr, BBR_STARTUP, now);
}

static void advance_mode(struct bbr *bbr, nanos now)
{
    nanos elapsed = now - bbr->mode_since;
    nanos round = phase_time(bbr);
    bool drained = bbr->in_flight <= product(bbr, 1.0) + bbr->burst;
    switch (bbr->mode) {
    case BBR_STARTUP:
        bbr->filled |= bbr->queued_samples >= QUEUED_SAMPLES;
        if (bbr->filled)
            enter(bbr, BBR_DRAIN, now);
        break;
    case BBR_DRAIN:
        if (drained)
            enter(bbr, BBR_CRUISE, now);
        break;
    case BBR_CRUISE:
        cruise(bbr, now);
        break;
    case BBR_UP:
        if (elapsed >= (bbr->in_flight >= product(bbr, UP_GAIN) ? round : 2 * round))
            enter(bbr, BBR_DOWN, now);
        break;
    case BBR_DOWN:
        if (drained || elapsed >= 2 * round)
            enter(bbr, BBR_CRUISE, now);
        break;
    case BBR_PROBE_RTT:
        bbr_on_app_limited(bbr);
        if (!bbr->drained && bbr->in_flight <= bbr->window && elapsed > 0) {
            bbr->drained = true;
            bbr->mode_since = now;
        } else if (bbr->drained && elapsed >= MAX(MIN(PROBE_RTT_TIME, 20 * round), round)) {
            enter(bbr, bbr->filled ? BBR_CRUISE : BBR_STARTUP, now);
        }
        break;
    }
}

/* A round with CE allows no queue, and less than the path holds as more packets are marked. */
static uint64_t ce_cap(const struct bbr *bbr)
{
    if (bbr->ce_share <= 0)
        return WINDOW_MAX;
    double gain = bbr->mode == BBR_UP ? UP_GAIN : 1.0;
    gain = bbr->filled ? gain : WINDOW_GAIN;
    double unmarked = 1 - bbr->ce_share;
    double path = (double)product(bbr, gain) + (double)bbr->extra * unmarked * unmarked;
    return (uint64_t)(path * (1 - bbr->ce_share / 2)) + 2 * bbr->packet_size;
}

static void set_window(struct bbr *bbr)
{
    uint64_t target = product(bbr, WINDOW_GAIN) + bbr->extra + 3 * bbr->burst;
    uint64_t window = bbr->window + bbr->newly_acked;
    if (bbr->filled)
        window = MIN(window, target);
    else if (bbr->window >= target)
        window = bbr->window;
    uint64_t cap = bbr->mode == BBR_PROBE_RTT ? product(bbr, 0.5) : ce_cap(bbr);
    window = MIN(window, MIN(cap, bbr->loss_cap));
    bbr->window = MAX(window, MIN_WINDOW_PACKETS * bbr->packet_size);
}

void bbr_on_ack_end(struct bbr *bbr, nanos now, nanos rtt, uint64_t ce)
{
    if (rtt > 0)
        sample_rtt(bbr, now, rtt);
    if (bbr->newly_acked == 0)
        return;
    bbr->delivered += bbr->newly_acked;
    bbr->round_acked += bbr->newly_acked;
    bbr->round_ce += ce;
    bool new_round = bbr->newest.delivered >= bbr->round_ends;
    sample_bandwidth(bbr, now, new_round);
    sample_aggregation(bbr, now);
    bbr->delivered_time = now;
    bbr->first_sent = MAX(bbr->first_sent, bbr->newest_sent);
    if (new_round)
        end_round(bbr);
    advance_mode(bbr, now);
    set_pacing(bbr);
    set_window(bbr);
    bbr->newly_acked = 0;
}
