#include "proxy/paths/incidents/detection.h"

#include <stdlib.h>

#include "proxy/paths/incidents/ack_silence.h"
#include "proxy/paths/incidents/host_reports.h"
#include "proxy/paths/incidents/padded_probes.h"
#include "proxy/paths/manager_state.h"

/* NOLINTNEXTLINE(misc-redundant-expression): the two are defined apart */
_Static_assert(PATH_INTERVAL == BUCKET_LENGTH && (int)PATH_LARGE_PACKET == (int)LARGE_PACKET,
               "the transport counts as the series does");

/* A load is known only after its first effects, and the peer hears of it later still. */
#define HINDSIGHT SECOND

struct path_detection {
    nanos due; /* the end of the present bucket */
    struct recorder recorder;
    struct ack_silence silence;
    struct loss_detector losses[2]; /* by direction */
    struct delay_detector delay;
    struct host_reports reports;
    struct padded_probes padded;
    uint64_t bytes_sent; /* the path's count at the last bucket */
};

bool detection_start(struct managed_path *path, nanos now)
{
    struct path_detection *detection = path->detection = calloc(1, sizeof *detection);
    if (!detection)
        return false;
    for (enum direction way = DIRECTION_C2S; way <= DIRECTION_S2C; way++)
        detection->losses[way] = (struct loss_detector){.direction = way, .span = SPAN_END_TO_END};
    detection->delay.span = SPAN_ROUND_TRIP;
    detection->recorder = (struct recorder){
        .outward = outward_of(path), .counted_at = now, .counted = path->status.counters};
    /* The peer still has to judge the outage that ended the last session. */
    const struct incident *outage = &path->manager->last_session.outage;
    detection->reports.own.stalls = outage->id && outage->cause == CAUSE_HOST;
    return true;
}

static struct incident_sink sink_of(struct managed_path *path)
{
    return journal_sink(&path->manager->journal, path->status.flow, path->status.slot,
                        path->status.active);
}

static struct silence_context context_of(struct managed_path *path, struct incident_sink *sink)
{
    struct path_detection *detection = path->detection;
    return (struct silence_context){.status = &path->status,
                                    .recorder = &detection->recorder,
                                    .probed = path->manager->paths.terms.probe_rate,
                                    .loss_share = MAX(loss_detector_share(&detection->losses[0]),
                                                      loss_detector_share(&detection->losses[1])),
                                    .overloaded = path->manager->paths.overloaded,
                                    .sink = sink};
}

/* Returns whether any packet was lost. */
static bool write_counts(struct managed_path *path, nanos now)
{
    struct path_detection *detection = path->detection;
    struct bucket_packets written[2];
    recorder_write(&detection->recorder, &path->series, &path->status,
                   ack_silence_holds_losses(&detection->silence), now, written);
    for (enum direction way = DIRECTION_C2S; path->status.active && way <= DIRECTION_S2C; way++)
        recent_add_packets(&path->manager->recent, way, written[way].sent, written[way].lost, now);
    return written[DIRECTION_C2S].lost || written[DIRECTION_S2C].lost;
}

static void flag(struct managed_path *path, enum direction direction, unsigned flags, nanos now)
{
    if (!flags)
        return;
    /* Hindsight may take evidence away, but it names no cause. */
    series_flag(&path->series, direction, flags, now - BUCKET_LENGTH, now);
    series_flag(&path->series, direction, flags & ~(unsigned)BUCKET_OVERLOADED, now - HINDSIGHT,
                now);
}

static void flag_loads(struct managed_path *path, bool lossy, nanos now)
{
    struct path_detection *detection = path->detection;
    const struct path_status *status = &path->status;
    struct host_report *own = &detection->reports.own;
    struct host_report peers = host_reports_peers(&detection->reports, now);
    enum direction outward = outward_of(path);

    own->flags = load_flags(&path->load, status->counters.bytes_sent - detection->bytes_sent);
    detection->bytes_sent = status->counters.bytes_sent;
    /* Datagrams do not slow down, so their overload is proven only well after its losses. */
    if (path->load.governed_since && now - path->load.governed_since < HINDSIGHT) {
        own->flags |= BUCKET_OVERLOADED;
        series_flag(&path->series, outward, BUCKET_OVERLOADED, path->series.final_end, now);
        loss_detector_blame_load(&detection->losses[outward]);
    }
    unsigned inward = load_flags_of_peer(&path->load, &peers);
    own->shared_flags = shared_load_exchange(path->manager->hooks.shared_load, status,
                                             (unsigned)own->flags | inward, lossy, now);
    flag(path, outward, (unsigned)own->flags, now);
    flag(path, !outward, inward, now);
    flag(path, DIRECTION_BOTH, (unsigned)(own->shared_flags | peers.shared_flags), now);
    if (detection->recorder.drops[outward].latest == now)
        own->flags |= BUCKET_HOST_DROPPED;
}

