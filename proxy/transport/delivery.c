#include "proxy/transport/schedule.h"

static inline void tell_owner(struct path *path, const struct item *item, bool acked)
{
    switch ((enum frame_owner)frame_kinds[item->type].owner) {
    case FRAME_OWNER_STREAMS:
        (acked ? streams_on_acked : streams_on_lost)(&path->tunnel->streams, item);
        break;
    case FRAME_OWNER_NOTES:
        (acked ? notes_on_acked : notes_on_lost)(&path->notes, item);
        break;
    case FRAME_OWNER_NOTICES:
        (acked ? notices_on_acked : notices_on_lost)(&path->tunnel->notices, item);
        break;
    case FRAME_OWNER_NONE:
        break;
    }
}

static void on_acked(void *context, const struct sent_packet *packet)
{
    struct path *path = context;
    if (packet->in_flight)
        bbr_on_acked(path->bbr, &packet->stamp, packet->size, packet->time,
                     packet->fate == PACKET_LOST);
    else
        bbr_on_bystander(path->bbr, packet->size, false);
    if (packet->ack_end)
        acks_on_confirmed(&path->acks, packet->ack_end);
    path->breaker.acked_bytes += packet->size;
    ecn_on_acked(&path->ecn, packet->ect, packet->time);
    pmtu_on_acked(&path->pmtu, packet->size, packet->time);
    for (size_t i = 0; i < packet->item_count; i++)
        tell_owner(path, recovery_item(&path->recovery, packet, i), true);
}

static void send_again(struct path *path, const struct sent_packet *packet)
{
    for (size_t i = 0; i < packet->item_count; i++)
        tell_owner(path, recovery_item(&path->recovery, packet, i), false);
}

static void on_lost(void *context, const struct sent_packet *packet)
{
    struct path *path = context;
    if (packet->in_flight)
        bbr_on_lost(path->bbr, packet->size);
    else
        bbr_on_bystander(path->bbr, packet->size, true);
    ecn_on_lost(&path->ecn, packet->ect, packet->time);
    pmtu_on_lost(&path->pmtu, packet->size, packet->time);
    send_again(path, packet);
}

static void on_given_up(void *context, const struct sent_packet *packet, uint64_t number)
{
    const struct path *path = context;
    /* One that is given up for lack of room may have arrived. Any other has a next. */
    if (number >= path->recovery.acked_end)
        return;
    struct lost_packet lost = {number, packet->size, packet->time,
                               path_packet(path, number + 1)->time};
    path_raise(path,
               &(struct path_event){PATH_EVENT_LOST, .time = MAX(path->last_heard, path->last_sent),
                                    .lost = lost});
}

struct recovery_callbacks path_recovery_callbacks(struct path *path)
{
    return (struct recovery_callbacks){path, on_acked, on_lost, on_given_up};
}

void path_reclaim(struct path *path)
{
    const struct recovery *recovery = &path->recovery;
    for (uint64_t number = MAX(path->reclaimed, recovery->undecided);
         number < recovery->packets.end; number++) {
        const struct sent_packet *packet = path_packet(path, number);
        if (packet->fate == PACKET_OUTSTANDING)
            send_again(path, packet);
    }
    path->reclaimed = recovery->packets.end;
}

/* What the traffic left behind on a path is the tunnel's loss, though it is known only later. */
static void count_left_behind(struct path *path, uint64_t settled, uint64_t lost)
{
    struct tunnel_counters *counters = &path->tunnel->counters;
    uint64_t left = MIN(settled, path->left_unsettled);
    path->left_unsettled -= left;
    counters->packets_settled += left;
    counters->packets_lost += MIN(lost, left);
}

