#include "proxy/transport/tunnel_state.h"

#define RECKONING_WAIT (3 * SECOND)

/* No run outlives a longer gap in its numbers, and a larger claim could overflow the counters. */
#define OUTAGE_PACKETS_MAX INT32_MAX

enum { RECKONING_REPEATS = 6 };

static void tell(struct tunnel *tunnel, const struct incident *incident, bool news)
{
    path_watch_tell(tunnel, (struct path_incident){.incident = *incident}, news);
}

static void tell_news(void *tunnel, const struct incident *incident)
{
    tell(tunnel, incident, true);
}

static void tell_progress(void *tunnel, const struct incident *incident)
{
    tell(tunnel, incident, false);
}

static void update(struct tunnel *tunnel, struct incident latest, bool last)
{
    struct incident *outage = &tunnel->watch.last_run.outage;
    struct incident_sink sink = {tunnel, tell_news, tell_progress, 0};
    if (outage->id)
        incident_update(outage, &latest, last, &sink);
    if (last)
        outage->id = 0;
}

void last_run_finish(struct tunnel *tunnel)
{
    update(tunnel, tunnel->watch.last_run.outage, true);
}

void last_run_keep(struct path *path, const struct incident *outage, nanos now)
{
    struct tunnel *tunnel = path->tunnel;
    struct path_counters *counters = &path->counters;
    last_run_finish(tunnel);
    uint64_t lost_before = counters->packets_lost;
    /* Until the peer says otherwise, what it never acknowledged is lost. */
    if (outage->id) {
        counters->packets_settled = counters->packets_sent;
        counters->packets_lost = counters->packets_sent - path->recovery.peer_received;
        counters->stall_lost += counters->packets_lost - MIN(lost_before, counters->packets_lost);
    }
    tunnel->watch.last_run = (struct last_run){.flow = path->flow,
                                               .unsettled = outage->id,
                                               .counters = *counters,
                                               .sent_by_notice = path->watch->sent_by_notice,
                                               .lost_before = lost_before,
                                               .ended = now,
                                               .outage = *outage};
    if (tunnel->shut_down)
        last_run_finish(tunnel);
}

void last_run_each_second(struct tunnel *tunnel, nanos now)
{
    struct incident latest = tunnel->watch.last_run.outage;
    if (!tunnel->run)
        tunnel->watch.ripe = now;
    if (!latest.end)
        latest.seen = now;
    if (latest.id)
        update(tunnel, latest, latest.end && now - latest.end >= RECKONING_WAIT);
}

void last_run_on_next(struct tunnel *tunnel, nanos now)
{
    struct last_run *last = &tunnel->watch.last_run;
    struct incident latest = last->outage;
    latest.end = latest.seen = now;
    update(tunnel, latest, false);
    if (last->unsettled)
        tunnel->run->active->watch->reckonings = RECKONING_REPEATS;
}

void last_run_reckon(struct tunnel *tunnel, uint64_t flow, const struct path_counters *peers)
{
    struct last_run *last = &tunnel->watch.last_run;
    const struct path_counters *own = &last->counters;
    if (!last->unsettled || flow != last->flow || peers->packets_received > own->packets_sent ||
        peers->packets_sent < own->packets_expected ||
        peers->packets_sent - own->packets_expected > OUTAGE_PACKETS_MAX)
        return;
    last->unsettled = false;
    /* A peer that gets one copy of a CLOSE takes no notice of the others. */
    bool heard_close = peers->packets_expected + FAREWELL_COPIES > own->packets_sent;
    uint64_t sent =
        heard_close ? MIN(peers->packets_expected, own->packets_sent) : own->packets_sent;
    uint64_t lost = sent - MIN(peers->packets_received, sent);
    struct tunnel_counters *counters = &tunnel->counters;
    counters->packets_lost -=
        MIN(own->packets_lost - MIN(lost, own->packets_lost), counters->packets_lost);
    uint64_t out = lost - MIN(last->lost_before, lost);
    uint64_t in = peers->packets_sent - own->packets_expected;
    counters->packets_expected += in;

    struct incident latest = last->outage;
    enum direction outward = path_outward(&tunnel->settings);
    bool only_in =
        latest.direction == DIRECTION_BOTH && peers->packets_expected > last->sent_by_notice;
    recent_add_packets(&tunnel->watch.recent, outward, latest.start, last->ended, 0, out);
    recent_add_packets(&tunnel->watch.recent, !outward, latest.start, last->ended, in, in);
    if (only_in) {
        latest.direction = !outward;
        latest.span = SPAN_END_TO_END;
    }
    latest.sent = latest.lost = (only_in ? 0 : out) + (latest.direction == outward ? 0 : in);
    latest.cause = latest.cause == CAUSE_UNKNOWN && in ? CAUSE_PATH : latest.cause;
    update(tunnel, latest, true);
}
