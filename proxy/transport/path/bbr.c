#include "proxy/transport/path/bbr.h"

enum {
    FIRST_WINDOW_PACKETS = 32,
    MIN_WINDOW_PACKETS = 4,
    PROBE_RTT_MIN_PACKETS = 2,
    LOSS_CAP_MIN_PACKETS = 16,
    BURST_LOSSES = 3,
};

#define STARTUP_GAIN 2.77
#define UP_GAIN 1.25
#define GOOD_PROBE 1.08
#define GOOD_PROBES_FOR_STARTUP 4
#define QUEUED_SAMPLES 16 /* end start-up before it takes what other flows were growing into */
#define PACE 0.99
#define CROWDED_PACE 0.945 /* a probe then wins more only while our share is under about 3/4 */
#define WINDOW_GAIN 2.0
#define LOSS_THRESHOLD 0.02
#define BURST_LOSS 0.05
#define HEAVY_LOSS 0.3
#define TOTAL_LOSS 0.97
#define SLOW_RATE 500e3      /* below it, a queue may hold a single packet */
#define BURST_MAX (62 * KIB) /* one GSO send */
#define WINDOW_MAX (64 * MIB)
#define MIN_RTT_LIFETIME (10 * SECOND)
#define PATH_CHANGE_TIME SECOND
#define SILENCE (250 * MILLISECOND)
#define PROBE_RTT_TIME (200 * MILLISECOND)

/* On a short path the hosts' scheduling sets the pace, so no step of the model is shorter. */
#define ROUND_FLOOR MILLISECOND
#define SLOT_FLOOR (10 * MILLISECOND)

