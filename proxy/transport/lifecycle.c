#include "proxy/transport/tunnel_state.h"

#include <inttypes.h>

/* A client waits this long after a flow ends, so that one which cannot last does not spin. */
#define REDIAL_PAUSE (100 * MILLISECOND)

void tunnel_end_run(struct tunnel *tunnel, const char *reason, nanos now)
{
    run_end_flows(tunnel->run, now);
    responder_on_run_end(tunnel);
    run_destroy(tunnel->run);
    tunnel->run = NULL;
    tunnel_raise(tunnel, &(struct path_event){PATH_EVENT_SESSION_ENDED, .time = now});
    streams_end_flow(&tunnel->streams);
    drain_on_run_end(tunnel);
    notices_end_run(&tunnel->notices);
    tunnel->reason = reason;
    tunnel->dialer.next_attempt = MAX(tunnel->dialer.next_attempt, now + REDIAL_PAUSE);
    log_message(LOG_INFO, "tunnel %s: down: %s", tunnel->settings.name, reason);
}

void tunnel_close_run(struct tunnel *tunnel, enum close_reason code, const char *reason,
                      struct instant now)
{
    struct farewell *farewell = &tunnel->farewell;
    *farewell =
        (struct farewell){.route = tunnel->run->active->route, .slot = tunnel->run->active->slot};
    while (farewell->count < FAREWELL_COPIES &&
           path_write_close(tunnel->run->active, code, now, farewell->packets[farewell->count]))
        farewell->count++;
    tunnel_end_run(tunnel, reason, now.steady);
}

static void announce(struct tunnel *tunnel)
{
    const struct run *run = tunnel->run;
    char peer[ADDRESS_TEXT_SIZE];
    char marks[MARKS_TEXT_SIZE];
    log_message(LOG_INFO, "tunnel %s: up, flow %08" PRIx32 " with %s, %s, marks: %s",
                tunnel->settings.name, run->terms.flow,
                address_format(&run->active->route.remote, peer),
                cipher_name(terms_cipher(&run->terms)), marks_format(run->terms.marks, marks));
}

bool tunnel_adopt(struct tunnel *tunnel, struct session *session, const struct route *route,
                  nanos rtt, nanos now)
{
    tunnel->counters.handshakes++;
    if (tunnel->run && tunnel->run->terms.flow == session->terms.flow) {
        run_rekey(tunnel->run, session, now);
        log_message(LOG_DEBUG, "tunnel %s: new keys", tunnel->settings.name);
        return true;
    }
    if (tunnel->run)
        tunnel_end_run(
            tunnel,
            tunnel->settings.server
                ? "the client started a new flow: it restarted, or another with its key took over"
                : "the server no longer has the flow: it restarted, or timed out",
            now);
    tunnel->run = run_create(tunnel, session, route, rtt, now);
    if (!tunnel->run) {
        tunnel->reason = "out of memory";
        return false;
    }
    tunnel->counters.flows++;
    announce(tunnel);
    final_counters_offer(tunnel->run->active);
    path_start_flow(tunnel->run->active, now);
    tunnel_raise(tunnel, &(struct path_event){PATH_EVENT_SESSION_STARTED, .time = now});
    return true;
}
