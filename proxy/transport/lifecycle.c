#include "proxy/transport/tunnel_state.h"

#include <inttypes.h>

/* A client waits this long after a flow ends, so that one which cannot last does not spin. */
#define REDIAL_PAUSE (100 * MILLISECOND)

void tunnel_end_flow(struct tunnel *tunnel, const char *reason, nanos now)
{
    uint32_t id = tunnel->flow->terms.flow;
    responder_on_flow_end(tunnel);
    flow_destroy(tunnel->flow);
    tunnel->flow = NULL;
    streams_end_flow(&tunnel->streams);
    tunnel->reason = reason;
    tunnel->dialer.next_attempt = MAX(tunnel->dialer.next_attempt, now + REDIAL_PAUSE);
    log_message(LOG_INFO, "tunnel %s: down: %s", tunnel->settings.name, reason);
    if (tunnel->hooks.flow_ended)
        tunnel->hooks.flow_ended(tunnel->hooks.context, id);
}

void tunnel_close_flow(struct tunnel *tunnel, enum close_reason code, const char *reason,
                       struct instant now)
{
    struct farewell *farewell = &tunnel->farewell;
    *farewell = (struct farewell){.route = tunnel->flow->route};
    while (farewell->count < FAREWELL_COPIES &&
           flow_write_close(tunnel->flow, code, now, farewell->packets[farewell->count]))
        farewell->count++;
    tunnel_end_flow(tunnel, reason, now.steady);
}

static void announce(struct tunnel *tunnel)
{
    const struct flow *flow = tunnel->flow;
    char peer[ADDRESS_TEXT_SIZE];
    char marks[MARKS_TEXT_SIZE];
    log_message(LOG_INFO, "tunnel %s: up, flow %08" PRIx32 " with %s, %s, marks: %s",
                tunnel->settings.name, flow->terms.flow, address_format(&flow->route.remote, peer),
                cipher_name(terms_cipher(&flow->terms)), marks_format(flow->terms.marks, marks));
    if (tunnel->hooks.flow_started)
        tunnel->hooks.flow_started(tunnel->hooks.context, flow->terms.flow);
}

bool tunnel_adopt(struct tunnel *tunnel, struct session *session, const struct route *route,
                  nanos rtt, nanos now)
{
    tunnel->counters.handshakes++;
    if (tunnel->flow && tunnel->flow->terms.flow == session->terms.flow) {
        flow_rekey(tunnel->flow, session, now);
        flow_move(tunnel->flow, route, now);
        log_message(LOG_DEBUG, "tunnel %s: new keys", tunnel->settings.name);
        return true;
    }
    if (tunnel->flow)
        tunnel_end_flow(tunnel,
                        tunnel->settings.server
                            ? "the client started a new flow: it restarted, or two use its key"
                            : "the server no longer has the flow: it restarted, or timed out",
                        now);
    tunnel->flow = flow_create(tunnel, session, route, rtt, now);
    if (!tunnel->flow) {
        tunnel->reason = "out of memory";
        return false;
    }
    tunnel->counters.flows++;
    announce(tunnel);
    return true;
}

void tunnel_drop(struct tunnel *tunnel, uint64_t *counter, const struct arrival *arrival,
                 const char *why)
{
    char sender[ADDRESS_TEXT_SIZE] = "";
    ++*counter;
    if (arrival->time.steady >= tunnel->dropped_log.quiet_until)
        address_format(&arrival->route->remote, sender);
    log_limited(&tunnel->dropped_log, arrival->time.steady, LOG_INFO,
                "tunnel %s: from %s: dropped %s", tunnel->settings.name, sender, why);
}
