#include "proxy/transport/tunnel_state.h"

#include <inttypes.h>

/* A client waits this long after a flow ends, so that one which cannot last does not spin. */
#define REDIAL_PAUSE (100 * MILLISECOND)

void tunnel_end_session(struct tunnel *tunnel, const char *reason, nanos now)
{
    session_end_flows(tunnel->session, now);
    responder_on_session_end(tunnel);
    session_destroy(tunnel->session);
    tunnel->session = NULL;
    tunnel_raise(tunnel, &(struct path_event){PATH_EVENT_SESSION_ENDED, .time = now});
    streams_end_flow(&tunnel->streams);
    drain_on_session_end(tunnel);
    notices_end_session(&tunnel->notices);
    tunnel->reason = reason;
    tunnel->dialer.next_attempt = MAX(tunnel->dialer.next_attempt, now + REDIAL_PAUSE);
    log_message(LOG_INFO, "tunnel %s: down: %s", tunnel->settings.name, reason);
}

void tunnel_close_session(struct tunnel *tunnel, enum close_reason code, const char *reason,
                          struct instant now)
{
    struct farewell *farewell = &tunnel->farewell;
    *farewell = (struct farewell){.route = tunnel->session->active->route,
                                  .slot = tunnel->session->active->slot};
    while (farewell->count < FAREWELL_COPIES &&
           path_write_close(tunnel->session->active, code, now, farewell->packets[farewell->count]))
        farewell->count++;
    tunnel_end_session(tunnel, reason, now.steady);
}

static void announce(struct tunnel *tunnel)
{
    const struct session *session = tunnel->session;
    char peer[ADDRESS_TEXT_SIZE];
    char marks[MARKS_TEXT_SIZE];
    log_message(
        LOG_INFO, "tunnel %s: up, flow %08" PRIx32 " with %s, %s, marks: %s", tunnel->settings.name,
        session->terms.flow, address_format(&session->active->route.remote, peer),
        cipher_name(terms_cipher(&session->terms)), marks_format(session->terms.marks, marks));
}

bool tunnel_adopt(struct tunnel *tunnel, struct handshake_result *result, const struct route *route,
                  nanos rtt, nanos now)
{
    tunnel->counters.handshakes++;
    if (tunnel->session && tunnel->session->terms.flow == result->terms.flow) {
        session_rekey(tunnel->session, result, now);
        log_message(LOG_DEBUG, "tunnel %s: new keys", tunnel->settings.name);
        return true;
    }
    if (tunnel->session)
        tunnel_end_session(
            tunnel,
            tunnel->settings.server
                ? "the client started a new flow: it restarted, or another with its key took over"
                : "the server no longer has the flow: it restarted, or timed out",
            now);
    tunnel->session = session_create(tunnel, result, route, rtt, now);
    if (!tunnel->session) {
        tunnel->reason = "out of memory";
        return false;
    }
    tunnel->counters.flows++;
    tunnel->peer_shut_down = false;
    announce(tunnel);
    final_counters_offer(tunnel->session->active);
    path_start_flow(tunnel->session->active, now);
    tunnel_raise(tunnel, &(struct path_event){PATH_EVENT_SESSION_STARTED, .time = now});
    return true;
}
