#include "proxy/history/traffic.h"

#include "observer-lite/incidents/incident.h"
#include "proxy/transport/path_commands.h"

void traffic_init(struct traffic *traffic, const struct tunnel *tunnel)
{
    struct tunnel_status status;
    tunnel_get_status(tunnel, &status);
    bool has_session = status.state != TUNNEL_DOWN;
    *traffic = (struct traffic){.tunnel = tunnel,
                                .slot = status.slot,
                                .has_met_peer = has_session,
                                .measured = has_session};
}

/* One that follows another before that was read is taken for its continuation. */
static void begin_outage(struct traffic *traffic, nanos start)
{
    traffic->outage_start = traffic->outage_start ? traffic->outage_start : start;
    traffic->outage_end = 0;
}

static void end_outage(struct traffic *traffic, nanos end)
{
    if (traffic->outage_start && !traffic->outage_end)
        traffic->outage_end = MAX(end, traffic->outage_start);
}

/* An outage begins with the first packet that calls for an answer and gets none. */
static void check_path(struct traffic *traffic, unsigned slot, nanos now)
{
    struct path_status path;
    if (!tunnel_get_path(traffic->tunnel, slot, &path) || path.unanswered_since == NEVER)
        return;
    if (now - path.unanswered_since >= INCIDENT_OUTAGE_MIN + path.rtt || path.silent)
        begin_outage(traffic, path.unanswered_since);
}

static void on_ack(struct traffic *traffic, const struct path_event *event)
{
    if (event->ack.rtt && traffic->rtt_count++ <= traffic->rtt_wanted)
        traffic->rtt = event->ack.rtt;
    /* The path worked again when that packet left. */
    if (event->ack.answer)
        end_outage(traffic, event->time - event->ack.rtt - event->ack.held);
}

void traffic_on_event(struct traffic *traffic, const struct path_event *event)
{
    bool active = event->slot == traffic->slot;
    switch (event->type) {
    case PATH_EVENT_ACKED:
        if (active)
            on_ack(traffic, event);
        break;
    case PATH_EVENT_SILENT:
    case PATH_EVENT_RESUMING:
    case PATH_EVENT_CLOSED:
        if (active && traffic->measured)
            check_path(traffic, event->slot, event->time);
        break;
    case PATH_EVENT_MOVED:
        check_path(traffic, event->moved.from, event->time);
        traffic->slot = event->slot;
        break;
    case PATH_EVENT_SESSION_STARTED:
        traffic->slot = tunnel_active_slot(traffic->tunnel);
        traffic->has_met_peer = traffic->measured = true;
        end_outage(traffic, event->time);
        break;
    case PATH_EVENT_PEER_SHUT_DOWN:
        traffic->measured = false;
        end_outage(traffic, event->time);
        break;
    case PATH_EVENT_SESSION_ENDED:
        if (traffic->measured)
            begin_outage(traffic, event->time);
        break;
    default:
        break;
    }
}

void traffic_resume_outage(struct traffic *traffic, nanos now)
{
    if (traffic->has_met_peer)
        return;
    traffic->measured = true;
    begin_outage(traffic, now);
}

struct ledger_reading traffic_read(struct traffic *traffic, const struct tunnel_status *status)
{
    const struct tunnel_counters *counters = &status->counters;
    enum direction outward =
        tunnel_get_settings(traffic->tunnel)->server ? DIRECTION_S2C : DIRECTION_C2S;
    struct ledger_reading reading = {.measured = traffic->measured,
                                     .outage_start = traffic->outage_start,
                                     .outage_end = traffic->outage_end,
                                     .rtt = traffic->rtt_count ? traffic->rtt : 0};
    reading.lost[outward] = MIN(counters->packets_lost, counters->packets_settled);
    reading.delivered[outward] = counters->packets_settled - reading.lost[outward];
    reading.delivered[!outward] = MIN(counters->packets_received, counters->packets_expected);
    reading.lost[!outward] = counters->packets_expected - reading.delivered[!outward];
    if (traffic->outage_end)
        traffic->outage_start = traffic->outage_end = 0;
    /* The first sample of each second would keep step with the proxy's own timers. */
    traffic->rtt_wanted = prng_below(&traffic->prng, traffic->rtt_count);
    traffic->rtt_count = 0;
    return reading;
}
