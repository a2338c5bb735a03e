/* An end that is about to stop says so, and its peer says when it has no stream left. That every
 * byte is acknowledged is not enough: the end of the session would reset those not yet read. */
#include "proxy/transport/tunnel_state.h"

#define DRAINING "draining"
#define IDLE "idle"
#define YES "yes"

static bool peer_says(const struct tunnel *tunnel, const char *name)
{
    const char *text = tunnel_read_notice(tunnel, NOTICE_TUNNEL, name);
    return text && strcmp(text, YES) == 0;
}

void tunnel_drain(struct tunnel *tunnel)
{
    tunnel->draining = true;
    tunnel_post_notice(tunnel, NOTICE_TUNNEL, DRAINING, YES);
}

bool tunnel_is_closed_to_peer(const struct tunnel *tunnel)
{
    return tunnel->draining && ((tunnel->session && tunnel->session->peer_is_first_release) ||
                                notices_have_arrived(&tunnel->notices, NOTICE_TUNNEL, DRAINING));
}

bool tunnel_peer_is_draining(const struct tunnel *tunnel)
{
    return tunnel->peer_draining;
}

bool tunnel_is_drained(const struct tunnel *tunnel)
{
    const struct session *session = tunnel->session;
    return tunnel->streams.count == 0 &&
           (!session || session->active->silent || session->peer_is_first_release ||
            peer_says(tunnel, IDLE));
}

void drain_on_notice(struct tunnel *tunnel)
{
    if (tunnel->peer_draining || !peer_says(tunnel, DRAINING))
        return;
    tunnel->peer_draining = true;
    log_message(LOG_INFO, "tunnel %s: the peer is draining, and takes no new connection",
                tunnel->settings.name);
}

void drain_on_session_end(struct tunnel *tunnel)
{
    tunnel->peer_draining = false;
    tunnel_post_notice(tunnel, NOTICE_TUNNEL, IDLE, "");
}

void drain_review(struct tunnel *tunnel)
{
    if (tunnel->streams.count == 0)
        tunnel_post_notice(tunnel, NOTICE_TUNNEL, IDLE, YES);
}