static void count_losses(struct path *path)
{
    const struct recovery *recovery = &path->recovery;
    struct path_counters *counters = &path->counters;
    uint64_t settled = MIN(recovery->packets.first, recovery->acked_end) - recovery->first_number;
    uint64_t more_lost = recovery->lost - MIN(counters->packets_lost, recovery->lost);
    if (path->left_unsettled)
        count_left_behind(path, settled - counters->packets_settled, more_lost);
    if (recovery->first_number + counters->packets_settled < path->silence_end)
        counters->silence_lost += more_lost;
    counters->packets_settled = settled;
    counters->large_settled = recovery->large_settled;
    if (recovery->lost == counters->packets_lost)
        return;
    marking_on_loss(path->marking, (int64_t)recovery->lost - (int64_t)counters->packets_lost);
    counters->packets_lost = recovery->lost;
}

/* A port probe's ACK may come back to the path's own port, and says nothing of it. A PING from that
 * port goes just before each of them. */
static bool is_answer(const struct path *path, const struct ack *ack, uint64_t acked_end)
{
    struct range top = ack->ranges[0];
    if (top.end <= acked_end)
        return false;
    for (size_t i = 0; i < PORT_PROBES_REMEMBERED && path->silent; i++) {
        if (path->port_probes[i] == top.end)
            return top.end - MAX(top.start, acked_end) > 1;
    }
    return true;
}

static void resume(struct path *path, bool answer, nanos now)
{
    if (now - PATH_RESUMING_AFTER >= path_unacknowledged_since(path))
        path->silence_end = recovery_next_number(&path->recovery);
    path_raise(path, &(struct path_event){PATH_EVENT_RESUMING, .time = now, .ack.answer = answer});
}

bool path_on_ack(struct path *path, const struct ack *ack, nanos now)
{
    struct tunnel *tunnel = path->tunnel;
    uint64_t marked = ack->ecn.ect0 + ack->ecn.ect1 + ack->ecn.ce;
    uint64_t acked_end = path->recovery.acked_end;
    nanos rtt;
    bool answer = is_answer(path, ack, acked_end);
    bool higher = ack->ranges[0].end > acked_end;
    if (higher && now - path->last_acked >= PATH_RESUMING_AFTER)
        resume(path, answer, now);
    if (marked > ack->ranges[0].end || !recovery_on_ack(&path->recovery, ack, now, &rtt))
        return false;
    if (answer)
        path_note_answer(path, now - rtt - ack->delay, now);
    count_losses(path);
    if (higher)
        path_raise(path, &(struct path_event){PATH_EVENT_ACKED, .time = now,
                                              .ack = {answer, rtt, ack->delay}});

    struct ecn_counts echoed = ecn_on_ack_end(&path->ecn, &ack->ecn, now);
    marking_on_ecn_echo(path->marking, echoed.ect0, echoed.ect1, echoed.ce);
    path->counters.ect0_echoed += echoed.ect0;
    path->counters.ect1_echoed += echoed.ect1;
    path->counters.ce_echoed += echoed.ce;

    bbr_on_packet_size(path->bbr, path->pmtu.size, path->pmtu.size == path->pmtu.base, now);
    /* On a slow link, the time that an ACK was held would inflate the rate by several per cent. */
    bbr_on_ack_end(path->bbr, now - MIN(ack->delay, ACK_DELAY_MAX), rtt, echoed.ce);
    if (rtt == 0)
        return true;
    schedule_on_ack(path, ack, rtt, now);
    marking_on_rtt(path->marking, rtt);
    if (tunnel->hooks.rtt)
        tunnel->hooks.rtt(path->context, rtt);
    return true;
}

void path_on_recovery_deadline(struct path *path, nanos now)
{
    if (recovery_on_deadline(&path->recovery, now)) {
        /* Repeating the oldest data in the probes saves a round trip after a lost tail. */
        const struct sent_packet *oldest = recovery_oldest(&path->recovery);
        if (path != path->session->active)
            path_reclaim(path);
        else if (oldest)
            send_again(path, oldest);
        path->probes_due = 2;
    }
    count_losses(path);
}
