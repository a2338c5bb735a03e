/* The least RTT, and the pause that measures it anew. */
#include "proxy/transport/path/bbr/model.h"

enum { PROBE_RTT_MIN_PACKETS = 2 };

#define MIN_RTT_LIFETIME (10 * SECOND)
#define LOWEST_RTT_LIFETIME (900 * SECOND)
#define PATH_CHANGE_TIME SECOND
#define PROBE_RTT_TIME (200 * MILLISECOND)

/* Beyond what the window allows for, so that the path's rate or its delay has changed. */
static bool is_far(const struct bbr *bbr, nanos rtt)
{
    double packets = (double)(MIN_CWND_PACKETS * bbr->packet_size);
    nanos sending = bbr->filled ? (nanos)(packets / MAX(bbr->bandwidth, packets) * SECOND) : 0;
    return rtt > 2 * bbr->min_rtt + bbr->lag + MAX(SLOT_FLOOR, sending);
}

/* Half of what the path holds. Behind a long queue the bandwidth may be out of date. */
uint64_t bbr_rtt_probe_cwnd(const struct bbr *bbr, bool for_queue)
{
    double part =
        for_queue && bbr->latest_rate < bbr->bandwidth ? bbr->latest_rate / bbr->bandwidth : 1;
    return MAX(bbr_bdp(bbr, part / 2), PROBE_RTT_MIN_PACKETS * bbr->packet_size);
}

static void set_min_rtt(struct bbr *bbr, nanos rtt, nanos now)
{
    bbr->min_rtt = rtt;
    bbr->min_rtt_at = now;
    bbr->far_since = NEVER;
    if (rtt < bbr->lowest_rtt || now - bbr->lowest_rtt_at > LOWEST_RTT_LIFETIME)
        bbr->lowest_rtt = rtt;
    if (rtt <= bbr->lowest_rtt + bbr->lowest_rtt / 8)
        bbr->lowest_rtt_at = now;
}

/* A high RTT that went with our packets was our queue, at a link that has slowed down. */
static void end_rtt_probe(struct bbr *bbr, nanos now)
{
    const struct bbr_rtt_probe *probe = &bbr->rtt_probe;
    if (probe->for_queue && probe->least < probe->most / 2)
        bbr_lower_bandwidth(bbr, bbr->latest_rate);
    set_min_rtt(bbr, probe->least, now);
    bbr->cwnd = probe->cwnd;
    bbr_enter(bbr, bbr->filled ? BBR_CRUISE : BBR_STARTUP, now);
}

static void begin_rtt_probe(struct bbr *bbr, nanos now, bool joined)
{
    nanos rtt = bbr->latest_rtt;
    bbr->rtt_probe = (struct bbr_rtt_probe){.for_queue = is_far(bbr, rtt),
                                            .joined = joined,
                                            .least = rtt,
                                            .most = rtt,
                                            .cwnd = bbr->cwnd};
    bbr_enter(bbr, BBR_PROBE_RTT, now);
}

/* What the packet just acknowledged may have queued behind. What is in flight now is no guide: one
 * ACK can cover a whole queue, and the first packet of a burst met none. */
static uint64_t flight_ahead(const struct bbr *bbr)
{
    if (bbr->newly_acked == 0)
        return bbr->in_flight;
    uint64_t with_it = bbr->delivered + bbr->newly_acked - bbr->newest.delivered;
    return with_it - MIN(with_it, bbr->packet_size);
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
    if (flight_ahead(bbr) <= bbr_rtt_probe_cwnd(bbr, far))
        set_min_rtt(bbr, rtt, now);
    else
        begin_rtt_probe(bbr, now, false);
}

nanos bbr_min_rtt(const struct bbr *bbr)
{
    return bbr->min_rtt;
}

bool bbr_asks_for_pause(const struct bbr *bbr)
{
    return bbr->mode == BBR_PROBE_RTT && !bbr->rtt_probe.joined && !bbr->rtt_probe.drained;
}

void bbr_join_pause(struct bbr *bbr, nanos now)
{
    if (bbr->mode == BBR_PROBE_RTT || bbr_load(bbr, now) == BBR_LOAD_LIGHT)
        return;
    begin_rtt_probe(bbr, now, true);
    bbr->cwnd = MIN(bbr->cwnd, bbr_rtt_probe_cwnd(bbr, bbr->rtt_probe.for_queue));
    bbr->app_limited_until = bbr->delivered + bbr->in_flight + 1;
}

void bbr_sample_rtt(struct bbr *bbr, nanos now, nanos rtt)
{
    bbr->latest_rtt = rtt;
    bbr->cycle_rtt = MIN(bbr->cycle_rtt, rtt);
    bbr->round.rtt = MIN(bbr->round.rtt, rtt);
    bbr->round.highest_rtt = MAX(bbr->round.highest_rtt, rtt);
    bool unloaded = bbr->newly_acked ? bbr_is_light(bbr) : bbr->in_flight == 0;
    bbr->unloaded_rtt = unloaded ? rtt : MIN(bbr->unloaded_rtt, rtt);
    bbr->queued_samples = bbr_exceeds(bbr, rtt, bbr->unloaded_rtt, 8) ? bbr->queued_samples + 1 : 0;
    if (rtt <= bbr->min_rtt)
        set_min_rtt(bbr, rtt, now);
    if (bbr->mode != BBR_PROBE_RTT) {
        renew_min_rtt(bbr, rtt, now);
        return;
    }
    bbr->rtt_probe.least = MIN(bbr->rtt_probe.least, rtt);
    bbr->rtt_probe.most = MAX(bbr->rtt_probe.most, rtt);
}

void bbr_probe_rtt(struct bbr *bbr, nanos now)
{
    struct bbr_rtt_probe *probe = &bbr->rtt_probe;
    bbr->app_limited_until = bbr->delivered + bbr->in_flight + 1;
    if (!probe->drained && bbr->in_flight <= bbr_rtt_probe_cwnd(bbr, probe->for_queue)) {
        probe->drained = true;
        bbr->mode_since = now;
    } else if (probe->drained && bbr->newest_sent >= bbr->mode_since &&
               now - bbr->mode_since >= MIN(PROBE_RTT_TIME, 20 * bbr_phase_time(bbr))) {
        end_rtt_probe(bbr, now);
    }
}

/* An idle time has drained the queue as well. */
void bbr_resume_after_idle(struct bbr *bbr, nanos now)
{
    if (bbr->mode != BBR_PROBE_RTT || now - bbr->delivered_time <= PROBE_RTT_TIME)
        return;
    bbr->rtt_probe.least = MIN(bbr->rtt_probe.least, bbr->min_rtt);
    end_rtt_probe(bbr, now);
}