static void detect(struct managed_path *path, nanos before, nanos now)
{
    struct path_detection *detection = path->detection;
    struct incident_sink sink = sink_of(path);
    nanos rtt = MIN(path->status.rtt, SECOND);
    nanos start = 0;
    for (const struct bucket *bucket;
         (bucket = series_next_final(&path->series, before, &start));) {
        for (enum direction way = DIRECTION_C2S; way <= DIRECTION_S2C; way++) {
            /* A packet is counted when its fate is known, and dated to when it was sent. */
            bool outward = way == outward_of(path);
            nanos sent = start - (outward ? rtt + BUCKET_LENGTH / 2 : rtt / 2);
            struct loss_interval interval = loss_interval_of(&bucket->ways[way], sent, outward);
            interval.host_lost =
                recorder_match_drops(&detection->recorder, way, interval.all.lost, now);
            loss_detector_weigh(&detection->losses[way], &interval, &sink);
        }
        delay_detector_add_bucket(&detection->delay, bucket, start, true, &sink);
        if (bucket->rtts.count && path->status.active)
            recent_add_rtt(&path->manager->recent,
                           (nanos)(bucket->rtts.sum / (float)bucket->rtts.count), now);
    }
}

/* A spare's marks are too few to prove slight loss within a minute, so pings add to them. They take
 * what the marks leave of the default `probe_rate`. */
static bool needs_ping(const struct managed_path *path)
{
    enum { PROBE_RATE_MIN = 20 };
    bool unproven = false;
    for (const struct loss_detector *loss = path->detection->losses;
         loss < path->detection->losses + 2; loss++)
        unproven |= loss_detector_has_doubt(loss) && !loss->loss.id;
    return unproven && path->status.up && !path->status.active && !path->probed_sparingly &&
           path->manager->paths.terms.probe_rate >= PROBE_RATE_MIN;
}

/* Asks for the packets that are sent for the detector's sake. */
static void plan_packets(struct managed_path *path, nanos now)
{
    struct path_detection *detection = path->detection;
    struct path_manager *manager = path->manager;
    unsigned slot = path->status.slot;
    const struct loss_interval *episode = &detection->losses[outward_of(path)].episode;
    if (loss_is_high(&episode->all))
        host_reports_set_cause(&detection->reports, cause_of_loss(episode), now);
    unsigned copies = host_reports_due(&detection->reports, now);
    if (copies)
        tunnel_send_host_report(manager->tunnel, slot, &detection->reports.own, copies);
    tunnel_send_padded_probe(manager->tunnel, slot,
                             padded_probes_plan(&detection->padded, &path->status,
                                                &manager->paths.terms, manager->settings->max_rate,
                                                path->probed_sparingly, now));
    if (needs_ping(path))
        tunnel_ping(manager->tunnel, slot);
    tunnel_send_small_probes(manager->tunnel, slot, cause_needs_small_packets(episode));
}

void detection_advance(struct managed_path *path, nanos now)
{
    struct path_detection *detection = path->detection;
    if (now < detection->due)
        return;
    detection->due = bucket_start(now) + BUCKET_LENGTH;
    struct incident_sink sink = sink_of(path);
    struct silence_context context = context_of(path, &sink);
    ack_silence_review(&detection->silence, &context, now);
    flag_loads(path, write_counts(path, now), now);

    detection->losses[!outward_of(path)].told =
        (enum cause)host_reports_peers(&detection->reports, now).cause;
    detect(path, series_final_before(now, path->status.rtt), now);
    plan_packets(path, now);
}

/* The five-tuple is given up, and its loss and delay end with it unless this proxy is stopping. */
static void close_detectors(struct managed_path *path, bool over, nanos now)
{
    struct path_detection *detection = path->detection;
    write_counts(path, now);
    detect(path, NEVER, now);
    struct incident_sink sink = sink_of(path);
    loss_detector_close(&detection->losses[DIRECTION_C2S], over, &sink);
    loss_detector_close(&detection->losses[DIRECTION_S2C], over, &sink);
    delay_detector_close(&detection->delay, over, &sink);
}

