#include "proxy/transport/tunnel_state.h"

static void on_acked(void *context, const struct sent_packet *packet)
{
    struct flow *flow = context;
    if (packet->in_flight)
        bbr_on_acked(&flow->bbr, &packet->stamp, packet->size, packet->time,
                     packet->fate == PACKET_LOST);
    if (packet->ack_end)
        acks_on_confirmed(&flow->acks, packet->ack_end);
    ecn_on_acked(&flow->ecn, packet->ect, packet->time);
    pmtu_on_acked(&flow->pmtu, packet->size, packet->time);
    for (size_t i = 0; i < packet->item_count; i++) {
        const struct item *item = recovery_item(&flow->recovery, packet, i);
        if (item->type == FRAME_NOTE)
            notes_on_acked(&flow->notes, item);
        else
            streams_on_acked(&flow->tunnel->streams, item);
    }
}

static void send_again(struct flow *flow, const struct sent_packet *packet)
{
    for (size_t i = 0; i < packet->item_count; i++) {
        const struct item *item = recovery_item(&flow->recovery, packet, i);
        if (item->type == FRAME_NOTE)
            notes_on_lost(&flow->notes, item);
        else
            streams_on_lost(&flow->tunnel->streams, item);
    }
}

static void on_lost(void *context, const struct sent_packet *packet)
{
    struct flow *flow = context;
    if (packet->in_flight)
        bbr_on_lost(&flow->bbr, packet->size);
    ecn_on_lost(&flow->ecn, packet->ect, packet->time);
    pmtu_on_lost(&flow->pmtu, packet->size, packet->time);
    send_again(flow, packet);
}

struct recovery_callbacks flow_recovery_callbacks(struct flow *flow)
{
    return (struct recovery_callbacks){flow, on_acked, on_lost};
}

static void count_losses(struct flow *flow)
{
    const struct recovery *recovery = &flow->recovery;
    struct tunnel_counters *counters = &flow->tunnel->counters;
    uint64_t settled = MIN(recovery->packets.first, recovery->acked_end) - recovery->first_number;
    counters->packets_settled += settled - flow->settled_counted;
    flow->settled_counted = settled;
    if (recovery->lost == flow->lost_counted)
        return;
    marking_on_loss(flow->marking, (int64_t)recovery->lost - (int64_t)flow->lost_counted);
    counters->packets_lost += recovery->lost - flow->lost_counted;
    flow->lost_counted = recovery->lost;
}

bool flow_on_ack(struct flow *flow, const struct ack *ack, nanos now)
{
    struct tunnel *tunnel = flow->tunnel;
    uint64_t marked = ack->ecn.ect0 + ack->ecn.ect1 + ack->ecn.ce;
    nanos rtt;
    if (marked > ack->ranges[0].end || !recovery_on_ack(&flow->recovery, ack, now, &rtt))
        return false;
    count_losses(flow);

    struct ecn_counts echoed = ecn_on_ack_end(&flow->ecn, &ack->ecn, now);
    marking_on_ecn_echo(flow->marking, echoed.ect0, echoed.ect1, echoed.ce);
    tunnel->counters.ect0_echoed += echoed.ect0;
    tunnel->counters.ect1_echoed += echoed.ect1;
    tunnel->counters.ce_echoed += echoed.ce;

    flow->bbr.packet_size = flow->pmtu.size;
    /* On a slow link, the time that an ACK was held would inflate the rate by several per cent. */
    bbr_on_ack_end(&flow->bbr, now - MIN(ack->delay, ACK_DELAY_MAX), rtt, echoed.ce);
    if (rtt > 0)
        marking_on_rtt(flow->marking, rtt);
    if (rtt > 0 && tunnel->hooks.rtt)
        tunnel->hooks.rtt(tunnel->hooks.context, rtt);
    return true;
}

void flow_on_recovery_deadline(struct flow *flow, nanos now)
{
    if (recovery_on_deadline(&flow->recovery, now)) {
        /* Repeating the oldest data in the probes saves a round trip after a lost tail. */
        const struct sent_packet *oldest = recovery_oldest(&flow->recovery);
        if (oldest)
            send_again(flow, oldest);
        flow->probes_due = 2;
    }
    count_losses(flow);
}
