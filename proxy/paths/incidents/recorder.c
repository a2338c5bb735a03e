#include "proxy/paths/incidents/recorder.h"

/* The loss that a drop causes is final within a round trip and this long. */
#define SETTLING_TIME (2 * BUCKET_LENGTH)
#define DROPS_LIFETIME (SERIES_BUCKETS * BUCKET_LENGTH)

void recorder_on_lost(struct recorder *recorder, const struct lost_packet *packet)
{
    struct bucket_packets *pending = &recorder->pending[recorder->outward];
    pending->bursts += packet->number != recorder->lost_end;
    pending->large_lost += packet->size > LARGE_PACKET;
    recorder->lost_end = packet->number + 1;
}

void recorder_on_gap(struct recorder *recorder, uint64_t missing)
{
    bucket_add_gap(&recorder->pending[!recorder->outward], missing);
}

void recorder_on_late(struct recorder *recorder, struct series *series)
{
    if (!bucket_take_back(&recorder->pending[!recorder->outward]))
        series_take_back(series, !recorder->outward);
}

void recorder_on_drops(struct recorder *recorder, struct series *series, enum direction direction,
                       uint64_t packets, nanos since, nanos now)
{
    struct host_drops *drops = &recorder->drops[direction];
    if (!packets)
        return;
    if (now - drops->latest >= DROPS_LIFETIME)
        drops->packets = 0;
    drops->packets += MIN(packets, UINT32_MAX);
    drops->latest = now;
    series_flag(series, direction, BUCKET_HOST_DROPPED, since, now);
}

void recorder_on_stall(struct recorder *recorder, struct series *series, nanos since, nanos now)
{
    bool adjoins = since <= recorder->stalled_at;
    recorder->stalled_since = adjoins ? MIN(recorder->stalled_since, since) : since;
    recorder->stalled_at = now;
    series_flag(series, DIRECTION_BOTH, BUCKET_HOST_STALLED, since, now);
}

uint64_t recorder_match_drops(struct recorder *recorder, enum direction direction, uint64_t lost,
                              nanos now)
{
    struct host_drops *drops = &recorder->drops[direction];
    uint64_t matched = now - drops->latest < DROPS_LIFETIME ? MIN(drops->packets, lost) : 0;
    drops->packets -= matched;
    return matched;
}

void recorder_on_outage(struct recorder *recorder, enum direction direction, uint64_t lost)
{
    struct bucket_packets *pending = &recorder->pending[direction];
    if (direction == recorder->outward) {
        *pending = (struct bucket_packets){.outage_lost = pending->outage_lost + (uint32_t)lost};
        return;
    }
    struct bucket_packets before = *pending;
    bucket_add_gap(pending, lost);
    pending->outage_lost += pending->lost - before.lost;
    pending->bursts = before.bursts;
}

static void add_packets(struct bucket_packets *sum, const struct bucket_packets *part)
{
    sum->sent += part->sent;
    sum->lost += part->lost;
    sum->outage_lost += part->outage_lost;
    sum->bursts += part->bursts;
    sum->large_sent += part->large_sent;
    sum->large_lost += part->large_lost;
}

static struct bucket_packets take_outward(struct recorder *recorder,
                                          const struct path_status *status)
{
    const struct path_counters *now = &status->counters;
    struct path_counters *counted = &recorder->counted;
    struct bucket_packets packets = recorder->pending[recorder->outward];
    packets.sent = (uint32_t)(now->packets_settled - counted->packets_settled);
    packets.large_sent = (uint32_t)(now->large_settled - counted->large_settled);
    /* The peer's count is the truth, where a packet that was given up has arrived after all. */
    packets.lost = (uint32_t)MIN(packets.outage_lost + recorder_unclaimed_lost(recorder, status),
                                 packets.sent);
    packets.outage_lost = MIN(packets.outage_lost, packets.lost);
    packets.bursts = MIN(packets.bursts, packets.lost);
    packets.large_lost = MIN(packets.large_lost, packets.lost - packets.outage_lost);
    counted->packets_settled = now->packets_settled;
    counted->large_settled = now->large_settled;
    counted->packets_lost = now->packets_lost;
    recorder->pending[recorder->outward] = (struct bucket_packets){0};
    return packets;
}

static struct bucket_packets take_inward(struct recorder *recorder, const struct path_counters *now)
{
    struct bucket_packets packets = recorder->pending[!recorder->outward];
    packets.sent += (uint32_t)(now->packets_received - recorder->counted.packets_received);
    recorder->counted.packets_received = now->packets_received;
    recorder->pending[!recorder->outward] = (struct bucket_packets){0};
    return packets;
}

static void take_refusals(struct recorder *recorder, struct series *series,
                          const struct path_counters *counters, nanos now)
{
    uint64_t refused = counters->local_drops - recorder->counted.local_drops;
    if (2 * refused > counters->packets_sent - recorder->counted.packets_sent)
        recorder->refused_at = now;
    recorder_on_drops(recorder, series, recorder->outward, refused, recorder->counted_at, now);
    recorder->counted.local_drops = counters->local_drops;
    recorder->counted.packets_sent = counters->packets_sent;
}

/* What a host did shows in losses and round trips only a little later. */
static unsigned lingering_flags(const struct recorder *recorder, enum direction direction,
                                nanos rtt)
{
    nanos since = recorder->counted_at - rtt;
    nanos dropped = direction == recorder->outward ? recorder->drops[direction].latest : 0;
    return (dropped && dropped > since - SETTLING_TIME ? BUCKET_HOST_DROPPED : 0U) |
           (recorder->stalled_at && recorder->stalled_at > since ? BUCKET_HOST_STALLED : 0U);
}

void recorder_write(struct recorder *recorder, struct series *series,
                    const struct path_status *status, bool hold, nanos now,
                    struct bucket_packets written[2])
{
    enum direction outward = recorder->outward;
    written[outward] = hold ? (struct bucket_packets){0} : take_outward(recorder, status);
    written[!outward] = take_inward(recorder, &status->counters);
    for (enum direction way = DIRECTION_C2S; way <= DIRECTION_S2C; way++) {
        if (!written[way].sent || recorder->old_route_end)
            continue;
        struct bucket_packets *packets = &series_at(series, recorder->counted_at)->ways[way];
        add_packets(packets, &written[way]);
        packets->flags |= lingering_flags(recorder, way, status->rtt);
    }
    if (!hold && status->settled_end >= recorder->old_route_end)
        recorder->old_route_end = 0;
    take_refusals(recorder, series, &status->counters, now);
    recorder->counted_at = now;
}