static void close_path(struct managed_path *path, bool over, nanos now)
{
    struct ack_silence *silence = &path->detection->silence;
    struct incident_sink sink = sink_of(path);
    struct silence_context context = context_of(path, &sink);
    ack_silence_finish(silence, &context, now);
    close_detectors(path, over, now);
    /* Only the outage of the path in use goes on, as that of the whole tunnel. */
    if (path->status.active) {
        last_session_keep(&path->manager->last_session, &silence->incident, silence->sent_by_notice,
                          &sink);
    } else if (silence->incident.id) {
        struct incident ended = silence->incident;
        ended.end = over ? ended.seen : 0;
        incident_update(&silence->incident, &ended, true, &sink);
    }
}

static void note_stall(struct managed_path *path, nanos since, nanos now)
{
    host_reports_add_stall(&path->detection->reports, now - since);
    recorder_on_stall(&path->detection->recorder, &path->series, since, now);
}

static void take_silence_event(struct managed_path *path, const struct path_event *event)
{
    struct path_detection *detection = path->detection;
    struct incident_sink sink = sink_of(path);
    struct silence_context context = context_of(path, &sink);
    nanos now = event->time;
    if (event->type == PATH_EVENT_ARRIVAL) {
        if (!ack_silence_on_gap(&detection->silence, &context, event->arrival.missing, now))
            recorder_on_gap(&detection->recorder, event->arrival.missing);
        return;
    }
    /* To the peer, a host that could not send is like one that stalled. */
    if (ack_silence_is_refused(&detection->recorder, now)) {
        note_stall(path, MAX(path->status.last_acked, path->status.route_since), now);
        /* The peer judges its outage in a second, and on an idle path no packet may be due. */
        plan_packets(path, now);
        tunnel_ping(path->manager->tunnel, path->status.slot);
    }
    ack_silence_on_ack(&detection->silence, &context, event->ack.answer, now);
}

void detection_on_event(struct managed_path *path, const struct path_event *event)
{
    struct path_detection *detection = path->detection;
    struct recorder *recorder = &detection->recorder;
    nanos now = event->time;
    switch (event->type) {
    case PATH_EVENT_INTERVAL:
        detection_advance(path, now);
        break;
    case PATH_EVENT_ARRIVAL:
        if (event->arrival.late)
            recorder_on_late(recorder, &path->series);
        if (event->arrival.missing)
            take_silence_event(path, event);
        break;
    case PATH_EVENT_RESUMING:
        take_silence_event(path, event);
        break;
    case PATH_EVENT_LOST:
        recorder_on_lost(recorder, &event->lost);
        ack_silence_on_lost(&detection->silence, &event->lost);
        break;
    case PATH_EVENT_DROPPED:
        detection->reports.own.drops += event->dropped;
        recorder_on_drops(recorder, &path->series, !outward_of(path), event->dropped, now, now);
        break;
    case PATH_EVENT_HOST_REPORT:
        host_reports_take(&detection->reports, &event->host_report, recorder, &path->series,
                          path->status.rtt, now);
        break;
    case PATH_EVENT_REROUTED:
        close_detectors(path, true, now);
        path->series = (struct series){0};
        recorder->old_route_end = path->status.sent_end;
        break;
    case PATH_EVENT_CLOSED:
        close_path(path, !event->shutting_down, now);
        break;
    default:
        break;
    }
}

void detection_on_stall(struct path_set *paths, nanos since, nanos now)
{
    PATH_SET_FOR_EACH (path, paths)
        note_stall(path, since, now);
}

const struct incident *detection_open_incident(const struct managed_path *path,
                                               enum incident_kind kind, enum direction direction)
{
    const struct path_detection *detection = path->detection;
    const struct incident *incident = &detection->silence.incident;
    if (kind == INCIDENT_DELAY)
        incident = &detection->delay.incident;
    else if (kind == INCIDENT_LOSS)
        incident = &detection->losses[direction == DIRECTION_S2C].loss;
    return incident->id && !incident->end ? incident : NULL;
}

bool detection_has_doubt(const struct managed_path *path)
{
    const struct path_detection *detection = path->detection;
    return loss_detector_has_doubt(&detection->losses[DIRECTION_C2S]) ||
           loss_detector_has_doubt(&detection->losses[DIRECTION_S2C]) ||
           delay_detector_has_doubt(&detection->delay) || detection->silence.incident.id;
}

bool detection_peer_has_stalled(const struct managed_path *path)
{
    return path->detection->reports.peers.stalls;
}

bool detection_awaits_losses(const struct managed_path *path)
{
    return path->detection->silence.end && path->detection->silence.incident.id;
}
