#include "proxy/history/availability.h"

#include "proxy/paths/incidents/ack_silence.h"
#include "proxy/transport/path_commands.h"

enum {
    LEAST_LOST = 4, /* one or two of a quiet tunnel's few packets are over half by mere chance */
    LEAST_PROBE_RATE =
        4 /* with fewer probes a second, a pause in the ACKs does not date an outage */
};

/* What a path counted before it carried the traffic is left out. */
static void take_path(struct availability *state, unsigned slot)
{
    struct path_status path = {0};
    tunnel_get_path(state->tunnel, slot, &path);
    state->slot = slot;
    state->counted = path.counters;
}

void availability_init(struct availability *state, struct tunnel *tunnel)
{
    struct tunnel_status status;
    tunnel_get_status(tunnel, &status);
    bool has_session = status.state != TUNNEL_DOWN;
    *state = (struct availability){.tunnel = tunnel,

                                   .has_met_peer = has_session,
                                   .measured = has_session};
    take_path(state, status.slot);
    peer_losses_init(&state->peer_losses, &status);
}

/* One that follows another before that was read is taken for its continuation. */
static void begin_outage(struct availability *state, nanos start)
{
    state->outage_start = state->outage_start ? state->outage_start : start;
    state->outage_end = 0;
}

static void end_outage(struct availability *state, nanos end)
{
    if (state->outage_start && !state->outage_end)
        state->outage_end = MAX(end, state->outage_start);
}

static void check_path(struct availability *state, unsigned slot, nanos now)
{
    struct path_status path;
    if (!tunnel_get_path(state->tunnel, slot, &path))
        return;
    nanos start =
        ack_silence_start(&path, tunnel_get_terms(state->tunnel).probe_rate >= LEAST_PROBE_RATE);
    bool overdue = path.unanswered_since < now - path.ack_timeout;
    if (path.silent || (overdue && now - start >= INCIDENT_OUTAGE_MIN + path.rtt))
        begin_outage(state, start);
}

static void on_ack(struct availability *state, const struct path_event *event)
{
    if (event->ack.rtt && state->rtt_count++ <= state->rtt_wanted)
        state->rtt = event->ack.rtt;
    if (event->ack.answer)
        end_outage(state, event->time - event->ack.rtt);
}

void availability_on_event(struct availability *state, const struct path_event *event)
{
    bool active = event->slot == state->slot;
    switch (event->type) {
    case PATH_EVENT_ACKED:
        if (active)
            on_ack(state, event);
        break;
    case PATH_EVENT_SILENT:
    case PATH_EVENT_RESUMING:
    case PATH_EVENT_CLOSED:
        if (active && state->measured)
            check_path(state, event->slot, event->time);
        break;
    case PATH_EVENT_MOVED:
        check_path(state, event->moved.from, event->time);
        take_path(state, event->slot);
        break;
    case PATH_EVENT_SESSION_STARTED:
        take_path(state, tunnel_active_slot(state->tunnel));
        peer_losses_restart(&state->peer_losses, state->tunnel);
        state->has_met_peer = state->measured = true;
        end_outage(state, event->time);
        break;
    case PATH_EVENT_FINAL_COUNTERS:
        peer_losses_restart(&state->peer_losses, state->tunnel);
        break;
    case PATH_EVENT_PEER_SHUT_DOWN:
        state->measured = false;
        end_outage(state, event->time);
        break;
    case PATH_EVENT_SESSION_ENDED:
        if (state->measured)
            begin_outage(state, event->time);
        break;
    default:
        break;
    }
}

void availability_resume_outage(struct availability *state, nanos now)
{
    if (state->has_met_peer)
        return;
    state->measured = true;
    begin_outage(state, now);
}

static bool is_over_half(int64_t lost, int64_t sent)
{
    return lost >= LEAST_LOST && lost > sent / 2;
}

/* By the path's own counts, since the tunnel's also take in the late news of a path that was left.
 */
static bool lost_over_half(struct availability *state)
{
    struct path_counters before = state->counted;
    take_path(state, state->slot);
    const struct path_counters *now = &state->counted;
    int64_t expected = (int64_t)(now->packets_expected - before.packets_expected);
    int64_t received = (int64_t)(now->packets_received - before.packets_received);
    return is_over_half((int64_t)(now->packets_lost - before.packets_lost),
                        (int64_t)(now->packets_settled - before.packets_settled)) ||
           is_over_half(expected - received, expected);
}

struct ledger_reading availability_read(struct availability *state,
                                        const struct tunnel_status *status)
{
    const struct tunnel_counters *counters = &status->counters;
    enum direction outward =
        tunnel_get_settings(state->tunnel)->server ? DIRECTION_S2C : DIRECTION_C2S;
    struct ledger_reading reading = {.measured = state->measured,
                                     .lost_over_half =
                                         status->state != TUNNEL_DOWN && lost_over_half(state),
                                     .outage_start = state->outage_start,
                                     .outage_end = state->outage_end,
                                     .rtt = state->rtt_count ? state->rtt : 0};
    reading.lost[outward] = MIN(counters->packets_lost, counters->packets_settled);
    reading.delivered[outward] = counters->packets_settled - reading.lost[outward];
    reading.delivered[!outward] = MIN(counters->packets_received, counters->packets_expected);
    reading.lost[!outward] = counters->packets_expected - reading.delivered[!outward] +
                             peer_losses_exchange(&state->peer_losses, state->tunnel, status);
    if (state->outage_end)
        state->outage_start = state->outage_end = 0;
    /* The first sample of each second would keep step with the proxy's own timers. */
    state->rtt_wanted = prng_below(&state->prng, state->rtt_count);
    state->rtt_count = 0;
    return reading;
}
