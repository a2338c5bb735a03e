/* What is decided once a round trip: the answer to loss, and the end of start-up. */
#include "proxy/transport/path/bbr/model.h"

enum { LOSS_CAP_MIN_PACKETS = 16, BURST_LOSSES = 3 };

#define LOSS_THRESHOLD 0.02
#define BURST_LOSS 0.05
#define HEAVY_LOSS 0.3
#define TOTAL_LOSS 0.97
#define SILENCE (250 * MILLISECOND)

/* Loss takes away the allowance for a queue, but never the room to fill the path itself: a path
 * that loses packets at random is the very thing that users come to measure. */
static void answer_loss(struct bbr *bbr, bool pushed_back)
{
    bbr->probe_lost |= bbr->lossy;
    double gain = bbr->filled || pushed_back ? UP_GAIN : STARTUP_GAIN;
    uint64_t spare = LOSS_CAP_MIN_PACKETS * bbr->packet_size;
    uint64_t cap = bbr->loss_cap;
    if (bbr->lossy) {
        cap = MIN(cap, bbr->cwnd) * 7 / 10;
    } else if (bbr->filled) {
        /* One packet too many in each few rounds would be heavy loss for a small window. */
        cap += MIN(cap, cap * cap / (2 * spare)) / 8;
    } else {
        cap *= 2;
    }
    if (pushed_back || !bbr->lossy)
        spare = MIN(spare, 2 * bbr->burst);
    uint64_t least = bbr_bytes_in(bbr, bbr->min_rtt + bbr->lag, gain) + bbr->extra + spare;
    bbr->loss_cap = MIN(MAX(cap, least), CWND_MAX);
}

static double loss_in(const struct bbr_round *round)
{
    return (double)round->lost / (double)(round->acked + round->lost);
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
    bool queued = round->rtt != NEVER && bbr_exceeds(bbr, round->highest_rtt, round->rtt, 32);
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

static void tell_policer(struct bbr *bbr, bool loaded, nanos now)
{
    const struct bbr_round *round = &bbr->round;
    bool large = round->acked > LOSS_CAP_MIN_PACKETS * bbr->packet_size;
    struct policer_span span = {.delivered = round->acked,
                                .acked = round->acked + round->others_acked,
                                .lost = round->lost + round->others_lost,
                                .time = now - round->began,
                                .rounds = 1,
                                .gaps = round->gaps,
                                .crowded = large && bbr_shows_queue(bbr, round->rtt, 4)};
    bool capped = bbr->policer.state != POLICER_NONE;
    bool searching =
        !bbr->filled && !capped && !bbr->policer.proofs && loss_in(round) <= HEAVY_LOSS;
    if (searching || was_outage(bbr, now))
        policer_on_pause(&bbr->policer);
    else if (loaded || (capped && round->rate * UP_GAIN > bbr->policer.rate))
        policer_on_round(&bbr->policer, &span, bbr->in_flight, bbr->packet_size);
}

/* Packets that bunch on the way, as when a route shortens, make a probe seem to have found more. */
static void take_back_false_gain(struct bbr *bbr)
{
    const struct bbr_round *round = &bbr->round;
    double rate = MAX(round->rate, bbr->settled);
    if (bbr->settled > 0 && !bbr->crowded && rate < 0.9 * bbr->bandwidth && round->rtt != NEVER &&
        bbr_shows_queue(bbr, round->rtt, 4))
        bbr_lower_bandwidth(bbr, rate);
}

void bbr_end_round(struct bbr *bbr, nanos now)
{
    const struct bbr_round *round = &bbr->round;
    double loss = loss_in(round);
    bbr->mode_rounds++;
    bbr->lossy = loss > LOSS_THRESHOLD;
    /* A small queue overflows before it has added much delay. */
    nanos least = bbr->filled ? bbr->min_rtt : bbr->unloaded_rtt;
    bool light = bbr_is_light(bbr);
    bool loaded = !light || overran(bbr, now);
    bool pushed_back = bbr_exceeds(bbr, bbr->latest_rtt, least, bbr->lossy ? 32 : 4) ||
                       loss > HEAVY_LOSS || (light && loaded);
    bool unhindered = !bbr->newest.app_limited || (loaded && loss > HEAVY_LOSS);
    if (unhindered && bbr->lossy && bbr_shows_queue(bbr, round->rtt, 4) && round->rate > 0 &&
        round->rate < bbr->bandwidth / 2)
        bbr_lower_bandwidth(bbr, MAX(round->rate, bbr->bandwidth / 4));
    if (unhindered)
        take_back_false_gain(bbr);
    if (loaded || bbr->filled || !bbr->lossy)
        answer_loss(bbr, pushed_back);
    if (loaded && !bbr->filled)
        judge_startup(bbr, pushed_back);
    tell_policer(bbr, loaded, now);
    bbr->ce_share = (double)MIN(round->ce, round->packets) / (double)round->packets;
    bbr->growing = bbr->bandwidth >= UP_GAIN * round->first_bandwidth;
    if (loaded)
        bbr->loaded_at = now;
    bbr->round = (struct bbr_round){
        .ends = bbr->delivered, .began = now, .first_bandwidth = bbr->bandwidth, .rtt = NEVER};
}
