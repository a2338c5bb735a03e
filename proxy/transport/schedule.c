#include "proxy/transport/schedule.h"

unsigned schedule_cost_factor(const struct tunnel *tunnel, enum cargo cargo)
{
    unsigned streams = streams_top_weight(&tunnel->streams);
    unsigned datagrams = datagram_queue_top_weight(&tunnel->datagrams);
    unsigned own = cargo == CARGO_STREAMS ? streams : datagrams;
    return own ? MAX(streams, datagrams) / own : 1;
}

void schedule_on_ack(struct path *path, const struct ack *ack, nanos rtt, nanos now)
{
    struct breaker *breaker = &path->breaker;
    enum breaker_state before = breaker->state;
    if (before == BREAKER_FREE && breaker->datagram_bytes == 0) {
        breaker_skip(breaker, now);
        return;
    }
    const struct recovery *recovery = &path->recovery;
    struct breaker_tally tally = {.end = recovery->acked_end,
                                  .received = recovery->peer_received,
                                  .sent = now - ack->delay - rtt,
                                  .acked = now - ack->delay};
    struct breaker_scene scene = {.now = now,
                                  .least_rtt = recovery->rtt.floor,
                                  .next_number = recovery_next_number(recovery),
                                  .streams_wait = streams_have_data(&path->tunnel->streams),
                                  .last_late = path->tunnel->datagrams.last_late};
    breaker_on_ack(breaker, &tally, &scene);
    path->ping_due |= breaker->state == BREAKER_DRAINING && before != BREAKER_DRAINING;
    if (breaker->state != BREAKER_GOVERNING || before == BREAKER_GOVERNING)
        return;
    /* The one knew only the streams' part of the path, and the other may have lost its probes. */
    bbr_restart(path->bbr, rtt, now);
    pmtu_doubt(&path->pmtu);
}

void schedule_report_shedding(struct session *session, nanos now)
{
    struct tunnel *tunnel = session->tunnel;
    struct datagram_queue *queue = &tunnel->datagrams;
    bool governed = schedule_governs(session->active);
    if (queue->dropped > session->drops_seen && now - queue->last_late < SECOND &&
        (governed || tunnel->settings.max_rate))
        log_limited(&session->shed_log, now, LOG_WARNING,
                    "tunnel %s: datagrams %s, so the excess is dropped here", tunnel->settings.name,
                    governed ? "overload the path" : "exceed their share of max_rate");
    session->drops_seen = queue->dropped;
}
