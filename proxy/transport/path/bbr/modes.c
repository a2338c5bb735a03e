/* The events that reach BBR, and its passage from mode to mode. */
#include "proxy/transport/path/bbr/model.h"

#include <stdlib.h>

#define DEEP_DRAIN 0.85
#define GOOD_PROBE 1.08
#define GOOD_PROBES_FOR_STARTUP 4
#define DRAIN_ROUNDS 3    /* a queue that outlasts them is not start-up's */
#define QUEUED_SAMPLES 16 /* end start-up before it takes what other flows were growing into */

void bbr_enter(struct bbr *bbr, enum bbr_mode mode, nanos now)
{
    bbr->mode = mode;
    bbr->mode_since = now;
    bbr->mode_rounds = 0;
    if (mode == BBR_UP) {
        bbr->probed_from = bbr->bandwidth;
        bbr->settled = bbr->good_probes ? bbr->settled : bbr->bandwidth;
        bbr->probe_lost = false;
        bbr->crowded = bbr_shows_queue(bbr, bbr->cycle_rtt, 16);
        bbr->cycle_rtt = bbr->latest_rtt;
    }
    if (mode == BBR_DOWN)
        bbr->drained_from = bbr->min_rtt;
    /* A random length keeps flows from probing in step. */
    if (mode == BBR_CRUISE)
        bbr->cruise_rounds = (nanos)(4 + prng_below(&bbr->prng, 3));
}

void bbr_restart(struct bbr *bbr, nanos rtt, nanos now)
{
    *bbr = (struct bbr){.in_flight = bbr->in_flight,
                        .cwnd = FIRST_CWND_PACKETS * bbr->packet_size,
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
                        .lowest_rtt = rtt,
                        .lowest_rtt_at = now,
                        .far_since = NEVER,
                        .unloaded_rtt = rtt,
                        .loss_cap = CWND_MAX};
    bbr_enter(bbr, BBR_STARTUP, now);
    bbr_set_pacing(bbr);
}

struct bbr *bbr_create(size_t packet_size, nanos rtt, nanos now, uint64_t seed)
{
    struct bbr *bbr = malloc(sizeof *bbr);
    if (!bbr)
        return NULL;
    *bbr = (struct bbr){.packet_size = packet_size, .prng = prng_seeded(seed)};
    bbr_restart(bbr, rtt, now);
    return bbr;
}

void bbr_destroy(struct bbr *bbr)
{
    free(bbr);
}

/* What was lost for its size says nothing of the path's rate. But a policer, which spares small
 * packets, can pass for a small MTU. */
void bbr_on_packet_size(struct bbr *bbr, size_t size, bool is_base, nanos now)
{
    bool fell_back = is_base && bbr->packet_size > size;
    bbr->packet_size = size;
    if (fell_back && bbr->policer.proofs < 2)
        bbr_restart(bbr, bbr->min_rtt, now);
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
    double bytes = MIN(bbr->head_start * nanos_to_seconds(bbr_round_time(bbr)), (double)CWND_MAX);
    bbr->cwnd = MAX(bbr->cwnd, (uint64_t)bytes);
    bbr_set_pacing(bbr);
}

enum bbr_load bbr_load(const struct bbr *bbr, nanos now)
{
    if (!was_loaded_lately(bbr, now))
        return BBR_LOAD_LIGHT;
    if (policer_is_known(&bbr->policer))
        return BBR_LOAD_POLICED;
    return overflow_is_seen(&bbr->overflow) ? BBR_LOAD_OVERFLOW : BBR_LOAD_FULL;
}

bool bbr_suspects_policer(const struct bbr *bbr)
{
    return policer_is_suspected(&bbr->policer);
}

void bbr_on_sent(struct bbr *bbr, struct bbr_stamp *stamp, size_t size, nanos now)
{
    if (bbr->in_flight == 0) {
        bbr_resume_after_idle(bbr, now);
        if (bbr->idle)
            bbr->round.began += now - MAX(bbr->delivered_time, bbr->round.began);
        bbr->idle = false;
        bbr->first_sent = bbr->delivered_time = now;
        bbr->peers_clock = 0;
    }
    *stamp = (struct bbr_stamp){bbr->delivered, bbr->delivered_time, bbr->first_sent,
                                bbr->peers_clock, bbr->delivered < bbr->app_limited_until};
    bbr->in_flight += size;
}

void bbr_on_app_limited(struct bbr *bbr)
{
    bbr->app_limited_until = bbr->delivered + bbr->in_flight + 1;
    bbr->idle = bbr->in_flight == 0;
}

void bbr_on_peers_clock(struct bbr *bbr, uint32_t clock)
{
    bbr->next_peers_clock = clock;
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
    if (bbr->round.lost >= MIN(FIRST_CWND_PACKETS * bbr->packet_size, bbr->cwnd) / 2 &&
        bbr->round.lost > 4 * (bbr->round.acked + bbr->newly_acked) &&
        bbr->cwnd > MIN_CWND_PACKETS * bbr->packet_size + size / 2)
        bbr->cwnd -= size / 2;
}