/* How long the mean packet is in flight when there is no queue. */
static nanos round_time(const struct bbr *bbr)
{
    return MAX(bbr->min_rtt + bbr->lag, ROUND_FLOOR);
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

/* Whether the RTT holds a queue of more than one such part of `least`. */
static bool exceeds(const struct bbr *bbr, nanos rtt, nanos least, nanos parts)
{
    return rtt > least + bbr->lag + MAX(least / parts, 2 * ROUND_FLOOR);
}

static bool shows_queue(const struct bbr *bbr, nanos rtt, nanos parts)
{
    return exceeds(bbr, rtt, bbr->min_rtt, parts);
}

/* Beyond what the window allows for, so that the path's rate or its delay has changed. */
static bool is_far(const struct bbr *bbr, nanos rtt)
{
    double packets = (double)(MIN_WINDOW_PACKETS * bbr->packet_size);
    nanos sending = bbr->filled ? (nanos)(packets / MAX(bbr->bandwidth, packets) * SECOND) : 0;
    return rtt > 2 * bbr->min_rtt + bbr->lag + MAX(SLOT_FLOOR, sending);
}

/* Half of what the path holds. Behind a long queue the bandwidth may be out of date. */
static uint64_t rtt_probe_window(const struct bbr *bbr, bool for_queue)
{
    double part =
        for_queue && bbr->latest_rate < bbr->bandwidth ? bbr->latest_rate / bbr->bandwidth : 1;
    return MAX(product(bbr, part / 2), PROBE_RTT_MIN_PACKETS * bbr->packet_size);
}

static void enter(struct bbr *bbr, enum bbr_mode mode, nanos now)
{
    bbr->mode = mode;
    bbr->mode_since = now;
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

static double slowest_rate(const struct bbr *bbr)
{
    return (double)(MIN_WINDOW_PACKETS * bbr->packet_size);
}

/* Until the path pushes back, a poor estimate is no reason to crawl. One packet at a time never is
 * too much. */
static double least_rate(struct bbr *bbr)
{
    double packet = (double)bbr->packet_size;
    bool pushed_back = bbr->bandwidth > 0 && !bbr->newest.app_limited &&
                       (bbr->lossy || exceeds(bbr, bbr->latest_rtt, bbr->unloaded_rtt, 4));
    if (!bbr->filled && !pushed_back)
        return MAX(2 * FIRST_WINDOW_PACKETS * packet / nanos_to_seconds(round_time(bbr)),
                   bbr->head_start);
    bbr->head_start = 0;
    if (bbr->lossy)
        return slowest_rate(bbr);
    return MAX(packet / nanos_to_seconds(MAX(bbr->latest_rtt, SLOT_FLOOR)), slowest_rate(bbr));
}

static void set_pacing(struct bbr *bbr)
{
    static const double gains[] = {
        [BBR_STARTUP] = STARTUP_GAIN, [BBR_DRAIN] = 0.35, [BBR_CRUISE] = 1.0,
        [BBR_UP] = UP_GAIN,           [BBR_DOWN] = 0.75,  [BBR_PROBE_RTT] = 1.0};
    double rate = (bbr->crowded ? CROWDED_PACE : PACE) * gains[bbr->mode] * bbr->bandwidth;
    rate = MAX(rate, least_rate(bbr));
    /* A ceiling does its own probing, and would be lifted untried if the sender kept below it. */
    if (bbr->ceiling.state == CEILING_PROVEN && bbr->mode == BBR_CRUISE &&
        !shows_queue(bbr, bbr->latest_rtt, 16))
        rate = MAX(rate, UP_GAIN * bbr->bandwidth);
    if (bbr->ceiling.state != CEILING_NONE)
        rate = MIN(rate, MAX(bbr->ceiling.rate, slowest_rate(bbr)));
    bbr->pacing_rate = rate;
    double burst = bbr->pacing_rate * nanos_to_seconds(MILLISECOND);
    size_t count = (size_t)MIN(burst, (double)BURST_MAX) / bbr->packet_size;
    size_t fewest = bbr->pacing_rate < SLOW_RATE ? 1 : 2;
    bbr->burst = MAX(count, fewest) * bbr->packet_size;
}

void bbr_restart(struct bbr *bbr, nanos rtt, nanos now)
{
    *bbr = (struct bbr){.in_flight = bbr->in_flight,
                        .window = FIRST_WINDOW_PACKETS * bbr->packet_size,
                        .packet_size = bbr->packet_size,
                        .prng = bbr->prng,
                        .delivered = bbr->delivered,
                        .app_limited_until = bbr->app_limited_until,
                        .delivered_time = bbr->delivered_time,
                        .first_sent = bbr->first_sent,
                        .round = {.ends = bbr->delivered, .began = now, .rtt = NEVER},
                        .loaded_at = NEVER,
                        .min_rtt = rtt,
                        .min_rtt_at = now,
                        .latest_rtt = rtt,
                        .far_since = NEVER,
                        .unloaded_rtt = rtt,
                        .loss_cap = WINDOW_MAX};
    enter(bbr, BBR_STARTUP, now);
    set_pacing(bbr);
}

void bbr_init(struct bbr *bbr, size_t packet_size, nanos rtt, nanos now, uint64_t seed)
{
    *bbr = (struct bbr){.packet_size = packet_size, .prng = prng_seeded(seed)};
    bbr_restart(bbr, rtt, now);
}

static bool was_loaded_lately(const struct bbr *bbr, nanos now)
{
    return bbr->loaded_at != NEVER && now - bbr->loaded_at < SECOND + 2 * bbr->latest_rtt;
}

void bbr_inherit(struct bbr *bbr, const struct bbr *old, nanos rtt, nanos now)
{
    if (bbr->filled && was_loaded_lately(bbr, now))
        return;
    bbr_restart(bbr, rtt, now);
    bbr->head_start = old->bandwidth / 2;
    double bytes = MIN(bbr->head_start * nanos_to_seconds(round_time(bbr)), (double)WINDOW_MAX);
    bbr->window = MAX(bbr->window, (uint64_t)bytes);
    set_pacing(bbr);
}

enum bbr_load bbr_load(const struct bbr *bbr, nanos now)
{
    if (!was_loaded_lately(bbr, now))
        return BBR_LOAD_LIGHT;
    if (bbr->ceiling.proofs > 1 && bbr->ceiling.state != CEILING_NONE)
        return BBR_LOAD_POLICED;
    return overflow_is_seen(&bbr->overflow) ? BBR_LOAD_OVERFLOW : BBR_LOAD_FULL;
}

/* The filter would take ten rounds to forget, and behind a queue those are long. */
static void lower_bandwidth(struct bbr *bbr, double rate)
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

static void set_min_rtt(struct bbr *bbr, nanos rtt, nanos now)
{
    bbr->min_rtt = rtt;
    bbr->min_rtt_at = now;
    bbr->far_since = NEVER;
}

/* A high RTT that went with our packets was our queue, at a link that has slowed down. */
static void end_rtt_probe(struct bbr *bbr, nanos now)
{
    const struct bbr_rtt_probe *probe = &bbr->rtt_probe;
    if (probe->for_queue && probe->least < probe->most / 2)
        lower_bandwidth(bbr, bbr->latest_rate);
    set_min_rtt(bbr, probe->least, now);
    bbr->window = probe->window;
    enter(bbr, bbr->filled ? BBR_CRUISE : BBR_STARTUP, now);
}

void bbr_on_sent(struct bbr *bbr, struct bbr_stamp *stamp, size_t size, nanos now)
{
    if (bbr->in_flight == 0) {
        /* An idle time has drained the queue as well. */
        if (bbr->mode == BBR_PROBE_RTT && now - bbr->delivered_time > PROBE_RTT_TIME) {
            bbr->rtt_probe.least = MIN(bbr->rtt_probe.least, bbr->min_rtt);
            end_rtt_probe(bbr, now);
        }
        if (bbr->idle)
            bbr->round.began += now - MAX(bbr->delivered_time, bbr->round.began);
        bbr->idle = false;
        bbr->first_sent = bbr->delivered_time = now;
    }
    *stamp = (struct bbr_stamp){bbr->delivered, bbr->delivered_time, bbr->first_sent,
                                bbr->delivered < bbr->app_limited_until};
    bbr->in_flight += size;
}

void bbr_on_app_limited(struct bbr *bbr)
{
    bbr->app_limited_until = bbr->delivered + bbr->in_flight + 1;
    bbr->idle = bbr->in_flight == 0;
}

void bbr_on_acked(struct bbr *bbr, const struct bbr_stamp *stamp, size_t size, nanos sent,
                  bool was_lost)
{
    if (was_lost)
        bbr->round.lost -= MIN(bbr->round.lost, size);
    else
        bbr->in_flight -= size;
    if (bbr->newly_acked == 0 || sent >= bbr->newest_sent) {
        bbr->newest = *stamp;
        bbr->newest_sent = sent;
    }
    bbr->lag += (MAX(bbr->first_sent - sent, 0) - bbr->lag) / 64;
    bbr->newly_acked += size;
    bbr->round.packets++;
}

void bbr_on_lost(struct bbr *bbr, size_t size)
{
    bbr->in_flight -= size;
    bbr->round.lost += size;
    bbr->newly_lost += size;
    bbr->gap_seen = true;
    /* Where nearly all is lost no round ends, and each loss would only make room for the next. */
    if (bbr->round.lost >= MIN(FIRST_WINDOW_PACKETS * bbr->packet_size, bbr->window) / 2 &&
        bbr->round.lost > 4 * (bbr->round.acked + bbr->newly_acked) &&
        bbr->window > MIN_WINDOW_PACKETS * bbr->packet_size + size / 2)
        bbr->window -= size / 2;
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
    double gain = bbr->filled || pushed_back ? UP_GAIN : STARTUP_GAIN;
    uint64_t spare = LOSS_CAP_MIN_PACKETS * bbr->packet_size;
    uint64_t cap = bbr->loss_cap;
    if (bbr->lossy) {
        cap = MIN(cap, bbr->window) * 7 / 10;
    } else if (bbr->filled) {
        /* One packet too many in each few rounds would be heavy loss for a small window. */
        cap += MIN(cap, cap * cap / (2 * spare)) / 8;
    } else {
        cap *= 2;
    }
    if (pushed_back || !bbr->lossy)
        spare = MIN(spare, 2 * bbr->burst);
    uint64_t least = bytes_in(bbr, bbr->min_rtt + bbr->lag, gain) + bbr->extra + spare;
    bbr->loss_cap = MIN(MAX(cap, least), WINDOW_MAX);
}

static double loss_in(const struct bbr_round *round)
{
    return (double)round->lost / (double)(round->acked + round->lost);
}

/* Whether the application held back the packet just acknowledged. A stream's credit grows no faster
 * than its rate, so in start-up a large and growing flight is a full load even if it had to wait.
 */
static bool is_light(const struct bbr *bbr)
{
    bool starting = bbr->growing && bbr->in_flight > FIRST_WINDOW_PACKETS * bbr->packet_size;
    return bbr->newest.app_limited && !starting;
}

static bool was_outage(const struct bbr *bbr, nanos now)
{
    return loss_in(&bbr->round) > TOTAL_LOSS ||
           now - bbr->round.began > SILENCE + 4 * bbr->latest_rtt;
}

/* A sender that ran out of data or of credit has still overrun the path if it lost heavily, or lost
 * while a queue grew. Small requests never lose this much. */
static bool overran(const struct bbr *bbr, nanos now)
{
    const struct bbr_round *round = &bbr->round;
    if (round->lost < BURST_LOSSES * bbr->packet_size || was_outage(bbr, now))
        return false;
    bool queued = round->rtt != NEVER && exceeds(bbr, round->highest_rtt, round->rtt, 32);
    return loss_in(round) > (queued ? BURST_LOSS : HEAVY_LOSS);
}

static void judge_startup(struct bbr *bbr, bool pushed_back)
{
    if (bbr->bandwidth >= bbr->plateau * UP_GAIN) {
        bbr->plateau = bbr->bandwidth;
        bbr->plateau_rounds = 0;
    } else {
        bbr->filled = ++bbr->plateau_rounds >= (pushed_back ? 1U : 3U);
    }
}

static void tell_ceiling(struct bbr *bbr, bool loaded, nanos now)
{
    const struct bbr_round *round = &bbr->round;
    bool large = round->acked > LOSS_CAP_MIN_PACKETS * bbr->packet_size;
    struct ceiling_span span = {.delivered = round->acked,
                                .acked = round->acked + round->others_acked,
                                .lost = round->lost + round->others_lost,
                                .time = now - round->began,
                                .rounds = 1,
                                .gaps = round->gaps,
                                .crowded = large && shows_queue(bbr, round->rtt, 4)};
    bool capped = bbr->ceiling.state != CEILING_NONE;
    bool searching =
        !bbr->filled && !capped && !bbr->ceiling.proofs && loss_in(round) <= HEAVY_LOSS;
    if (searching || was_outage(bbr, now))
        ceiling_on_pause(&bbr->ceiling);
    else if (loaded || (capped && round->rate * UP_GAIN > bbr->ceiling.rate))
        ceiling_on_round(&bbr->ceiling, &span, bbr->in_flight, bbr->packet_size);
}

static void end_round(struct bbr *bbr, nanos now)
{
    const struct bbr_round *round = &bbr->round;
    double loss = loss_in(round);
    bbr->lossy = loss > LOSS_THRESHOLD;
    /* A small queue overflows before it has added much delay. */
    nanos least = bbr->filled ? bbr->min_rtt : bbr->unloaded_rtt;
    bool light = is_light(bbr);
    bool loaded = !light || overran(bbr, now);
    bool pushed_back = exceeds(bbr, bbr->latest_rtt, least, bbr->lossy ? 32 : 4) ||
                       loss > HEAVY_LOSS || (light && loaded);
    if (loaded && bbr->lossy && shows_queue(bbr, round->rtt, 4) && round->rate > 0 &&
        round->rate < bbr->bandwidth / 2)
        lower_bandwidth(bbr, MAX(round->rate, bbr->bandwidth / 4));
    if (loaded || bbr->filled || !bbr->lossy)
        answer_loss(bbr, pushed_back);
    if (loaded && !bbr->filled)
        judge_startup(bbr, pushed_back);
    tell_ceiling(bbr, loaded, now);
    bbr->ce_share = (double)MIN(round->ce, round->packets) / (double)round->packets;
    bbr->growing = bbr->bandwidth >= UP_GAIN * round->first_bandwidth;
    if (loaded)
        bbr->loaded_at = now;
    bbr->round = (struct bbr_round){
        .ends = bbr->delivered, .began = now, .first_bandwidth = bbr->bandwidth, .rtt = NEVER};
}

/* The old `min_rtt` stands until the queue has drained: a sample from behind it would raise the
 * window, and so the queue. */
static void renew_min_rtt(struct bbr *bbr, nanos rtt, nanos now)
{
    bool far = is_far(bbr, rtt);
    bbr->far_since = far ? MIN(bbr->far_since, now) : NEVER;
    bool changed = far && now - bbr->far_since > MAX(PATH_CHANGE_TIME, 4 * bbr->min_rtt);
    if (!changed && now - bbr->min_rtt_at <= MIN_RTT_LIFETIME)
        return;
    /* With little in flight there is no queue of our own to drain first. */
    if (bbr->in_flight <= rtt_probe_window(bbr, far)) {
        set_min_rtt(bbr, rtt, now);
        return;
    }
    bbr->rtt_probe =
        (struct bbr_rtt_probe){.for_queue = far, .least = rtt, .most = rtt, .window = bbr->window};
    enter(bbr, BBR_PROBE_RTT, now);
}

static void sample_rtt(struct bbr *bbr, nanos now, nanos rtt)
{
    bbr->latest_rtt = rtt;
    bbr->cycle_rtt = MIN(bbr->cycle_rtt, rtt);
    bbr->round.rtt = MIN(bbr->round.rtt, rtt);
    bbr->round.highest_rtt = MAX(bbr->round.highest_rtt, rtt);
    bool unloaded = bbr->newly_acked ? is_light(bbr) : bbr->in_flight == 0;
    bbr->unloaded_rtt = unloaded ? rtt : MIN(bbr->unloaded_rtt, rtt);
    bbr->queued_samples = exceeds(bbr, rtt, bbr->unloaded_rtt, 8) ? bbr->queued_samples + 1 : 0;
    if (rtt <= bbr->min_rtt)
        set_min_rtt(bbr, rtt, now);
    if (bbr->mode != BBR_PROBE_RTT) {
        renew_min_rtt(bbr, rtt, now);
        return;
    }
    bbr->rtt_probe.least = MIN(bbr->rtt_probe.least, rtt);
    bbr->rtt_probe.most = MAX(bbr->rtt_probe.most, rtt);
}

static void probe_rtt(struct bbr *bbr, nanos now)
{
    struct bbr_rtt_probe *probe = &bbr->rtt_probe;
    bbr->app_limited_until = bbr->delivered + bbr->in_flight + 1;
    if (!probe->drained && bbr->in_flight <= rtt_probe_window(bbr, probe->for_queue)) {
        probe->drained = true;
        bbr->mode_since = now;
    } else if (probe->drained && bbr->newest_sent >= bbr->mode_since &&
               now - bbr->mode_since >= MIN(PROBE_RTT_TIME, 20 * phase_time(bbr))) {
        end_rtt_probe(bbr, now);
    }
}

static void search_afresh(struct bbr *bbr, nanos now)
{
    bbr->filled = false;
    bbr->plateau = bbr->probed_from = 0;
    bbr->plateau_rounds = bbr->good_probes = 0;
    enter(bbr, BBR_STARTUP, now);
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
    /* Start-up would overshoot a policer by all that its bucket holds. */
    if (bbr->good_probes < GOOD_PROBES_FOR_STARTUP || bbr->ceiling.proofs > 1)
        enter(bbr, BBR_UP, now);
    else
        search_afresh(bbr, now);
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
        probe_rtt(bbr, now);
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
    window = MIN(window, MIN(ce_cap(bbr), bbr->loss_cap));
    bbr->window = MAX(window, MIN_WINDOW_PACKETS * bbr->packet_size);
    if (bbr->mode == BBR_PROBE_RTT)
        bbr->window = MIN(bbr->window, rtt_probe_window(bbr, bbr->rtt_probe.for_queue));
}

void bbr_on_ack_end(struct bbr *bbr, nanos now, nanos rtt, uint64_t ce)
{
    if (rtt > 0)
        sample_rtt(bbr, now, rtt);
    if (bbr->newly_acked == 0)
        return;
    bbr->delivered += bbr->newly_acked;
    bbr->round.acked += bbr->newly_acked;
    bbr->round.ce += ce;
    bool new_round = bbr->newest.delivered >= bbr->round.ends;
    sample_bandwidth(bbr, now, new_round);
    sample_aggregation(bbr, now);
    bbr->delivered_time = now;
    bbr->first_sent = MAX(bbr->first_sent, bbr->newest_sent);
    bbr->round.gaps += bbr->gap_seen;
    bbr->gap_seen = false;
    double packet = (double)bbr->packet_size;
    overflow_on_ack(&bbr->overflow, now, bbr->latest_rtt - bbr->min_rtt,
                    (double)bbr->newly_acked / packet, (double)bbr->newly_lost / packet);
    if (new_round)
        end_round(bbr, now);
    advance_mode(bbr, now);
    set_pacing(bbr);
    set_window(bbr);
    bbr->newly_acked = bbr->newly_lost = 0;
}
