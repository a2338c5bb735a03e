#include "proxy/transport/path/recovery.h"

#include "proxy/transport/path/counters.h"

enum { OLDEST_SEARCH_MAX = 256 };

/* The probe timeout backs off only this far, so that streams go on soon after an outage. */
#define BACKOFF_MAX (500 * MILLISECOND)

/* However few packets follow it, a loss settles this long after its ACK was due. */
#define SETTLE_TIME (250 * MILLISECOND)

static struct sent_packet *packet_at(const struct recovery *recovery, uint64_t number)
{
    return ring_at(&recovery->packets, number, sizeof(struct sent_packet));
}

void recovery_init(struct recovery *recovery, const struct recovery_callbacks *callbacks,
                   uint64_t first_number, nanos rtt)
{
    *recovery = (struct recovery){.callbacks = *callbacks,
                                  .packets = {.first = first_number, .end = first_number},
                                  .limit = RECOVERY_PACKETS_MAX,
                                  .rtt = rtt_from_first_sample(rtt),
                                  .first_number = first_number,
                                  .undecided = first_number,
                                  .acked_end = first_number,
                                  .loss_timer = NEVER};
}

void recovery_free(struct recovery *recovery)
{
    ring_clear(&recovery->packets);
    ring_clear(&recovery->items);
}

static void declare_lost(struct recovery *recovery, struct sent_packet *packet)
{
    recovery->eliciting -= packet->elicits;
    packet->fate = PACKET_LOST;
    recovery->callbacks.lost(recovery->callbacks.context, packet);
}

static void forget_oldest(struct recovery *recovery)
{
    struct sent_packet *packet = packet_at(recovery, recovery->packets.first);
    if (packet->fate == PACKET_OUTSTANDING)
        declare_lost(recovery, packet);
    if (packet->fate == PACKET_LOST) {
        reordering_on_given_up(&recovery->reordering, recovery->packets.first, packet->time);
        recovery->callbacks.given_up(recovery->callbacks.context, packet, recovery->packets.first);
    }
    recovery->large_settled += packet->size > PATH_LARGE_PACKET;
    recovery->acked_held -= packet->fate == PACKET_ACKED;
    recovery->items.first += packet->item_count;
    recovery->packets.first++;
    recovery->undecided = MAX(recovery->undecided, recovery->packets.first);
}

void recovery_set_limit(struct recovery *recovery, size_t packets)
{
    recovery->limit = packets;
    while (ring_count(&recovery->packets) > packets || ring_count(&recovery->items) > 2 * packets)
        forget_oldest(recovery);
    if (recovery->packets.capacity > packets)
        ring_resize(&recovery->packets, packets, sizeof(struct sent_packet));
    if (recovery->items.capacity > 2 * packets)
        ring_resize(&recovery->items, 2 * packets, sizeof(struct item));
}

struct sent_packet *recovery_prepare(struct recovery *recovery)
{
    for (;;) {
        size_t packets = ring_count(&recovery->packets) + 1;
        size_t items = ring_count(&recovery->items) + ITEMS_PER_PACKET;
        if (packets <= recovery->limit && items <= 2 * recovery->limit &&
            ring_reserve(&recovery->packets, packets, sizeof(struct sent_packet)) &&
            ring_reserve(&recovery->items, items, sizeof(struct item))) {
            recovery->peak = MAX(recovery->peak, MAX(packets, items));
            return packet_at(recovery, recovery->packets.end);
        }
        if (packets == 1)
            return NULL;
        forget_oldest(recovery);
    }
}

void recovery_on_sent(struct recovery *recovery, struct sent_packet *packet,
                      const struct packet_draft *draft)
{
    packet->fate = PACKET_OUTSTANDING;
    packet->skip = 0;
    packet->first_item = recovery->items.end;
    packet->item_count = (uint8_t)draft->item_count;
    for (size_t i = 0; i < draft->item_count; i++)
        *(struct item *)ring_at(&recovery->items, recovery->items.end++, sizeof(struct item)) =
            draft->items[i];
    recovery->packets.end++;
    if (packet->elicits) {
        recovery->eliciting++;
        recovery->last_eliciting = packet->time;
    }
}

/* `overtaken_end` is what the ACKs before this one reached. */
static void take_range(struct recovery *recovery, struct range range, uint64_t overtaken_end,
                       nanos now)
{
    nanos due = now - recovery->rtt.smoothed;
    if (range.start < recovery->packets.first)
        reordering_on_old_range(&recovery->reordering, range, recovery->acked_end, due);
    uint64_t start = MAX(range.start, recovery->packets.first);
    for (uint64_t number = start; number < range.end;) {
        struct sent_packet *packet = packet_at(recovery, number);
        if (packet->fate == PACKET_ACKED) {
            number += MAX(packet->skip, 1);
            continue;
        }
        if (number < overtaken_end)
            reordering_on_late(
                &recovery->reordering,
                (struct reordering_depth){recovery->acked_end - number, due - packet->time});
        if (packet->fate == PACKET_OUTSTANDING)
            recovery->eliciting -= packet->elicits;
        recovery->callbacks.acked(recovery->callbacks.context, packet);
        packet->fate = PACKET_ACKED;
        recovery->acked_held++;
        recovery->timeouts = 0;
        number++;
    }
    /* Later ACKs repeat this range, and must not cost a walk through it. */
    if (start < range.end)
        packet_at(recovery, start)->skip = (uint32_t)(range.end - start);
}

