#include "proxy/transport/schedule.h"

#include <stdlib.h>

#define RIPENING (700 * MILLISECOND) /* and two round trips */
#define RIPENING_MAX (3 * SECOND)
#define CREDIT_LIFETIME (4 * SECOND)
#define PEERS_CAUSE_LIFETIME (5 * SECOND)

enum { MERGED_MAX = 128, CELL_PACKETS_MAX = 1 << 24 };

struct path_watch *path_watch_create(const struct tunnel_settings *settings, nanos now)
{
    struct path_watch *watch = calloc(1, sizeof *watch);
    if (!watch)
        return NULL;
    for (enum direction way = DIRECTION_C2S; way <= DIRECTION_S2C; way++)
        watch->losses[way] = (struct loss_detector){.direction = way, .span = SPAN_END_TO_END};
    watch->delay.span = SPAN_ROUND_TRIP;
    watch->advanced = now;
    watch->cells.first = now >> CELL_SHIFT;
    watch->gaps_end = settings->first_number;
    watch->next_large = now + SECOND;
    return watch;
}

void path_watch_tell(struct tunnel *tunnel, struct path_incident entry, bool news)
{
    entry.to_wall = tunnel->watch.to_wall;
    journal_note(&tunnel->watch.journal, &entry);
    if (tunnel->hooks.incident)
        tunnel->hooks.incident(tunnel->hooks.context, &entry, news);
}

static void tell(struct path *path, const struct incident *incident, bool news)
{
    struct tunnel_watch *shared = &path->tunnel->watch;
    shared->last_id = MAX(shared->last_id, incident->id);
    path_watch_tell(path->tunnel,
                    (struct path_incident){.incident = *incident,
                                           .flow = path->flow,
                                           .slot = path->slot,
                                           .active = path == path->run->active},
                    news);
}

static void tell_news(void *path, const struct incident *incident)
{
    tell(path, incident, true);
}

static void tell_progress(void *path, const struct incident *incident)
{
    tell(path, incident, false);
}

struct incident_sink path_watch_sink(struct path *path)
{
    return (struct incident_sink){path, tell_news, tell_progress, path->tunnel->watch.last_id};
}

void path_watch_add_credit(struct path *path, enum direction direction, uint64_t packets, nanos now)
{
    struct host_credit *credit = &path->watch->credits[direction];
    if (!packets)
        return;
    credit->packets = (now < credit->until ? credit->packets : 0) + MIN(packets, UINT32_MAX);
    credit->until = now + CREDIT_LIFETIME;
}

void path_watch_on_own_drops(struct path *path, uint64_t packets, nanos now)
{
    path->watch->own.drops += packets;
    path_watch_add_credit(path, !path_outward(&path->tunnel->settings), packets, now);
}

static void count_packets(struct path *path)
{
    struct path_watch *watch = path->watch;
    const struct path_counters *now = &path->counters;
    const struct path_counters *before = &watch->counted;
    if (now->packets_sent == before->packets_sent &&
        now->packets_received == before->packets_received &&
        now->local_drops == before->local_drops)
        return;
    enum direction outward = path_outward(&path->tunnel->settings);
    struct cell_way *ways = cells_at(&watch->cells, watch->advanced)->ways;
    ways[outward].arrived += (uint32_t)(now->packets_sent - before->packets_sent);
    ways[outward].bytes += now->bytes_sent - before->bytes_sent;
    ways[outward].large_sent += (uint32_t)(now->large_sent - before->large_sent);
    ways[!outward].arrived += (uint32_t)(now->packets_received - before->packets_received);
    ways[!outward].bytes += now->bytes_received - before->bytes_received;
    path_watch_add_credit(path, outward, now->local_drops - before->local_drops, watch->advanced);
    watch->counted = *now;
}

static void feed_way(struct path *path, enum direction direction, const struct ripe_cell *ripe,
                     struct incident_sink *sink)
{
    struct path_watch *watch = path->watch;
    const struct cell_way *way = &ripe->cell.ways[direction];
    bool outward = direction == path_outward(&path->tunnel->settings);
    uint64_t sent = way->arrived + (outward ? 0 : (uint64_t)way->lost);
    if (path == path->run->active)
        recent_add_packets(&path->tunnel->watch.recent, direction, ripe->start, ripe->start, sent,
                           way->lost);
    if (!way->lost && !loss_detector_is_busy(&watch->losses[direction]))
        return;
    struct loss_slice slice =
        ripe_cell_loss(ripe, MAX(sent, way->lost), way->lost, ripe->load.queued);
    struct loss_evidence *evidence = &slice.evidence;
    struct host_credit *credit = &watch->credits[direction];
    evidence->bursts = way->bursts;
    evidence->host_lost = ripe->start < credit->until ? MIN(credit->packets, way->lost) : 0;
    credit->packets -= evidence->host_lost;
    if (outward) {
        evidence->overflow_lost = way->overflow_lost;
        evidence->capped_lost = way->capped_lost;
        evidence->sized = evidence->sent;
        evidence->large_lost = way->large_lost;
        evidence->large_sent = CLAMP(way->large_sent, way->large_lost, evidence->sent);
        /* Datagrams do not slow down, so their overload is found only after its losses. */
        bool flooded = schedule_governs(path) && ripe->start < path->breaker.since;
        /* So is a policer. */
        uint32_t policed = bbr_knows_policer(path->bbr) ? way->capped_lost : 0;
        evidence->own_lost = flooded ? way->lost : MAX(way->own_lost, policed);
    }
    struct loss_sample sample = {(double)evidence->sent, way->lost,
                                 (double)way->bytes - (double)way->lost_bytes};
    loss_evidence_compare(evidence, &sample, &watch->last_samples[direction]);
    watch->last_samples[direction] = sample;
    loss_detector_weigh(&watch->losses[direction], &slice, sink);
}

