/* What BBR's files share. Private to them. */
#ifndef MARKTUN_BBR_MODEL_H
#define MARKTUN_BBR_MODEL_H

#include "proxy/transport/path/bbr/state.h"
#include "proxy/transport/path/rtt.h"

enum { FIRST_CWND_PACKETS = 32, MIN_CWND_PACKETS = 4 };

#define STARTUP_GAIN 2.77
#define UP_GAIN 1.25
#define CWND_MAX (64 * MIB)

/* On a short path the hosts' scheduling sets the pace, so no step of the model is shorter. */
#define ROUND_FLOOR MILLISECOND
#define SLOT_FLOOR (10 * MILLISECOND)

/* How long the mean packet is in flight when there is no queue. */
static inline nanos bbr_round_time(const struct bbr *bbr)
{
    return MAX(bbr->min_rtt + bbr->lag, ROUND_FLOOR);
}

/* A phase that sent only a packet or two would show nothing of the rate. */
static inline nanos bbr_phase_time(const struct bbr *bbr)
{
    double seconds = (double)(MIN_CWND_PACKETS * bbr->packet_size) / bbr->pacing_rate;
    return MAX(bbr_round_time(bbr), (nanos)(seconds * (double)SECOND));
}

static inline uint64_t bbr_bytes_in(const struct bbr *bbr, nanos time, double gain)
{
    double bytes = gain * bbr->bandwidth * nanos_to_seconds(time);
    return (uint64_t)MIN(bytes, (double)CWND_MAX);
}

static inline uint64_t bbr_bdp(const struct bbr *bbr, double gain)
{
    return bbr_bytes_in(bbr, bbr_round_time(bbr), gain);
}

/* The time by which packets are overtaken is no queue. */
static inline bool bbr_exceeds(const struct bbr *bbr, nanos rtt, nanos least, nanos parts)
{
    return rtt_shows_queue(rtt - bbr->lag, least, parts);
}

static inline bool bbr_shows_queue(const struct bbr *bbr, nanos rtt, nanos parts)
{
    return bbr_exceeds(bbr, rtt, bbr->min_rtt, parts);
}

/* Whether the application held back the packet just acknowledged. A stream's credit grows no faster
 * than its rate, so in start-up a large and growing flight is a full load even if it had to wait.
 */
static inline bool bbr_is_light(const struct bbr *bbr)
{
    bool starting = bbr->growing && bbr->in_flight > FIRST_CWND_PACKETS * bbr->packet_size;
    return bbr->newest.app_limited && !starting;
}

/* modes.c */
void bbr_enter(struct bbr *bbr, enum bbr_mode mode, nanos now);

/* bandwidth.c */
void bbr_sample_bandwidth(struct bbr *bbr, nanos now, bool new_round);
void bbr_sample_aggregation(struct bbr *bbr, nanos now);
void bbr_lower_bandwidth(struct bbr *bbr, double rate);

/* min_rtt.c */
void bbr_sample_rtt(struct bbr *bbr, nanos now, nanos rtt);
void bbr_probe_rtt(struct bbr *bbr, nanos now);
uint64_t bbr_rtt_probe_cwnd(const struct bbr *bbr, bool for_queue);
void bbr_resume_after_idle(struct bbr *bbr, nanos now);

/* rounds.c */
void bbr_end_round(struct bbr *bbr, nanos now);

/* control.c */
void bbr_set_pacing(struct bbr *bbr);
void bbr_set_cwnd(struct bbr *bbr);

#endif