static void detect_losses(struct recovery *recovery, nanos now)
{
    struct reordering_depth allowance = reordering_allowance(&recovery->reordering);
    nanos rtt = MAX(recovery->rtt.latest, recovery->rtt.smoothed);
    nanos delay = rtt + MAX(MAX(rtt / 8, TIMER_GRANULARITY), allowance.time);
    for (; recovery->undecided < recovery->acked_end; recovery->undecided++) {
        struct sent_packet *packet = packet_at(recovery, recovery->undecided);
        if (packet->fate != PACKET_OUTSTANDING)
            continue;
        if (recovery->acked_end - recovery->undecided <= allowance.packets &&
            now < packet->time + delay) {
            recovery->loss_timer = packet->time + delay;
            return;
        }
        declare_lost(recovery, packet);
    }
}

static void settle(struct recovery *recovery, nanos now)
{
    uint64_t overtaking = reordering_allowance(&recovery->reordering).packets;
    uint64_t distance = MAX(recovery->settle_packets, overtaking);
    nanos delay = recovery->rtt.smoothed + SETTLE_TIME;
    while (recovery->packets.first < MIN(recovery->undecided, recovery->acked_end)) {
        const struct sent_packet *packet = packet_at(recovery, recovery->packets.first);
        if (packet->fate == PACKET_LOST &&
            recovery->acked_end - recovery->packets.first <= distance &&
            now < packet->time + delay) {
            recovery->loss_timer = MIN(recovery->loss_timer, packet->time + delay);
            break;
        }
        forget_oldest(recovery);
    }
    if (recovery->packets.first > recovery->acked_end)
        return;
    /* What the peer has, less what it has of the unsettled, is what it has of the settled. */
    uint64_t settled = recovery->packets.first - recovery->first_number + recovery->acked_held;
    recovery->lost = settled > recovery->peer_received ? settled - recovery->peer_received : 0;
}

static void review(struct recovery *recovery, nanos now)
{
    recovery->loss_timer = NEVER;
    detect_losses(recovery, now);
    settle(recovery, now);
}

bool recovery_on_ack(struct recovery *recovery, const struct ack *ack, nanos now, nanos *sample)
{
    uint64_t end = ack->ranges[0].end;
    *sample = 0;
    if (end > recovery->packets.end || end <= recovery->first_number ||
        ack->missing >= end - recovery->first_number)
        return false;
    if (end > recovery->acked_end && end > recovery->packets.first) {
        nanos took = now - packet_at(recovery, end - 1)->time - ack->delay;
        if (took > 0) {
            if (end > recovery->rtt_restarts_at) {
                recovery->rtt = rtt_from_first_sample(took);
                recovery->rtt_restarts_at = UINT64_MAX;
            }
            rtt_update(&recovery->rtt, took);
            rtt_note_hold(&recovery->rtt, packet_at(recovery, end - 1)->elicits ? ack->delay : 0);
            *sample = took;
        }
    }
    reordering_age(&recovery->reordering, now);
    uint64_t overtaken_end = recovery->acked_end;
    recovery->acked_end = MAX(recovery->acked_end, end);
    recovery->peer_received =
        MAX(recovery->peer_received, end - recovery->first_number - ack->missing);
    for (size_t i = ack->range_count; i-- > 0;)
        take_range(recovery, ack->ranges[i], overtaken_end, now);
    review(recovery, now);
    return true;
}

static nanos probe_deadline(const struct recovery *recovery)
{
    if (recovery->eliciting == 0)
        return NEVER;
    nanos timeout = rtt_timeout(&recovery->rtt);
    nanos backed_off = timeout << MIN(recovery->timeouts, 8);
    return recovery->last_eliciting + MAX(timeout, MIN(backed_off, BACKOFF_MAX));
}

nanos recovery_deadline(const struct recovery *recovery)
{
    nanos probe = probe_deadline(recovery);
    return MIN(recovery->loss_timer, probe);
}

bool recovery_on_deadline(struct recovery *recovery, nanos now)
{
    if (now >= recovery->loss_timer)
        review(recovery, now);
    if (now < probe_deadline(recovery))
        return false;
    recovery->timeouts++;
    recovery->last_eliciting = now;
    return true;
}

const struct sent_packet *recovery_oldest(const struct recovery *recovery)
{
    uint64_t end = MIN(recovery->packets.end, recovery->undecided + OLDEST_SEARCH_MAX);
    for (uint64_t number = recovery->undecided; number < end; number++) {
        const struct sent_packet *packet = packet_at(recovery, number);
        if (packet->fate == PACKET_OUTSTANDING && packet->elicits && packet->item_count > 0)
            return packet;
    }
    return NULL;
}

void recovery_trim(struct recovery *recovery)
{
    size_t held = MAX(ring_count(&recovery->packets), ring_count(&recovery->items));
    size_t needed = 2 * MAX(recovery->peak, held + ITEMS_PER_PACKET);
    if (recovery->packets.capacity > 4 * needed)
        ring_resize(&recovery->packets, needed, sizeof(struct sent_packet));
    if (recovery->items.capacity > 4 * needed)
        ring_resize(&recovery->items, needed, sizeof(struct item));
    recovery->peak = 0;
}