static void ripen(struct path *path, nanos before)
{
    struct path_watch *watch = path->watch;
    struct incident_sink sink = path_watch_sink(path);
    struct ripe_cell ripe;
    while (cells_take(&watch->cells, before, &ripe)) {
        for (enum direction way = DIRECTION_C2S; way <= DIRECTION_S2C; way++) {
            const struct incident *loss = &watch->losses[way].loss;
            feed_way(path, way, &ripe, &sink);
            ripe.load.own |= ripe.load.lossy && loss->id && loss->cause == CAUSE_OWN_LOAD;
        }
        ripe_cell_feed_delay(&ripe, &watch->delay, &sink);
        if (ripe.cell.rtt_count && path == path->run->active)
            recent_add_rtt(&path->tunnel->watch.recent, ripe.start,
                           (nanos)(ripe.cell.rtt_sum / (float)ripe.cell.rtt_count));
    }
}

void path_watch_advance(struct path *path, struct instant now)
{
    struct path_watch *watch = path->watch;
    struct tunnel_watch *shared = &path->tunnel->watch;
    if (now.steady < path->watch_due)
        return;
    shared->to_wall = now.wall - now.steady;
    count_packets(path);
    watch->advanced = now.steady;
    path->watch_due = cell_end(now.steady);
    outage_review(path, now.steady);

    struct loss_detector *inward = &watch->losses[!path_outward(&path->tunnel->settings)];
    if (watch->peers.cause != CAUSE_UNKNOWN &&
        now.steady - watch->peers_since < PEERS_CAUSE_LIFETIME)
        inward->told = (enum cause)watch->peers.cause;
    else if (!inward->loss.id)
        inward->told = CAUSE_UNKNOWN;
    nanos ripe = now.steady - MIN(RIPENING + 2 * path->recovery.rtt.smoothed, RIPENING_MAX);
    ripen(path, ripe);
    if (path == path->run->active)
        shared->ripe = ripe;
    filler_plan(path, now.steady);
}

void path_watch_on_arrival(struct path *path, const struct arrival *arrival, uint64_t number)
{
    struct path_watch *watch = path->watch;
    enum direction inward = !path_outward(&path->tunnel->settings);
    nanos now = arrival->time.steady;
    path_watch_advance(path, arrival->time);
    path->arrivals_due = path->watch_due;
    watch->heard_before = path->last_heard;
    int32_t overflows = (int32_t)(arrival->overflows - watch->overflows);
    watch->overflows = arrival->overflows;
    if (number < path->acks.end) {
        cells_take_back(&watch->cells, inward);
        return;
    }
    uint64_t missing = number - MIN(MAX(path->acks.end, watch->gaps_end), number);
    if (!missing)
        return;
    watch->gaps_end = number;
    /* The kernel counts a batch that it had merged as one drop. The gap says what it held. */
    uint64_t dropped = overflows > 0 ? MIN(missing, (uint64_t)overflows * MERGED_MAX) : 0;
    path->tunnel->counters.socket_drops += dropped;
    path_watch_on_own_drops(path, dropped, now);
    if (outage_on_gap(path, missing, now))
        return;
    struct cell_way *way = &cells_at(&watch->cells, now)->ways[inward];
    way->lost = (uint32_t)MIN(way->lost + missing, CELL_PACKETS_MAX);
    way->bursts++;
}

void path_watch_on_lost(struct path *path, const struct sent_packet *packet, uint64_t number)
{
    struct path_watch *watch = path->watch;
    /* One that is given up for lack of room may have arrived. */
    if (number >= path->recovery.acked_end || outage_on_lost(path, packet, number))
        return;
    struct cell_way *way =
        &cells_at(&watch->cells, packet->time)->ways[path_outward(&path->tunnel->settings)];
    way->lost++;
    way->lost_bytes += packet->size;
    way->bursts += number != watch->last_lost;
    way->large_lost += packet->size > LARGE_PACKET;
    enum bbr_load load = bbr_load(path->bbr, watch->advanced);
    way->own_lost += load == BBR_LOAD_POLICED;
    way->overflow_lost += load == BBR_LOAD_OVERFLOW;
    way->capped_lost += load != BBR_LOAD_LIGHT && bbr_suspects_policer(path->bbr);
    watch->last_lost = number + 1;
}

void path_watch_on_pause(struct run *run, nanos now)
{
    FOR_EACH_PATH (path, run) {
        path->watch->paused = now;
        path->watch->own.pauses++;
    }
}

void path_watch_finish(struct path *path, nanos now)
{
    struct path_watch *watch = path->watch;
    count_packets(path);
    struct incident outage = outage_finish(path, now);
    ripen(path, NEVER);
    struct incident_sink sink = path_watch_sink(path);
    loss_detector_finish(&watch->losses[DIRECTION_C2S], &sink);
    loss_detector_finish(&watch->losses[DIRECTION_S2C], &sink);
    delay_detector_finish(&watch->delay, &sink);
    watch->cells.first = now >> CELL_SHIFT;
    if (path == path->run->active)
        last_run_keep(path, &outage, now);
    else if (outage.id)
        incident_update(&outage, &outage, true, &sink);
}
