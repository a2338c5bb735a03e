#include "proxy/transport/tunnel_state.h"

/* A server that restarts cannot call its client, so the client looks for it often: always where it
 * may add packets anyway, or where the server's applications depend on it. */
#define KEEPALIVE_BRISK SECOND
#define KEEPALIVE_SLOW (10 * SECOND)
#define OLD_KEY_LIFETIME (10 * SECOND)

static nanos keepalive_interval(const struct flow *flow)
{
    const struct tunnel_settings *settings = &flow->tunnel->settings;
    bool brisk = flow->terms.probe_rate > 0 || (!settings->server && settings->has_targets);
    return MIN(brisk ? KEEPALIVE_BRISK : KEEPALIVE_SLOW, flow->terms.dead_after / 4);
}

static nanos keepalive_deadline(const struct flow *flow)
{
    if (flow->tunnel->settings.server)
        return NEVER;
    nanos quiet_since = MIN(flow->last_heard, flow->last_sent);
    return MAX(quiet_since, flow->last_keepalive) + keepalive_interval(flow);
}

static nanos silence_deadline(const struct flow *flow)
{
    if (flow->silent || flow->unanswered_since == NEVER)
        return NEVER;
    return flow->unanswered_since + flow_patience(flow);
}

/* An outage may begin a keepalive after the last packet, and its end takes a probe to notice.
 * Neither counts against dead_after. */
static nanos death_deadline(const struct flow *flow)
{
    return flow->last_heard + flow->tunnel->settings.dead_after + keepalive_interval(flow) +
           2 * flow_patience(flow);
}

nanos flow_tick_deadline(const struct flow *flow)
{
    nanos deadlines[] = {recovery_deadline(&flow->recovery), keepalive_deadline(flow),
                         silence_deadline(flow), death_deadline(flow)};
    return MIN(MIN(deadlines[0], deadlines[1]), MIN(deadlines[2], deadlines[3]));
}

void flow_tick(struct flow *flow, struct instant now)
{
    if (now.steady >= death_deadline(flow)) {
        tunnel_close_flow(flow->tunnel, CLOSE_TIMEOUT, "the peer was silent for dead_after", now);
        return;
    }
    if (now.steady >= recovery_deadline(&flow->recovery))
        flow_on_recovery_deadline(flow, now.steady);
    if (now.steady >= keepalive_deadline(flow)) {
        flow->ping_due = true;
        flow->last_keepalive = now.steady;
    }
    if (now.steady >= silence_deadline(flow)) {
        flow->silent = true;
        log_limited(&flow->tunnel->flow_log, now.steady, LOG_INFO,
                    "tunnel %s: the peer has stopped answering", flow->tunnel->settings.name);
    }
}

void flow_do_chores(struct flow *flow, struct instant now)
{
    struct flow_keys *keys = &flow->keys;
    const struct tunnel_settings *settings = &flow->tunnel->settings;
    nanos age = now.steady - keys->since;
    if (keys->volume >= KEY_VOLUME_MAX ||
        age > 3 * flow->terms.rekey_after + 2 * settings->dead_after + KEEPALIVE_SLOW) {
        tunnel_close_flow(flow->tunnel, CLOSE_TIMEOUT,
                          "the keys expired, and no handshake for new ones got through", now);
        return;
    }
    if (keys->confirmed && age > OLD_KEY_LIFETIME) {
        cipher_destroy(keys->open[!flow->terms.key_phase]);
        keys->open[!flow->terms.key_phase] = NULL;
    }
    if (settings->server) {
        flow->rekey_request_due = keys->stale || keys->volume >= KEY_VOLUME_REKEY;
        flow->silent |=
            now.steady - flow->last_heard > 2 * keepalive_interval(flow) + flow_patience(flow);
    }
    reassembly_expire(&flow->reassembly, now.steady - DATAGRAM_AGE_MAX);
    recovery_trim(&flow->recovery);
}
