/* Whether the next packet carries stream data or datagrams, and when it may leave. Where both wait
 * for max_rate, the congestion window or the socket, each gets half the bytes, or the share that
 * the highest priority waiting on each side gives it. Private to the transport; what runs for every
 * packet is inline. */
#ifndef MARKTUN_TRANSPORT_SCHEDULE_H
#define MARKTUN_TRANSPORT_SCHEDULE_H

#include "proxy/transport/tunnel_state.h"

/* The two never share a packet: datagrams may not slow down for CE, so they may not be ECT. */
enum cargo { CARGO_NONE, CARGO_STREAMS, CARGO_DATAGRAMS };

static inline nanos schedule_cap_deadline(const struct path *path)
{
    return path->tunnel->settings.max_rate ? pacer_deadline(&path->session->rate_cap) : 0;
}

/* For all data. */
static inline nanos schedule_rate_deadline(const struct path *path)
{
    nanos trial = breaker_deadline(&path->breaker);
    nanos cap = schedule_cap_deadline(path);
    return MAX(trial, cap);
}

static inline nanos schedule_congestion_deadline(const struct path *path)
{
    if (!bbr_cwnd_has_room(path->bbr) || path->breaker.state == BREAKER_DRAINING)
        return NEVER;
    nanos paced = pacer_deadline(&path->pacer);
    nanos rate = schedule_rate_deadline(path);
    return MAX(paced, rate);
}

static inline nanos schedule_streams_deadline(const struct path *path)
{
    return streams_have_data(&path->tunnel->streams) ? schedule_congestion_deadline(path) : NEVER;
}

/* Whether congestion control governs datagrams too. */
static inline bool schedule_governs(const struct path *path)
{
    return path->breaker.state >= BREAKER_DRAINING;
}

static inline bool schedule_is_controlled(const struct path *path, enum cargo cargo)
{
    return cargo == CARGO_STREAMS || (cargo == CARGO_DATAGRAMS && schedule_governs(path));
}

static inline nanos schedule_datagrams_deadline(const struct path *path)
{
    if (datagram_queue_is_empty(&path->tunnel->datagrams))
        return NEVER;
    return schedule_governs(path) ? schedule_congestion_deadline(path)
                                  : schedule_rate_deadline(path);
}

static inline enum cargo schedule_choose(const struct path *path, nanos now)
{
    bool streams = schedule_streams_deadline(path) <= now;
    if (schedule_datagrams_deadline(path) <= now && (!streams || path->datagram_lead <= 0))
        return CARGO_DATAGRAMS;
    return streams ? CARGO_STREAMS : CARGO_NONE;
}

/* False if the applications, not the path, limit the rate. Datagrams that arrive faster than the
 * path delivers them need not queue here, if it drops them at once. */
static inline bool schedule_has_demand(const struct path *path)
{
    return streams_have_data(&path->tunnel->streams) ||
           (schedule_governs(path) &&
            (!path->breaker.keeps_up || !datagram_queue_is_empty(&path->tunnel->datagrams)));
}

/* How many times over the bytes of this cargo count, since the other has a higher priority. */
unsigned schedule_cost_factor(const struct tunnel *tunnel, enum cargo cargo);

static inline void schedule_on_sent(struct path *path, enum cargo cargo, size_t size, nanos now)
{
    if (cargo == CARGO_NONE)
        return;
    breaker_on_sent(&path->breaker, cargo == CARGO_DATAGRAMS, size, now);
    /* Streams come in bursts, so they may make up for that much that they missed. */
    const struct tunnel *tunnel = path->tunnel;
    if (cargo == CARGO_DATAGRAMS && !streams_have_data(&tunnel->streams)) {
        path->datagram_lead = MIN(path->datagram_lead + (int64_t)size, 0);
    } else if (cargo == CARGO_DATAGRAMS) {
        int64_t factor = schedule_cost_factor(tunnel, cargo);
        path->datagram_lead = MIN(path->datagram_lead + (int64_t)size * factor,
                                  4 * (int64_t)bbr_burst(path->bbr) * factor);
    } else {
        int64_t cost = (int64_t)size;
        if (!datagram_queue_is_empty(&tunnel->datagrams))
            cost *= schedule_cost_factor(tunnel, cargo);
        path->datagram_lead = MAX(path->datagram_lead - cost, -cost);
    }
}

/* For each ACK that yields an RTT sample, after congestion control has had it. */
void schedule_on_ack(struct path *path, const struct ack *ack, nanos rtt, nanos now);

/* About once a second. */
void schedule_report_shedding(struct session *session, nanos now);

#endif
