#include "proxy/paths/manager_state.h"

#include <stdlib.h>

#define RIPENING (700 * MILLISECOND) /* and two round trips */
#define RIPENING_MAX (3 * SECOND)
#define CREDIT_LIFETIME (4 * SECOND)
#define PEERS_CAUSE_LIFETIME (5 * SECOND)

enum { CELL_PACKETS_MAX = 1 << 24 };

struct path_watch *path_watch_create(const struct managed_path *path, nanos now)
{
    struct path_watch *watch = calloc(1, sizeof *watch);
    if (!watch)
        return NULL;
    for (enum direction way = DIRECTION_C2S; way <= DIRECTION_S2C; way++)
        watch->losses[way] = (struct loss_detector){.direction = way, .span = SPAN_END_TO_END};
    watch->delay.span = SPAN_ROUND_TRIP;
    watch->advanced = now;
    watch->cells.first = now >> CELL_SHIFT;
    watch->counted = path->status.counters;
    watch->missing = path->status.own_missing;
    watch->next_large = now + SECOND;
    return watch;
}

void path_watch_tell(struct path_manager *manager, struct path_incident entry, bool news)
{
    entry.to_wall = manager->watch.to_wall;
    journal_note(&manager->watch.journal, &entry);
    if (manager->hooks.incident)
        manager->hooks.incident(manager->hooks.context, &entry, news);
}

static void tell(struct managed_path *path, const struct incident *incident, bool news)
{
    struct tunnel_watch *shared = &path->manager->watch;
    shared->last_id = MAX(shared->last_id, incident->id);
    path_watch_tell(path->manager,
                    (struct path_incident){.incident = *incident,
                                           .flow = path->status.flow,
                                           .slot = path->status.slot,
                                           .active = path == path->manager->paths.active},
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

struct incident_sink path_watch_sink(struct managed_path *path)
{
    return (struct incident_sink){path, tell_news, tell_progress, path->manager->watch.last_id};
}

void path_watch_add_credit(struct managed_path *path, enum direction direction, uint64_t packets,
                           nanos now)
{
    struct host_credit *credit = &path->watch->credits[direction];
    if (!packets)
        return;
    credit->packets = (now < credit->until ? credit->packets : 0) + MIN(packets, UINT32_MAX);
    credit->until = now + CREDIT_LIFETIME;
}

void path_watch_on_own_drops(struct managed_path *path, uint64_t packets, nanos now)
{
    path->watch->own.drops += packets;
    path_watch_add_credit(path, !outward_of(path), packets, now);
}

static void feed_series(struct managed_path *path)
{
    struct path_watch *watch = path->watch;
    const struct path_counters *now = &path->status.counters;
    const struct path_counters *before = &watch->counted;
    struct bucket_packets *ways = series_at(&path->series, watch->advanced)->ways;
    struct bucket_packets *out = &ways[outward_of(path)];
    struct bucket_packets *in = &ways[!outward_of(path)];
    out->sent += (uint32_t)(now->packets_settled - before->packets_settled);
    out->lost += (uint32_t)(now->packets_lost - MIN(before->packets_lost, now->packets_lost));
    in->sent += (uint32_t)(now->packets_expected - before->packets_expected);
    in->lost +=
        (uint32_t)(path->status.own_missing - MIN(watch->missing, path->status.own_missing));
    watch->missing = path->status.own_missing;
    out->flags |=
        (path->load.fills ? BUCKET_FILLED : 0) | (path->load.overflows ? BUCKET_OVERLOADED : 0);
    in->flags |= path->load.peer_fills ? BUCKET_FILLED : 0;
}

static void count_packets(struct managed_path *path)
{
    struct path_watch *watch = path->watch;
    const struct path_counters *now = &path->status.counters;
    const struct path_counters *before = &watch->counted;
    if (now->packets_sent == before->packets_sent &&
        now->packets_received == before->packets_received &&
        now->local_drops == before->local_drops)
        return;
    feed_series(path);
    enum direction outward = outward_of(path);
    struct cell_way *ways = cells_at(&watch->cells, watch->advanced)->ways;
    ways[outward].arrived += (uint32_t)(now->packets_sent - before->packets_sent);
    ways[outward].bytes += now->bytes_sent - before->bytes_sent;
    ways[outward].large_sent += (uint32_t)(now->large_sent - before->large_sent);
    ways[!outward].arrived += (uint32_t)(now->packets_received - before->packets_received);
    ways[!outward].bytes += now->bytes_received - before->bytes_received;
    path_watch_add_credit(path, outward, now->local_drops - before->local_drops, watch->advanced);
    watch->counted = *now;
}

static void feed_way(struct managed_path *path, enum direction direction,
                     const struct ripe_cell *ripe, struct incident_sink *sink)
{
    struct path_watch *watch = path->watch;
    const struct cell_way *way = &ripe->cell.ways[direction];
    bool outward = direction == outward_of(path);
    uint64_t sent = way->arrived + (outward ? 0 : (uint64_t)way->lost);
    if (path == path->manager->paths.active)
        recent_add_packets(&path->manager->watch.recent, direction, ripe->start, ripe->start, sent,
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
        bool flooded = ripe->start < path->load.governed_since;
        /* So is a policer. */
        uint32_t policed = path->load.knows_policer ? way->capped_lost : 0;
        evidence->own_lost = flooded ? way->lost : MAX(way->own_lost, policed);
    }
    struct loss_sample sample = {(double)evidence->sent, way->lost,
                                 (double)way->bytes - (double)way->lost_bytes};
    loss_evidence_compare(evidence, &sample, &watch->last_samples[direction]);
    watch->last_samples[direction] = sample;
    loss_detector_weigh(&watch->losses[direction], &slice, sink);
}

static void ripen(struct managed_path *path, nanos before)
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
        if (ripe.cell.rtt_count && path == path->manager->paths.active)
            recent_add_rtt(&path->manager->watch.recent, ripe.start,
                           (nanos)(ripe.cell.rtt_sum / (float)ripe.cell.rtt_count));
    }
}

