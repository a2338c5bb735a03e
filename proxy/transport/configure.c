/* Applies new settings to a tunnel that is running. */
#include "proxy/transport/tunnel_state.h"

#include <sodium.h>

bool tunnel_accepts(const struct tunnel *tunnel, const struct tunnel_settings *settings)
{
    const struct tunnel_settings *old = &tunnel->settings;
    if (old->server != settings->server ||
        crypto_verify_32(old->preshared_key, settings->preshared_key) != 0)
        return false;
    return tunnel->session ? tunnel_settings_list_key(settings, tunnel->session->identities.peer)
                           : tunnel_settings_share_peer(old, settings);
}

static void replace_keys(struct tunnel *tunnel, const struct tunnel_settings *settings)
{
    struct tunnel_settings *old = &tunnel->settings;
    if (crypto_verify_32(old->private_key, settings->private_key) == 0 &&
        crypto_verify_32(old->peer_public_key, settings->peer_public_key) == 0 &&
        crypto_verify_32(old->second_peer_key, settings->second_peer_key) == 0)
        return;
    struct listener *listener = tunnel->responder.listener;
    listener_remove(tunnel);
    memmove(old->private_key, settings->private_key, KEY_SIZE);
    memmove(old->peer_public_key, settings->peer_public_key, KEY_SIZE);
    memmove(old->second_peer_key, settings->second_peer_key, KEY_SIZE);
    identity_derive(tunnel);
    dialer_expire(tunnel, NEVER);
    responder_withdraw_unlisted(tunnel);
    if (listener && !listener_add(listener, tunnel))
        log_message(LOG_ERROR, "tunnel %s: out of memory; it will not answer", old->name);
}

bool tunnel_configure(struct tunnel *tunnel, const struct tunnel_settings *settings)
{
    struct tunnel_settings *old = &tunnel->settings;
    if (!tunnel_accepts(tunnel, settings))
        return false;
    replace_keys(tunnel, settings);
    struct terms proposed = terms_propose(old);
    struct session *session = tunnel->session;
    if (session && (!terms_are_current(&proposed, settings) || settings->grease != old->grease ||
                    settings->hidden_delay != old->hidden_delay || identity_is_outdated(session))) {
        session->keys.stale = true;
        session->rekey_request_due = settings->server;
    }
    if (session && settings->max_rate != old->max_rate)
        session->rate_cap = (struct pacer){0};
    *old = *settings;
    tunnel->marking_seed =
        marking_seed_for(tunnel->marking_seed, settings->private_key, settings->hidden_delay);
    return true;
}