/* A policer spares small packets, but a full queue may drop little else than ACKs. */
void bbr_on_bystander(struct bbr *bbr, size_t size, bool lost)
{
    size_t weight = bbr_shows_queue(bbr, bbr->latest_rtt, 16) ? bbr->packet_size : size;
    *(lost ? &bbr->round.others_lost : &bbr->round.others_acked) += weight;
    bbr->gap_seen |= lost;
}

static void search_afresh(struct bbr *bbr, nanos now)
{
    bbr->filled = false;
    bbr->plateau = bbr->probed_from = bbr->settled = 0;
    bbr->plateau_rounds = bbr->good_probes = 0;
    bbr_enter(bbr, BBR_STARTUP, now);
}

/* A probe that found more is repeated at once, and a run of them starts the search afresh. */
static void cruise(struct bbr *bbr, nanos now)
{
    bool found_more = bbr->probed_from > 0 && bbr->bandwidth >= GOOD_PROBE * bbr->probed_from;
    /* Loss that ends with the probe was of its making, and would be reported as the path's. */
    nanos backoff = bbr->probe_lost && !bbr->lossy && !bbr->crowded ? 4 : 1;
    if (!found_more && now - bbr->mode_since < backoff * bbr->cruise_rounds * bbr_phase_time(bbr))
        return;
    bbr->good_probes = found_more ? bbr->good_probes + 1 : 0;
    /* Start-up would overshoot a policer by all that its bucket holds. */
    if (bbr->good_probes < GOOD_PROBES_FOR_STARTUP || bbr->policer.proofs > 1)
        bbr_enter(bbr, BBR_UP, now);
    else
        search_afresh(bbr, now);
}

/* When a route that had grown longer shortens again, our queue can take the place of its delay, and
 * the RTT shows no change. Only a deeper drain finds that. */
static uint64_t drained_flight(const struct bbr *bbr)
{
    if (bbr->mode == BBR_DOWN && bbr_exceeds(bbr, bbr->min_rtt, bbr->lowest_rtt, 8))
        return bbr_bdp(bbr, DEEP_DRAIN);
    return bbr_bdp(bbr, 1.0) + bbr->burst;
}

static void advance_mode(struct bbr *bbr, nanos now)
{
    nanos elapsed = now - bbr->mode_since;
    nanos round = bbr_phase_time(bbr);
    bool drained = bbr->in_flight <= drained_flight(bbr);
    switch (bbr->mode) {
    case BBR_STARTUP:
        bbr->filled |= bbr->queued_samples >= QUEUED_SAMPLES;
        if (bbr->filled)
            bbr_enter(bbr, BBR_DRAIN, now);
        break;
    case BBR_DRAIN:
        if (drained || bbr->mode_rounds > DRAIN_ROUNDS)
            bbr_enter(bbr, BBR_CRUISE, now);
        break;
    case BBR_CRUISE:
        /* The last drain has found a shorter path, which holds less. */
        if (!drained && bbr->min_rtt < bbr->drained_from - bbr->drained_from / 16)
            bbr_enter(bbr, BBR_DOWN, now);
        else
            cruise(bbr, now);
        break;
    case BBR_UP:
        if (elapsed >= (bbr->in_flight >= bbr_bdp(bbr, UP_GAIN) ? round : 2 * round))
            bbr_enter(bbr, BBR_DOWN, now);
        break;
    case BBR_DOWN:
        if (drained || elapsed >= 2 * round)
            bbr_enter(bbr, BBR_CRUISE, now);
        break;
    case BBR_PROBE_RTT:
        bbr_probe_rtt(bbr, now);
        break;
    }
}

void bbr_on_ack_end(struct bbr *bbr, nanos now, nanos rtt, uint64_t ce)
{
    uint32_t peers_clock = bbr->next_peers_clock;
    bbr->next_peers_clock = 0;
    if (rtt > 0)
        bbr_sample_rtt(bbr, now, rtt);
    bbr->round.ce += ce;
    if (bbr->newly_acked == 0)
        return;
    bbr->delivered += bbr->newly_acked;
    bbr->round.acked += bbr->newly_acked;
    bool new_round = bbr->newest.delivered >= bbr->round.ends;
    bbr->peers_clock = peers_clock;
    bbr_sample_bandwidth(bbr, now, new_round);
    bbr_sample_aggregation(bbr, now);
    bbr->delivered_time = now;
    bbr->first_sent = MAX(bbr->first_sent, bbr->newest_sent);
    bbr->round.gaps += bbr->gap_seen;
    bbr->gap_seen = false;
    double packet = (double)bbr->packet_size;
    overflow_on_ack(&bbr->overflow, now, bbr->latest_rtt - bbr->min_rtt,
                    (double)bbr->newly_acked / packet, (double)bbr->newly_lost / packet);
    if (new_round)
        bbr_end_round(bbr, now);
    advance_mode(bbr, now);
    bbr_set_pacing(bbr);
    bbr_set_cwnd(bbr);
    bbr->newly_acked = bbr->newly_lost = 0;
}