void path_watch_advance(struct managed_path *path, nanos now)
{
    struct path_watch *watch = path->watch;
    struct tunnel_watch *shared = &path->manager->watch;
    if (now < watch->due)
        return;
    count_packets(path);
    watch->advanced = now;
    watch->due = cell_end(now);
    outage_review(path, now);

    struct loss_detector *inward = &watch->losses[!outward_of(path)];
    if (watch->peers.cause != CAUSE_UNKNOWN && now - watch->peers_since < PEERS_CAUSE_LIFETIME)
        inward->told = (enum cause)watch->peers.cause;
    else if (!inward->loss.id)
        inward->told = CAUSE_UNKNOWN;
    nanos ripe = now - MIN(RIPENING + 2 * path->status.rtt, RIPENING_MAX);
    ripen(path, ripe);
    if (path == path->manager->paths.active)
        shared->ripe = ripe;
    filler_plan(path, now);
}

void path_watch_each_second(struct managed_path *path, nanos now)
{
    path_watch_advance(path, now);
    history_next_second(&path->history,
                        (struct loss_count[]){path_count(path, false), path_count(path, true)});
}

void path_watch_on_new_route(struct managed_path *path)
{
    path->series = (struct series){0};
    history_restart(&path->history,
                    (struct loss_count[]){path_count(path, false), path_count(path, true)});
}

void path_watch_on_arrival(struct managed_path *path, uint64_t missing, bool late, nanos now)
{
    struct path_watch *watch = path->watch;
    enum direction inward = !outward_of(path);
    watch->heard_before = path->status.last_heard;
    if (late)
        cells_take_back(&watch->cells, inward);
    if (!missing)
        return;
    if (outage_on_gap(path, missing, now))
        return;
    struct cell_way *way = &cells_at(&watch->cells, now)->ways[inward];
    way->lost = (uint32_t)MIN(way->lost + missing, CELL_PACKETS_MAX);
    way->bursts++;
}

void path_watch_on_lost(struct managed_path *path, const struct lost_packet *packet)
{
    struct path_watch *watch = path->watch;
    const struct path_load *load = &path->load;
    if (outage_on_lost(path, packet))
        return;
    struct cell_way *way = &cells_at(&watch->cells, packet->sent)->ways[outward_of(path)];
    way->lost++;
    way->lost_bytes += (uint32_t)packet->size;
    way->bursts += packet->number != watch->last_lost;
    way->large_lost += packet->size > LARGE_PACKET;
    way->own_lost += load->policed;
    way->overflow_lost += load->overflows && !load->policed && !load->governed_since;
    way->capped_lost += load->tests_rate;
    watch->last_lost = packet->number + 1;
}

void path_watch_on_pause(struct path_set *paths, nanos now)
{
    PATH_SET_FOR_EACH (path, paths) {
        path->watch->paused = now;
        path->watch->own.stalls++;
    }
}

void path_watch_finish(struct managed_path *path, nanos now)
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
    if (path == path->manager->paths.active)
        last_run_keep(path, &outage, now);
    else if (outage.id)
        incident_update(&outage, &outage, true, &sink);
}

uint64_t manager_get_recent(const struct path_manager *manager,
                            struct recent_figures figures[RECENT_WINDOWS])
{
    const struct managed_path *path = manager->paths.active;
    enum direction outward = path_set_outward(&manager->paths);
    for (enum recent_window window = 0; window < RECENT_WINDOWS; window++)
        figures[window] = recent_read(&manager->watch.recent, window, manager->watch.ripe);
    if (path && !path->status.silent && !path->watch->past.incident.id)
        return 0;
    /* What has become of the latest packets is not known, unless the peer is heard and ignores
     * them. */
    struct recent_figures *seconds = &figures[RECENT_10_SECONDS];
    const struct incident *outage = path ? &path->watch->present.incident : NULL;
    if (!outage || !outage->id || outage->direction != outward) {
        *seconds = (struct recent_figures){.rtt = path && !path->status.silent ? seconds->rtt : 0};
        return 0;
    }
    struct recent lost = {0};
    recent_add_packets(&lost, outward, outage->start, outage->seen, outage->lost, outage->lost);
    for (enum recent_window window = 0; window < RECENT_WINDOWS; window++) {
        figures[window].lost[outward] +=
            recent_read(&lost, window, manager->watch.ripe).lost[outward];
        figures[window].sent[outward] =
            MAX(figures[window].sent[outward], figures[window].lost[outward]);
    }
    seconds->rtt = 0;
    return outage->lost;
}
