#include "proxy/transport/tunnel_state.h"

#include <sodium.h>

enum { SECONDS_TO_REPLACE = 5 };

void identity_derive(struct tunnel *tunnel)
{
    keypair_from_private(&tunnel->identity, tunnel->settings.private_key);
    cookie_keys_derive(&tunnel->own_macs, tunnel->identity.public_key);
}

bool tunnel_accepts(const struct tunnel *tunnel, const struct tunnel_settings *settings)
{
    const struct tunnel_settings *old = &tunnel->settings;
    if (old->server != settings->server ||
        crypto_verify_32(old->preshared_key, settings->preshared_key) != 0)
        return false;
    return tunnel->run ? tunnel_settings_list_key(settings, tunnel->run->identities.peer)
                       : tunnel_settings_share_peer(old, settings);
}

void identity_configure(struct tunnel *tunnel, const struct tunnel_settings *settings)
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

struct public_keys identity_with(const struct tunnel *tunnel, const uint8_t peer[KEY_SIZE])
{
    struct public_keys keys;
    memcpy(keys.own, tunnel->identity.public_key, KEY_SIZE);
    memcpy(keys.peer, peer, KEY_SIZE);
    return keys;
}

bool identity_is_outdated(const struct run *run)
{
    return memcmp(run->identities.own, run->tunnel->identity.public_key, KEY_SIZE) != 0;
}

bool identity_is_overdue(struct run *run)
{
    if (!identity_is_outdated(run))
        run->seconds_outdated = 0;
    else if (!run->active->silent)
        run->seconds_outdated++;
    return run->seconds_outdated > SECONDS_TO_REPLACE;
}
